"""Filling a table a part at a time, so that the working arrays stay small beside it."""

import math
from collections.abc import Callable

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.data.schema import Subjects
from marginal_frailty.results.curve_intervals.first_event import some_of

_BLOCKS, _LEAST_CELLS = 64, 2**14


def blocks(length: int, cells_each: float, work: float = 1.0) -> list[slice]:
    """Cut one side of a table into runs. The working arrays have ``work`` cells for each of its."""
    step = math.ceil(max(length / _BLOCKS, _LEAST_CELLS / max(cells_each, 1)) / work)
    return [slice(first, first + step) for first in range(0, length, step)]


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
    for block in blocks(n, len(times), len(subjects.stratum) / n):
        at = times[:, None] if after is None else times[:, None] + after[block]
        table[:, block] = compute(some_of(subjects, everyone[block]), at)
    return table
