"""The few kinds of subject for which an incidence is computed, and the way back to the rows.

A kind is one partial hazard for each cause. Subjects either share one, or lie between several.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by

# In log ratio. The error falls as its fourth power, and is here about a millionth of a mean.
_SPACING = 0.1
_MOST_CAUSES, _MOST_NODES = 3, 10_000_000


@dataclass(frozen=True)
class Equal:
    """Rows with equal predictors are of one kind."""

    ratios: Floats  # (causes, kinds)
    kind: Ints  # by row

    def to_rows(self, by_kind: Floats) -> Floats:
        """Turn (m, kinds) into (m, rows)."""
        return by_kind[:, self.kind]

    def to_kinds(self, by_row: Floats) -> Floats:
        """Apply the transpose of `to_rows`."""
        return np.array([sum_by(self.kind, each, 0) for each in by_row])


@dataclass(frozen=True)
class Lattice:
    """Each row is read off a cubic through the four nearest nodes in each cause's log ratio."""

    ratios: Floats  # (causes, kinds)
    shape: tuple[int, ...]
    used: Ints  # the node of each kind
    corner: Ints  # by row, its lowest node
    fraction: Floats  # (causes, rows) how far it lies from its second node to its third

    @classmethod
    def around(cls, ratios: Floats) -> "Lattice | None":
        """Cover the rows' (causes, rows) ratios, unless that would take too many nodes."""
        with np.errstate(all="ignore"):
            places = np.log(ratios) / _SPACING
            below = np.floor(places)
            sizes, least = np.ptp(below, axis=1) + 4, below.min(axis=1, keepdims=True)
        if len(ratios) > _MOST_CAUSES or not sizes.prod() <= _MOST_NODES:
            return None
        shape = tuple(map(int, sizes))
        corner: Ints = np.asarray(np.ravel_multi_index(tuple((below - least).astype(int)), shape))
        reach = [np.ravel_multi_index(steps, shape) for steps in np.ndindex((4,) * len(shape))]
        used = np.unique(np.add.outer(np.flatnonzero(np.bincount(corner)), reach))
        nodes = np.exp((np.array(np.unravel_index(used, shape)) + least - 1.0) * _SPACING)
        return cls(nodes, shape, used, corner, places - below)

    def _neighbours(self) -> Iterator[tuple[Ints, Floats]]:
        """Yield, for every row at once, one of the kinds round it and that kind's weight."""
        kind = np.empty(self.shape, dtype=np.intp)
        kind.flat[self.used] = np.arange(len(self.used))
        for chosen in product(*(enumerate(_lagrange(each)) for each in self.fraction)):
            steps, weights = zip(*chosen, strict=True)
            node = self.corner + np.ravel_multi_index(steps, self.shape)
            yield kind.take(node), reduce(np.multiply, weights)

    def to_rows(self, by_kind: Floats) -> Floats:
        """Turn (m, kinds) into (m, rows)."""
        return np.asarray(
            sum(by_kind.take(kind, 1) * weight for kind, weight in self._neighbours())
        )

    def to_kinds(self, by_row: Floats) -> Floats:
        """Apply the transpose of `to_rows`."""
        result = np.zeros((len(by_row), len(self.used)))
        for kind, weight in self._neighbours():
            for total, each in zip(result, by_row, strict=True):
                total += sum_by(kind, each * weight, len(total))
        return result


def _lagrange(t: Floats) -> list[Floats]:
    """Return the weights at ``t`` of the nodes at -1, 0, 1 and 2."""
    inner, outer = t * (t - 1.0) / 6.0, (t + 1.0) * (t - 2.0) / 2.0
    return [inner * (2.0 - t), outer * (t - 1.0), outer * -t, inner * (t + 1.0)]
