"""The distributions that ``frailty=`` can name. Each name is also its tag in stored models."""

from marginal_frailty.model.distributions.distribution import SharedDistribution
from marginal_frailty.model.distributions.gamma import SharedGamma

_CLASSES: list[type[SharedDistribution]] = [SharedGamma]
DISTRIBUTIONS = {each.name: each for each in _CLASSES}
