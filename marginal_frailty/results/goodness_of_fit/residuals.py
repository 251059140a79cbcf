"""Residuals, in the order of the observations."""

import numpy as np
from scipy.special import xlogy

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.analysis import Analysis, efficient_direction
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.variance.scores import Direction, by_cluster, row_scores


def martingale(model: FittedModel, observations: Observations) -> Floats:
    """Return events less the cumulative hazard at risk: marginal, or given a shared frailty."""
    residuals = model.kind.martingale_residuals(model, observations)
    return observations.by_whole_row(np.where(observations.observed, residuals, 0.0))


def deviance(model: FittedModel, observations: Observations) -> Floats:
    """Return the martingale residuals, made more symmetric."""
    residual, events = martingale(model, observations), observations.whole.events
    squares = -2.0 * (residual + xlogy(events, events - residual))
    return np.asarray(np.sign(residual) * np.sqrt(np.maximum(squares, 0.0)))


def _shared_out(analysis: Analysis, x: Floats) -> Floats:
    """Return each row's score along ``x``, with a cluster's score for rho split among subjects."""
    evaluation = analysis.evaluation
    direction, cluster = Direction.along(evaluation, x), evaluation.objective.cluster
    for_rho = direction.dependence @ evaluation.terms.dependence_gradient
    scores = row_scores(evaluation, direction) - for_rho
    shares = analysis.observations.shares
    shares = np.ones(len(cluster)) if shares is None else shares
    scores += (by_cluster(evaluation, for_rho) / np.bincount(cluster, shares))[cluster] * shares
    result = np.empty_like(scores)
    result[analysis.problem.layout.order] = scores
    return result


def delta_beta(analysis: Analysis) -> Floats:
    """Return each row's influence on the coefficients, as (p, n)."""
    rows = [
        _shared_out(analysis, analysis.sandwich.solve_for(entry)) / scale
        for entry, scale in enumerate(analysis.problem.scale)
    ]
    data = analysis.observations
    return data.by_whole_row(np.array(rows).reshape(data.covariates.shape))


def score(analysis: Analysis) -> Floats:
    """Return each row's efficient score for the coefficients, as (p, n)."""
    problem, face = analysis.problem, analysis.sandwich.face
    nuisance = face[:, ~face[: problem.objective.n_beta].any(axis=0)]
    rows = [
        _shared_out(analysis, efficient_direction(analysis.information, move, nuisance)) * scale
        for move, scale in zip(np.eye(len(face)), problem.scale, strict=False)
    ]
    data = analysis.observations
    return data.by_whole_row(np.array(rows).reshape(data.covariates.shape) * problem.weight_scale)


def schoenfeld(analysis: Analysis) -> tuple[Ints, Floats]:
    """Return the rows with events, and their covariates minus those expected, as (p, events)."""
    analysis.model.require_times("A Schoenfeld residual", "Use proportional_odds_test.")
    problem, objective = analysis.problem, analysis.problem.objective
    failed = np.flatnonzero(objective.event_weight)
    rows = [
        (z - objective.basis.expected_at_events(z, analysis.evaluation.risk))[failed] * scale
        for z, scale in zip(objective.covariates, problem.scale, strict=True)
    ]
    return problem.layout.order[failed], np.array(rows).reshape(objective.n_beta, len(failed))


def scaled_schoenfeld(analysis: Analysis) -> tuple[Ints, Floats]:
    """Scale the Schoenfeld residuals by the number of events and the inverse information."""
    rows, residuals = schoenfeld(analysis)
    p, scale = len(residuals), analysis.problem.scale
    inverse = analysis.sandwich.inverse_information[:p, :p] / np.outer(scale, scale)
    return rows, analysis.observations.row_weights[rows].sum() * inverse @ residuals
