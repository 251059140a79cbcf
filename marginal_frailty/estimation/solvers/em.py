"""The paper's EM algorithm for beta and a step baseline: equation (11)."""

from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.solvers.constraints import Constraints, positive_definite
from marginal_frailty.estimation.solvers.rho_step import maximise_rho
from marginal_frailty.model.baseline.spans import Spans
from marginal_frailty.model.baseline.step_basis import StepBasis, StepReading
from marginal_frailty.model.likelihood.objective import Evaluation, Objective, Parameters

_LONGEST_LONE_STEP = 8.0


@dataclass(frozen=True)
class Expectations:
    """What the M-step needs to know of the frailties."""

    basis: StepBasis
    spans: Spans  # of the points that are at risk
    risk: Floats  # (k, n) expected frailty times exp(z'beta), weighted
    events: Floats  # (Q,)
    event_covariates: Floats  # (p,)


def e_step(evaluation: Evaluation, *, far: bool = True) -> Expectations:
    """Read the expected frailties off the gradient: they are minus its slope in u.

    With ``far``, the M-step may take several steps, so it gets sums that cannot cancel.
    """
    objective, reading, risk = evaluation.objective, evaluation.reading, evaluation.risk
    basis = objective.basis
    assert isinstance(basis, StepBasis)
    grid = basis.grid
    if basis.memoryless or basis.afresh is not None or not basis.has_entry:
        near = isinstance(reading, StepReading) and not far
        spans = Spans(grid, basis.slots) if near else basis.exact_spans
        return Expectations(basis, spans, risk, grid.events, objective.event_covariates)
    # Those who failed before they could enter are missing data too, and add expected events.
    jumps = np.exp(basis.log_jumps(evaluation.parameters.baseline))
    unseen = jumps * grid.at_risk(basis.slots[-1], -risk[-1])
    covariates = objective.event_covariates + objective.covariates @ evaluation.terms.gradient[-1]
    spans = Spans(grid, basis.slots[:-1])
    return Expectations(basis, spans, risk[:-1], grid.events + unseen, covariates)


def m_step(
    objective: Objective,
    expected: Expectations,
    start: Parameters,
    free: Floats,
    newton_steps: int,
) -> Parameters:
    """Climb the Cox partial likelihood with the frailties as offsets, then update the jumps.

    The coefficients move only along the columns of ``free``.
    """
    spans, z = expected.spans, objective.covariates
    constraints = Constraints.build(objective.lasso, 0, decreasing=False)
    constraints = replace(constraints, basis=free[:, free.any(axis=0)])

    def profile(beta: Floats) -> tuple[float, Floats, Floats]:
        with np.errstate(all="ignore"):
            risk = expected.risk * np.exp((beta - start.beta) @ z)
            at_risk = spans.at_risk(risk)
            value = beta @ expected.event_covariates - expected.events @ np.log(at_risk)
        return float(value - objective.penalty(beta)), risk, at_risk

    beta = start.beta
    value, risk, at_risk = profile(beta)
    for _ in range(newton_steps if constraints.basis.size else 0):
        weighted = z * (risk * spans.rises(expected.events / at_risk)).sum(axis=0)
        means = np.array([spans.at_risk(risk * row) for row in z]) / at_risk
        gradient = expected.event_covariates - weighted.sum(axis=1) - objective.ridge * beta
        curvature = weighted @ z.T - (means * expected.events) @ means.T + np.diag(objective.ridge)
        if not np.isfinite(curvature).all():
            break
        step, _ = constraints.best_step(beta, gradient, positive_definite(curvature))
        if newton_steps == 1:
            # For a rare level, the first step can land where the objective is flat, which would
            # look like convergence.
            step /= max(np.ptp(step @ z) / _LONGEST_LONE_STEP, 1.0)
        for halvings in range(30):
            trial = constraints.snap(beta + 0.5**halvings * step)
            result = profile(trial)
            if np.isfinite(result[0]) and result[0] >= value - 1e-14 * abs(value):
                beta, (value, risk, at_risk) = trial, result
                break
        if step @ curvature @ step < 1e-8:
            break
    return Parameters(
        beta, start.dependence, expected.basis.gaps_from_jumps(expected.events / at_risk)
    )


def sweep(evaluation: Evaluation, constraints: Constraints, newton_steps: int) -> Evaluation:
    """Run one cycle of the paper's hybrid algorithm: an E-step, an M-step and a step in rho."""
    objective, value = evaluation.objective, evaluation.value
    with np.errstate(all="ignore"):
        expected = e_step(evaluation, far=newton_steps > 1)
        free = constraints.basis[: objective.n_beta]
        found = m_step(objective, expected, evaluation.parameters, free, newton_steps)
        del expected
    updated = objective.evaluate(found)
    # Outside the paper's model, this EM step may lower the objective.
    if updated is None or updated.value < value - 1e-10 * (abs(value) + 1.0):
        updated = evaluation
    return maximise_rho(updated, constraints, newton_steps)
