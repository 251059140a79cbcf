"""The posterior of an exchangeable cluster's shared effect, as a quadrature: equation (9).

The effect is scaled so that its density is that of a gamma variable y with mean 1, times
``level + slope y`` for each event.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges, rows_by_group
from marginal_frailty.model.clusters.rules import Rule, Window, gauss_rule, peak_rule

MOST_EVENTS_FOR_EXACT_RULE = 60
_WINDOW_NODES = 48
_WINDOW_NODES_WITH_POLE = 64
_WINDOW_DROP = 32.0  # the window ends where the density has fallen by exp(-32)
# The nodes that are enough for a peak, by its least curvature in log y.
_PEAK_NODES = {1200.0: 6, 250.0: 8, 100.0: 10, 55.0: 14}
_CELLS_PER_BATCH = 131_072
_ROWS_FOR_OWN_BATCH = 1_000
_SMALL_FIT = 3_000
_NODE_LADDER = [3, 4, 5, 6, 8, 11, 16, 23, 32]


@dataclass(frozen=True)
class Batch:
    """Clusters that share a quadrature rule."""

    clusters: Ints
    rows: Ints
    sizes: Ints
    failed: Ints  # positions of the events among ``rows``
    owner: Ints  # position of each event's cluster among ``clusters``
    exact_nodes: int  # 0 where the exact rule would be too long
    kind: int = 0  # the correlation parameter of its clusters

    @cached_property
    def row_index(self) -> Ints | slice:
        """`rows`, as a slice if possible, which copies nothing."""
        return _as_slice(self.rows)

    @cached_property
    def event_index(self) -> Ints | slice:
        """`failed`, as a slice if possible."""
        return _as_slice(self.failed)

    @cached_property
    def last_rows(self) -> Ints:
        """A row of each cluster."""
        return self.rows[np.cumsum(self.sizes) - 1]

    @cached_property
    def _event_starts(self) -> Ints:
        return np.searchsorted(self.owner, np.arange(len(self.clusters)))

    def total(self, values: Floats) -> Floats:
        """Sum over each cluster's rows, along the last axis."""
        return np.add.reduceat(values, offsets(self.sizes)[:-1], axis=-1)

    def total_of_events(self, values: Floats) -> Floats:
        """Sum over each cluster's events, along the last axis."""
        if not len(self.failed):
            return np.zeros((*values.shape[:-1], len(self.clusters)))
        return np.add.reduceat(values, self._event_starts, axis=-1)

    def spread(self, values: Floats) -> Floats:
        """Give each row its cluster's value, along the last axis."""
        return values if len(self.sizes) == 1 else np.repeat(values, self.sizes, axis=-1)

    def spread_to_events(self, values: Floats) -> Floats:
        """Give each event its cluster's value, along the last axis."""
        return values if len(self.sizes) == 1 else values.take(self.owner, axis=-1)

    def mean_of_events(self, probability: Floats, values: Floats) -> Floats:
        """Average (nodes, events) values with each cluster's probabilities of the nodes."""
        if len(self.sizes) == 1:
            return probability[:, 0] @ values
        return np.asarray(np.einsum("ij,ij->j", self.spread_to_events(probability), values))


def _as_slice(rising: Ints) -> Ints | slice:
    unbroken = len(rising) and rising[-1] - rising[0] == len(rising) - 1
    return slice(rising[0], rising[-1] + 1) if unbroken else rising


