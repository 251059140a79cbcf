"""Areas under survival curves over many stretches of one quadrature rule.

Inside a stretch, survival is a smooth function of Lambda. The nodes are halved again and again into
blocks, and a block over which a curve hardly bends is read at a few values of Lambda. Running sums
give the weights of those values for any part of the block. A stretch then costs at most the
logarithm of the number of its nodes.
"""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges
from marginal_frailty.model.chebyshev_nodes import Chebyshev
from marginal_frailty.model.margin import Margin

# Where the hazard and its log slope change by no more than this together, so many Chebyshev nodes
# reproduce survival to nine digits.
_MOST_BEND = 0.75
_CHEBYSHEV = Chebyshev(10)
_AT_ONCE = 2**13  # stretches, so that their tables stay in the cache
_NEGLIGIBLE = 45.0  # a hazard that leaves no survivors to round-off


@dataclass(frozen=True)
class Stretches:
    """Runs of nodes over which u is ``before + ratio * (Lambda - at_start)``."""

    margin: Margin
    first: Ints
    end: Ints  # one past the last node
    before: Floats
    ratio: Floats
    at_start: Floats
    survived: Floats  # the hazard that each is known to have outlived

    def _scaled_baseline(self, own: Ints, values: Floats) -> Floats:
        """Return u, continued in a straight line to before the stretch."""
        return self.before[own] + self.ratio[own] * (values - self.at_start[own])

    def areas(self, values: Floats, weights: Floats) -> Floats:
        """Return the weighted sums of survival, given Lambda at the nodes, finite and rising."""
        areas, own = np.zeros(len(self.first)), np.flatnonzero(self.first < self.end)
        block, size = np.zeros(len(own), dtype=np.intp), 1 << len(values).bit_length()
        while len(own):
            ends = values[np.minimum([block * size, (block + 1) * size - 1], len(values) - 1)]
            u = self._scaled_baseline(own, ends)
            alive, smooth = self._judge(own, u)
            read = alive & (smooth | (ends[0] == ends[1]))
            if read.any():
                blocks = _Blocks.of(values, weights, size, block[read])
                self._add(areas, blocks, own[read], block[read], np.maximum(u[:, read], 0.0))
            split, size = alive & ~read, size // 2
            own, block = own[split].repeat(2), (2 * block[split, None] + np.arange(2)).ravel()
            reached = (block * size < self.end[own]) & (self.first[own] < (block + 1) * size)
            own, block = own[reached], block[reached]
        return areas

    def _judge(self, own: Ints, u: Floats) -> tuple[Bools, Bools]:
        """From u at a block's two ends, tell whether any reach it, and whether it bends little."""
        positive = np.maximum(u, 0.0)
        hazard = self.margin.hazard(positive)
        slope = np.broadcast_to(self.margin.log_slope(positive), u.shape)
        bend = hazard[1] - hazard[0] + np.abs(slope[1] - slope[0])
        return hazard[0] - self.survived[own] < _NEGLIGIBLE, (u[0] >= 0) & (bend <= _MOST_BEND)

    def _add(self, areas: Floats, blocks: "_Blocks", own: Ints, block: Ints, u: Floats) -> None:
        shares = (_CHEBYSHEV.nodes[:, None] + 1.0) / 2.0
        for some in (slice(first, first + _AT_ONCE) for first in range(0, len(own), _AT_ONCE)):
            rows, (low, high) = own[some], u[:, some]
            survival = np.exp(self.survived[rows] - self.margin.hazard(low + (high - low) * shares))
            sums = blocks.between(block[some], self.first[rows], self.end[rows])
            np.add.at(areas, rows, np.einsum("nr,rn->r", survival, sums))


@dataclass(frozen=True)
class _Blocks:
    """Some blocks of one size, with running sums of the weights on their Chebyshev nodes."""

    size: int
    offset: Ints  # where each block starts in the sums
    running: Floats  # (nodes + 1, Chebyshev nodes)

    @classmethod
    def of(cls, values: Floats, weights: Floats, size: int, needed: Ints) -> "_Blocks":
        first = np.arange(0, len(values), size)
        sizes = np.minimum(size, len(values) - first) * (np.bincount(needed, None, len(first)) > 0)
        nodes, low = ranges(first, sizes), values[first]
        span, own = values[first + np.maximum(sizes - 1, 0)] - low, weights[nodes]
        place = (values[nodes] - low.repeat(sizes)) / np.where(span > 0, span, 1.0).repeat(sizes)
        sums = _CHEBYSHEV.weights(2.0 * place - 1.0, lambda x: np.append(0.0, np.cumsum(x * own)))
        return cls(size, offsets(sizes), sums)

    def between(self, block: Ints, first: Ints, end: Ints) -> Floats:
        """Return the weights that stand for a block's nodes from ``first`` until ``end``."""
        places = self.offset[block] + np.clip(
            np.array([first, end]) - block * self.size, 0, self.size
        )
        return np.asarray(
            self.running.take(places[1], axis=0) - self.running.take(places[0], axis=0)
        )
