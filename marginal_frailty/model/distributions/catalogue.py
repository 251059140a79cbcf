"""The distributions that ``frailty=`` can name. Each name is also its tag in stored models."""

from marginal_frailty.model.distributions.distribution import SharedDistribution
from marginal_frailty.model.distributions.gamma import SharedGamma
from marginal_frailty.model.distributions.inverse_gaussian import SharedInverseGaussian
from marginal_frailty.model.distributions.lognormal import SharedLognormal
from marginal_frailty.model.distributions.stable import SharedStable

_CLASSES: list[type[SharedDistribution]] = [
    SharedGamma,
    SharedInverseGaussian,
    SharedLognormal,
    SharedStable,
]
DISTRIBUTIONS = {each.name: each for each in _CLASSES}
