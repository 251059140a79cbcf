"""The likelihood of clusters that each share one gamma frailty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.model.likelihood.terms import Terms
from marginal_frailty.model.shared_frailty import log1p_ratio, variance_at


@dataclass(frozen=True)
class Shared:
    """Rows or spells, in any order. A cluster enters through its events D and its exposure U."""

    cluster: Ints
    n_events: Ints  # by cluster, as is the weight
    weight: Floats

    @cached_property
    def _one_row(self) -> Ints:
        """A row of each cluster, to hold its derivatives in the variance."""
        rows = np.empty(len(self.weight), dtype=np.intp)
        rows[self.cluster] = np.arange(len(self.cluster))
        return rows

    def _rising_factorial(self, theta: float) -> Floats:
        """Return the sum over k < D of ``log(1 + k theta)``, and two derivatives."""
        k = np.arange(self.n_events.max())
        slope = k / (1.0 + k * theta)
        sums = np.cumsum([np.log1p(k * theta), slope, -slope * slope], axis=1)
        return np.asarray(np.hstack([np.zeros((3, 1)), sums]).take(self.n_events, axis=1))

    def __call__(self, u: Floats, rho: Floats, /) -> Terms:
        cluster, events, weight = self.cluster, self.n_events, self.weight
        theta, rise, bend = variance_at(float(rho[0]))
        # What a row had built up at its entry is taken off.
        signed = u if len(u) == 1 else u * np.array([[1.0], [-1.0]])

        def total(values: Floats) -> Floats:
            return sum_by(cluster, values[0] if len(u) == 1 else values[0] + values[1], len(weight))

        exposure = np.maximum(total(signed), 0.0)
        x = theta * exposure
        ratio, ratio_slope, ratio_bend = log1p_ratio(x)
        shrink = 1.0 / (1.0 + x)
        kept, frailty = exposure * shrink, weight * (1.0 + theta * events) * shrink
        value, slope, curvature = self._rising_factorial(theta)
        value -= (exposure + events * x) * ratio
        slope -= exposure * exposure * ratio_slope + events * kept
        curvature += events * kept * kept - exposure * exposure * exposure * ratio_bend
        gradient, outer = signed * (-frailty)[cluster], theta * frailty * shrink

        def hessian(change: Floats) -> Floats:
            result = signed * (outer * total(signed * change))[cluster]
            result += gradient * change
            return result

        in_rho = np.zeros((2, 1, len(cluster)))
        in_rho[0, 0, self._one_row] = weight * slope * rise
        in_rho[1, 0, self._one_row] = weight * (curvature * rise**2 + slope * bend)
        cross = signed * (weight * rise * (exposure - events) * shrink * shrink)[cluster]
        return Terms(float(weight @ value), gradient, hessian, in_rho[0], in_rho[1], cross[None])
