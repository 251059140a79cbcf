"""Areas under survival curves over many stretches of one quadrature rule.

Inside a stretch, survival is a smooth function of Lambda. The nodes are halved again and again into
blocks, and a block over which a curve hardly bends is read at a few values of Lambda. A stretch
then costs the logarithm of the number of its nodes.
"""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.model.chebyshev_nodes import Chebyshev
from marginal_frailty.model.margin import Margin

# Where the hazard and its log slope change by no more than this together, so many Chebyshev nodes
# reproduce survival to nine digits.
_MOST_BEND = 0.5
_CHEBYSHEV = Chebyshev(8)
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
        return self.before[own] + self.ratio[own] * np.maximum(values - self.at_start[own], 0.0)

    def areas(self, values: Floats, weights: Floats) -> Floats:
        """Return the weighted sums of survival, given Lambda at the nodes, finite and rising."""
        margin, areas = self.margin, np.zeros(len(self.first))
        own = np.flatnonzero(self.first < self.end)
        block, size = np.zeros(len(own), dtype=np.intp), 1 << len(values).bit_length()
        while len(own):
            first, end = block * size, np.minimum((block + 1) * size, len(values))
            low, high = values[first], values[end - 1]
            u = np.array([self._scaled_baseline(own, low), self._scaled_baseline(own, high)])
            hazard = margin.hazard(u)
            alive = hazard[0] - self.survived[own] < _NEGLIGIBLE
            bend = np.ptp(hazard, axis=0) + np.ptp(np.broadcast_to(margin.log_slope(u), u.shape), 0)
            whole = (self.first[own] <= first) & (end <= self.end[own])
            read = alive & whole & ((bend <= _MOST_BEND) | (low == high))
            if read.any():
                rows, span = own[read], (high - low)[read]
                at_nodes = _condensed(values, weights, size)
                for node, at_node in zip(_CHEBYSHEV.nodes, at_nodes, strict=True):
                    at = self._scaled_baseline(rows, low[read] + span * (node + 1.0) / 2.0)
                    survival = np.exp(self.survived[rows] - margin.hazard(at))
                    areas += sum_by(rows, at_node[block[read]] * survival, len(areas))
            split, size = alive & ~read, size // 2
            own, block = own[split].repeat(2), (2 * block[split, None] + np.arange(2)).ravel()
            reached = (block * size < self.end[own]) & (self.first[own] < (block + 1) * size)
            own, block = own[reached], block[reached]
        return areas


def _condensed(values: Floats, weights: Floats, size: int) -> Floats:
    """Return weights on the Chebyshev nodes that stand for each block's: (nodes, blocks)."""
    first = np.arange(0, len(values), size)
    low, high = values[first], values[np.minimum(first + size, len(values)) - 1]
    block = np.arange(len(values)) // size
    place = 2.0 * (values - low[block]) / np.where(high > low, high - low, 1.0)[block] - 1.0
    return _CHEBYSHEV.weights(place, lambda each: np.add.reduceat(each * weights, first)).T
