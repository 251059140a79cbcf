"""The partial likelihood's information on the random effects, as sparse less low rank.

That information is ``Z' W Z`` less the sum over events of ``m m'``, where m is the risk set's mean
of Z. Neighbouring events have nearly the same m, so in large data they are merged into groups, each
with its mean m. In small data each group is one slot of the baseline, and nothing is approximated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from marginal_frailty.arrays import Floats, Ints, offsets, ranges, sum_by
from marginal_frailty.model.baseline.step_grid import Grid
from marginal_frailty.model.mixed.risk_sets import PartialLikelihood, RiskSets
from marginal_frailty.model.mixed.sparse_factor import ALWAYS_DENSE

MOST_EXACT_CELLS = 400_000  # effects times slots
_MOST_GROUPS, _LEAST_GROUPS, _GROUPS_IN_ALL = 128, 32, 512  # the first two in one stratum
_MOST_CELLS = 100_000_000  # effects times the groups that are kept as dense columns


@dataclass(frozen=True)
class EffectInformation:
    """``local - columns @ columns.T``."""

    local: Floats | sparse.csr_array
    columns: Floats  # (effects, groups)


def weighted_gram(design: sparse.csr_array, weights: Floats) -> sparse.csr_array:
    """Return ``Z' W Z``."""
    data = design.data * np.repeat(weights, np.diff(design.indptr))
    weighted = sparse.csr_array((data, design.indices, design.indptr), design.shape)
    return sparse.csr_array(design.T @ weighted)


