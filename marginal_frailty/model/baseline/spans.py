"""Sums of jumps over the rows' times at risk, and their transpose: sums over the risk sets."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, rows_by_group, sum_by
from marginal_frailty.model.baseline.step_grid import Grid


class Ranges:
    """Sums from ``low`` to ``high``, both included, that subtract nothing and so cannot cancel.

    The highest bit in which its ends differ cuts a range into the tail of one aligned block and the
    head of the next. So a range takes two look-ups, and each size of block two running sums.
    """

    def __init__(self, low: Ints, high: Ints, size: int) -> None:
        self.n_ranges, self.size, self.padded = len(low), size, 1 << size.bit_length()
        self.single = np.flatnonzero(low == high), low[low == high]
        longer = np.flatnonzero(low < high)
        bit = np.frexp(low[longer] ^ high[longer])[1].astype(np.int8) - 1
        self.by_width = [
            (1 << int(bit[each[0]]), longer[each], low[longer[each]], high[longer[each]])
            for each in rows_by_group(bit)
        ]

    def sums(self, values: Floats) -> Floats:
        """Add up the values in each range."""
        result, values = np.zeros(self.n_ranges), np.pad(values, (0, self.padded - self.size))
        result[self.single[0]] = values[self.single[1]]
        for width, own, low, high in self.by_width:
            result[own] = _tails(values, width)[low] + _heads(values, width)[high]
        return result

    def cover(self, weights: Floats) -> Floats:
        """Add up, at each position, the weights of the ranges that hold it."""
        result = sum_by(self.single[1], weights[self.single[0]], self.padded)
        for width, own, low, high in self.by_width:
            result += _heads(sum_by(low, weights[own], self.padded), width)
            result += _tails(sum_by(high, weights[own], self.padded), width)
        return result[: self.size]


def _heads(values: Floats, width: int) -> Floats:
    return values.reshape(-1, width).cumsum(axis=1).ravel()


def _tails(values: Floats, width: int) -> Floats:
    return _heads(values[::-1], width)[::-1]


@dataclass(frozen=True)
class Spans:
    """Every point in time reads Lambda from its stratum's start, by running sums."""

    grid: Grid
    slots: Ints  # (k, n)

    def rises(self, jumps: Floats) -> Floats:
        """Return the sum of the jumps that each point reads."""
        return self.grid.cells(self.grid.accumulate(jumps)).take(self.slots, mode="clip")

    def at_risk(self, values: Floats) -> Floats:
        """Add up, for each slot, the (k, n) values of the points that read its jump."""
        return self.grid.at_risk(self.slots, values)


@dataclass(frozen=True)
class SpansFromEntry(Spans):
    """Some rows read only what Lambda has gained since their entry, to full precision."""

    ranges: Ranges

    @classmethod
    def of(cls, grid: Grid, slots: Ints, afresh: Bools) -> "SpansFromEntry":
        high = grid.last_whole[slots]
        firsts = np.repeat(grid.bounds[:-1], np.diff(grid.bounds)).astype(np.float64)
        low = np.rint(grid.cells(firsts)).astype(np.intp)[slots[0]]
        low = np.maximum(low, afresh * (high[-1] + 1))
        return cls(grid, slots, Ranges(np.tile(low, len(slots)), high.ravel(), grid.size))

    def rises(self, jumps: Floats) -> Floats:
        grid, exits = self.grid, self.slots[0]
        result = self.ranges.sums(jumps).reshape(self.slots.shape)
        result[0] += (exits > grid.outside) * grid.cells(jumps * grid.left)[exits]
        return result

    def at_risk(self, values: Floats) -> Floats:
        grid, exits = self.grid, self.slots[0]
        in_part = grid.left * grid.total(exits, (exits > grid.outside) * values[0])
        return self.ranges.cover(values.ravel()) + in_part
