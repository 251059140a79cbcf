"""Filling a table a part at a time, so that the working arrays stay small beside it."""

import math
from collections.abc import Callable

import numpy as np

from marginal_frailty.arrays import Floats, Ints, ranges
from marginal_frailty.data.outcomes.start_stop import StartStopRows
from marginal_frailty.data.schema import Path, Subjects

_BLOCKS, _LEAST_CELLS = 64, 2**14


def blocks(
    length: int, cells_each: float, work: float = 1.0, *, least: int = _LEAST_CELLS
) -> list[slice]:
    """Cut one side of a table into runs, each of ``least`` cells or more.

    The working arrays are ``work`` times the size of a run, so the runs shrink by that factor.
    """
    step = math.ceil(max(length / _BLOCKS, least / max(cells_each, 1)) / work)
    return [slice(first, first + step) for first in range(0, length, step)]


def some_of(subjects: Subjects, chosen: Ints) -> Subjects:
    """Return the subjects at some increasing positions."""
    index, path, rows = subjects.index[chosen], subjects.path, chosen
    if path is not None:
        bounds = path.start_stop.bounds
        rows = np.sort(
            path.start_stop.order[ranges(bounds[chosen], bounds[chosen + 1] - bounds[chosen])]
        )
        start_stop = StartStopRows.of(
            chosen.searchsorted(path.start_stop.subject[rows]), index, path.stop[rows]
        )
        path = Path(start_stop, path.start[rows], path.stop[rows])
    offset = None if subjects.offset is None else subjects.offset[rows]
    return Subjects(index, subjects.covariates[:, rows], subjects.stratum[rows], path, offset)


def by_subjects(
    compute: Callable[[Subjects, Floats], Floats],
    subjects: Subjects,
    times: Floats,
    after: Floats | None,
) -> Floats:
    """Return a function of subjects at ``times + after``, as (times, subjects).

    It is given the times as (times, subjects) or, without ``after``, as (times, 1).
    """
    n = len(subjects.index)
    table, everyone = np.empty((len(times), n)), np.arange(n)
    for block in blocks(n, len(times) + len(subjects.stratum) / n):
        at = times[:, None] if after is None else times[:, None] + after[block]
        table[:, block] = compute(some_of(subjects, everyone[block]), at)
    return table
