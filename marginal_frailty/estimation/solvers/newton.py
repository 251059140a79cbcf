"""Guarded Newton steps in beta, rho and the baseline together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.solvers.constraints import Constraints, within
from marginal_frailty.estimation.solvers.information import Information
from marginal_frailty.model.likelihood.objective import Evaluation, Objective, Parameters
from marginal_frailty.model.likelihood.pair_band import within_limit

_MOST_HALVINGS = 30


@dataclass(frozen=True)
class Proposal:
    """The best feasible step for the preconditioner's quadratic model."""

    step: Floats
    sides: Floats
    # The projected gradient in the metric of the information: about the number of standard
    # errors between here and the maximum.
    gradient_norm: float


def propose(information: Information, constraints: Constraints) -> Proposal:
    """Measure the gradient, and find the planes on which the next step ends."""
    evaluation, b = information.evaluation, information.objective.n_border
    border, s = evaluation.gradient[:b], evaluation.gradient[b:]
    basis = constraints.basis
    # Held directions are left out, since their curvature may have any sign.
    curvature = within(basis.T, information.schur_on(basis))
    share = basis.sum(axis=0) @ basis.T
    curvature /= np.outer(np.maximum(share, 1.0), np.maximum(share, 1.0))
    step, sides = constraints.best_step(
        evaluation.parameters.border, border - information.response @ s, curvature
    )
    baseline_step = information.solve_baseline(s)
    norm = np.sqrt(abs(step @ curvature @ step + s @ baseline_step))
    baseline_step -= step @ information.response
    return Proposal(np.concatenate([step, baseline_step]), sides, float(norm))


def verify(information: Information, constraints: Constraints, proposal: Proposal) -> Proposal:
    """Measure the gradient with the information itself, and not with the preconditioner."""
    step, gradient = _newton_step(information, constraints, proposal, 1e-8)
    return Proposal(step, proposal.sides, float(np.sqrt(abs(gradient @ step))))


def refine(
    information: Information, constraints: Constraints, proposal: Proposal, goal: float
) -> Floats:
    """Turn a proposal into the Newton step, as accurately as reaching ``goal`` can use."""
    norm, n = proposal.gradient_norm, len(information.objective.cluster)
    # Newton's own error is about the squared distance in natural units; more accuracy is waste.
    tolerance = min(0.1, max(norm / np.sqrt(n), 0.1 * goal / norm))
    return _newton_step(information, constraints, proposal, tolerance)[0]


def _newton_step(
    information: Information, constraints: Constraints, proposal: Proposal, tolerance: float
) -> tuple[Floats, Floats]:
    """Return Newton's step and the gradient.

    If that step is infeasible or not uphill, the proposal's is returned instead.
    """
    evaluation, b = information.evaluation, information.objective.n_border
    gradient = evaluation.gradient.copy()
    gradient[:b] -= constraints.penalty_gradient(proposal.sides)
    face = constraints.face(proposal.sides == 0)
    step = information.solve(gradient, face, tolerance, proposal.step).x
    crosses = proposal.sides * constraints.slack(evaluation.parameters.border + step[:b]) < 0
    return proposal.step if crosses.any() or not gradient @ step > 0 else step, gradient


def move(
    objective: Objective, constraints: Constraints, start: Parameters, step: Floats
) -> Parameters:
    """Take a step."""
    p, b = objective.n_beta, objective.n_border
    border = constraints.snap(start.border + step[:b])
    return Parameters(border[:p], border[p:], objective.basis.move(start.baseline, step[b:]))


def backtrack(
    objective: Objective, value: float, at_fraction: Callable[[float], Parameters]
) -> Evaluation | None:
    """Halve a step until the objective does not fall below ``value``, round-off aside."""
    floor = value - 1e-14 * (abs(value) + len(objective.cluster))
    points = (at_fraction(0.5**halvings) for halvings in range(_MOST_HALVINGS))
    for trial in within_limit(partial(objective.evaluate, point) for point in points):
        if trial is not None and trial.value >= floor:
            return trial
        del trial
    return None
