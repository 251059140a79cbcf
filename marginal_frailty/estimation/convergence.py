"""Telling the user how the solver is getting on, and why it stopped."""

import numpy as np
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Bools
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.solvers.maximise import Outcome, Solution
from marginal_frailty.messages import listing


def print_step(weight_scale: float, step: int, value: float, gradient_norm: float) -> None:
    """Report one of the solver's steps."""
    print(
        f"Iteration {step}: log-likelihood = {value * weight_scale:.5f}, "
        f"gradient norm = {gradient_norm:.2e}",
        flush=True,
    )


def diagnose(solution: Solution, schema: Schema, settings: Settings) -> tuple[Bools, str]:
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
        terms = schema.design.time_terms
        breaks = any(x.function.jumps and unbounded[x.coefficients].any() for x in terms)
        cure = (
            "Move or drop a break, so that each level has events in each period"
            if breaks
            else "Merge levels, drop it"
        )
        return unbounded, (
            f"Covariate {listing(names[index] for index in np.flatnonzero(unbounded))} separates "
            "the outcome, as a level with no events does, or has an extreme value. Its coefficient "
            "runs off to infinity, so its standard error is given as infinite. "
            f"{cure}, or set a penalizer."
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
