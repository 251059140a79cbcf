"""Starting values, and the climb from them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.likelihood.objective import Evaluation, Parameters
from marginal_frailty.model.baseline.step_basis import StepBasis
from marginal_frailty.model.jets import slope_of, value_of, variable
from marginal_frailty.model.settings import Settings
from marginal_frailty.problem.build import Problem, build_problem
from marginal_frailty.solvers.maximise import (
    Outcome,
    Solution,
    best_of_restarts,
    evaluate_start,
    maximise,
)

_EVENTS_FOR_PILOT = 20_000
_PILOT_SHARE = 16
_LEAST_PILOT_CLUSTERS = 3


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
    if problem.fixed_rho is None:
        solution = best_of_restarts(solution, problem.constraints, controls)
    return solution


def _row_weights(problem: Problem, observations: Observations) -> Floats:
    return observations.row_weights[problem.layout.order] / problem.weight_scale


def _from_scratch(
    problem: Problem, observations: Observations, settings: Settings, coef: Floats | None
) -> Evaluation:
    """Run one sweep from a baseline that ignores the covariates."""
    objective, pairing = problem.objective, problem.pairing
    rho = np.full(objective.n_rho, 0.5 ** (1.0 / (pairing.typical_power if pairing else 1.0)))
    if problem.fixed_rho is not None:
        rho = problem.fixed_rho**problem.unit
    beta = np.zeros(objective.n_beta) if coef is None else coef * problem.scale
    beta *= problem.constraints.basis[: len(beta)].any(axis=1)
    baseline = objective.basis.start(settings.margin, _row_weights(problem, observations))
    start = evaluate_start(objective, Parameters(beta, rho, baseline))
    return problem.controls.sweep(start, problem.constraints, 1)


def _from_pilot(
    problem: Problem, observations: Observations, settings: Settings
) -> Evaluation | None:
    """Start a large fit from one to a sample of its clusters. Return None where that is no help."""
    objective, basis = problem.objective, problem.objective.basis
    n_clusters = observations.n_clusters // _PILOT_SHARE
    if (
        observations.events.sum() < _EVENTS_FOR_PILOT
        or n_clusters < _LEAST_PILOT_CLUSTERS
        or not isinstance(basis, StepBasis)
        or len(basis.slots) > 1
        or len(basis.grid.bounds) > 2
        or settings.solver == "em"
    ):
        return None
    chosen = np.random.default_rng(0).choice(observations.n_clusters, n_clusters, replace=False)
    sample = observations.take_clusters(np.sort(chosen))
    rough = replace(settings, precision=1e-3, max_steps=15)
    try:
        pilot = build_problem(sample, rough, 1)
        solution = solve(pilot, sample, rough)
    except (ConvergenceError, ValueError):
        return None
    layouts = [(each.labels, each.unit) for each in (pilot, problem)]
    if solution.outcome is not Outcome.CONVERGED or layouts[0] != layouts[1]:
        return None

    found = solution.evaluation.parameters
    coef = found.beta / pilot.scale
    curve, grid = pilot.objective.basis.baseline(found.baseline), basis.grid
    known = curve.event_times
    s = np.interp(basis.times[grid.rank], known, np.log(curve.at(0, known)))
    s += coef @ (problem.center - pilot.center)
    # One EM update under independence turns the pilot's smooth curve into these data's own jumps.
    with np.errstate(all="ignore"):
        ratio = np.exp((coef * problem.scale) @ objective.covariates)
        u, weights = basis.at_points(np.exp(s)) * ratio, _row_weights(problem, observations)
        slope = settings.margin.log_slope(variable(0, u, order=1))
        risk = (
            weights * np.exp(value_of(slope)) - objective.event_weight * slope_of(slope, 0)
        ) * ratio
        gaps = basis.gaps_from_jumps(grid.events / grid.at_risk(basis.slots, risk))
    return objective.evaluate(Parameters(coef * problem.scale, found.rho, gaps))
