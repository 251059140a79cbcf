"""Array types, and index helpers for rows that are sorted into groups."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

_LONG_SEARCH = 10_000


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


def counted_quantiles(rising: Floats, counts: Floats, shares: Floats) -> Floats:
    """Return NumPy's quantiles of sorted values repeated by their counts."""
    passed = np.cumsum(counts)
    whole, part = np.divmod(shares * max(passed[-1] - 1.0, 0.0), 1.0)
    below, above = rising[np.searchsorted(passed[:-1], [whole, whole + 1.0], side="right")]
    return np.asarray(below + part * (above - below))


def counted_median(values: Floats, counts: Floats) -> float:
    """Return the median as if each value were written out so many times."""
    order = np.argsort(values)
    return float(counted_quantiles(values[order], counts[order], np.array([0.5]))[0])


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


def stable_order(keys: Ints) -> Ints:
    """Return the stable `argsort` of keys that are below 2 ** 63 over twice their number.

    Sorting each key packed with its position is quicker, since it reads memory in order.
    """
    bits = len(keys).bit_length()
    packed = np.left_shift(keys, bits, dtype=np.int64)
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def search(table: Floats | Ints, values: Floats | Ints, side: Literal["left", "right"]) -> Ints:
    """Return `searchsorted`. A long table is searched in rough order, to stay in the cache."""
    if min(len(table), np.size(values)) < _LONG_SEARCH:
        return np.searchsorted(table, values, side)
    flat, found = values.ravel(), np.empty(values.size, dtype=np.intp)
    leading_bits = flat.astype(np.float64, copy=False).view(np.int64) >> flat.size.bit_length()
    order = stable_order(leading_bits)
    found[order] = np.searchsorted(table, flat[order], side)
    return found.reshape(values.shape)
