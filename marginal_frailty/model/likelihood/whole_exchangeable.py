"""The exact likelihood of exchangeable clusters: equations (9) and (10).

Given the shared effect y the members are independent, so the Hessian is the posterior mean of a
diagonal plus the posterior covariance of the scores, which has low rank.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.model.clusters.shared_effect import Batch, SharedEffect
from marginal_frailty.model.likelihood.terms import Terms, log_one_plus
from marginal_frailty.threads import ordered_map


@dataclass(frozen=True)
class _BatchTerms:
    value: Floats  # by cluster, as are the next two
    rho_gradient: Floats
    rho_curvature: Floats
    gradient: Floats  # by row, as are the next two
    diagonal: Floats
    rho_cross: Floats
    factor: Floats  # (rank, rows) root of the covariance within each cluster


@dataclass(frozen=True)
class Full:
    """Whole clusters, integrated over their shared effect."""

    batches: list[Batch]
    event: Bools
    weight: Floats  # (n,) constant within clusters
    threads: int = 1

    def __call__(self, u: Floats, rho: Floats, /) -> Terms:
        gradient, diagonal = np.zeros((2, *u.shape))
        cross, rho_gradient, rho_curvature = np.zeros((3, len(rho), u.shape[1]))
        value, factors = 0.0, []
        results = ordered_map(partial(self._evaluate, u[0], rho), self.batches, self.threads)
        for batch, new in zip(self.batches, results, strict=True):
            rows, heads = batch.row_index, batch.last_rows
            weight = self.weight[rows]
            value += float((self.weight[heads] * new.value).sum())
            rho_gradient[batch.kind, heads] = self.weight[heads] * new.rho_gradient
            rho_curvature[batch.kind, heads] = self.weight[heads] * new.rho_curvature
            gradient[0, rows] = weight * new.gradient
            diagonal[0, rows] = weight * new.diagonal
            cross[batch.kind, rows] = weight * new.rho_cross
            factors.append(new.factor)

        def hessian(x: Floats) -> Floats:
            result: Floats = diagonal * x
            for batch, factor in zip(self.batches, factors, strict=True):
                loadings = _project(batch, factor, x[0, batch.row_index])
                loadings *= self.weight[batch.last_rows]
                result[0, batch.row_index] += _combine(batch, factor, loadings)
            return result

        return Terms(value, gradient, hessian, rho_gradient, rho_curvature, cross[:, None])

    def _evaluate(self, u: Floats, rho: Floats, batch: Batch) -> _BatchTerms:
        power = np.where(self.event[batch.row_index], 2.0, 1.0)
        if rho[batch.kind] == 0:
            return _at_independence(batch, u[batch.row_index], power)
        return _integrate(batch, u[batch.row_index], power, float(np.sqrt(rho[batch.kind])))


def _at_independence(batch: Batch, u: Floats, power: Floats) -> _BatchTerms:
    _, gradient, diagonal = log_one_plus(u, power)
    residual = power - 1.0 + gradient
    others = batch.spread(batch.total(residual)) - residual
    squares = batch.total(residual**2)
    # The curvature in rho is infinite here. The pairs' information stands in to size the step.
    return _BatchTerms(
        value=-batch.total(power * np.log1p(u)),
        rho_gradient=batch.total(residual * others) / 2.0,
        rho_curvature=(batch.total(residual**4) - squares**2) / 2.0,
        gradient=gradient,
        diagonal=diagonal,
        rho_cross=others * diagonal,
        factor=np.zeros((0, len(u))),
    )


def _integrate(batch: Batch, u: Floats, power: Floats, a: float) -> _BatchTerms:
    failed, k = batch.event_index, 1.0 / (1.0 + (1.0 - a) * u)
    uk = u * k
    rate = 1.0 + a * batch.total(uk)
    slope = a * k[failed] / batch.spread_to_events(rate)
    nodes = SharedEffect(batch, 1.0, 1.0 - a, slope).quadrature()
    y, probability = nodes.y / rate, nodes.probability
    spent = (1.0 - a) * uk  # 1 - k
    load = uk * k  # slope of u k in log u
    growth = 1.0 + a * uk  # slope of a k in a, over k
    mean_y = (probability * y).sum(axis=0)
    row_y = batch.spread(mean_y)

    # Each event's factor f = 1 - a + a k y has log slopes in_u * ky in log u, and f_a in a.
    mean = partial(batch.mean_of_events, probability)
    inverse = 1.0 / nodes.factors
    ky = k[failed] * batch.spread_to_events(y)
    ky *= inverse
    f_a = growth[failed] * ky
    f_a -= inverse
    in_u, mean_ky = -a * spent[failed], mean(ky)
    mean_f_u, turn, shared = in_u * mean_ky, k - spent, a * load * row_y
    gradient = -power * spent - shared
    gradient[failed] += mean_f_u
    diagonal = -power * spent * k - shared * turn
    diagonal[failed] += mean_f_u * turn[failed] - in_u**2 * mean(ky * ky)
    cross = load * (power - (growth + a * uk) * row_y)
    cross[failed] += (a * load - spent * growth)[failed] * mean_ky - in_u * mean(ky * f_a)
    rise = uk * growth  # slope of the rate in a
    a_score = batch.total(power * uk) - batch.total(rise) * y + batch.total_of_events(f_a)
    a_gradient = (probability * a_score).sum(axis=0)
    a_curvature = batch.total(uk * (power * uk - 2.0 * rise * row_y))
    a_curvature += batch.total_of_events(2.0 * rise[failed] * mean_ky - mean(f_a * f_a))

    root = np.sqrt(probability)
    a_factor = root * (a_score - a_gradient)
    factor = load * batch.spread(a * root * (mean_y - y))
    ky -= mean_ky
    ky *= in_u
    ky *= batch.spread_to_events(root)
    factor[:, failed] += ky
    a_curvature += (a_factor**2).sum(axis=0)
    cross += _combine(batch, factor, a_factor)
    return _BatchTerms(
        value=batch.total(power * np.log(k)) - np.log(rate) + nodes.log_mean,
        rho_gradient=a_gradient / (2.0 * a),
        rho_curvature=(a_curvature - a_gradient / a) / (4.0 * a * a),
        gradient=gradient,
        diagonal=diagonal,
        rho_cross=cross / (2.0 * a),
        factor=_compress(factor) if len(batch.sizes) == 1 else factor,
    )


def _combine(batch: Batch, factor: Floats, loadings: Floats) -> Floats:
    """Add up the rows of ``factor`` with each cluster's own (rank, clusters) loadings."""
    if len(batch.sizes) == 1:
        return loadings[:, 0] @ factor
    return np.asarray(np.einsum("ij,ij->j", factor, batch.spread(loadings)))


def _project(batch: Batch, factor: Floats, x: Floats) -> Floats:
    """Return each cluster's products of the rows of ``factor`` with ``x``."""
    return (factor @ x)[:, None] if len(batch.sizes) == 1 else batch.total(factor * x)


def _compress(factor: Floats) -> Floats:
    """Drop the directions that carry only round-off; a large cluster keeps about four."""
    gram = factor @ factor.T
    if not np.isfinite(gram).all():
        return factor
    variances, directions = np.linalg.eigh(gram)
    return np.asarray(directions[:, variances > 1e-15 * variances[-1]].T @ factor)
