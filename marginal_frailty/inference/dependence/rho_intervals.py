"""Intervals for rho, and the test that it is zero: equation (16). Both hold on the bounds."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.analysis import Analysis, efficient_direction
from marginal_frailty.estimation.fitted.dependence_intervals import DependenceIntervals, rho_errors
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.problem.layout import lay_out
from marginal_frailty.estimation.problem.pairing import Pairing
from marginal_frailty.estimation.solvers.constraints import Constraints
from marginal_frailty.estimation.solvers.information import Information
from marginal_frailty.estimation.solvers.maximise import evaluate_start
from marginal_frailty.estimation.variance.scores import cluster_scores
from marginal_frailty.threads import serial_blas

_WEAK = 0.05  # a correlation between typical neighbours
_CLOSE = 0.02  # in standard errors
_MANY_CLUSTERS, _NARROW = 10_000, 0.0125  # a standard error over the distance to a bound


def wald_intervals(model: FittedModel, alpha: float) -> DependenceIntervals | None:
    """Return Wald's intervals, if they are so narrow that the others would be the same."""
    se, rho = rho_errors(model), model.rho
    gaps = np.diff(np.sort([0.0, *rho, 1.0])).min()
    if model.n_clusters < _MANY_CLUSTERS or not (se.min() > 0 and se.max() < _NARROW * gaps):
        return None
    assert model.dependence is not None
    limits = rho[:, None] + np.outer(se * ndtri(alpha / 2), [1.0, -1.0])
    return replace(
        DependenceIntervals.unknown(len(rho)),
        base=limits**model.dependence.unit,
        p_independent=ndtr(-rho / se),
    )


@serial_blas
def intervals_and_tests(analysis: Analysis, alpha: float) -> DependenceIntervals:
    """Return each correlation's interval, and the p-value of zero."""
    problem, rows, free = analysis.problem, [], _without_order(analysis)
    for label in analysis.model.rho_labels:
        index = problem.labels.index(label)
        low, high = _interval(free, index, alpha, ordered=_pairing(analysis).decreasing)
        estimate = analysis.evaluation.parameters.dependence[index]
        rows.append([min(low, estimate), max(high, estimate), _p_value_of_zero(analysis, index)])
    table = np.array(rows)
    return replace(
        DependenceIntervals.unknown(len(rows)), base=table[:, :2], p_independent=table[:, 2]
    )


def _pairing(analysis: Analysis) -> Pairing:
    assert analysis.problem.pairing is not None
    return analysis.problem.pairing


def _without_order(analysis: Analysis) -> Analysis:
    """Let nested correlations pass each other, and fit again if the order had tied any.

    Holding one would otherwise drag its neighbour along. The objective then falls in a direction
    whose variance is not the one that scales the test, and the interval is far too short.
    """
    problem, pairing = analysis.problem, _pairing(analysis)
    if not pairing.decreasing or _trusts_likelihood(analysis):
        return analysis
    bounds = Constraints.build(problem.objective.lasso, len(pairing.labels), decreasing=False)
    constraints = replace(bounds, basis=problem.constraints.basis)
    problem = replace(problem, constraints=constraints, pairing=replace(pairing, decreasing=False))
    free, at = replace(analysis, problem=problem), analysis.evaluation.parameters
    if np.diff(at.dependence).all():
        return free
    return replace(free, information=free.refit(at.border, np.empty((0, len(at.border))))[0])


def _trusts_likelihood(analysis: Analysis) -> bool:
    settings = analysis.model.settings
    return analysis.model.true_likelihood and (settings.likelihood == "full" or not settings.robust)


def _refit(analysis: Analysis, index: int, value: float) -> tuple[Information, Floats]:
    """Fit with one parameter at ``value``. Return the fit, and the directions left free."""
    border, p = analysis.evaluation.parameters.border, analysis.problem.objective.n_beta
    rho, held = border[p:], np.arange(len(border) - p) == index
    rho[index] = value
    if _pairing(analysis).decreasing:
        rho[:index] = np.maximum(rho[:index], value)
        rho[index:] = np.minimum(rho[index:], value)
        if value == 0:
            held[index:] = True
        if value == 1:
            held[:index] = True
    information, constraints = analysis.refit(border, np.eye(len(border))[p:][held])
    return information, constraints.face_at(information.evaluation.parameters.border)


def _efficient_scores(information: Information, face: Floats, index: int) -> tuple[Floats, Floats]:
    """Return the direction in which one parameter leads and free ones follow, and its scores."""
    entry = information.objective.n_beta + index
    x = efficient_direction(information, np.eye(len(face))[entry], face[:, face[entry] == 0])
    return x, cluster_scores(information.evaluation, x)


