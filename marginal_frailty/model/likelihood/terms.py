"""What a likelihood gives to the solvers and the sandwich."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from marginal_frailty.arrays import Floats


@dataclass(frozen=True)
class Terms:
    """The frailty term F of equation (4), with derivatives in ``log u`` and in the dependence.

    Each of the n rows has k points in time at which u is read: its exit, then the start of its
    event's interval (grouped ties, interval censoring), then its entry (delayed entry). Derivatives
    in the dependence alone may be spread over a cluster's rows in any way, since only their sums
    are used.
    """

    value: float
    gradient: Floats  # (k, n)
    hessian: Callable[[Floats], Floats]  # multiplies a (k, n) array by the Hessian
    dependence_gradient: Floats  # (r, n)
    dependence_curvature: Floats  # (r, n); mixed derivatives of two parameters are zero
    dependence_cross: Floats  # (r, k, n)

    @classmethod
    def without_dependence(
        cls, value: float, gradient: Floats, hessian: Callable[[Floats], Floats]
    ) -> "Terms":
        by_row, cross = np.zeros((0, gradient.shape[1])), np.zeros((0, *gradient.shape))
        return cls(value, gradient, hessian, by_row, by_row, cross)


class Likelihood(Protocol):
    """A way to integrate out the frailties, for rows sorted by cluster."""

    def __call__(self, u: Floats, dependence: Floats, /) -> Terms:
        """Evaluate at scaled baselines ``u`` of shape (k, n), and the dependence's parameters."""


def log_one_plus(u: Floats, power: Floats) -> tuple[float, Floats, Floats]:
    """Return the sum of ``-power * log(1 + u)``, and two derivatives in ``log u``."""
    survival = 1.0 / (1.0 + u)
    gradient = -power * u * survival
    return -float((power * np.log1p(u)).sum()), gradient, gradient * survival


@dataclass(frozen=True)
class Marginal:
    """Every row on its own: the ordinary proportional odds likelihood, equation (2)."""

    power: Floats  # (k, n) weighted exponent of 1 / (1 + u)

    def __call__(self, u: Floats, rho: Floats, /) -> Terms:
        value, gradient, diagonal = log_one_plus(u, self.power)
        return Terms.without_dependence(value, gradient, lambda x: diagonal * x)
