"""Whether an effect changes with time: equation (17)."""

from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.outcomes.times import last_at_or_before
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.data_checks.truncation import refuses_baseline
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.test_outcome import Test, refer_to_clusters
from marginal_frailty.estimation.solvers.information import Information
from marginal_frailty.estimation.variance.sandwich import solve_exactly
from marginal_frailty.estimation.variance.scores import (
    Direction,
    by_cluster,
    cluster_information,
    cluster_scores,
    row_scores,
)
from marginal_frailty.inference.hypotheses import quadratic_form, score_statistic
from marginal_frailty.inference.score_reference import refer_score
from marginal_frailty.model.baseline.spans import Spans
from marginal_frailty.model.baseline.step_basis import StepBasis
from marginal_frailty.model.baseline.step_jumps import JumpReading
from marginal_frailty.results.assumptions.clocks import read_clock
from marginal_frailty.results.assumptions.time_shapes import Shapes, trends

_ABSORBED = 1e-9  # the share of a term's information that is only round-off
_BY_INFORMATION = "score test of non-proportionality"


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


def _robust_tests(analysis: Analysis, scores: Floats, void: Bools) -> list[Test]:
    """Test each row of the efficient scores, and then all, unless a row is ``void``."""
    name, tests = "robust score test of non-proportionality", []
    for rows, skipped in zip([*scores[:, None], scores], [*void, void.any()], strict=True):
        statistic = np.nan if skipped else score_statistic(rows, analysis.cluster_counts)
        tests.append(refer_score(name, statistic, len(rows), analysis.n_independent))
    return tests


def proportionality_tests(analysis: Analysis, chosen: Ints) -> list[Test]:
    """Test each of the chosen coefficients for non-proportionality, then all of them together."""
    clock = trends(analysis)[0][0]
    scores = np.array([_time_interaction(analysis, int(index), clock).scores for index in chosen])
    return _robust_tests(analysis, scores, analysis.model.effective_clusters.decided[chosen])


def has_event_times(model: FittedModel) -> bool:
    """Tell whether the baseline has a jump at each event time, which a clock can then tilt."""
    return model.settings.shape is None


def tests_on_clock(analysis: Analysis, chosen: Ints, name: str) -> list[Test]:
    """Test for a term ``z * g(t)`` in the log of each jump, where g is a named clock.

    That is Grambsch and Therneau's test, in its exact form. Its variance is the information where
    the subjects are independent, and otherwise comes from the clusters' scores.
    """
    model, rows, basis = analysis.model, analysis.observations, analysis.problem.objective.basis
    if not has_event_times(model):
        steps = ", or test a fit with baseline_estimation_method='breslow'"
        refused = refuses_baseline("breslow", rows, model.schema, model.settings)
        raise ValueError(
            "time_transform needs a step baseline, and cannot be combined with a smooth one. "
            f"Leave it out{steps * (not refused)}."
        )
    assert isinstance(basis, StepBasis)
    place = last_at_or_before(model.baseline.event_times, basis.times[basis.grid.rank])
    g, analysis = read_clock(model, rows.whole, name)[place], _in_log_jumps(analysis, basis)
    interactions = [_time_interaction(analysis, int(index), g) for index in chosen]
    scores = np.array([each.scores for each in interactions])
    own = _own_information(analysis, chosen, g)
    left = own - np.array([[a.cross @ b.response for a in interactions] for b in interactions])
    # Nothing is left of a covariate that varies at one event time only.
    void = np.abs(left.diagonal()) <= _ABSORBED * np.abs(own.diagonal())
    if not model.true_likelihood or rows.n_clusters < rows.subjects.n_rows:
        return _robust_tests(analysis, scores, void | model.effective_clusters.decided[chosen])
    tests, each = [], np.arange(len(chosen))
    for some in [*each[:, None], each]:
        statistic = np.nan
        if not void[some].any() and (left.diagonal()[some] > 0).all():
            statistic = quadratic_form(scores[some].sum(axis=1), left[np.ix_(some, some)])
        statistic *= analysis.problem.weight_scale
        tests.append(refer_to_clusters(_BY_INFORMATION, statistic, len(some), np.inf))
    return tests


def _in_log_jumps(analysis: Analysis, basis: StepBasis) -> Analysis:
    """Take the baseline's log jumps as its parameters, since the new term is linear in those."""
    at = analysis.evaluation
    if isinstance(at.reading, JumpReading):
        return analysis
    reading = JumpReading(Spans(basis.grid, basis.slots), basis.log_jumps(at.parameters.baseline))
    return replace(analysis, information=Information(replace(at, reading=reading)))


def _own_information(analysis: Analysis, chosen: Ints, g: Floats) -> Floats:
    """Return the information among the chosen covariates' products with ``g``."""
    terms, reading = analysis.evaluation.terms, analysis.evaluation.reading
    z, log_u = analysis.problem.objective.covariates[chosen], reading.push(g)
    bend = reading.row_curvature(terms.gradient, g, g)
    return np.array([z @ (bend * x - (terms.hessian(x * log_u) * log_u).sum(axis=0)) for x in z])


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
