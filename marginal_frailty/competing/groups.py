"""Subjects in groups that share their baselines, each with a grid that keeps the work linear."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.competing.increments import ENDLESS, CompetingCauses
from marginal_frailty.competing.subject_kinds import Equal, Lattice
from marginal_frailty.competing.time_cells import Grid, thinned
from marginal_frailty.data.schema import Subjects
from marginal_frailty.results.curves.period_table import PeriodTable, stratum_of

# If (kinds of subject) x (steps) exceeds MOST_EXACT, steps are merged to keep the work linear.
MOST_EXACT, _LEAST_CELLS = 10_000_000, 200
# Covariates may change inside a cell, which is less accurate, so paths get more cells.
_LEAST_CELLS_OF_PATHS = 1_000
# More cells would gain nothing, as the error of interpolating between subjects is larger.
_MOST_CELLS_OF_MEANS = 1_000
# Tables of this size stay in the processor's cache.
AT_ONCE = 2**15


@dataclass(frozen=True)
class Group:
    """The subjects of one stratum in each cause."""

    rows: Ints
    kinds: Equal | Lattice
    strata: Ints  # by cause
    grid: Grid
    baselines: Floats  # (causes, points)

    def scaled_baselines(self, first: int, last: int, kinds: slice) -> Floats:
        """Return u from one point to another, as (causes, points, kinds)."""
        with np.errstate(over="ignore"):
            return self.baselines[:, first : last + 1, None] * self.kinds.ratios[:, None, kinds]

    def blocks(self, cells: int) -> Iterator[slice]:
        """Split the kinds, to be taken over so many cells at once."""
        size = max(AT_ONCE // (cells + 1), 1)
        return (slice(first, first + size) for first in range(0, self.kinds.ratios.shape[1], size))


@dataclass(frozen=True)
class PeriodGroup(Group):
    """Such subjects where an effect changes with time. Each is then a kind of its own."""

    tables: list[PeriodTable]  # by cause

    @cached_property
    def points(self) -> list[tuple[Ints, Floats]]:
        """By cause: each point's period, and what Lambda has gained in it."""
        return [table.locate(self.grid.read_by(table.model)) for table in self.tables]

    def scaled_baselines(self, first: int, last: int, kinds: slice) -> Floats:
        return np.array(
            [
                table.scaled_baseline(period[first : last + 1], gain[first : last + 1], kinds)
                for table, (period, gain) in zip(self.tables, self.points, strict=True)
            ]
        )


def groups(
    competing: CompetingCauses,
    subjects: Sequence[Subjects],
    times: Floats,
    *,
    averaged: bool = False,
) -> Iterator[Group]:
    """Group the same subjects, as each model read them, for an incidence at some times.

    Where only their mean is wanted, as ``averaged`` says, many subjects are interpolated.
    """
    if any(model.schema.periods is not None for model in competing.models):
        yield from _period_groups(competing, subjects, times)
        return
    strata, ratios = (
        np.array([each.stratum for each in subjects]),
        np.array(_ratios(competing, subjects)),
    )
    group = _distinct(strata)
    code = _distinct([group, *ratios])
    many = averaged and (int(code.max()) + 1) * _LEAST_CELLS > MOST_EXACT
    found = [(rows, _kinds(ratios[:, rows], code[rows], many)) for rows in rows_by_group(group)]
    cells = max(MOST_EXACT // sum(kinds.ratios.shape[1] for _, kinds in found), _LEAST_CELLS)
    cells = min(cells, _MOST_CELLS_OF_MEANS) if many else cells
    for rows, kinds in found:
        stratum = strata[:, rows[0]]
        yield Group(
            rows, kinds, stratum, *_grid_for(competing, stratum, kinds.ratios, times, cells)
        )


def _period_groups(
    competing: CompetingCauses, subjects: Sequence[Subjects], times: Floats
) -> Iterator[PeriodGroup]:
    strata = np.array([stratum_of(each) for each in subjects])
    cells = max(MOST_EXACT // strata.shape[1], _LEAST_CELLS)
    for rows in rows_by_group(_distinct(strata)):
        tables = [
            PeriodTable.of(*each, rows) for each in zip(competing.models, subjects, strict=True)
        ]
        stratum, ratios = strata[:, rows[0]], [table.ratios for table in tables]
        kinds = Equal(np.array([each[0] for each in ratios]), np.arange(len(rows)))
        grid, baselines = _grid_for(competing, stratum, ratios, times, cells)
        yield PeriodGroup(rows, kinds, stratum, grid, baselines, tables)


def _kinds(ratios: Floats, code: Ints, interpolate: bool) -> Equal | Lattice:
    _, firsts, kind = np.unique(code, return_index=True, return_inverse=True)
    lattice = Lattice.around(ratios) if interpolate else None
    if lattice is not None and len(lattice.used) < len(firsts):
        return lattice
    return Equal(ratios[:, firsts], kind)


def _grid_for(
    competing: CompetingCauses, strata: Ints, ratios: Iterable[Floats], times: Floats, cells: int
) -> tuple[Grid, Floats]:
    """Return at most about so many cells, and the baselines of one stratum of each cause there."""
    grid = Grid.of(competing.models, strata[:, None], times)
    pairs = zip(competing.models, strata, strict=True)
    baselines = np.array([model.baseline.at(code, grid.read_by(model)) for model, code in pairs])
    if len(grid) <= cells + len(times):
        return grid, baselines
    kept = thinned(_probes(competing, grid, baselines, ratios), cells, grid.places(times))
    merged = grid.merged(kept, np.minimum(baselines, ENDLESS), counts=competing.counts)
    return merged, baselines[:, kept]


def common_grid(competing: CompetingCauses, subjects: Sequence[Subjects], times: Floats) -> Grid:
    """Return one grid for subjects with paths or relatives. Only within strata is it merged."""
    strata = [each.stratum for each in subjects]
    # A baseline stored as jumps spans too many magnitudes to be merged by its values.
    wide = any(getattr(model.baseline, "jumps", None) is not None for model in competing.models)
    if wide or any(map(np.ptp, strata)):
        return Grid.of(competing.models, strata, times)
    cells = max(MOST_EXACT // len(subjects[0].index), _LEAST_CELLS_OF_PATHS)
    stratum = np.array([each[0] for each in strata])
    return _grid_for(competing, stratum, _ratios(competing, subjects), times, cells)[0]


def _ratios(competing: CompetingCauses, subjects: Sequence[Subjects]) -> list[Floats]:
    return [x.partial_hazard(own) for x, own in zip(competing.models, subjects, strict=True)]


def _distinct(columns: Iterable[np.ndarray]) -> Ints:
    """Return a code for each distinct row of some columns."""
    codes: Ints = np.zeros(1, dtype=np.intp)
    for column in columns:
        codes = pd.factorize(codes * len(column) + pd.factorize(column)[0])[0]
    return codes


def _probes(
    competing: CompetingCauses, grid: Grid, baselines: Floats, ratios: Iterable[Floats]
) -> Floats:
    """Return what should rise little within a cell: time, the step count, and typical risks."""
    probes = np.array([np.quantile(each, [0.5, 0.99, 1.0]) for each in ratios])
    with np.errstate(over="ignore"):
        hazards = competing.hazards(probes[..., None] * baselines[:, None])
    risks = -np.expm1(-hazards.reshape(-1, len(grid.times)))
    return np.vstack([np.maximum(grid.times, 0.0), np.arange(len(grid.times)), risks])
