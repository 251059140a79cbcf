"""The comparison of a fit with the one that ignores the dependence."""

from dataclasses import dataclass, replace

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy.special import stdtr

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.problem.build import build_problem
from marginal_frailty.estimation.problem.starting_values import solve
from marginal_frailty.estimation.solvers.maximise import Outcome
from marginal_frailty.estimation.variance.sandwich import Sandwich


@dataclass(frozen=True)
class IndependenceComparison:
    """The coefficients without a dependence model, and tests of their distance from the fit."""

    coef: Floats
    se: Floats
    p: Floats


def compare_with_independence(analysis: Analysis) -> IndependenceComparison:
    """Fit again under independence, which is consistent whatever the dependence."""
    model, observations = analysis.model, analysis.observations
    robust = replace(model.settings, robust=True, solver="auto", max_steps=None)
    settings = robust.independent
    problem = build_problem(observations, settings, len(model.schema.strata_labels))
    solution = solve(problem, observations, settings, model.coef)
    if solution.outcome is not Outcome.CONVERGED:
        raise ConvergenceError("The fit with corr='independence' did not converge.")
    p, scale = len(model.coef), problem.scale[:, None]
    coef = solution.evaluation.parameters.beta / problem.scale
    other = Sandwich.of(problem, solution.information, settings).influence / scale
    own = Sandwich.of(analysis.problem, analysis.information, robust).influence[:p] / scale
    se, spread = np.linalg.norm(other, axis=1), np.linalg.norm(other - own, axis=1)
    # With rho at zero the two fits are one, and their difference is only round-off.
    distinct = spread > 1e-5 * se
    z = np.abs(coef - model.coef) / np.where(distinct, spread, np.inf)
    se[model.effective_clusters.decided] = np.nan
    return IndependenceComparison(
        coef, se, 2.0 * stdtr(np.minimum(model.effective_clusters.df, 1e15), -z)
    )
