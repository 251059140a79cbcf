"""A fit from end to end: check, maximise, take the sandwich, and report what went wrong."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.convergence import diagnose, print_step
from marginal_frailty.estimation.data_checks.checklist import warn_about_data, warn_about_fit
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.problem import refusals
from marginal_frailty.estimation.problem.build import build_problem
from marginal_frailty.estimation.problem.starting_values import solve
from marginal_frailty.estimation.progress import showing_progress
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.solvers.maximise import Outcome, Solution
from marginal_frailty.estimation.variance.few_clusters.assessment import effective_clusters_of
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import EffectiveClusters
from marginal_frailty.estimation.variance.sandwich import Sandwich
from marginal_frailty.messages import listing, show, warn
from marginal_frailty.threads import serial_blas


@serial_blas
def fit_model(
    observations: Observations,
    schema: Schema,
    settings: Settings,
    initial_point: Floats | None = None,
    *,
    show_progress: bool = False,
    errors: bool = True,
) -> FittedModel:
    """Fit the model, or raise an error that says why it cannot be.

    Without ``errors`` the covariance is NaN, and the data are not checked for warnings.
    """
    # 1. Build the problem, and refuse or warn of data that do not suit it.
    fit = set_up_problem(observations.whole, schema, settings, initial_point)
    problem, settings = fit.problem, fit.settings
    if errors:
        warn_about_data(fit)
    clusters = _early_effective_clusters(fit) if errors else None

    # 2. Solve. The paper's EM step and rho step start the climb, and Newton's method ends it.
    report = partial(print_step, problem.weight_scale) if show_progress else None
    solution = solve(problem, fit.rows.pieces, settings, initial_point, report)
    unbounded, trouble = diagnose(solution, schema, settings)
    if show_progress:
        print(f"{trouble or 'Converged.'} Computing standard errors.", flush=True)
    model, sandwich = _estimates(fit, solution, unbounded), None

    # 3. Take the variance.
    if errors:
        with showing_progress("Standard errors", show=show_progress):
            model, sandwich = _with_errors(model, fit, solution, clusters, trouble)
    if trouble:
        warn(trouble, ConvergenceWarning)

    # 4. Let the model add what is its own, such as a second stage, and warn of what the fit shows.
    with showing_progress("Dependence", show=show_progress):
        model = settings.kind.finish(model, problem, solution.evaluation, sandwich)
    if sandwich is not None:
        warn_about_fit(model, sandwich)
    return model


def set_up_problem(
    rows: Observations, schema: Schema, settings: Settings, initial_point: Floats | None
) -> FitInputs:
    """Build the optimisation problem, unless the data cannot be fitted as asked."""
    if initial_point is not None:
        _check_initial_point(initial_point, schema.design.names)
    refusals.check_observations(rows, schema, settings)
    settings = _without_needless_dependence(rows, schema, settings)
    problem = build_problem(pieces := rows.pieces, settings, len(schema.strata_labels))
    problem.objective.basis.check(schema.strata_labels)
    refusals.check_covariates(problem, pieces.stratum, schema.design.names)
    settings.kind.check(problem, pieces, schema.roles, settings)
    return FitInputs(rows, schema, settings, problem)


def _effective_clusters(fit: FitInputs, beta: Floats) -> EffectiveClusters:
    return effective_clusters_of(
        fit.problem, fit.rows.pieces, beta, small_sample=fit.settings.small_sample
    )


def _early_effective_clusters(fit: FitInputs) -> EffectiveClusters | None:
    """Count them while no derivatives take up memory, unless a lasso may yet drop coefficients."""
    objective = fit.problem.objective
    if not fit.settings.robust or objective.lasso.any():
        return None
    return _effective_clusters(fit, np.ones(objective.n_beta))


def _without_needless_dependence(
    observations: Observations, schema: Schema, settings: Settings
) -> Settings:
    if settings.structure is None or observations.n_clusters < observations.subjects.n_rows:
        return settings
    if schema.roles.cluster_col is not None:
        unit = "row" if observations.start_stop is None else "subject"
        warn(
            f"Every cluster in column {show(schema.roles.cluster_col)} has one {unit}, so "
            "there is no correlation to estimate. This is the fit with corr='independence'."
        )
    return settings.independent


def _estimates(fit: FitInputs, solution: Solution, unbounded: Bools) -> FittedModel:
    """Put a solution in the user's units."""
    problem, observations, schema, settings = fit.problem, fit.rows, fit.schema, fit.settings
    parameters, subjects, dependence = solution.evaluation.parameters, observations.subjects, None
    if problem.pairing is not None and settings.structure is not None:
        dependence = problem.pairing.dependence(settings.structure, parameters.dependence, subjects)
    rho = (
        parameters.dependence ** (1.0 / problem.unit)
        if problem.held_dependence is None
        else problem.held_dependence
    )
    counts = observations.row_weights if settings.weights_are_counts else 1.0
    return FittedModel(
        schema=schema,
        settings=settings,
        coef=parameters.beta / problem.scale,
        center=problem.center,
        dependence=dependence,
        rho=rho[: len(problem.labels)],
        baseline=problem.objective.basis.baseline(parameters.baseline),
        covariance=np.full((problem.objective.n_border,) * 2, np.nan),
        unbounded=unbounded,
        log_likelihood=solution.evaluation.value * problem.weight_scale,
        true_likelihood=settings.kind.is_true_likelihood(observations, settings),
        effective_parameters=np.nan,
        converged=solution.outcome is Outcome.CONVERGED,
        n_iter=solution.n_iter,
        n_rows=float(subjects.row_weights.sum()) if np.ndim(counts) else subjects.n_rows,
        n_events=float(np.sum(counts * observations.events)),
        n_clusters=observations.n_clusters,
        observations=observations,
        n_start_stop_rows=0 if observations.start_stop is None else observations.n_rows,
        offset_center=problem.offset_center,
        stratum_ends=observations.stratum_ends(problem.n_strata),
    )


def _with_errors(
    model: FittedModel,
    fit: FitInputs,
    solution: Solution,
    clusters: EffectiveClusters | None,
    trouble: str,
) -> tuple[FittedModel, Sandwich]:
    """Add the covariance. An error on the way opens with any ``trouble`` that the solver had."""
    scale, p = fit.problem.scale, len(model.coef)
    units = np.append(scale, np.ones(fit.problem.objective.n_dependence))
    try:
        sandwich = Sandwich.of(fit.problem, solution.information, fit.settings)
        model = replace(
            model,
            covariance=sandwich.covariance / units / units[:, None],
            effective_parameters=sandwich.effective_parameters(model.baseline.n_parameters),
            inverse_information=sandwich.inverse_information[:p, :p] / np.outer(scale, scale),
        )
    except ConvergenceError as error:
        raise ConvergenceError(f"{trouble} {error}".strip()) from None
    if fit.settings.robust:
        beta = solution.evaluation.parameters.beta
        model = replace(model, assessed=clusters or _effective_clusters(fit, beta))
    return model, sandwich


def _check_initial_point(coef: Floats, names: list[Hashable]) -> None:
    if coef.shape != (len(names),) or not np.isfinite(coef).all():
        raise ValueError(
            f"initial_point must hold a finite number for each of the {len(names)} coefficients "
            f"({listing(names)}), not {coef.tolist()}."
        )
