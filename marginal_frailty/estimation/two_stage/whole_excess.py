"""The excess of whole exchangeable clusters under gamma frailties: equations (9) and (10).

With the names of `Centres`, and ``q = a s / m``, a cluster's excess is

    -sum (1 / variance + event) log m - log(R) / variance + log E prod_events (b + q y / R).

Derivatives are first taken in ``logit a``, in which nothing cancels or overflows near rho = 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import exprel

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.estimation.two_stage.excess import Excess, Request
from marginal_frailty.model.clusters.exchangeable import Centres
from marginal_frailty.model.clusters.rules import fixed_rule_slopes, gauss_rule_slopes
from marginal_frailty.model.clusters.shared_effect import Batch, Quadrature, batches
from marginal_frailty.threads import ordered_map

# Below these the first order is more accurate than the full formulas, which cancel.
_LEAST_RHO = 1e-14
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class WholeExcess:
    """Right-censored rows, sorted by cluster."""

    cluster: Ints
    event: Bools
    weight: Floats  # (n,) constant within clusters
    hazard: Floats  # (n,) the marginal cumulative hazard at exit
    threads: int = 1
    kind: Ints | None = None  # (n,) the cluster's correlation parameter, if there are several

    @cached_property
    def _batches(self) -> list[Batch]:
        return list(batches(self.cluster, self.event, self.kind))

    def sample(self, size: int, most_stride: float = np.inf) -> "WholeExcess":
        """Return itself: part of a cluster would have another shape."""
        return self

    def __call__(self, request: Request) -> Excess:
        order, m, value = request.order, len(request.rho) + 1, 0.0
        scores, (hessian, spread) = np.zeros((m, self.cluster[-1] + 1)), np.zeros((2, m, m))
        cross = np.zeros((m, 1, len(self.cluster) if order > 2 else 0))
        results = ordered_map(partial(self._evaluate, request), self._batches, self.threads)
        for batch, parts in zip(self._batches, results, strict=True):
            # A cluster of one has no excess but round-off, which must not pass for information.
            weight = self.weight[batch.last_rows] * (batch.sizes > 1)
            own = slice(batch.kind, m, m - 1 - batch.kind)  # its rho, and the variance
            value += float((parts[0] * weight).sum())
            if order > 0:
                scores[own, batch.clusters] = parts[1] * weight
                spread[own, own] += (parts[1] * weight) @ parts[1].T
            if order > 1:
                hessian[own, own] += (parts[2] * weight).sum(axis=-1)
            if order > 2:
                cross[own, 0, batch.row_index] = parts[3] * batch.spread(weight)
        found = Excess(value, scores.sum(axis=1), hessian)
        return replace(found, scores=scores, cross=cross, spread=spread) if order > 2 else found

    def _evaluate(self, request: Request, batch: Batch) -> list[Floats]:
        """Return the value, scores and Hessian by cluster, and the cross derivatives by row."""
        rho, variance = float(request.rho[batch.kind]), float(request.variance)
        order = request.order
        hazard, event = self.hazard[batch.row_index], self.event[batch.row_index]
        if rho < _LEAST_RHO or variance < _LEAST_VARIANCE:
            return _near_independence(batch, hazard, event, rho, variance)
        clusters = Centres.given(batch, hazard, rho, variance)
        parts = _in_logit(clusters, hazard, event, order)
        a, b = clusters.a, clusters.b
        pace = np.array([[(1.0 + a) / (2.0 * rho)], [1.0]])  # of logit a, in x
        if order > 0:
            parts[1] *= pace
        if order > 1:
            parts[2] *= pace * pace[:, None]
            parts[2][0, 0] -= parts[1][0] * (2.0 + a) * b / (2.0 * rho)
        if order > 2:
            parts[3] *= pace
        return parts


def _near_independence(
    batch: Batch, hazard: Floats, event: Bools, rho: float, variance: float
) -> list[Floats]:
    """To first order, the excess is the frailties' covariance times the pairs' residuals."""
    z = variance * hazard
    s, spent = np.exp(-z), hazard * exprel(-z)
    residual = event * s - spent
    others = batch.spread(batch.total(residual)) - residual
    products = batch.total(residual * others) / 2.0
    growth = products + batch.total(others * (spent - (hazard + event * z) * s))
    pace = np.array([[(1.0 - rho) * variance], [rho]])
    # The curvature in rho is infinite at 0. The pairs' information stands in to size the step.
    information = (batch.total(residual**2) ** 2 - batch.total(residual**4)) / 2.0
    hessian = -information * pace * pace[:, None]
    hessian[0, 1] = hessian[1, 0] = (1.0 - rho) * growth
    cross = -pace * others * (1.0 + variance * event) * s
    return [rho * variance * products, pace * np.array([products, growth]), hessian, cross]


@dataclass(frozen=True)
class _Slopes:
    """Derivatives by row, of a function of ``logit a`` and ``z = variance * hazard``."""

    hazard: Floats
    variance: float
    a: Floats
    z: Floats
    aa: Floats
    az: Floats
    zz: Floats

    @cached_property
    def first(self) -> Floats:
        """In the two parameters."""
        return np.array([self.a, self.hazard * self.z])

    @property
    def second(self) -> Floats:
        """Twice in the two parameters."""
        mixed = self.hazard * self.az
        return np.array([[self.aa, mixed], [mixed, self.hazard**2 * self.zz]])

    @property
    def cross(self) -> Floats:
        """In the two parameters and then in the hazard."""
        return np.array([self.variance * self.az, self.z + self.variance * self.hazard * self.zz])


def _row_slopes(clusters: Centres, hazard: Floats) -> tuple[_Slopes, _Slopes, _Slopes]:
    """Differentiate ``log m``, each row's term of R (then divided by R), and events' ``log q``."""
    a, b, batch, variance = clusters.a, clusters.b, clusters.batch, clusters.variance
    q: Floats = a * np.exp(clusters.log_k)
    risk = -a * np.expm1(-variance * hazard)
    rest = b * np.exp(-clusters.log_m) if b else np.zeros(len(q))  # 1 - q
    both, lost = q * rest, risk * rest  # the last is a - q
    inverse: Floats = np.exp(-clusters.log_m - batch.spread(clusters.log_rate))
    in_a, in_z = lost * inverse, q * inverse
    slopes, at = partial(_Slopes, hazard, variance), batch.event_index
    return (
        slopes(-lost, -q, -lost * (b - q), -both, both),
        slopes(in_a, in_z, in_a * (rest - q), in_z * (rest + lost), in_z * (q - rest)),
        _Slopes(hazard[at], variance, rest[at], -rest[at], -both[at], both[at], -both[at]),
    )


def _rule_slopes(clusters: Centres, nodes: Quadrature) -> list[Floats]:
    """Return two derivatives in the variance of the nodes' ``log y``, then of their log weights."""
    if clusters.batch.exact_nodes:
        first, second = gauss_rule_slopes(clusters.batch.exact_nodes, clusters.variance)
        return [first.log_y, second.log_y, first.log_weight, second.log_weight]
    return [*np.zeros((2, 1, 1)), *fixed_rule_slopes(nodes.rule.log_y, clusters.variance)]


