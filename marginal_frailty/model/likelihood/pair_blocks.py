"""The pairs inside clusters, in blocks that fit the cache."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges, sum_by

_PAIRS_PER_BLOCK = 65_536
# Below this, the overhead of a sparse product exceeds its work.
_PAIRS_FOR_SCIPY = 10_000

_Product = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Block:
    """Consecutive pairs: those with two events, then with one, then with none."""

    pairs: slice
    rows: slice
    two_events: int
    any_event: int


@dataclass(frozen=True)
class Pairs:
    """Row numbers of each pair's members. A lone event belongs to the first member."""

    first: Ints
    second: Ints
    blocks: list[Block]
    n_rows: int

    @classmethod
    def of(cls, one: Ints, other: Ints, event: Bools) -> "Pairs":
        """Put a few pairs in one block. Their order changes."""
        first, second = np.where(event[one], [one, other], [other, one])
        kind = 2 - event[first] - event[second]
        order, counts = np.argsort(kind, kind="stable"), np.bincount(kind, minlength=3)
        block = Block(slice(0, len(order)), slice(0, len(event)), counts[0], counts[:2].sum())
        return cls(first[order], second[order], [block], len(event))

    def matrices(self, values: Floats) -> tuple[_Product, _Product]:
        """Return products with the matrix that holds a value for each pair, and its transpose."""
        if len(values) < _PAIRS_FOR_SCIPY:
            first, second = self._indices
            return (
                lambda x: sum_by(first, values * x[second], self.n_rows),
                lambda x: sum_by(second, values * x[first], self.n_rows),
            )
        # Shallow copies skip the constructor's check of every index.
        matrix, transposed = map(copy.copy, self._patterns)
        matrix.data = transposed.data = values
        return matrix.__matmul__, transposed.__matmul__

    def thinned(self, stride: int) -> tuple[Ints, "Pairs"]:
        """Return the places of every so many pairs, and those pairs as one block."""
        chosen = np.arange(0, len(self.first), stride)
        starts = [
            x.pairs.start + gap for x in self.blocks for gap in (0, x.two_events, x.any_event)
        ]
        kind = (np.searchsorted(starts, chosen, side="right") - 1) % 3
        chosen, counts = chosen[np.argsort(kind, kind="stable")], np.bincount(kind, minlength=3)
        block = Block(slice(0, len(chosen)), slice(0, self.n_rows), counts[0], counts[:2].sum())
        return chosen, Pairs(self.first[chosen], self.second[chosen], [block], self.n_rows)

    @cached_property
    def _indices(self) -> tuple[Ints, Ints]:
        return self.first.astype(np.intp), self.second.astype(np.intp)

    @cached_property
    def _patterns(self) -> list[coo_array]:
        empty, both = np.empty(len(self.first), dtype=np.int8), (self.first, self.second)
        return [coo_array((empty, each), (self.n_rows,) * 2) for each in (both, both[::-1])]


def list_pairs(group: Ints, event: Bools) -> Pairs:
    """Pair up the rows within each group. They are sorted by group."""
    return list_following(offsets(np.bincount(group))[1:][group], event)


def count_following(end: Ints) -> int:
    """Return how many pairs `list_following` would list."""
    return int(end.sum()) - len(end) * (len(end) + 1) // 2


def list_following(end: Ints, event: Bools) -> Pairs:
    """Pair each row with those after it and before its ``end``, which never decreases."""
    n = len(end)
    before = offsets(end - np.arange(1, n + 1))
    cuts = np.searchsorted(before, np.arange(0, before[-1], _PAIRS_PER_BLOCK), side="right") - 1
    first, second = np.empty((2, before[-1]), dtype=np.int32)
    blocks = []
    for start, stop in pairwise([*np.unique(cuts), n]):
        span, pairs = slice(int(start), int(end[stop - 1])), slice(*before[[start, stop]].tolist())
        # The span's rows with events, then the others, and how many of each precede a row.
        failed, censored = np.flatnonzero(event[span]), np.flatnonzero(~event[span])
        rows, n_failed = np.concatenate([failed, censored]) + start, offsets(1 * event[span])
        place = n_failed, len(failed) + np.arange(len(n_failed)) - n_failed
        own, at, done = [each[each < stop - start] for each in (failed, censored)], pairs.start, []
        for kind, other in np.ndindex(2, 2):
            lows = place[other][own[kind] + 1]
            counts = place[other][end[own[kind] + start] - start] - lows
            earlier, later = (second, first) if kind > other else (first, second)
            into = slice(at, at := at + int(counts.sum()))
            earlier[into] = np.repeat(own[kind] + start, counts)
            later[into] = rows[ranges(lows, counts)]
            done.append(at - pairs.start)
        blocks.append(Block(pairs, span, done[0], done[2]))
    return Pairs(first, second, blocks, n)
