"""The posterior of an exchangeable cluster's shared effect y, as a quadrature: equation (9).

Up to a constant its density is ``exp(-rate y)`` times ``1 - a + slope y`` for each event.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import roots_laguerre, roots_legendre

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges, sum_by

MOST_EVENTS_FOR_EXACT_RULE = 60
_WINDOW_NODES = 48
_WINDOW_DROP = 32.0  # the window ends where the density has fallen by exp(-32)
_CELLS_PER_BATCH = 131_072
_ROWS_FOR_OWN_BATCH = 1_000
_SMALL_FIT = 3_000
_NODE_LADDER = [3, 4, 5, 6, 8, 11, 16, 23, 32]


@cache
def laguerre_rule(nodes: int) -> tuple[Floats, Floats]:
    """Return nodes, and log weights for an integrand that includes ``exp(-x)``."""
    x, weights = roots_laguerre(nodes)
    return x, np.log(weights) + x


@cache
def legendre_rule(nodes: int) -> tuple[Floats, Floats]:
    """Return nodes and weights on [0, 1]."""
    x, weights = roots_legendre(nodes)
    return (x + 1.0) / 2.0, weights / 2.0


@dataclass(frozen=True)
class Batch:
    """Clusters that share a quadrature rule."""

    clusters: Ints
    rows: Ints
    sizes: Ints
    failed: Ints  # positions of the events among ``rows``
    owner: Ints  # position of each event's cluster among ``clusters``
    exact_nodes: int  # 0 where the exact rule would be too long

    def total(self, values: Floats) -> Floats:
        """Sum over each cluster's rows, along the last axis."""
        return np.add.reduceat(values, offsets(self.sizes)[:-1], axis=-1)

    def total_of_events(self, values: Floats) -> Floats:
        """Sum over each cluster's events, along the last axis."""
        if not len(self.failed):
            return np.zeros((*values.shape[:-1], len(self.clusters)))
        starts = np.searchsorted(self.owner, np.arange(len(self.clusters)))
        return np.add.reduceat(values, starts, axis=-1)

    def spread(self, values: Floats) -> Floats:
        """Give each row its cluster's value, along the last axis."""
        return values if len(self.sizes) == 1 else np.repeat(values, self.sizes, axis=-1)

    def spread_to_events(self, values: Floats) -> Floats:
        """Give each event its cluster's value, along the last axis."""
        return values if len(self.sizes) == 1 else values.take(self.owner, axis=-1)


def batches(cluster: Ints, event: Bools) -> Iterator[Batch]:
    """Split rows that are sorted by cluster. No batch mixes clusters with and without events."""
    sizes = np.bincount(cluster)
    starts = offsets(sizes)
    events = np.bincount(cluster[event], minlength=len(sizes))
    # Two derivatives raise the polynomial's degree by two.
    nodes = np.where(events > MOST_EVENTS_FOR_EXACT_RULE, 0, (events + 1) // 2 + 2)
    # More nodes are as exact. Rounding up makes fewer batches, and in a small fit only one.
    ladder = [0, 2, *([nodes.max()] if len(cluster) < _SMALL_FIT else _NODE_LADDER)]
    nodes = np.sort(ladder)[np.searchsorted(np.sort(ladder), nodes)]
    for count in np.unique(nodes):
        alike = np.flatnonzero(nodes == count)
        large = sizes[alike] >= _ROWS_FOR_OWN_BATCH
        filled = np.cumsum(sizes[alike[~large]]) * (count or _WINDOW_NODES) // _CELLS_PER_BATCH
        groups = np.split(alike[~large], np.flatnonzero(np.diff(filled)) + 1)
        for clusters in filter(len, [*groups, *alike[large][:, None]]):
            rows = ranges(starts[clusters], sizes[clusters])
            owner = np.repeat(np.arange(len(clusters)), events[clusters])
            failed = np.flatnonzero(event[rows])
            yield Batch(clusters, rows, sizes[clusters], failed, owner, int(count))


@dataclass(frozen=True)
class SharedEffect:
    """The unnormalised posterior density of y in each cluster of a batch."""

    batch: Batch
    a: float
    k: Floats  # by row
    rate: Floats  # by cluster
    slope: Floats  # by event

    @classmethod
    def given(cls, batch: Batch, u: Floats, a: float) -> "SharedEffect":
        """Condition on the odds ``u`` of the batch's rows, with ``a = sqrt(rho)``."""
        k = 1.0 / (1.0 + (1.0 - a) * u)
        return cls(batch, a, k, 1.0 + a * batch.total(u * k), a * k[batch.failed])

    def factors(self, y: Floats) -> Floats:
        """Return each event's factor at points ``y`` of shape (..., clusters)."""
        return 1.0 - self.a + self.slope * self.batch.spread_to_events(y)

    def log_density(self, y: Floats) -> Floats:
        """Evaluate at points ``y`` of shape (..., clusters)."""
        return self.batch.total_of_events(np.log(self.factors(y))) - self.rate * y

    def quadrature(self) -> tuple[Floats, Floats, Floats]:
        """Return nodes and their probabilities, each (nodes, clusters), and the log integral."""
        if self.batch.exact_nodes:
            x, log_weights = laguerre_rule(self.batch.exact_nodes)
            y, log_mass = x[:, None] / self.rate, log_weights[:, None] - np.log(self.rate)
        else:
            low, high = self.window()
            x, weights = legendre_rule(_WINDOW_NODES)
            y, log_mass = low + x[:, None] * (high - low), np.log(weights[:, None] * (high - low))
        log_mass = log_mass + self.log_density(y)
        peak = log_mass.max(axis=0)
        mass = np.exp(log_mass - peak)
        total = mass.sum(axis=0)
        return y, mass / total, peak + np.log(total)

    def window(self) -> tuple[Floats, Floats]:
        """Return an interval that holds all but a negligible part of each posterior."""
        mode = self._mode()
        floor = self.log_density(mode) - _WINDOW_DROP
        rise, bend = self._derivatives(mode)
        reach = 2 * _WINDOW_DROP / (np.abs(rise) + np.sqrt(rise**2 + 2 * _WINDOW_DROP * bend))
        # A log-concave density lies under its tangents, so these steps never cut the window short.
        ends = np.stack([np.maximum(mode - reach, 1e-3 * mode), mode + reach])
        for _ in range(4):
            rise, _ = self._derivatives(ends)
            sloped = np.stack([rise[0] > 0, rise[1] < 0])
            step = (floor - self.log_density(ends)) / np.where(sloped, rise, 1.0)
            ends = np.maximum(np.where(sloped, ends + step, 0.0), 1e-14 * mode)
        return ends[0], ends[1]

    def _derivatives(self, y: Floats) -> tuple[Floats, Floats]:
        ratio = self.slope / self.factors(y)
        total = self.batch.total_of_events
        return total(ratio) - self.rate, total(ratio * ratio)

    def _mode(self) -> Floats:
        events = sum_by(self.batch.owner, np.ones(len(self.slope)), len(self.rate))
        least = 1e-12 / self.rate
        y = np.maximum(events / self.rate, least)
        for _ in range(50):
            # Newton's method on the reciprocal of the events' slope, which is nearly linear in y.
            rise, bend = self._derivatives(y)
            step = rise * (rise / self.rate + 1.0) / np.maximum(bend, 1e-300)
            previous, y = y, np.maximum(y + step, least)
            if (np.abs(y - previous) <= 1e-6 * y).all():
                break
        return y
