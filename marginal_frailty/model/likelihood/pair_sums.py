"""Ways to add up a pair term and its derivatives: over listed pairs, a band, or large groups."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.model.likelihood.exact_pairs import PairTerms
from marginal_frailty.model.likelihood.pair_band import Band
from marginal_frailty.model.likelihood.pair_blocks import Block, Pairs
from marginal_frailty.model.likelihood.pair_grid import Grid, LargeGroups, knee_of
from marginal_frailty.model.likelihood.terms import log_one_plus
from marginal_frailty.threads import ordered_map

# The product of two members' odds overflows at exp(709), and a node may lie 8 beyond its row.
_LARGEST_LOG_PRODUCT = 690.0


@dataclass(frozen=True)
class PairPart:
    """A pair term, the points in time that it reads, and its sign in the objective."""

    kernel: Callable[[Floats, Floats | float, int, int], PairTerms]
    points: slice
    sign: float = 1.0


@dataclass(frozen=True)
class RowSums:
    """Weighted pair terms, summed into the rows of their members."""

    gradient: Floats
    diagonal: Floats
    within: Floats
    rho_gradient: Floats
    rho_curvature: Floats
    rho_cross: Floats
    # Each adds, to its second argument, the first one's product with the Hessian between members.
    couplings: list[Callable[[Floats, Floats], None]] = field(default_factory=list)


class PairSum(Protocol):
    """Some of the pairs."""

    def add(self, part: PairPart, u: Floats, rho: Floats, sums: RowSums) -> float:
        """Add the derivatives to ``sums``, and return the value."""


@dataclass(frozen=True)
class OverPairs:
    """Listed pairs, summed block by block."""

    pairs: Pairs
    correlation: PairCorrelation
    pair_weight: Floats  # (n,) the weight of every pair in the row's cluster
    threads: int = 1

    def add(self, part: PairPart, u: Floats, rho: Floats, sums: RowSums) -> float:
        value, points = 0.0, range(len(u))[part.points]
        if not self.pairs.blocks:
            return value
        between = np.empty((len(points), len(points), len(self.pairs.first)))
        evaluate = partial(self._evaluate_block, part, u[part.points], rho, between)
        results = ordered_map(evaluate, self.pairs.blocks, self.threads)
        # Blocks of one large cluster share rows, so they are added here, in a fixed order.
        for block, (block_value, new) in zip(self.pairs.blocks, results, strict=True):
            value += block_value
            sums.gradient[part.points, block.rows] += new.gradient
            sums.diagonal[part.points, block.rows] += new.diagonal
            sums.rho_cross[:, part.points, block.rows] += new.rho_cross
            sums.rho_gradient[:, block.rows] += new.rho_gradient
            sums.rho_curvature[:, block.rows] += new.rho_curvature
            if len(points) == 2:
                sums.within[block.rows] += new.within
        matrices = [
            (points[a], points[b], *self.pairs.matrices(between[a, b]))
            for a, b in np.ndindex(between.shape[:2])
        ]

        def couple(x: Floats, result: Floats) -> None:
            for a, b, matrix, transposed in matrices:
                result[a] += matrix(x[b])
                result[b] += transposed(x[a])

        sums.couplings.append(couple)
        return value

    def _evaluate_block(
        self, part: PairPart, u: Floats, rho: Floats, between: Floats, block: Block
    ) -> tuple[float, RowSums]:
        members = np.empty((2, block.pairs.stop - block.pairs.start), dtype=np.intp)
        np.subtract(self.pairs.first[block.pairs], block.rows.start, out=members[0])
        np.subtract(self.pairs.second[block.pairs], block.rows.start, out=members[1])
        odds = u[:, block.rows].take(members, axis=1, mode="clip").swapaxes(0, 1)
        pair_rho, slope, curvature = self.correlation.at(rho, block.pairs)
        terms = part.kernel(odds, pair_rho, block.two_events, block.any_event)
        if slope is not None:
            terms.rho_curvature[:] *= slope * slope
            if curvature is not None:
                terms.rho_curvature[:] += terms.rho_gradient * curvature
            terms.rho_gradient[:] *= slope
            terms.rho_cross[:] *= slope

        row_weight = part.sign * self.pair_weight[block.rows]
        weight = row_weight.take(members[0], mode="clip")
        np.multiply(terms.between, weight, out=between[..., block.pairs])
        size, r = len(row_weight), len(rho)
        cells = members
        if self.correlation.parameter is not None:
            cells = members + size * self.correlation.parameter[block.pairs].astype(np.intp)

        def into_rows(index: Ints, values: Floats, layers: int) -> Floats:
            total = sum_by(index.ravel(), values.ravel(), layers * size)
            return total.reshape(layers, size) * row_weight

        points = range(len(u))
        sums = RowSums(
            np.concatenate([into_rows(members, terms.gradient[:, a], 1) for a in points]),
            np.concatenate([into_rows(members, terms.diagonal[:, a], 1) for a in points]),
            np.empty(0) if terms.within is None else into_rows(members, terms.within, 1)[0],
            into_rows(cells[1], terms.rho_gradient, r),
            into_rows(cells[1], terms.rho_curvature, r),
            np.stack([into_rows(cells, terms.rho_cross[:, a], r) for a in points], axis=1),
        )
        weight *= terms.value
        return float(weight.sum()), sums


@dataclass(frozen=True)
class OverBand:
    """The near pairs of chains, with each far pair as two independent members."""

    band: Band
    pair_weight: Floats  # (n,)
    marginal_power: Floats  # (k, n)
    threads: int = 1

    def add(self, part: PairPart, u: Floats, rho: Floats, sums: RowSums) -> float:
        near = self.band.at(float(rho[0]))
        power = self.marginal_power[part.points] * (self.pair_weight * near.far_partners)
        value, gradient, diagonal = log_one_plus(u[part.points], power)
        sums.gradient[part.points] += gradient
        sums.diagonal[part.points] += diagonal
        listed = OverPairs(near.pairs, near.correlation, self.pair_weight, self.threads)
        return value + listed.add(part, u, rho, sums)


@dataclass(frozen=True)
class OverGroups:
    """All the pairs of large groups, summed on a grid in ``log(1 + u)``."""

    groups: LargeGroups
    pair_weight: Floats  # (n,)
    threads: int = 1

    def add(self, part: PairPart, u: Floats, rho: Floats, sums: RowSums) -> float:
        groups, rows, point = self.groups, self.groups.rows, part.points.start
        odds = u[point, rows]
        position = np.log1p(odds)
        correlations = [share.factor * float(rho[share.parameter]) for share in groups.shares]
        if _overflows(position, groups.group, max(correlations)):
            return np.nan
        grid = Grid(groups, position, knee_of(max(correlations)), self.threads)
        failed, value = odds / (1.0 + odds), 0.0
        for share, correlation in zip(groups.shares, correlations, strict=True):
            function = partial(_on_grid, part, correlation)
            found, multiply = grid.sum_over_partners(function, last_as_matrix=True)
            weight = part.sign * share.sign * self.pair_weight[rows]
            # Each pair is in the sums of both its members.
            found[:3] *= weight / 2.0
            weight *= failed
            found[3:] *= weight
            value += float(found[0].sum())
            sums.rho_gradient[share.parameter][rows] += share.factor * found[1]
            sums.rho_curvature[share.parameter][rows] += share.factor**2 * found[2]
            sums.gradient[point][rows] += found[3]
            sums.diagonal[point][rows] += found[4]
            sums.rho_cross[share.parameter, point][rows] += share.factor * found[5]
            sums.couplings.append(partial(_couple, multiply, point, rows, failed, weight))
        return value


def _overflows(position: Floats, group: Ints, rho: float) -> bool:
    """Tell whether the odds of some pair are too large to multiply."""
    if (top := position.max()) <= _LARGEST_LOG_PRODUCT / 2.0:
        return False
    if rho == 1:
        return True  # the curvature in rho holds the square of each member's odds
    order = np.lexsort((position, group))
    in_pairs = (position[order[1:]] + position[order[:-1]])[np.diff(group[order]) == 0]
    return not max(top, in_pairs.max()) <= _LARGEST_LOG_PRODUCT


def _on_grid(
    part: PairPart, rho: float, own: Floats, other: Floats, event: bool, other_event: bool
) -> Floats:
    """Evaluate pairs, with the derivatives in the ``log u`` of the member at ``own``.

    Those are divided by the chance of failure, so that they keep their digits where u is tiny.
    """
    side, size = int(other_event and not event), len(own)
    odds = np.expm1([other, own] if side else [own, other])
    terms = part.kernel(odds[:, None], rho, size * (event and other_event), size * (event or side))
    inverse = 1.0 + 1.0 / odds
    result = np.empty((7, size))
    result[0], result[1], result[2] = terms.value, terms.rho_gradient, terms.rho_curvature
    result[3], result[4] = terms.gradient[side, 0], terms.diagonal[side, 0]
    result[5], result[6] = terms.rho_cross[side, 0], terms.between[0, 0] * inverse[1 - side]
    result[3:] *= inverse[side]
    return result


def _couple(
    multiply: Callable[[Floats], Floats],
    point: int,
    rows: Ints,
    before: Floats,
    after: Floats,
    x: Floats,
    result: Floats,
) -> None:
    product = multiply(x[point][rows] * before)
    product *= after
    result[point][rows] += product
