"""The distributions that ``frailty=`` can name. Each name is also its tag in stored models."""

from typing import Any

from marginal_frailty.messages import require_choice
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


def as_distribution(argument: str, value: Any) -> SharedDistribution:
    """Interpret an argument that names a distribution, or is one."""
    if isinstance(value, SharedDistribution):
        return value
    require_choice(argument, value, list(DISTRIBUTIONS))
    return DISTRIBUTIONS[value]()
