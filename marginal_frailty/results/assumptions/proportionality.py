"""Whether an effect changes with time: equation (17)."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.test_outcome import Test
from marginal_frailty.estimation.variance.sandwich import solve_exactly
from marginal_frailty.estimation.variance.scores import (
    Direction,
    by_cluster,
    cluster_information,
    cluster_scores,
    row_scores,
)
from marginal_frailty.inference.hypotheses import score_statistic
from marginal_frailty.inference.score_reference import refer_score
from marginal_frailty.results.assumptions.time_shapes import Shapes, trends


@dataclass(frozen=True)
class _TimeInteraction:
    """The addition of ``z * g(t)`` to log u, and how the other parameters absorb it."""

    direction: Direction
    cross: Floats  # its information with each parameter
    response: Floats
    scores: Floats  # efficient, by cluster


def _time_interaction(analysis: Analysis, index: int, g: Floats) -> _TimeInteraction:
    evaluation, objective = analysis.evaluation, analysis.problem.objective
    terms, z, b = evaluation.terms, objective.covariates[index], objective.n_border
    direction = Direction.along(evaluation, np.append(np.zeros(b), g)).times(z)
    cross = -evaluation.pull(terms.hessian(direction.log_u))
    cross[objective.n_beta : b] = -(terms.dependence_cross * direction.log_u).sum(axis=(1, 2))
    credited = objective.event_weight * objective.basis.credited_to_events(z, evaluation.risk)
    cross[b:] += evaluation.reading.curvature(terms.gradient * z, credited).multiply(g)
    response = solve_exactly(analysis.information, cross, analysis.sandwich.face)
    own = by_cluster(evaluation, row_scores(evaluation, direction))
    return _TimeInteraction(direction, cross, response, own - cluster_scores(evaluation, response))


def proportionality_tests(analysis: Analysis, chosen: Ints) -> list[Test]:
    """Test each of the chosen coefficients for non-proportionality, then all of them together."""
    clock = trends(analysis)[0][0]
    scores = np.array([_time_interaction(analysis, int(index), clock).scores for index in chosen])
    tests, decided = [], analysis.model.effective_clusters.decided[chosen]
    n_clusters = float(np.broadcast_to(analysis.cluster_counts, scores.shape[1]).sum())
    for rows, void in zip([*scores[:, None], scores], [*decided, decided.any()], strict=True):
        statistic = np.nan if void else score_statistic(rows, analysis.cluster_counts)
        tests.append(
            refer_score(
                "robust score test of non-proportionality", statistic, len(rows), n_clusters
            )
        )
    return tests


def coefficient_curves(analysis: Analysis, shapes: Shapes, index: int, n_resamples: int) -> Floats:
    """Return a coefficient that may bend with time, followed by resamples of it.

    The curve is one Newton step from the fit towards a sum of the shapes. Each resample reweights
    the clusters' scores.
    """
    interactions = [_time_interaction(analysis, index, g) for g in shapes.directions]
    responses = np.array([each.response for each in interactions])
    information = cluster_information(
        analysis.evaluation, [each.direction for each in interactions]
    )
    information = (
        information.sum(axis=0) - np.array([each.cross for each in interactions]) @ responses.T
    )
    scores = np.array([each.scores for each in interactions])
    noise = np.random.default_rng(0).standard_normal((n_resamples, scores.shape[1]))
    noise = np.vstack([np.zeros(scores.shape[1]), noise / np.sqrt(analysis.cluster_counts)])
    bends = (1.0 + noise) @ scores.T @ np.linalg.pinv(information)
    own = cluster_scores(analysis.evaluation, analysis.sandwich.solve_for(index))
    level = analysis.evaluation.parameters.beta[index] + noise @ own - bends @ responses[:, index]
    return np.asarray((level[:, None] + bends @ shapes.values) / analysis.problem.scale[index])
