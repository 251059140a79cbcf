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


def list_pairs(cluster: Ints, event: Bools) -> Pairs:
    """Pair up rows that are sorted by cluster, with each cluster's events first."""
    sizes = np.bincount(cluster)
    bounds = offsets(sizes)
    end = bounds[1:][cluster]
    end_of_events = (bounds[:-1] + np.bincount(cluster[event], minlength=len(sizes)))[cluster]
    before = offsets(end - np.arange(1, len(cluster) + 1))
    cuts = np.searchsorted(before, np.arange(0, before[-1], _PAIRS_PER_BLOCK), side="right") - 1
    first, second = np.empty((2, before[-1]), dtype=np.int32)
    blocks = []
    for start, stop in pairwise([*np.unique(cuts), len(cluster)]):
        rows = np.arange(start, stop)
        failed, censored = rows[event[start:stop]], rows[~event[start:stop]]
        lows = np.concatenate([failed + 1, end_of_events[failed], censored + 1])
        counts = np.concatenate([end_of_events[failed], end[failed], end[censored]]) - lows
        pairs = slice(int(before[start]), int(before[stop]))
        first[pairs] = np.repeat(np.concatenate([failed, failed, censored]), counts)
        second[pairs] = ranges(lows, counts)
        two_events, any_event = (int(counts[: k * len(failed)].sum()) for k in (1, 2))
        blocks.append(Block(pairs, slice(int(start), int(end[stop - 1])), two_events, any_event))
    return Pairs(first, second, blocks, len(cluster))
