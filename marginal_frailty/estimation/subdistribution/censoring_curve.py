"""The Kaplan-Meier curve of censoring, and each row's influence through it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, sum_by
from marginal_frailty.model.baseline.step_grid import Grid, distinct


def count_below(keys: Ints, queries: Ints) -> Ints:
    """Return how many of the sorted ``keys`` lie below each of ``queries``."""
    size = int(queries.max(initial=0)) + 1
    if size > 8 * len(queries):
        return np.searchsorted(keys, queries)
    # A table is far quicker than searching in random order.
    table = np.bincount(keys[: np.searchsorted(keys, size)] + 1, minlength=size)
    return np.cumsum(table)[queries]


@dataclass(frozen=True)
class Censoring:
    """The censoring times of each censoring stratum, and a last one for those never censored.

    G is the Kaplan-Meier chance of being still uncensored. At a tied time, events of any cause
    leave before the censorings.
    """

    grid: Grid  # its events are the censorings
    keys: Ints  # (C,) stratum * span + rank
    span: int
    place: Ints  # (n,) the first censoring time at or after each row's own
    censored: Bools  # (n,)
    weights: Floats  # (n,)

    @classmethod
    def of(cls, rank: Ints, stratum: Ints, censored: Bools, weights: Floats) -> "Censoring":
        """Estimate from the rows' ranks among the distinct durations."""
        span, starts = int(rank.max()) + 2, np.arange(stratum.max() + 2, dtype=np.int64)
        own = starts[stratum] * span + rank
        keys = distinct(np.append(own[censored], starts[1:] * span - 1))
        place = count_below(keys, own)
        events = sum_by(place, weights * censored, len(keys))
        grid = Grid(keys % span, np.searchsorted(keys, starts * span), events)
        return cls(grid, keys, span, place, censored, weights)

    @cached_property
    def _staying(self) -> Floats:
        """The weight that is still followed after each time."""
        return _after(self.grid, self.grid.total(self.place, self.weights))

    @cached_property
    def followed(self) -> Floats:
        """G just before each time."""
        ratio = self._staying * _inverse(self._staying + self.grid.events)
        # Where no one stays G falls to zero, and only the stratum's closing time follows.
        factors = np.roll(ratio, 1)
        factors[self.grid.firsts] = 1.0
        logs = np.log(factors, out=np.zeros(len(factors)), where=factors > 0)
        return np.asarray(np.exp(self.grid.accumulate(logs)) * (factors > 0))

    def first_from(self, stratum: Ints, rank: Ints) -> Ints:
        """Return the first censoring time at or after each of some times."""
        return count_below(self.keys, stratum.astype(np.int64) * self.span + rank)

    def draw(self, rows: Ints, quantiles: Floats) -> Ints:
        """Return the ranks of censoring times for some rows, given that they outlast the rows'."""
        place, strata = self.place[rows], self.keys // self.span
        wanted = 2.0 * strata[place] - quantiles * self.followed[place]
        drawn = np.searchsorted(2.0 * strata - self.followed, wanted, side="right") - 1
        return np.minimum(self.grid.rank[drawn], self.span - 2)

    def influence(self, slopes: Floats) -> Floats:
        """Return how much each row moves a function with these slopes in ``log followed``."""
        later, at_risk = _after(self.grid, slopes), self._staying + self.grid.events
        leaves = later * _inverse(at_risk)
        risk_sets = leaves * self.grid.events * _inverse(self._staying)
        passed = self.grid.accumulate(risk_sets) - risk_sets
        return self.weights * (passed[self.place] - self.censored * leaves[self.place])


def _after(grid: Grid, values: Floats) -> Floats:
    """Add up the ``values`` at the later times of each time's stratum."""
    sums = np.roll(grid.accumulate(values, reverse=True), -1)
    sums[grid.bounds[1:] - 1] = 0.0
    return sums


def _inverse(values: Floats) -> Floats:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)