def _in_logit(clusters: Centres, hazard: Floats, event: Bools, order: int) -> list[Floats]:
    """Return the excess, and its derivatives up to ``order`` in ``logit a`` and the variance."""
    batch, a, b, shape = clusters.batch, clusters.a, clusters.b, 1.0 / clusters.variance
    total, of_events, to_events = batch.total, batch.total_of_events, batch.spread_to_events
    nodes, power = clusters.effect.quadrature(), shape + event
    value = nodes.log_mean - total(power * clusters.log_m) - shape * clusters.log_rate
    if not b:
        value -= total(event.astype(np.float64)) * clusters.log_rate
    if order == 0:
        return [value]

    # Each event's factor is the level b plus the rest, whose shares weight their log slopes.
    log_m, term, log_q = _row_slopes(clusters, hazard)
    y_slope, y_bend, weight_slope, weight_bend = _rule_slopes(clusters, nodes)
    probability, rate_first = nodes.probability, total(term.first)
    level_share = b / nodes.factors
    share = clusters.effect.slope * to_events(nodes.y) / nodes.factors
    moved = to_events(np.broadcast_to(y_slope, nodes.y.shape))
    lean = log_q.first - to_events(rate_first)
    by_node = np.array(
        [
            of_events(share * lean[0] - a * level_share),
            of_events(share * (lean[1] + moved)) + weight_slope,
        ]
    )
    mean = (probability * by_node).sum(axis=1)
    logs = total(clusters.log_m) + clusters.log_rate
    scores = mean - total(power * log_m.first) - shape * rate_first
    scores[1] += shape**2 * logs
    if order == 1:
        return [value, scores]

    by_node -= mean[:, None]
    gap = np.stack(np.broadcast_arrays(lean[0] + a, lean[1] + moved))
    weighted = to_events(probability) * share
    shift = weighted * level_share * gap
    mean_share = weighted.sum(axis=0)
    rate_power = shape + of_events(mean_share)
    hessian = (probability * by_node * by_node[:, None]).sum(axis=2)
    hessian += of_events(np.einsum("pij,qij->pqj", shift, gap) + mean_share * log_q.second)
    hessian -= total(power * log_m.second)
    hessian -= rate_power * (total(term.second) - rate_first * rate_first[:, None])
    hessian[0, 0] -= a * b * of_events(batch.mean_of_events(probability, level_share))
    logs_first = shape**2 * (total(log_m.first) + rate_first)
    hessian[1] += logs_first
    hessian[:, 1] += logs_first
    hessian[1, 1] += (probability * (weight_bend + y_bend * of_events(share))).sum(axis=0)
    hessian[1, 1] -= 2.0 * shape**3 * logs
    if order == 2:
        return [value, scores, hessian]

    share_first = (shift + weighted * to_events(by_node)).sum(axis=1)
    rate_in_hazard = clusters.variance * term.z
    cross = -power * log_m.cross - batch.spread(rate_power) * term.cross
    cross += batch.spread(rate_power * rate_first - of_events(share_first)) * rate_in_hazard
    cross[1] += shape * (log_m.z + term.z)
    cross[:, batch.event_index] += (
        mean_share * log_q.cross + share_first * clusters.variance * log_q.z
    )
    return [value, scores, hessian, cross]
