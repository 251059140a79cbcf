"""The pairwise composite likelihood: pair terms summed block by block, equations (4) and (8)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.model.likelihood.exact_pairs import PairTerms
from marginal_frailty.model.likelihood.pair_blocks import Block, Pairs
from marginal_frailty.model.likelihood.terms import Terms, log_one_plus
from marginal_frailty.threads import ordered_map


@dataclass(frozen=True)
class PairPart:
    """A pair term, the points in time that it reads, and its sign in the objective."""

    kernel: Callable[[Floats, Floats | float, int, int], PairTerms]
    points: slice
    sign: float = 1.0


@dataclass(frozen=True)
class _RowSums:
    """Unweighted pair terms, summed into the rows of their members."""

    gradient: Floats
    diagonal: Floats
    within: Floats
    rho_gradient: Floats
    rho_curvature: Floats
    rho_cross: Floats


@dataclass(frozen=True)
class Pairwise:
    """Weighted pair terms, plus marginal terms for the rows that have them."""

    pairs: Pairs
    correlation: PairCorrelation
    parts: list[PairPart]
    pair_weight: Floats  # (n,) the weight of every pair in the row's cluster
    marginal_rows: Ints
    marginal_power: Floats  # (k, marginal rows)
    threads: int = 1

    def __call__(self, u: Floats, rho: Floats, /) -> Terms:
        n = u.shape[1]
        sums = _RowSums(
            np.zeros(u.shape),
            np.zeros(u.shape),
            np.zeros(n),
            np.zeros((len(rho), n)),
            np.zeros((len(rho), n)),
            np.zeros((len(rho), *u.shape)),
        )
        value, couplings = 0.0, []
        for part in self.parts:
            points = range(len(u))[part.points]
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
            for a, b in np.ndindex(between.shape[:2]):
                couplings.append((points[a], points[b], *self.pairs.matrices(between[a, b])))

        # Under delayed entry every row has a marginal term, and none needs to be picked out.
        own = slice(None) if len(self.marginal_rows) == n else self.marginal_rows
        own_value, own_gradient, own_diagonal = log_one_plus(u[:, own], self.marginal_power)
        sums.gradient[:, own] += own_gradient
        sums.diagonal[:, own] += own_diagonal
        diagonal = sums.diagonal
        within = sums.within if self.parts[0].points.stop == 2 else None

        def hessian(x: Floats) -> Floats:
            result = diagonal * x
            for a, b, matrix, transposed in couplings:
                result[a] += matrix(x[b])
                result[b] += transposed(x[a])
            if within is not None:
                result[:2] += within * x[1::-1]
            return result

        return Terms(
            value + own_value,
            sums.gradient,
            hessian,
            sums.rho_gradient,
            sums.rho_curvature,
            sums.rho_cross,
        )

    def _evaluate_block(
        self, part: PairPart, u: Floats, rho: Floats, between: Floats, block: Block
    ) -> tuple[float, _RowSums]:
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
        sums = _RowSums(
            np.concatenate([into_rows(members, terms.gradient[:, a], 1) for a in points]),
            np.concatenate([into_rows(members, terms.diagonal[:, a], 1) for a in points]),
            np.empty(0) if terms.within is None else into_rows(members, terms.within, 1)[0],
            into_rows(cells[1], terms.rho_gradient, r),
            into_rows(cells[1], terms.rho_curvature, r),
            np.stack([into_rows(cells, terms.rho_cross[:, a], r) for a in points], axis=1),
        )
        weight *= terms.value
        return float(weight.sum()), sums


def pair_weights(cluster: Ints, *, truncated: bool) -> tuple[Floats, Floats]:
    """Return, for each row, the weight of its pairs and of its marginal term.

    Under delayed entry a cluster's observed size depends on its frailties, so a weight may not:
    both are then constants, chosen by equation (8).
    """
    partners = (np.bincount(cluster) - 1.0)[cluster]
    if not truncated:
        return 1.0 / np.maximum(partners, 1.0), (partners == 0).astype(np.float64)
    share = 1.0 / (1.0 + 4.0 * partners.std() / partners.mean())
    return np.full(len(cluster), share / partners.mean()), np.full(len(cluster), 1.0 - share)


def margin_weights(cluster: Ints, *, truncated: bool) -> Floats:
    """Return how often each row's own likelihood counts, in its pairs and alone."""
    pair_weight, own_weight = pair_weights(cluster, truncated=truncated)
    return np.asarray(own_weight + pair_weight * (np.bincount(cluster) - 1)[cluster])
