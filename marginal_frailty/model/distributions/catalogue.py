"""The distributions that ``frailty=`` can name. Each name is also its tag in stored models."""

from marginal_frailty.model.distributions.distribution import SharedDistribution
from marginal_frailty.model.distributions.gamma import SharedGamma

DISTRIBUTIONS: dict[str, type[SharedDistribution]] = {each.name: each for each in [SharedGamma]}