def batches(cluster: Ints, event: Bools, kind: Ints | None = None) -> Iterator[Batch]:
    """Split rows that are sorted by cluster.

    No batch mixes clusters with and without events, or of two kinds. ``kind`` is given by row.
    """
    sizes = np.bincount(cluster)
    starts = offsets(sizes)
    events = np.bincount(cluster[event], minlength=len(sizes))
    # Two derivatives raise the polynomial's degree by two.
    nodes = np.where(events > MOST_EVENTS_FOR_EXACT_RULE, 0, (events + 1) // 2 + 2)
    # More nodes are as exact. Rounding up makes fewer batches, and in a small fit only one.
    ladder = [0, 2, *([nodes.max()] if len(cluster) < _SMALL_FIT else _NODE_LADDER)]
    nodes = np.sort(ladder)[np.searchsorted(np.sort(ladder), nodes)]
    kinds = np.zeros_like(nodes) if kind is None else kind[starts[:-1]]
    for alike in rows_by_group(kinds * (nodes.max() + 1) + nodes):
        count, own = int(nodes[alike[0]]), int(kinds[alike[0]])
        large = sizes[alike] >= _ROWS_FOR_OWN_BATCH
        filled = np.cumsum(sizes[alike[~large]]) * (count or _WINDOW_NODES) // _CELLS_PER_BATCH
        groups = np.split(alike[~large], np.flatnonzero(np.diff(filled)) + 1)
        for clusters in filter(len, [*groups, *alike[large][:, None]]):
            rows = ranges(starts[clusters], sizes[clusters])
            owner = np.repeat(np.arange(len(clusters)), events[clusters])
            failed = np.flatnonzero(event[rows])
            yield Batch(clusters, rows, sizes[clusters], failed, owner, count, own)


@dataclass(frozen=True)
class Quadrature:
    """The posterior of y on some nodes."""

    rule: Rule
    y: Floats  # (nodes, clusters)
    probability: Floats  # (nodes, clusters)
    factors: Floats  # (nodes, events)
    log_mean: Floats  # by cluster: of the product of the factors, under the prior


@dataclass(frozen=True)
class SharedEffect:
    """The posterior of y in each cluster of a batch."""

    batch: Batch
    variance: float
    level: float
    slope: Floats  # by event

    def quadrature(self) -> Quadrature:
        """Integrate with as few nodes as give the mean and two derivatives of its logarithm."""
        if self.batch.exact_nodes:
            return self.integrate(gauss_rule(self.batch.exact_nodes, self.variance))
        mode, bend, skew = self._peak
        spare = 2 * (self.variance < 0.01)  # derivatives in a small variance magnify the error
        for least, nodes in _PEAK_NODES.items():
            if bend.min() >= least:
                return self.integrate(peak_rule(nodes + spare, mode, bend, skew, self.variance))
        return self.on_grid(self.window_nodes)

    @property
    def window_nodes(self) -> int:
        """The number of equally spaced nodes that integrate over the window."""
        return _WINDOW_NODES if self.variance <= 1 else _WINDOW_NODES_WITH_POLE

    def on_grid(self, nodes: int) -> Quadrature:
        """Integrate over the window by the trapezoidal rule."""
        positions, weights = np.linspace(0.0, 1.0, nodes), np.full(nodes, 1.0 / (nodes - 1))
        return self.integrate(self.window.rule(positions, weights, self.variance))

    def integrate(self, rule: Rule) -> Quadrature:
        """Weight the nodes of a rule by the events."""
        y = np.broadcast_to(rule.y, (len(rule.log_y), len(self.batch.sizes)))
        factors = self._factors(y)
        log_mass = rule.log_weight + self.batch.total_of_events(np.log(factors))
        peak = log_mass.max(axis=0)
        mass = np.exp(log_mass - peak)
        total = mass.sum(axis=0)
        return Quadrature(rule, y, mass / total, factors, peak + np.log(total))

    @cached_property
    def window(self) -> Window:
        """An interval that holds all but a negligible part of each posterior."""
        mode, bend, _ = self._peak
        floor = self._log_density(mode) - _WINDOW_DROP
        high = mode * (1.0 + np.sqrt(2.0 * _WINDOW_DROP / bend))
        # A concave function lies under its tangents, so these steps never cut the window short.
        for _ in range(4):
            tangent = self._power_sums(high, 1)[0] / high - 1.0 / self.variance
            high = high + (floor - self._log_density(high)) / tangent
        # The density falls faster to the left of its mode than to the right.
        return Window.between(2.0 * mode - high, high, self.variance)

    def _factors(self, y: Floats) -> Floats:
        factors = self.slope * self.batch.spread_to_events(y)
        factors += self.level
        return factors

    def _log_density(self, y: Floats) -> Floats:
        """Return the log density of ``log y`` but for a constant. It is concave in y."""
        events = self.batch.total_of_events(np.log(self._factors(y)))
        return np.asarray(events + (np.log(y) - y) / self.variance)

    def _power_sums(self, y: Floats, count: int) -> list[Floats]:
        """Sum powers of the share of y in each factor; the prior is ``1 / variance`` whole ones."""
        share = self.slope * self.batch.spread_to_events(y)
        share /= self.level + share
        powers = accumulate([share] * count, np.multiply)
        return [self.batch.total_of_events(power) + 1.0 / self.variance for power in powers]

    @cached_property
    def _peak(self) -> tuple[Floats, Floats, Floats]:
        """Return the mode of `_log_density`, and the sums that give its bend and skewness."""
        y = 1.0 + self.variance * self.batch.total_of_events(np.ones(len(self.slope)))
        for _ in range(100):
            # Newton's method on the reciprocal of the factors' slope, which is nearly linear in y.
            shares, bend, skew = self._power_sums(y, 3)
            step = (self.variance * shares - y) * shares / bend
            previous, y = y, np.maximum(y + step, 1.0)
            if (np.abs(y - previous) <= 1e-4 * y).all():
                break
        return y, bend, skew
