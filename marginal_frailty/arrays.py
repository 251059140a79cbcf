"""Array types, and index helpers for rows that are sorted into groups."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def offsets(sizes: Ints) -> Ints:
    """Return where each group starts, followed by the total."""
    bounds = np.zeros(len(sizes) + 1, dtype=np.intp)
    np.cumsum(sizes, out=bounds[1:])
    return bounds


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """Concatenate ``range(start, start + size)`` over the groups."""
    bounds = offsets(sizes)
    result: Ints = np.repeat(starts - bounds[:-1], sizes)
    result += np.arange(bounds[-1])
    return result


def sum_by(group: Ints, values: Floats, size: int) -> Floats:
    """Add up ``values`` within each of ``size`` groups."""
    return np.bincount(group, values, size).astype(np.float64, copy=False)


def rows_by_group(group: Ints) -> list[Ints]:
    """Return the rows of each group that occurs, in order of the groups' codes."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(order) else []


def pairs_within(group: Ints) -> tuple[Ints, Ints]:
    """Return every two rows that share a group, the earlier row first."""
    order = np.argsort(group, kind="stable")
    following = np.arange(1, len(group) + 1)
    partners = offsets(np.bincount(group))[1:][group[order]] - following
    return np.repeat(order, partners), order[ranges(following, partners)]
