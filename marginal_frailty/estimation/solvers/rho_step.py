"""The paper's step for rho: direct maximisation at fixed beta and baseline."""

from dataclasses import replace
from functools import partial

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.solvers.constraints import Constraints, positive_definite
from marginal_frailty.estimation.solvers.newton import backtrack
from marginal_frailty.model.likelihood.objective import Evaluation, Parameters


def maximise_rho(evaluation: Evaluation, constraints: Constraints, newton_steps: int) -> Evaluation:
    """Climb in rho by projected Newton steps, which land on a bound exactly."""
    objective, p = evaluation.objective, evaluation.objective.n_beta
    constraints = constraints.holding(np.eye(objective.n_border)[:p])
    for _ in range(newton_steps if constraints.basis.size else 0):
        terms, start = evaluation.terms, evaluation.parameters
        gradient = np.append(np.zeros(p), terms.dependence_gradient.sum(axis=1))
        curvature = np.diag(np.append(np.ones(p), -terms.dependence_curvature.sum(axis=1)))
        step, _ = constraints.best_step(start.border, gradient, positive_definite(curvature))
        if not step.any():
            break
        trial = backtrack(objective, evaluation.value, partial(_move, constraints, start, step))
        if trial is None:
            break
        evaluation = trial
        if gradient @ step < 1e-6:
            break
    return evaluation


def _move(constraints: Constraints, start: Parameters, step: Floats, fraction: float) -> Parameters:
    return replace(
        start, dependence=constraints.snap(start.border + fraction * step)[len(start.beta) :]
    )
