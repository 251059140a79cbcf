"""The pairwise composite likelihood: equations (4) and (8)."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.model.likelihood.pair_sums import PairPart, PairSum, RowSums
from marginal_frailty.model.likelihood.terms import Terms, log_one_plus


@dataclass(frozen=True)
class Pairwise:
    """Weighted pair terms, plus marginal terms for the rows that have them."""

    pair_sums: list[PairSum]
    parts: list[PairPart]
    marginal_rows: Ints
    marginal_power: Floats  # (k, marginal rows)

    def __call__(self, u: Floats, rho: Floats, /) -> Terms:
        n = u.shape[1]
        sums = RowSums(
            np.zeros(u.shape),
            np.zeros(u.shape),
            np.zeros(n),
            np.zeros((len(rho), n)),
            np.zeros((len(rho), n)),
            np.zeros((len(rho), *u.shape)),
        )
        value = sum(each.add(part, u, rho, sums) for part in self.parts for each in self.pair_sums)

        # Under delayed entry every row has a marginal term, and none needs to be picked out.
        own = slice(None) if len(self.marginal_rows) == n else self.marginal_rows
        own_value, own_gradient, own_diagonal = log_one_plus(u[:, own], self.marginal_power)
        sums.gradient[:, own] += own_gradient
        sums.diagonal[:, own] += own_diagonal
        diagonal, couplings = sums.diagonal, sums.couplings
        within = sums.within if self.parts[0].points.stop == 2 else None

        def hessian(x: Floats) -> Floats:
            result = diagonal * x
            for couple in couplings:
                couple(x, result)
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
