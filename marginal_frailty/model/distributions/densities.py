"""Quantiles that follow from the density of a frailty's logarithm, b = log Z."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from marginal_frailty.arrays import Floats, Ints

_FURTHEST = 700.0  # in b
_NEGLIGIBLE = 25.0  # below the peak of a log density
_ZOOMS = 96, 64, 384  # nodes of each pass, which narrows down to where the last found mass
_CLUSTERS_AT_ONCE = 512


@dataclass(frozen=True)
class LogFrailtyDensity:
    """The log density of b, up to a constant, and where its bulk lies.

    Nodes are even in t, where ``b = center + scale * sinh(t)``. That suits a narrow peak with a
    long tail.
    """

    log_density: Callable[[Floats], Floats]
    center: float
    scale: float

    def _place(self, t: Floats) -> Floats:
        return np.asarray(self.center + self.scale * np.sinh(t))

    def _distribution(self, events: Ints, total: Floats, last: int) -> Floats:
        """Return (clusters, nodes) values of t, each posterior's mass there, and its mass below."""
        ends = np.arcsinh((np.array([-_FURTHEST, _FURTHEST]) - self.center) / self.scale)
        low, high = ends[:, None] * np.ones(len(total))
        for count in (*_ZOOMS[:-1], last):
            t = np.linspace(low, high, count, axis=1)
            b = self._place(t)
            with np.errstate(over="ignore"):
                logs = self.log_density(b) + events[:, None] * b - total[:, None] * np.exp(b)
            logs += np.log(np.cosh(t))
            logs -= logs.max(axis=1, keepdims=True)
            inside, step = logs > -_NEGLIGIBLE, (high - low) / (count - 1)
            low = low + step * np.maximum(inside.argmax(axis=1) - 1, 0)
            high = high - step * np.maximum(inside[:, ::-1].argmax(axis=1) - 1, 0)
        mass = np.exp(logs)
        mass /= mass.sum(axis=1, keepdims=True)
        # The trapezoid rule, with Euler and Maclaurin's first correction.
        passed = np.cumsum(mass, axis=1) - mass / 2.0 - np.gradient(mass, axis=1) / 12.0
        return np.array([t, mass, passed])

    def posterior_quantiles(self, events: Ints, total: Floats, shares: Floats) -> Floats:
        """Return quantiles of Z given each cluster's history, at (k, 1) or (k, clusters) shares."""
        found = np.empty((len(shares), len(total)))
        shares = np.broadcast_to(shares, found.shape)
        for first in range(0, len(total), _CLUSTERS_AT_ONCE):
            own = slice(first, first + _CLUSTERS_AT_ONCE)
            table = self._distribution(events[own], total[own], _ZOOMS[-1])
            found[:, own] = [np.exp(self._place(_reaching(table, x))) for x in shares[:, own]]
        return found

    def median_ratio(self) -> float:
        """Return the median of the larger of two independent frailties over the smaller."""
        t, mass, passed = self._distribution(np.zeros(1, dtype=np.intp), np.zeros(1), 8000)[:, 0]
        b = self._place(t)
        shift = brentq(lambda x: mass @ np.interp(b + x, b, passed) - 0.75, 0.0, np.ptp(b))
        return float(np.exp(shift))


def _reaching(table: Floats, share: Floats) -> Floats:
    """Return the t below which each cluster has its ``share``, from a cubic between two nodes."""
    rows, passed = np.arange(len(share)), table[2]
    after = np.clip((passed < share[:, None]).sum(axis=1), 1, passed.shape[1] - 1)
    (start, left, below), (stop, right, above) = table[:, rows, after - 1], table[:, rows, after]
    rise = np.maximum(above - below, 1e-300)
    part = straight = np.clip((share - below) / rise, 0.0, 1.0)
    # The slopes at the two nodes, relative to the straight line's, bend it only a little.
    left, right = np.clip([left / rise - 1.0, right / rise - 1.0], -0.5, 0.5)
    for _ in range(4):
        part = straight - part * (1.0 - part) * ((1.0 - part) * left - part * right)
    return np.asarray(start + part * (stop - start))
