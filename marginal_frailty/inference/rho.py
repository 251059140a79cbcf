"""Intervals for rho, and the test that it is zero. Both hold on the bounds."""

import numpy as np
from scipy.special import ndtr, ndtri

from marginal_frailty.arrays import Floats
from marginal_frailty.inference.analysis import Analysis, efficient_direction
from marginal_frailty.inference.scores import cluster_scores
from marginal_frailty.solvers.information import Information


def _setting(analysis: Analysis, index: int, value: float) -> tuple[Floats, Floats]:
    """Return a feasible border with one parameter at ``value``, and the direction to hold."""
    border, p = analysis.evaluation.parameters.border, analysis.problem.objective.n_beta
    rho, held = border[p:], np.arange(len(border) - p) == index
    rho[index] = value
    if analysis.problem.layout.decreasing:
        rho[:index] = np.maximum(rho[:index], value)
        rho[index:] = np.minimum(rho[index:], value)
        if value == 0:
            held[index:] = True
        if value == 1:
            held[:index] = True
    return border, np.eye(len(border))[p:][held]


def _efficient(information: Information, entry: int, face: Floats) -> Floats:
    """Return the direction in which one parameter moves while all free others follow."""
    others = face[:, face[entry] == 0]
    return efficient_direction(information, np.eye(len(face))[entry], others)


def p_value_of_zero(analysis: Analysis, index: int) -> float:
    """Test one parameter against zero, one-sided: equation (16)."""
    model, entry = analysis.model, analysis.problem.objective.n_beta + index
    if analysis.evaluation.parameters.rho[index] == 0:
        return 1.0
    information, constraints = analysis.refit(*_setting(analysis, index, 0.0))
    if model.settings.likelihood == "full" and model.true_likelihood:
        return float(ndtr(-np.sqrt(analysis.drop(information))))
    null = information.evaluation
    x = _efficient(information, entry, constraints.face_at(null.parameters.border))
    scores = cluster_scores(null, x)
    spread = np.sqrt(scores @ scores)
    return float(ndtr(-scores.sum() / spread)) if spread > 0 else 1.0


def _inflation(analysis: Analysis, entry: int) -> tuple[float, float]:
    """Return the score's variance over the profile's curvature, and that curvature."""
    x = _efficient(analysis.information, entry, analysis.sandwich.face)
    scale = analysis.problem.weight_scale
    curvature = float(x @ analysis.information.multiply(x)) * scale
    scores = cluster_scores(analysis.evaluation, x) * scale
    return float(scores @ scores) / curvature if curvature > 0 else np.inf, curvature


def wald_interval(analysis: Analysis, index: int, alpha: float) -> tuple[float, float]:
    """Return an interval for the solver's parameter."""
    model, entry = analysis.model, analysis.problem.objective.n_beta + index
    estimate, z = analysis.evaluation.parameters.rho[index], model.critical_value(alpha)
    if 0 < estimate < 1:
        power = analysis.problem.layout.typical_power
        reach = z * np.sqrt(model.covariance[entry, entry]) * power * estimate ** (power - 1)
        low, high = np.clip(estimate**power + np.array([-reach, reach]), 0.0, 1.0) ** (1 / power)
        return low, high
    inflation, curvature = _inflation(analysis, entry)
    if np.isinf(inflation):
        return 0.0, 1.0
    reach = min(z * np.sqrt(inflation / curvature), 1.0)
    return (0.0, reach) if estimate == 0 else (1 - reach, 1.0)


def profile_interval(analysis: Analysis, index: int, alpha: float) -> tuple[float, float]:
    """Return the values of the solver's parameter that a likelihood ratio test does not reject."""
    model, entry = analysis.model, analysis.problem.objective.n_beta + index
    inflation, curvature = _inflation(analysis, entry)
    if model.true_likelihood:
        limit = -float(ndtri(alpha / 2))
    else:
        limit = model.critical_value(alpha) * np.sqrt(inflation)
    if np.isinf(limit):
        return 0.0, 1.0
    reach = limit / np.sqrt(curvature) if curvature > 0 else 1.0
    return (
        _profile_limit(analysis, index, limit, 0.0, reach),
        _profile_limit(analysis, index, limit, 1.0, reach),
    )


def _profile_limit(analysis: Analysis, index: int, limit: float, end: float, reach: float) -> float:
    """Find where the root of the likelihood ratio reaches ``limit``, on the way to ``end``."""
    entry, start = analysis.problem.objective.n_beta + index, analysis.evaluation.parameters
    inside, outside = float(start.rho[index]), None
    if inside == end:
        return end
    value = float(np.clip(inside + (reach if end else -reach), 0.0, 1.0))
    for _ in range(60):
        information, _ = analysis.refit(*_setting(analysis, index, value), start)
        root, start = np.sqrt(analysis.drop(information)), information.evaluation.parameters
        if root <= limit and value == end:
            return end
        inside, outside = (value, outside) if root <= limit else (inside, value)
        # At a constrained maximum the profile's slope is the plain partial derivative.
        gradient = information.evaluation.gradient[entry - index : information.objective.n_border]
        moving = start.rho == value if analysis.problem.layout.decreasing else index
        slope = -np.sum(gradient[moving]) * analysis.problem.weight_scale
        newton = value + (limit - root) * root / slope if slope else np.nan
        low, high = sorted([inside, end if outside is None else outside])
        if abs(root - limit) < 1e-3 and low <= newton <= high:
            return float(newton)
        if high - low < 1e-9:
            break
        value = newton if low < newton < high else end if outside is None else (low + high) / 2
    return value


def limits_and_tests(analysis: Analysis, alpha: float) -> Floats:
    """Return a row for each of the model's correlations: two limits, and the p-value of zero."""
    layout, rows = analysis.problem.layout, []
    for label in analysis.model.rho_labels:
        index = layout.labels.index(label)
        low, high = np.array(profile_interval(analysis, index, alpha)) ** (1.0 / layout.unit)
        rows.append([low, high, p_value_of_zero(analysis, index)])
    return np.array(rows)
