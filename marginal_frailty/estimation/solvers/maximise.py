"""The solver's loop: Newton steps, with the paper's EM and rho steps as the fallback."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

import numpy as np
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.solvers.constraints import Constraints
from marginal_frailty.estimation.solvers.information import Information
from marginal_frailty.estimation.solvers.newton import (
    Proposal,
    backtrack,
    move,
    propose,
    refine,
    verify,
)
from marginal_frailty.model.likelihood.objective import Evaluation, Objective, Parameters
from marginal_frailty.model.likelihood.pair_band import TooManyPairsError

_FLAT_GRADIENT = 1e-4
_LONG_STEP = 0.1
_CUSP = 1e-6
_INNER_STEPS = 20


class Outcome(Enum):
    """Why the solver stopped."""

    CONVERGED = auto()
    UNBOUNDED = auto()  # the gradient vanishes while the steps stay long
    STALLED = auto()
    OUT_OF_STEPS = auto()


@dataclass(frozen=True)
class Controls:
    """How to iterate, and when to stop."""

    # A step that cannot lower the objective, with a limit on its inner steps.
    sweep: Callable[[Evaluation, Constraints, int], Evaluation]
    em_only: bool = False
    precision: float = 1e-7
    max_steps: int = 200
    step_size: float = 1.0
    report: Callable[[int, float, float], None] | None = None
    flat_fall: float = 2.0  # a profile in rho that falls by less may have a second peak


@dataclass(frozen=True)
class Solution:
    """Where the solver stopped, and the step that it would have taken next."""

    information: Information
    proposal: Proposal
    outcome: Outcome
    n_iter: int

    @property
    def evaluation(self) -> Evaluation:
        return self.information.evaluation


def evaluate_start(objective: Objective, parameters: Parameters) -> Evaluation:
    """Evaluate at starting values, and raise an error if the objective overflows there."""
    evaluation = objective.evaluate(parameters)
    with np.errstate(all="ignore"):
        predictor = objective.linear_predictor(parameters.beta)
        other = objective.basis.restart(parameters.baseline, predictor)
    restarted = None if other is None else objective.evaluate(replace(parameters, baseline=other))
    if restarted is not None and (evaluation is None or restarted.value > evaluation.value):
        return restarted
    if evaluation is None:
        raise ConvergenceError(
            "The odds overflow at the starting values. Look for an extreme covariate value, or "
            "choose an initial_point nearer to zero."
        )
    return evaluation


def maximise(
    start: Callable[[], Evaluation], constraints: Constraints, controls: Controls
) -> Solution:
    """Climb until the projected gradient vanishes.

    The start is a function, so that no caller keeps its derivatives in memory during the climb.
    """
    try:
        return _settle_at_zero(_climb(start, constraints, controls), constraints, controls)
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            "The information is singular. The data say too little for this model: drop covariates, "
            "set a penalizer, or hold rho fixed."
        ) from None


def _settle_at_zero(solution: Solution, constraints: Constraints, controls: Controls) -> Solution:
    """Finish a search that is stuck next to rho = 0, where fractional powers make a cusp."""
    objective, found = solution.evaluation.objective, solution.evaluation.parameters
    stuck = found.dependence < _CUSP
    if solution.outcome is not Outcome.STALLED or not stuck.any():
        return solution
    held = constraints.holding(np.eye(objective.n_border)[objective.n_beta :][stuck])
    start = replace(found, dependence=np.where(stuck, 0.0, found.dependence))
    settled = _climb(partial(evaluate_start, objective, start), held, controls)
    if settled.evaluation.value < solution.evaluation.value - 1e-8:
        return solution
    return replace(settled, n_iter=solution.n_iter + settled.n_iter)


def _climb(
    start: Callable[[], Evaluation], constraints: Constraints, controls: Controls
) -> Solution:
    evaluation, n_iter, stalled = start(), 0, False
    objective = evaluation.objective
    # The precision is per row, so that it asks the same digits of a small fit and a large one.
    root_n = float(np.sqrt(len(objective.cluster)))
    goal = controls.precision * root_n
    while True:
        with np.errstate(over="ignore", invalid="ignore"):
            information = Information(evaluation)
        if not np.isfinite(information.schur).all():
            raise ConvergenceError(
                "The second derivatives overflow. Look for an extreme covariate value or weight."
            )
        proposal = propose(information, constraints)
        if proposal.gradient_norm < 0.1 and _looks_extreme(evaluation):
            # On the way to an infinite estimate the preconditioner can overrate the curvature,
            # which would look like convergence.
            proposal = verify(information, constraints, proposal)
        if controls.report is not None:
            controls.report(n_iter, evaluation.value, proposal.gradient_norm / root_n)
        outcome = _verdict(objective, proposal, goal)
        if outcome is None and (stalled or n_iter >= controls.max_steps):
            outcome = Outcome.STALLED if stalled else Outcome.OUT_OF_STEPS
        if outcome is not None:
            return Solution(information, proposal, outcome, n_iter)
        n_iter += 1
        if controls.em_only:
            evaluation = controls.sweep(evaluation, constraints, _INNER_STEPS)
            continue

        step = refine(information, constraints, proposal, goal)
        step = step * (controls.step_size if proposal.gradient_norm > 1 else 1.0)
        current, value = evaluation.parameters, evaluation.value
        del information, evaluation, proposal  # halves the peak memory
        trial = _line_search(objective, constraints, current, value, step)
        if trial is None:
            trial = controls.sweep(evaluate_start(objective, current), constraints, _INNER_STEPS)
            stalled = trial.value <= value + 1e-10
        evaluation = trial
        del trial


def one_step(
    objective: Objective, constraints: Constraints, start: Parameters
) -> Evaluation | None:
    """Take a rough Newton step, or return None if that fails."""
    if (evaluation := objective.evaluate(start)) is None:
        return None
    information, value = Information(evaluation), evaluation.value
    step = refine(information, constraints, propose(information, constraints), 0.0)
    del information, evaluation
    return _line_search(objective, constraints, start, value, step)


def _line_search(
    objective: Objective, constraints: Constraints, start: Parameters, value: float, step: Floats
) -> Evaluation | None:
    step = step * objective.basis.longest_step(start.baseline, step[objective.n_border :])
    return backtrack(
        objective, value, lambda fraction: move(objective, constraints, start, fraction * step)
    )


def _looks_extreme(evaluation: Evaluation) -> bool:
    """Tell whether one jump, or two standard deviations of a covariate, multiply u by 50."""
    return evaluation.reading.looks_extreme or bool((np.abs(evaluation.parameters.beta) > 2).any())


def _verdict(objective: Objective, proposal: Proposal, goal: float) -> Outcome | None:
    if proposal.gradient_norm > max(goal, _FLAT_GRADIENT):
        return None
    by_row = proposal.step[: objective.n_beta] @ objective.covariates
    by_slot = proposal.step[objective.n_border :]
    if max(np.abs(by_row).max(), np.abs(by_slot).max()) > _LONG_STEP:
        return Outcome.UNBOUNDED if proposal.gradient_norm <= _FLAT_GRADIENT else None
    return Outcome.CONVERGED if proposal.gradient_norm <= goal else None


def best_of_restarts(solution: Solution, constraints: Constraints, controls: Controls) -> Solution:
    """Restart from rho = 0 and rho = 1 if the profile in rho is flat, and keep the best.

    In small samples that profile can have two peaks.
    """
    objective, found = solution.evaluation.objective, solution.evaluation.parameters
    curvature = np.diag(solution.information.schur)[objective.n_beta :]
    slope = solution.evaluation.gradient[objective.n_beta : objective.n_border]
    # By the quadratic model, how far the objective falls over half of the range.
    fall = np.abs(slope) / 2 + curvature / 8
    if solution.outcome is not Outcome.CONVERGED or not (fall < controls.flat_fall).any():
        return solution
    for end in (0.0, 1.0):
        if (found.dependence == end).all():
            continue
        start = partial(
            evaluate_start,
            objective,
            replace(found, dependence=np.full(objective.n_dependence, end)),
        )
        try:
            other = maximise(start, constraints, replace(controls, report=None))
        except TooManyPairsError:
            continue
        if (
            other.outcome is Outcome.CONVERGED
            and other.evaluation.value > solution.evaluation.value + 1e-9
        ):
            solution = replace(other, n_iter=solution.n_iter + other.n_iter)
    return solution
