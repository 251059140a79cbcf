"""What the second stage maximises: the log-likelihood over that of independence."""

from dataclasses import dataclass, field
from functools import reduce
from typing import Protocol

import numpy as np

from marginal_frailty.arrays import Floats


def _empty() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Request:
    """Where to evaluate, and which derivatives are wanted."""

    rho: Floats
    variance: float
    order: int  # 1 adds the gradient, 2 the Hessian, and 3 what the sandwich needs
    by_rho: bool = True
    by_variance: bool = True


@dataclass(frozen=True)
class Excess:
    """The weighted excess, with derivatives in each ``x = -log(1 - rho)`` and then the variance."""

    value: float
    gradient: Floats  # (m,)
    hessian: Floats  # (m, m)
    scores: Floats = field(default_factory=_empty)  # (m, clusters)
    # (m, channels, n) the gradient's slope in each member's H; then, where members have them, in
    # the log width of its interval and in H at its entry.
    cross: Floats = field(default_factory=_empty)
    # (m, m) the weighted squares of each pair's or cluster's own score. Like minus the Hessian it
    # estimates the information, but it is never indefinite.
    spread: Floats = field(default_factory=_empty)


class ExcessLikelihood(Protocol):
    """Pairs, or whole clusters."""

    def __call__(self, request: Request, /) -> Excess:
        """Evaluate."""

    def sample(self, size: int, most_stride: float = np.inf) -> "ExcessLikelihood":
        """Return a cheap stand-in of at least ``size`` terms for a first search, or itself."""


def added(one: Excess, other: Excess) -> Excess:
    """Return the excess of two sets of pairs together."""
    return Excess(**{name: value + getattr(other, name) for name, value in vars(one).items()})


@dataclass(frozen=True)
class SumOfSamples:
    """Samples of different kinds of pairs, which together stand in for all of them."""

    parts: tuple[ExcessLikelihood, ...]

    def __call__(self, request: Request) -> Excess:
        return reduce(added, (part(request) for part in self.parts))

    def sample(self, size: int, most_stride: float = np.inf) -> "SumOfSamples":
        return self
