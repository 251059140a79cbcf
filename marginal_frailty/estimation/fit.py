"""A fit from end to end: check, maximise, take the sandwich, and report what went wrong."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.data_checks.checklist import warn_about_design
from marginal_frailty.estimation.data_checks.cluster_count import warn_of_few_clusters
from marginal_frailty.estimation.data_checks.late_entry import warn_of_entry_in_the_tail
from marginal_frailty.estimation.data_checks.model_errors import warn_of_narrow_errors
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.problem import refusals
from marginal_frailty.estimation.problem.build import Problem, build_problem
from marginal_frailty.estimation.problem.starting_values import solve
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.solvers.maximise import Outcome, Solution
from marginal_frailty.estimation.variance.few_clusters.assessment import effective_clusters_of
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

    Without ``errors`` the covariance is NaN, and the design is not judged.
    """
    names = schema.design.names
    if initial_point is not None:
        _check_initial_point(initial_point, names)
    refusals.check_observations(observations, schema, settings)
    settings = _without_needless_dependence(observations, schema, settings)
    problem = build_problem(observations, settings, len(schema.strata_labels))
    problem.objective.basis.check(schema.strata_labels)
    refusals.check_covariates(problem, observations.stratum, names)
    settings.kind.check(problem, observations, schema.roles, settings)
    if errors:
        warn_about_design(problem, observations, schema, settings)

    # Unless a lasso may drop coefficients, this comes first, while no derivatives take up memory.
    assess = partial(
        effective_clusters_of, problem, observations, small_sample=settings.small_sample
    )
    early = errors and settings.robust and not problem.objective.lasso.any()
    effective_clusters = assess(np.ones(len(names))) if early else None

    report = partial(_print_step, problem.weight_scale) if show_progress else None
    solution = solve(problem, observations, settings, initial_point, report)
    unbounded, trouble = _diagnose(solution, schema, settings)
    if show_progress:
        print(f"{trouble or 'Converged.'} Computing standard errors.", flush=True)
    model, sandwich = _estimates(problem, solution, observations, schema, settings, unbounded), None
    if errors:
        try:
            sandwich = Sandwich.of(problem, solution.information, settings)
            model = _with_errors(model, sandwich, problem.scale)
        except ConvergenceError as error:
            raise ConvergenceError(f"{trouble} {error}".strip()) from None
        if settings.robust:
            model = replace(
                model, assessed=effective_clusters or assess(solution.evaluation.parameters.beta)
            )
    if trouble:
        warn(trouble, ConvergenceWarning)
    model = settings.kind.finish(model, problem, solution.evaluation, sandwich)
    if sandwich is not None:
        warn_of_entry_in_the_tail(model)
        warn_of_narrow_errors(model, sandwich)
    warn_of_few_clusters(model)
    return model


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


def _estimates(
    problem: Problem,
    solution: Solution,
    observations: Observations,
    schema: Schema,
    settings: Settings,
    unbounded: Bools,
) -> FittedModel:
    """Put a solution in the user's units."""
    parameters, subjects, dependence = solution.evaluation.parameters, observations.subjects, None
    if problem.pairing is not None and settings.structure is not None:
        dependence = problem.pairing.dependence(settings.structure, parameters.rho, subjects)
    rho = parameters.rho ** (1.0 / problem.unit) if problem.fixed_rho is None else problem.fixed_rho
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
    )


def _with_errors(model: FittedModel, sandwich: Sandwich, scale: Floats) -> FittedModel:
    p, units = len(scale), np.append(scale, np.ones(sandwich.information.objective.n_rho))
    return replace(
        model,
        covariance=sandwich.covariance / units / units[:, None],
        effective_parameters=sandwich.effective_parameters(model.baseline.n_parameters),
        inverse_information=sandwich.inverse_information[:p, :p] / np.outer(scale, scale),
    )


def _check_initial_point(coef: Floats, names: list[Hashable]) -> None:
    if coef.shape != (len(names),) or not np.isfinite(coef).all():
        raise ValueError(
            f"initial_point must hold a finite number for each of the {len(names)} coefficients "
            f"({listing(names)}), not {coef.tolist()}."
        )


def _print_step(weight_scale: float, step: int, value: float, gradient_norm: float) -> None:
    print(
        f"Iteration {step}: log-likelihood = {value * weight_scale:.5f}, "
        f"gradient norm = {gradient_norm:.2e}",
        flush=True,
    )


def _diagnose(solution: Solution, schema: Schema, settings: Settings) -> tuple[Bools, str]:
    """Return which coefficients have no finite estimate, and why the fit did not converge."""
    names = schema.design.names
    objective, none = solution.evaluation.objective, np.zeros(len(names), dtype=bool)
    if solution.outcome is Outcome.CONVERGED:
        return none, ""
    spread = np.ptp(objective.covariates, axis=1)
    if solution.outcome is Outcome.UNBOUNDED:
        reach, threshold = np.abs(solution.proposal.step[: len(names)]) * spread, 0.02
    else:
        reach, threshold = np.abs(solution.evaluation.parameters.beta) * spread, 40.0
    if (unbounded := reach > threshold).any():
        return unbounded, (
            f"Covariate {listing(names[index] for index in np.flatnonzero(unbounded))} separates "
            "the outcome, as a level with no events does, or has an extreme value. Its coefficient "
            "runs off to infinity, so its standard error is given as infinite. Merge levels, drop "
            "it, or set a penalizer."
        )
    if solution.outcome is Outcome.UNBOUNDED:
        step = solution.proposal.step[objective.n_border :]
        raise ConvergenceError(objective.basis.explain_runoff(step, schema.strata_labels))
    cause = "no step raised the objective"
    if solution.outcome is Outcome.OUT_OF_STEPS:
        cause = f"it reached fit_options['max_steps'] = {settings.step_limit}"
    return none, (
        f"The fit did not converge: {cause}, with the gradient norm at "
        f"{solution.proposal.gradient_norm / np.sqrt(len(objective.cluster)):.2g} against a "
        f"precision of {settings.precision:.2g}. Allow more steps, or simplify the model."
    )
