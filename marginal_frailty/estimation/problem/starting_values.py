"""Starting values, and the climb from them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.problem.build import Problem, build_problem
from marginal_frailty.estimation.problem.pilot_sample import pilot_sample
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.solvers.maximise import (
    Outcome,
    Solution,
    best_of_restarts,
    evaluate_start,
    maximise,
    one_step,
)
from marginal_frailty.model.baseline.steps import Steps
from marginal_frailty.model.likelihood.objective import Evaluation, Parameters

EVENTS_FOR_PILOT = 20_000
_EVENTS_IN_A_STRATUM = 200


def solve(
    problem: Problem,
    observations: Observations,
    settings: Settings,
    coef: Floats | None = None,
    report: Callable[[int, float, float], None] | None = None,
) -> Solution:
    """Maximise the objective, from coefficients ``coef`` in the user's units if given."""
    controls = replace(problem.controls, report=report)

    def start() -> Evaluation:
        warm = _from_pilot(problem, observations, settings) if coef is None else None
        return warm or _from_scratch(problem, observations, settings, coef)

    solution = maximise(start, problem.constraints, controls)
    if problem.held_dependence is None:
        solution = best_of_restarts(solution, problem.constraints, controls)
    return solution


def _from_scratch(
    problem: Problem, observations: Observations, settings: Settings, coef: Floats | None
) -> Evaluation:
    """Run one sweep from a baseline that ignores the covariates."""
    objective, pairing = problem.objective, problem.pairing
    rho = np.full(
        objective.n_dependence, 0.5 ** (1.0 / (pairing.typical_power if pairing else 1.0))
    )
    if problem.held_dependence is not None:
        rho = problem.held_dependence**problem.unit
    beta = np.zeros(objective.n_beta) if coef is None else coef * problem.scale
    beta *= problem.constraints.basis[: len(beta)].any(axis=1)
    at_risk = observations.row_weights[problem.layout.order] / problem.weight_scale
    if objective.offset is not None:
        at_risk *= np.exp(objective.offset)
    baseline = objective.basis.start(settings.margin, at_risk)
    start = evaluate_start(objective, Parameters(beta, rho, baseline))
    return problem.controls.sweep(start, problem.constraints, 1)


def _from_pilot(
    problem: Problem, observations: Observations, settings: Settings
) -> Evaluation | None:
    """Start a large fit from one to a sample. Return None where that is no help."""
    objective, n_strata = problem.objective, problem.n_strata
    events = np.bincount(observations.stratum[problem.events], minlength=n_strata)
    if (
        events.sum() < EVENTS_FOR_PILOT
        or events.min() < _EVENTS_IN_A_STRATUM
        or settings.solver == "em"
    ):
        return None
    if (sample := pilot_sample(observations, settings)) is None:
        return None
    rough = replace(settings, precision=1e-3, max_steps=25)
    try:
        pilot = build_problem(sample, rough, n_strata)
        pilot.objective.basis.check([None] * n_strata)
        solution = solve(pilot, sample, rough)
    except (ConvergenceError, ValueError):
        return None
    layouts = [(each.labels, each.unit) for each in (pilot, problem)]
    if solution.outcome is not Outcome.CONVERGED or layouts[0] != layouts[1]:
        return None

    found = solution.evaluation.parameters
    coef = found.beta / pilot.scale
    beta, curve = coef * problem.scale, pilot.objective.basis.baseline(found.baseline)

    if isinstance(curve, Steps) and curve.jumps is not None:
        return None  # its values have lost the differences that the rows read
    shift = (
        float(coef @ (problem.center - pilot.center)) + problem.offset_center - pilot.offset_center
    )

    def slopes(cumulative: Floats) -> Floats:
        u = cumulative * np.exp(objective.linear_predictor(beta))
        return problem.layout.rough()(u, found.dependence).gradient

    with np.errstate(all="ignore"):
        baseline = objective.basis.start_from(curve, shift, slopes)
    start = Parameters(beta, found.dependence, baseline)
    if not objective.n_dependence or sample.n_clusters < observations.n_clusters / 2:
        return objective.evaluate(start)
    # With few clusters rho lies on a narrow ridge, and has no useful curvature until on top of it.
    held = problem.constraints.holding(np.eye(objective.n_border)[objective.n_beta :])
    return one_step(objective, held, start)
