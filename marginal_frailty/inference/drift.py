"""Whether a log odds ratio drifts with time, against proportional odds: equation (17)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, expit

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.inference.analysis import Analysis
from marginal_frailty.inference.hypotheses import Test, score_statistic
from marginal_frailty.inference.sandwich import solve_exactly
from marginal_frailty.inference.scores import (
    Direction,
    by_cluster,
    cluster_information,
    cluster_scores,
    expected_at_events,
    row_scores,
)
from marginal_frailty.likelihood.objective import transposed_differences

_CURVE_POINTS = 100


@dataclass(frozen=True)
class _Drift:
    """The addition of ``z * g(t)`` to the log odds, and how the other parameters absorb it."""

    direction: Direction
    cross: Floats  # its information with each parameter
    response: Floats
    scores: Floats  # efficient, by cluster


def _clock(analysis: Analysis) -> Floats:
    """Return the baseline's failure probability in each slot, centred on the median event.

    Centred there, it keeps a useful range however rare the events are.
    """
    objective, s = analysis.problem.objective, analysis.evaluation.s
    if objective.grid.size == len(objective.grid.firsts):
        raise ValueError("Proportional odds cannot be tested with a single event time.")
    return np.asarray(expit(s - np.median(s[objective.slots[0][objective.event_weight > 0]])) - 0.5)


def _drift(analysis: Analysis, index: int, g: Floats) -> _Drift:
    evaluation, objective = analysis.evaluation, analysis.problem.objective
    grid, terms, z = objective.grid, evaluation.terms, objective.covariates[index]
    plain = Direction.along(evaluation, np.append(np.zeros(objective.n_border), g))
    direction = Direction(plain.log_u * z, plain.gap * z, plain.rho)
    product = terms.hessian(direction.log_u)
    # With each event's own z here, its jump would absorb the drift, and the variance be wrong.
    jumps = analysis.information.stiffness * grid.differences(g) * expected_at_events(evaluation, z)
    cross = np.concatenate(
        [
            -objective.covariates @ product.sum(axis=0),
            -(terms.rho_cross * direction.log_u).sum(axis=(1, 2)),
            transposed_differences(jumps) - grid.total(objective.slots, product),
        ]
    )
    response = solve_exactly(analysis.information, cross, analysis.sandwich.face)
    own = by_cluster(evaluation, row_scores(evaluation, direction))
    return _Drift(direction, cross, response, own - cluster_scores(evaluation, response))


def proportional_odds_tests(analysis: Analysis, chosen: Ints) -> list[Test]:
    """Test each of the chosen coefficients for drift, then all of them together."""
    clock = _clock(analysis)
    scores = np.array([_drift(analysis, int(index), clock).scores for index in chosen])
    tests = []
    for rows in [*scores[:, None], scores]:
        statistic = score_statistic(rows, analysis.cluster_counts)
        p = float(chdtrc(len(rows), statistic))
        tests.append(Test("robust score test of proportional odds", statistic, len(rows), p))
    return tests


def drift_curves(analysis: Analysis, index: int, n_resamples: int) -> tuple[Floats, Floats]:
    """Return times, and a log odds ratio that may bend with time, followed by resamples of it.

    The curve is one Newton step from the fit towards a quadratic in the clock. Each resample
    reweights the clusters' scores. With strata, it is drawn for the one with most event times.
    """
    problem, clock = analysis.problem, _clock(analysis)
    grid, basis = problem.objective.grid, np.array([clock, clock**2])
    drifts = [_drift(analysis, index, g) for g in basis]
    responses = np.array([each.response for each in drifts])
    information = cluster_information(analysis.evaluation, [each.direction for each in drifts])
    information = information.sum(axis=0) - np.array([each.cross for each in drifts]) @ responses.T
    scores = np.array([each.scores for each in drifts])
    noise = np.random.default_rng(0).standard_normal((n_resamples, scores.shape[1]))
    noise = np.vstack([np.zeros(scores.shape[1]), noise / np.sqrt(analysis.cluster_counts)])
    bends = (1.0 + noise) @ scores.T @ np.linalg.pinv(information)
    own = cluster_scores(analysis.evaluation, analysis.sandwich.solve_for(index))
    level = analysis.evaluation.parameters.beta[index] + noise @ own - bends @ responses[:, index]
    stratum = np.diff(grid.bounds).argmax()
    slots = np.linspace(grid.bounds[stratum], grid.bounds[stratum + 1] - 1, _CURVE_POINTS)
    slots = np.unique(slots.round().astype(np.intp))
    curves = (level[:, None] + bends @ basis[:, slots]) / problem.scale[index]
    return problem.times[grid.rank[slots]], curves
