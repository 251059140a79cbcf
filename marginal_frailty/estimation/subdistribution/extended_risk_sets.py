"""Fine and Gray's risk sets, in which a subject stays after a competing event."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, Ints, offsets, ranges, sum_by
from marginal_frailty.estimation.subdistribution.censoring_curve import Censoring, count_below
from marginal_frailty.model.baseline.step_grid import Grid, distinct


@dataclass(frozen=True)
class ExtendedRiskSets:
    """The m rows with a competing event, and the A times at which they might be censored.

    Those times are the ends. Rows that share a stratum and a censoring stratum form a cell, and
    share their ends. Censoring times are merged into one end where no step of the baseline, and no
    row, lies between them.
    """

    censoring: Censoring
    rows: Ints  # (m,) in the order of their first ends
    first: Ints  # (m,) the first end that a row may have
    weight: Floats  # (m,) its weight, over its chance of having been followed until its own time
    ends: Grid  # with cells as its strata, each end's first censoring time, and its chance
    slot: Ints  # (A,) where each end reads the baseline

    @classmethod
    def of(cls, censoring: Censoring, rows: Ints, stratum: Ints, steps: Grid) -> "ExtendedRiskSets":
        """Lay out some ``rows``, each in its ``stratum`` of the baseline's ``steps``."""
        place, size, n_strata = censoring.place[rows], censoring.grid.size, len(steps.bounds) - 1
        cell = censoring.keys[place] // censoring.span * n_strata + stratum
        cells = distinct(cell)
        censoring_strata, strata = np.divmod(cells, n_strata)
        own = count_below(cells, cell) * size + place
        order = np.argsort(own)
        keys = distinct(np.append(own, _breaks(censoring, steps, censoring_strata, strata)))
        owner, time = np.divmod(keys, size)
        bounds = offsets(np.bincount(owner))
        followed = censoring.followed[time]
        chance = followed - _next(followed, bounds)

        step_keys = np.repeat(np.arange(n_strata), np.diff(steps.bounds)) * censoring.span
        read = strata[owner] * censoring.span + censoring.grid.rank[time]
        slot = count_below(step_keys + steps.rank, read + 1) - 1
        slot[slot < steps.bounds[strata[owner]]] = steps.size
        rows, first = rows[order], np.searchsorted(keys, own[order])
        weight = censoring.weights[rows] / followed[first]
        return cls(censoring, rows, first, weight, Grid(time, bounds, chance), slot)

    @property
    def chance(self) -> Floats:
        return self.ends.events

    def through_censoring(self, by_row: Floats, by_end: Floats) -> Floats:
        """Return how much each of the n rows moves a double sum over rows and ends, through G.

        ``by_row`` holds each row's part of the sum, and ``by_end`` its slope in each chance.
        """
        ends, censoring = self.ends, self.censoring
        slopes = ends.differences(by_end) * censoring.followed[ends.rank]
        slopes -= ends.total(self.first, by_row)
        return censoring.influence(sum_by(ends.rank, slopes, censoring.grid.size))


def _breaks(censoring: Censoring, steps: Grid, censoring_strata: Ints, strata: Ints) -> Ints:
    """Return the keys of each cell's censoring times that may be the first to read a step.

    They are found from the steps, or are all the cell's censoring times, whichever are fewer.
    """
    times, cells = censoring.grid, np.arange(len(strata))
    n_steps, n_times = np.diff(steps.bounds)[strata], np.diff(times.bounds)[censoring_strata]
    n_steps, n_times = n_steps * (n_steps < n_times), n_times * (n_steps >= n_times)
    ranks = steps.rank[ranges(steps.bounds[strata], n_steps)]
    from_steps = censoring.first_from(np.repeat(censoring_strata, n_steps), ranks)
    every = ranges(times.bounds[censoring_strata], n_times)
    owners = np.append(np.repeat(cells, n_steps), np.repeat(cells, n_times))
    return np.asarray(owners * times.size + np.append(from_steps, every))


def _next(values: Floats, bounds: Ints) -> Floats:
    """Return the value at the next end of each cell, or zero."""
    following = np.roll(values, -1)
    following[bounds[1:] - 1] = 0.0
    return following
