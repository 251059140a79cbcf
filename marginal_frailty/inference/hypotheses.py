"""Tests of the coefficients and of the equality of correlations."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.estimation.analysis import Analysis, efficient_direction
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.test_outcome import Test, refer_to_clusters
from marginal_frailty.estimation.problem import starting_values
from marginal_frailty.estimation.problem.build import build_problem
from marginal_frailty.estimation.solvers.maximise import Outcome
from marginal_frailty.estimation.variance.scores import cluster_scores
from marginal_frailty.inference.coefficients import inverse_information
from marginal_frailty.inference.score_reference import refer_score
from marginal_frailty.messages import listing, warn
from marginal_frailty.threads import serial_blas

_ROUGH = 1e-4


def quadratic_form(vector: Floats, covariance: Floats) -> float:
    """Return ``vector' covariance^-1 vector``, or NaN if the covariance is singular."""
    scale = np.sqrt(np.diag(covariance))
    if not (scale > 0).all():
        return np.nan
    values, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    if values[0] < 1e-13:
        return np.nan
    return float(((vector / scale) @ axes) ** 2 @ (1.0 / values))


def _refer(model: FittedModel, name: str, statistic: float, chosen: Ints) -> Test:
    return refer_to_clusters(
        name, statistic, len(chosen), model.effective_clusters.joint_df(chosen)
    )


def require_several_clusters(model: FittedModel, chosen: Ints) -> None:
    """Refuse a robust test of a coefficient that one cluster alone decides."""
    if len(decided := chosen[(model.effective_clusters.decided & ~model.unbounded)[chosen]]):
        raise ValueError(
            f"One cluster alone decides {listing(model.schema.design.names[x] for x in decided)}, "
            "so the sandwich gives no covariance to test with. Test the other coefficients."
        )


def wald_test(model: FittedModel, chosen: Ints) -> Test:
    """Test that the chosen coefficients are all zero."""
    require_several_clusters(model, chosen)
    statistic = quadratic_form(model.coef[chosen], model.covariance[np.ix_(chosen, chosen)])
    if np.isnan(statistic) or model.unbounded[chosen].any():
        raise ValueError(
            "These coefficients have no usable covariance: there are too few clusters, or one of "
            "them is infinite or set to zero by the lasso. Test fewer of them."
        )
    return _refer(model, "Wald test", statistic, chosen)


def _drop_by_new_fit(model: FittedModel, chosen: Ints) -> float | None:
    """Return twice the fall in a large objective, from a rough fit without some covariates."""
    data, settings = model.data("This test"), model.settings
    if data.events.sum() < starting_values.EVENTS_FOR_PILOT or settings.solver == "em":
        return None
    kept = np.delete(np.arange(len(model.coef)), chosen)
    ridge, share = (x[kept] if x.ndim else x for x in (settings.penalizer, settings.l1_ratio))
    settings = replace(settings, penalizer=ridge, l1_ratio=share, precision=_ROUGH, max_steps=None)
    data = replace(data, covariates=data.covariates[kept])
    problem = build_problem(data, settings, len(model.schema.strata_labels))
    solution = starting_values.solve(problem, data, settings)
    if solution.outcome is not Outcome.CONVERGED:
        return None
    # What a last Newton step would gain is known without taking it.
    peak = solution.evaluation.value + solution.proposal.gradient_norm**2 / 2.0
    return max(2.0 * (model.log_likelihood - model.excess - peak * problem.weight_scale), 0.0)


@serial_blas
def likelihood_ratio_test(
    model: FittedModel, chosen: Ints, analyse: Callable[[], Analysis]
) -> Test:
    """Test that the chosen coefficients are all zero, by fitting again without them.

    A composite statistic is rescaled by equation (15), which makes it chi-squared again.
    """
    name = "log-likelihood ratio test"
    if not model.true_likelihood:
        name = "adjusted composite log-likelihood ratio test"
    if model.settings.penalizer.any():
        name = f"penalised {name}"
    moved = chosen[model.coef[chosen] != 0]
    if not len(moved):
        return Test(name, 0.0, len(chosen), 1.0)
    if (statistic := _drop_by_new_fit(model, chosen)) is None:
        null = analyse().evaluation.parameters.border
        null[chosen] = 0.0
        statistic = analyse().drop(analyse().refit(null, np.eye(len(null))[chosen])[0])
    if model.true_likelihood:
        return Test(name, statistic, len(chosen), float(chdtrc(len(chosen), statistic)))
    if model.unbounded[chosen].any():
        return Test(name, np.nan, len(chosen), np.nan)
    block, inverse = np.ix_(moved, moved), inverse_information(model, analyse)
    statistic *= quadratic_form(model.coef[moved], model.covariance[block])
    statistic /= quadratic_form(model.coef[moved], inverse[block])
    return _refer(model, name, statistic, chosen)


def score_statistic(scores: Floats, counts: Floats | float = 1.0) -> float:
    """Return the robust score statistic, from efficient scores of shape (df, clusters)."""
    return quadratic_form(scores.sum(axis=1), (scores / counts) @ scores.T)


def equality_test(analysis: Analysis) -> Test:
    """Test that all the correlations are equal, from the fit in which they are."""
    border, p = analysis.evaluation.parameters.border, analysis.problem.objective.n_beta
    each = np.eye(len(border))[p:]
    name, df = "robust score test of equal correlations", len(each) - 1
    model = analysis.model
    # At a common value on a bound the score rejects too often, where a likelihood ratio holds.
    by_ratio = model.true_likelihood and model.settings.likelihood == "full"
    name = "log-likelihood ratio test of equal correlations" if by_ratio else name
    if model.at_cap:
        warn(
            "A correlation is at the cap of 1, which hides how far above the others it lies: the "
            "test of equal correlations is too weak, and has no p-value if all are there. "
            f"{model.beyond_cap}"
        )
    if (border[p:] == 1).all():
        return Test(name, np.nan, df, np.nan)
    if np.ptp(border[p:]) == 0:
        return Test(name, 0.0, df, 1.0)
    common = np.append(border[:p], np.full(len(each), border[p:].mean()))
    information, constraints = analysis.refit(common, each[1:] - each[0])
    if by_ratio:
        return Test(name, ratio := analysis.drop(information), df, float(chdtrc(df, ratio)))
    face = constraints.face_at(information.evaluation.parameters.border)
    curvature = np.diag(information.schur)[p:]
    # Each parameter moves against the rest, so a common value on a bound adds nothing to the score.
    share = np.abs(curvature) / np.abs(curvature).sum()
    moves = each[1:] - share[1:, None] * each.sum(axis=0)
    directions = [efficient_direction(information, move, face) for move in moves]
    scores = np.array([cluster_scores(information.evaluation, x) for x in directions])
    return refer_score(name, score_statistic(scores), df, scores.shape[1])
