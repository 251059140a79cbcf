"""Adding the second stage to a fit of the margins."""

from dataclasses import replace

import numpy as np
from lifelines.exceptions import ConvergenceWarning

from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.problem.layout import lay_out
from marginal_frailty.estimation.problem.refusals import check_correlations
from marginal_frailty.estimation.two_stage.search import MOST_VARIANCE
from marginal_frailty.estimation.two_stage.second_stage import SecondStage, estimates, row_multiples
from marginal_frailty.estimation.two_stage.two_stage_errors import TwoStage, second_stage
from marginal_frailty.estimation.variance.sandwich import Sandwich
from marginal_frailty.messages import warn
from marginal_frailty.model.likelihood.objective import Evaluation


def add_dependence(
    model: FittedModel, problem: Problem, evaluation: Evaluation, sandwich: Sandwich | None
) -> FittedModel:
    """Estimate rho and the frailties' variance, at the margins of an independence fit."""
    settings, observations = model.settings, model.data("A fit")
    stage = second_stage(problem, evaluation, observations, settings)
    pairing, surface = stage.pairing, stage.surface()
    check_correlations(problem, pairing, observations, settings)
    peak = surface.peak()
    base, variance = estimates(surface, peak)
    if not peak.converged:
        warn(
            "The search for rho and the frailties' variance did not converge. Hold one of them "
            "fixed, with rho= or frailty_variance=.",
            ConvergenceWarning,
        )
    elif variance == MOST_VARIANCE and settings.estimates_variance:
        ties = (
            " Members with equal event times look perfectly dependent: if times were rounded, fit "
            "with ties='grouped'."
        )
        joint = "incidence" if model.schema.roles.statuses else "survival"
        warn(
            f"The frailties' variance is at its upper bound of {MOST_VARIANCE:g}. The data "
            f"often determine Kendall's tau and predict_joint_{joint} far better, so report those."
            + ties
            * (not settings.bracketed and settings.shape is None)
        )
    excess = peak.value * (variance > 0) + _recounted(stage, problem, evaluation, observations)
    assert settings.structure is not None
    model = replace(
        model,
        dependence=pairing.dependence(settings.structure, base, observations.subjects),
        rho=base ** (1.0 / pairing.unit) if stage.fixed_rho is None else stage.fixed_rho,
        frailty=replace(settings.frailty, variance=variance),
        log_likelihood=model.log_likelihood + excess * problem.weight_scale,
        excess=excess * problem.weight_scale,
        converged=model.converged and peak.converged,
    )
    if sandwich is None:
        return model
    fit = TwoStage(stage, sandwich, surface, peak)
    influence = np.vstack([sandwich.influence / problem.scale[:, None], fit.natural_influence])
    covariance, p = influence @ influence.T, len(model.coef)
    covariance[:p, :p] = model.covariance
    parameters = model.effective_parameters + fit.effective_parameters
    return replace(model, covariance=covariance, effective_parameters=parameters)


def _recounted(
    stage: SecondStage, problem: Problem, evaluation: Evaluation, observations: Observations
) -> float:
    """Return what the pairwise objective adds by weighting rows' own likelihoods: equation (8)."""
    if not stage.truncated:
        return 0.0
    weights = observations.row_weights / problem.weight_scale
    weights *= row_multiples(observations, stage.pairing) - 1.0
    layout = lay_out(observations, stage.settings.first_stage, problem.events, weights, None)
    predictor = problem.objective.linear_predictor(evaluation.parameters.beta)
    jumps = layout.event_weight @ (evaluation.reading.log_jumps() + predictor)
    return float(layout.likelihood(evaluation.scaled_baselines, np.empty(0)).value + jumps)
