"""The likelihood of clusters that each share one frailty, of any distribution."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.model.distributions.distribution import SharedDistribution
from marginal_frailty.model.jets import slope_of, variable
from marginal_frailty.model.likelihood.terms import Terms

MOST_VARIANCE = 100.0
_BEND = 1.0 - 1.0 / MOST_VARIANCE
_SHARE, _TOTAL = 0, 1  # the numbers of the jets' variables


def variance_at(share: float) -> tuple[float, float, float]:
    """Return the variance at the solver's parameter in [0, 1], and its two derivatives."""
    stretch = 1.0 / (1.0 - _BEND * share)
    variance = MOST_VARIANCE if share == 1 else share * stretch
    return variance, stretch**2, 2.0 * _BEND * stretch**3


def share_at(variance: float) -> float:
    """Undo `variance_at`."""
    return 1.0 if variance == MOST_VARIANCE else variance / (1.0 + _BEND * variance)


@dataclass(frozen=True)
class Shared:
    """Rows in any order. A cluster enters through its events and the total of its rows' u."""

    frailty: SharedDistribution
    cluster: Ints
    n_events: Ints  # by cluster, as is the weight
    weight: Floats

    @cached_property
    def _one_row(self) -> Ints:
        """A row of each cluster, to hold its derivatives in the variance."""
        rows = np.empty(len(self.weight), dtype=np.intp)
        rows[self.cluster] = np.arange(len(self.cluster))
        return rows

    def __call__(self, u: Floats, share: Floats, /) -> Terms:
        cluster, weight = self.cluster, self.weight
        # What a row had built up at its entry is taken off.
        signed = u if len(u) == 1 else u * np.array([[1.0], [-1.0]])

        def total(values: Floats) -> Floats:
            return sum_by(cluster, values[0] if len(u) == 1 else values[0] + values[1], len(weight))

        frailty = replace(self.frailty, variance=variable(_SHARE, *variance_at(float(share[0]))))
        psi = frailty.psi(self.n_events, variable(_TOTAL, np.maximum(total(signed), 0.0)))
        gradient = signed * (weight * slope_of(psi, _TOTAL))[cluster]
        outer = weight * slope_of(psi, _TOTAL, _TOTAL)

        def hessian(change: Floats) -> Floats:
            result: Floats = signed * change
            np.multiply(signed, (outer * total(result)).take(cluster, mode="clip"), out=result)
            result += gradient * change
            return result

        in_share = np.zeros((2, 1, len(cluster)))
        in_share[0, 0, self._one_row] = weight * slope_of(psi, _SHARE)
        in_share[1, 0, self._one_row] = weight * slope_of(psi, _SHARE, _SHARE)
        cross = signed * (weight * slope_of(psi, _SHARE, _TOTAL))[cluster]
        value = float(weight @ psi.value)
        return Terms(value, gradient, hessian, in_share[0], in_share[1], cross[None])


@dataclass(frozen=True)
class AmongSurvivors:
    """A cluster's likelihood from time 0, over the chance that all its members reach their entries.

    That is ``psi(D, U) - psi(0, V)``, where U and V total the rows' u at exit and at entry.
    """

    whole: Shared

    @cached_property
    def _entering(self) -> Shared:
        whole = self.whole
        return replace(whole, n_events=np.zeros_like(whole.n_events), weight=-whole.weight)

    def __call__(self, u: Floats, share: Floats, /) -> Terms:
        exits = self.whole(u[:1], share)
        if len(u) == 1:
            return exits
        entries = self._entering(u[1:], share)
        at_exit, at_entry = exits.hessian, entries.hessian
        return Terms(
            exits.value + entries.value,
            np.vstack([exits.gradient, entries.gradient]),
            lambda change: np.vstack([at_exit(change[:1]), at_entry(change[1:])]),
            exits.dependence_gradient + entries.dependence_gradient,
            exits.dependence_curvature + entries.dependence_curvature,
            np.hstack([exits.dependence_cross, entries.dependence_cross]),
        )
