"""Efron's rule as a baseline: a time with d tied events has d jumps.

A row that outlives the time, or is censored at it, reads Lambda after all of them. Each of the
events reads the mean of Lambda over the d slots, and the mean of their log jumps.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Floats, Ints, offsets, sum_by
from marginal_frailty.model.baseline.base import Curvature, Operator
from marginal_frailty.model.baseline.step_basis import StepBasis, StepReading
from marginal_frailty.model.baseline.step_grid import Grid
from marginal_frailty.model.baseline.steps import Steps


def split_ties(basis: StepBasis) -> StepBasis:
    """Give each event a slot of its own, whatever its weight."""
    by_time, failed = basis.grid, basis.event_weight > 0
    sizes = np.bincount(basis.slots[0][failed], minlength=by_time.size)
    if sizes.max() == 1:
        return basis
    edges = offsets(sizes)
    rank, share = np.repeat(by_time.rank, sizes), np.repeat(1.0 / sizes, sizes)
    events = np.repeat(by_time.events / sizes, sizes)
    grid = TiedGrid(rank, edges[by_time.bounds], events, by_time, edges, sizes, share)
    slots = basis.slots.copy()
    slots[0] += failed * (by_time.size + 1)
    return _regrid(TiedBasis, basis, grid, slots)


def _regrid(kind: type[StepBasis], basis: StepBasis, grid: Grid, slots: Ints) -> StepBasis:
    parts = {each.name: getattr(basis, each.name) for each in fields(basis)}
    parts.update(grid=grid, slots=slots)
    return kind(**parts)


@dataclass(frozen=True)
class TiedGrid(Grid):
    """One slot per event. Its cells are each time's end, `outside`, and each time's mean."""

    by_time: Grid  # with T slots
    edges: Ints  # (T + 1,) each time's first slot, then Q
    sizes: Ints  # (T,)
    share: Floats  # (Q,) of each slot in its time's mean

    @property
    def outside(self) -> int:
        return self.by_time.size

    @cached_property
    def ends(self) -> Ints:
        """Each time's last slot."""
        return self.edges[1:] - 1

    @property
    def last_whole(self) -> Ints:
        return np.concatenate([self.ends, [-1], self.edges[:-1] - 1])

    @cached_property
    def left(self) -> Floats:
        return np.repeat(self.edges[1:], self.sizes) - np.arange(self.size, dtype=np.float64)

    def means(self, by_slot: Floats) -> Floats:
        return np.add.reduceat(by_slot * self.share, self.edges[:-1])

    def spread(self, by_time: Floats) -> Floats:
        """Apply the transpose of `means`."""
        result = np.repeat(by_time, self.sizes)
        result *= self.share
        return result

    def cells(self, by_slot: Floats, outside: float = 0.0) -> Floats:
        return np.concatenate([by_slot[self.ends], [outside], self.means(by_slot)])

    def total(self, slots: Ints, values: Floats) -> Floats:
        by_cell = sum_by(slots.ravel(), values.ravel(), 2 * self.outside + 1)
        result = self.spread(by_cell[self.outside + 1 :])
        result[self.ends] += by_cell[: self.outside]
        return result


@dataclass(frozen=True)
class TiedBasis(StepBasis):
    """A jump for each event."""

    grid: TiedGrid

    @property
    def by_time(self) -> StepBasis:
        grid = self.grid.by_time
        return _regrid(StepBasis, self, grid, self.slots % (grid.size + 1))

    def _read_levels(self, gaps: Floats) -> StepReading:
        return TiedReading(self, gaps)

    def cumulative_of(self, pilot: Steps) -> Floats:
        grid = self.grid
        return grid.accumulate(
            grid.spread(grid.by_time.differences(self.by_time.cumulative_of(pilot)))
        )


class TiedReading(StepReading):
    """The change in the log of a mean of Lambda is the Lambda-weighted mean change of logs."""

    def __init__(self, basis: TiedBasis, gaps: Floats) -> None:
        super().__init__(basis, gaps)
        grid = basis.grid
        ends = self.s[grid.ends]
        relative = np.exp(self.s - np.repeat(ends, grid.sizes))
        means = grid.means(relative)
        self._logs = np.concatenate([ends, [-np.inf], ends + np.log(means)])
        relative *= grid.spread(1.0 / means)
        self._weighted = replace(grid, share=relative)

    def log_cumulative(self) -> Floats:
        return self._logs.take(self.basis.slots, mode="clip")

    def push(self, x: Floats) -> Floats:
        return self._weighted.cells(x).take(self.basis.slots, mode="clip")

    def pull(self, y: Floats) -> Floats:
        return self._weighted.total(self.basis.slots, y)

    def curvature(self, slopes: Floats, event_weight: Floats | None = None) -> Curvature:
        grid = self._weighted
        by_cell = sum_by(self.basis.slots[0], slopes[0], len(self._logs))
        mass = grid.spread(-by_cell[grid.outside + 1 :])
        return _WithinTimes(super().curvature(slopes, event_weight), grid, mass)

    def row_curvature(self, slopes: Floats, x: Floats, y: Floats) -> Floats:
        covariance = self.push(x * y)[0] - self.push(x)[0] * self.push(y)[0]
        return np.asarray(super().row_curvature(slopes, x, y) - slopes[0] * covariance)


@dataclass(frozen=True)
class _WithinTimes(Curvature):
    """The second derivative of the log of a mean is a variance among its time's slots."""

    of_jumps: Curvature
    grid: TiedGrid
    mass: Floats  # (Q,)

    def multiply(self, x: Floats) -> Floats:
        result = x - np.repeat(self.grid.means(x), self.grid.sizes)
        result *= self.mass
        result += self.of_jumps.multiply(x)
        return result

    def preconditioner(self, probed: Floats) -> Operator:
        """Let the row sums stand in for this part too, as they do exactly in Cox's model."""
        return self.of_jumps.preconditioner(probed)
