"""Starting values, and the climb from them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.fitting.problem import Problem
from marginal_frailty.fitting.settings import Settings
from marginal_frailty.likelihood.objective import Objective, Parameters
from marginal_frailty.solvers.em import gaps_from_jumps
from marginal_frailty.solvers.maximise import (
    Solution,
    best_of_restarts,
    evaluate_start,
    maximise,
    sweep,
)


def _nonparametric_gaps(objective: Objective, weights: Floats) -> Floats:
    """Return the failure odds of the Nelson-Aalen estimate, which ignores the covariates."""
    grid = objective.grid
    at_risk = grid.at_risk(objective.slots[0], weights)
    if objective.has_entry:
        at_risk -= grid.at_risk(objective.slots[-1], weights)
    hazard = grid.events / np.maximum(at_risk, grid.events)
    cumulative = grid.accumulate(hazard)
    shrink = min(1.0, 20.0 / cumulative.max())
    return gaps_from_jumps(grid, np.exp(shrink * cumulative) * -np.expm1(-shrink * hazard))


def solve(
    problem: Problem,
    observations: Observations,
    settings: Settings,
    coef: Floats | None = None,
    report: Callable[[int, float, float], None] | None = None,
) -> Solution:
    """Maximise the objective, from coefficients ``coef`` in the user's units if given."""
    objective, layout, constraints = problem.objective, problem.layout, problem.constraints
    rho = np.full(objective.n_rho, 0.5 ** (1.0 / layout.typical_power))
    if problem.fixed_rho is not None:
        rho = problem.fixed_rho**layout.unit
    beta = np.zeros(objective.n_beta) if coef is None else coef * problem.scale
    gaps = _nonparametric_gaps(
        objective, observations.row_weights[layout.order] / problem.weight_scale
    )
    start = Parameters(beta, rho, gaps)
    start = sweep(evaluate_start(objective, start), constraints, newton_steps=1).parameters
    controls = replace(settings.controls, report=report)
    solution = maximise(objective, constraints, start, controls)
    if problem.fixed_rho is None:
        solution = best_of_restarts(solution, constraints, controls)
    return solution
