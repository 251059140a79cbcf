"""What the second stage maximises: the log-likelihood over that of independence."""

from dataclasses import dataclass

from marginal_frailty.arrays import Floats


@dataclass(frozen=True)
class Excess:
    """The weighted excess, with derivatives in ``x = -log(1 - rho)`` and the frailties' variance.

    Derivatives that were not asked for may be empty.
    """

    value: float
    scores: Floats  # (2, clusters)
    hessian: Floats  # (2, 2)
    cross: Floats  # (2, n) slope of the total score in each row's cumulative hazard