class EventGroups:
    """A table with a cell for each effect and each group of a stratum in which the effect occurs.

    A row adds to the cells of all the groups before its exit, and in part to that of its exit. Its
    entry takes the same away. Each such end is called a piece.
    """

    def __init__(self, sets: RiskSets, design: sparse.csr_array) -> None:
        grid, self._design = sets.basis.grid, design
        stratum = np.repeat(np.arange(len(grid.bounds) - 1), np.diff(grid.bounds))
        time = np.cumsum((np.diff(grid.rank, prepend=-1) != 0) | _is_first(stratum)) - 1
        tied = np.bincount(time).astype(np.float64)
        exact = max(design.shape[1] * grid.size, tied @ tied / 4) <= MOST_EXACT_CELLS
        self._group = group = np.arange(grid.size) if exact else _merge(sets, stratum)
        self._within = Grid(grid.rank, offsets(np.bincount(group)), grid.events)
        self._events = sum_by(group, grid.events, 0)
        # A run is the slots of one time in one group. Efron's rule spreads an exit over its runs.
        self._runs = np.flatnonzero(_is_first(time) | _is_first(group))
        row, self._reads, share, slot = _pieces(sets, time, self._runs)

        entries = design[row].tocoo()
        piece, own = entries.row, stratum[slot[entries.row]]
        keys, line = np.unique(entries.col * np.int64(len(grid.bounds)) + own, return_inverse=True)
        effect, line_stratum = np.divmod(keys, len(grid.bounds))
        group_stratum = stratum[self._within.firsts]
        bounds = offsets(np.bincount(group_stratum, minlength=len(grid.bounds) - 1))
        lengths = np.diff(bounds)[line_stratum]
        starts = offsets(lengths)
        self._piece, self._row, self._values = piece, row[piece], entries.data * share[piece]
        self._cell = starts[line] + group[slot[piece]] - bounds[own]
        self._cell_group = ranges(bounds[line_stratum], lengths)
        self._root = np.sqrt(self._events)[self._cell_group[self._cell]]
        self._lines = Grid(self._cell_group, starts, np.empty(0))
        self._starts = offsets(np.bincount(effect, lengths, design.shape[1]).astype(np.intp))
        # In one stratum, with every effect seen, the table is a plain matrix.
        self._rectangular = len(grid.firsts) == 1 and len(keys) == design.shape[1]
        # A stratum with few effects adds only a small block to the sparse part.
        width = np.bincount(line_stratum, minlength=len(bounds) - 1)
        self._wide = np.flatnonzero(width[group_stratum] > ALWAYS_DENSE // 4)
        if design.shape[1] * min(len(self._wide), design.shape[1]) > _MOST_CELLS:
            raise ValueError(
                f"{design.shape[1]:,} random effects are too many beside "
                f"{np.count_nonzero(width > ALWAYS_DENSE // 4):,} large strata: the effects times "
                f"the groups of events are over the limit of {_MOST_CELLS:,}. Use fewer strata."
            )

    @cached_property
    def _products(self) -> sparse.csc_array:
        """The map from the rows' weights to a dense ``Z' W Z``, laid out flat."""
        n, size = self._design.shape
        places, values = self._design.indices.reshape(n, -1), self._design.data.reshape(n, -1)
        cells = (places[:, :, None] * size + places[:, None]).ravel()
        data, starts = values[:, :, None] * values[:, None], np.arange(n + 1) * places.shape[1] ** 2
        return sparse.csc_array((data.ravel(), cells, starts), (size * size, n))

    def _means(self, at: PartialLikelihood) -> Floats:
        """Return each cell's mean of Z, times the root of its group's number of events."""
        so_far = self._within.accumulate(at.jumps)
        in_runs = np.add.reduceat(so_far, self._runs) / np.diff(self._runs, append=len(so_far))
        part = np.append(so_far, in_runs)[self._reads]
        values, size = self._values * at.risk[self._row], len(self._cell_group)
        ending = sum_by(self._cell, values, size)
        if self._rectangular:
            table = ending.reshape(-1, len(self._events))
            later = np.zeros(table.shape)
            np.cumsum(table[:, :0:-1], axis=1, out=later[:, :-1][:, ::-1])
        else:
            following = np.append(ending[1:], 0.0)
            following[self._lines.firsts - 1] = 0.0
            later = self._lines.accumulate(following, reverse=True)
        whole = sum_by(self._group, at.jumps, 0) / np.sqrt(self._events)
        later *= whole if self._rectangular else whole[self._cell_group]
        return later.ravel() + sum_by(self._cell, values * part[self._piece] / self._root, size)

    def information(self, at: PartialLikelihood) -> EffectInformation:
        """Return the information on the effects themselves, before any covariance."""
        size, means = self._design.shape[1], self._means(at)
        none = np.empty((size, 0))
        if self._rectangular and size <= max(ALWAYS_DENSE, len(self._events)):
            columns, gram = means.reshape(size, -1), self._products @ at.expected
            return EffectInformation(gram.reshape(size, size) - columns @ columns.T, none)
        gram = weighted_gram(self._design, at.expected)
        if self._rectangular:
            return EffectInformation(gram, means.reshape(size, -1))
        table = sparse.csr_array((means, self._cell_group, self._starts), (size, len(self._events)))
        narrow, wide = (
            table[:, np.delete(np.arange(table.shape[1]), self._wide)],
            table[:, self._wide],
        )
        local = sparse.csr_array(gram - narrow @ narrow.T)
        if size > max(ALWAYS_DENSE, len(self._wide)):
            return EffectInformation(local, wide.toarray())
        dense, wide = local.toarray(), sparse.csc_array(wide)
        for first in range(0, len(self._wide), _GROUPS_IN_ALL):
            columns = wide[:, first : first + _GROUPS_IN_ALL].toarray()
            dense -= columns @ columns.T
        return EffectInformation(dense, none)


def _is_first(codes: Ints) -> np.ndarray:
    return np.asarray(np.diff(codes, prepend=-1) != 0)


def _merge(sets: RiskSets, stratum: Ints) -> Ints:
    """Cut each stratum's slots into groups, over each of which the risk set turns over alike.

    Without late entry they are spaced evenly in the logarithm of the risk set's size.
    """
    basis, grid = sets.basis, sets.basis.grid
    ones, new = np.ones(basis.slots.shape[1]), _is_first(stratum)
    at_risk = np.maximum(sets.totals(ones), 1.0)
    moving = grid.total(basis.slots, np.ones(basis.slots.shape))
    passed = grid.accumulate(np.where(new, 0.0, np.roll(np.log1p(moving / at_risk), 1)))
    count = np.clip(_GROUPS_IN_ALL // len(grid.firsts), _LEAST_GROUPS, _MOST_GROUPS)
    whole = np.maximum(passed[grid.bounds[1:][stratum] - 1], 1e-300)
    place = np.minimum(count * passed / whole + 1e-6, count - 1).astype(np.intp)
    few = np.diff(grid.bounds)[stratum] <= count
    return np.asarray(np.cumsum(new | few | _is_first(place)) - 1)


def _pieces(sets: RiskSets, time: Ints, runs: Ints) -> tuple[Ints, Ints, Floats, Ints]:
    """Return each piece's row, what it reads among the slots and then the runs, share and slot."""
    grid, cells = sets.basis.grid, sets.basis.slots
    point, row = np.nonzero(cells < grid.outside)
    slot = grid.last_whole[cells[point, row]]
    spread = np.flatnonzero(cells[0] > grid.outside)
    own = cells[0, spread] - grid.outside - 1
    bounds = offsets(np.bincount(time[runs]))
    counts = np.diff(bounds)[own]
    run = ranges(bounds[own], counts)
    shares = np.diff(runs, append=grid.size) / np.bincount(time)[time[runs]]
    return (
        np.append(row, np.repeat(spread, counts)),
        np.append(slot, grid.size + run),
        np.append(1.0 - 2.0 * point, shares[run]),
        np.append(slot, runs[run]),
    )