def _score_z(information: Information, face: Floats, index: int) -> float:
    _, scores = _efficient_scores(information, face, index)
    return float(scores.sum() / np.sqrt(scores @ scores)) if scores.any() else 0.0


def _p_value_of_zero(analysis: Analysis, index: int) -> float:
    if analysis.evaluation.parameters.dependence[index] == 0:
        return 1.0
    information, face = _refit(analysis, index, 0.0)
    pairing = _pairing(analysis)
    if pairing.typical_power > 1:
        information = _under(analysis, pairing.towards_neighbours(index), information)
    elif _trusts_likelihood(analysis) and not pairing.decreasing:
        return float(ndtr(-np.sqrt(analysis.drop(information))))
    return float(ndtr(-_score_z(information, face, index)))


def _under(analysis: Analysis, pairing: Pairing, information: Information) -> Information:
    """Evaluate a fit again, with other correlations for its pairs."""
    problem, observations = analysis.problem, analysis.observations
    weights = observations.row_weights / problem.weight_scale
    layout = lay_out(observations, analysis.model.settings, problem.events, weights, pairing)
    objective = replace(information.objective, likelihood=layout.likelihood)
    return Information(evaluate_start(objective, information.evaluation.parameters))


def _interval(
    analysis: Analysis, index: int, alpha: float, *, ordered: bool
) -> tuple[float, float]:
    """Return the values of the solver's parameter, round the estimate, that a test accepts."""
    estimate = float(analysis.evaluation.parameters.dependence[index])
    x, scores = _efficient_scores(analysis.information, analysis.sandwich.face, index)
    model, scale = analysis.model, analysis.problem.weight_scale
    variance = float(scores @ scores) * scale**2
    curvature = float(x @ analysis.information.multiply(x)) * scale
    limit = normal = -float(ndtri(alpha / 2))
    if not variance > 0:
        return 0.0, 1.0

    def by_score(value: float) -> float:
        z = float(np.sign(estimate - value)) * _score_z(*_refit(analysis, index, value), index)
        # The score left over on a bound raises the bar near that bound, as it would for a
        # likelihood ratio. Otherwise the interval could shrink to a point.
        left = 0.0 if 0 < estimate < 1 else float(scores.sum() ** 2 / (scores @ scores))
        return z - float(np.sqrt(normal**2 + left * (1.0 - abs(estimate - value))))

    def by_ratio(inflation: float, critical: float, value: float) -> float:
        drop = analysis.drop(_refit(analysis, index, value)[0])
        return float(np.sqrt(drop / inflation)) - critical

    # Each returns how far its statistic is beyond the critical value.
    test: Callable[[float], float] = by_score
    # At the cap the scores have heavy tails, and the curvature is often negative. So a likelihood
    # ratio is better there, but it cannot be scaled.
    if _trusts_likelihood(analysis) or (estimate == 1 and model.true_likelihood):
        test = partial(by_ratio, 1.0, limit)
    elif estimate < 1 and (estimate == 0 or ordered) and curvature > 0:
        limit = model.critical_value(alpha)
        test = partial(by_ratio, variance / curvature, limit)
    excess = cache(lambda value: -limit if value == estimate else test(value))
    reach = limit * np.sqrt(variance) / curvature if curvature > 0 else 0.1
    reach = float(np.clip(reach, 1e-9, 0.5))
    lower, upper = _crossing(excess, estimate, -reach), _crossing(excess, estimate, reach)
    # Next to 0 a few close pairs decide, and may reject where all the pairs together accept more.
    typical = _pairing(analysis).typical_power
    if typical > 1 and upper < (weak := _WEAK ** (1.0 / typical)):
        further = cache(by_score)
        if further(weak) < 0:
            upper = _crossing(further, weak, (1.0 - weak) / 4.0)
    return lower, upper


def _crossing(excess: Callable[[float], float], start: float, step: float) -> float:
    """Walk from ``start`` to where ``excess`` first turns positive, or to the bound."""
    inside, end = start, float(step > 0)
    while inside != end:
        trial = float(np.clip(start + step, 0.0, 1.0))
        if abs(excess(trial)) < _CLOSE:
            # In a large sample the statistic is linear, and each further refit is costly.
            slope = (excess(trial) - excess(inside)) / (trial - inside)
            if slope * step > 0:
                return float(np.clip(trial - excess(trial) / slope, 0.0, 1.0))
        if excess(trial) > 0:
            return float(brentq(excess, inside, trial, xtol=1e-4 * abs(step)))
        inside, step = trial, 1.5 * step
    return end
