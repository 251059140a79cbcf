"""Finding the errors that the intervals of all clusters' effects share."""

import numpy as np
from scipy.special import ndtri

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.dependence_intervals import (
    DependenceIntervals,
    rho_errors,
    variance_error,
)
from marginal_frailty.estimation.fitted.effect_errors import EffectErrors
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.variance.sandwich import solve_exactly

LEVEL = 0.05  # of the intervals that stand for the profile likelihood
_VALUES = 5
_KNOWN = 0.25  # an interval this narrow, relative to its estimate, adds nothing that shows


def are_negligible(model: FittedModel) -> bool:
    """Tell, without the data, that so many clusters share the errors that they add under 1%."""
    per_stratum = model.n_clusters / len(model.schema.strata_labels)
    errors = [*(rho_errors(model) / np.maximum(model.rho, 1e-300))] * (model.settings.rho is None)
    if model.settings.estimates_variance:
        errors.append(variance_error(model) / max(model.frailty.variance, 1e-300))
    known = all(each < _KNOWN / 4.0 for each in errors)
    return known and 1.0 + model.n_events / model.n_clusters < 0.02 * per_stratum


def summarise(analysis: Analysis, limits: DependenceIntervals) -> EffectErrors:
    """Summarise a fit, given the intervals of its dependence at `LEVEL`."""
    lower = limits.rho[:, 0] if analysis.model.settings.rho is None else np.empty(0)
    reaches_zero = limits.variance[0] == 0 or bool(len(lower) and not np.any(lower))
    likely = _likely_dependence(analysis.model, limits)
    return EffectErrors(*_level_errors(analysis), likely, bool(reaches_zero))


def _level_errors(analysis: Analysis) -> tuple[Floats, Floats]:
    """Return the errors of the log baseline, averaged over the expected events."""
    evaluation, sandwich, problem = analysis.evaluation, analysis.sandwich, analysis.problem
    p, rows, expected = len(problem.scale), analysis.observations, evaluation.terms.gradient
    slopes = evaluation.pull(expected / expected.sum())
    # A coefficient that runs off to infinity stays in, since the level then runs off against it.
    slopes[:p] *= analysis.model.unbounded
    if sandwich.robust:
        moves = sandwich.influence_on(slopes)
        variance, with_coef = moves @ moves, sandwich.influence[:p] @ moves
    else:
        x = solve_exactly(analysis.information, slopes, sandwich.face) / problem.weight_scale
        variance, with_coef = slopes @ x, x[:p]
    # A stratum's own level rests only on the clusters that it holds.
    clusters = rows.clusters_in_strata(problem.n_strata)
    return variance * rows.n_clusters / np.maximum(clusters, 1), with_coef / problem.scale


def _likely_dependence(model: FittedModel, limits: DependenceIntervals) -> Floats:
    """Return quantiles of a likelihood that is half a normal's on either side."""
    estimate = np.append(model.rho, model.frailty.variance)
    ends = np.vstack([limits.rho, limits.variance])
    if model.settings.estimates_variance and not np.isnan(limits.rho).all():
        # The two trade off against each other, so rho alone stands for the range of Kendall's tau.
        tau = model.frailty.kendall_tau(model.rho)[:, None]
        scaled = model.rho[:, None] * limits.tau / np.where(tau > 0, tau, 1.0)
        ends[:-1], ends[-1] = np.where(tau > 0, np.minimum(scaled, 1.0), limits.rho), np.nan
    ends = np.where(np.isnan(ends), estimate[:, None], ends)
    if (np.ptp(ends, axis=1) <= _KNOWN * estimate).all():
        return np.asarray(estimate[None])
    below, above = (estimate - ends[:, 0]), (ends[:, 1] - estimate)
    share_below = np.divide(below, below + above, out=np.zeros(len(below)), where=below > 0)
    shares = (np.arange(_VALUES)[:, None] + 0.5) / _VALUES
    with np.errstate(divide="ignore", invalid="ignore"):
        low = below * ndtri(np.minimum(shares / share_below, 1.0) / 2.0)
        high = -above * ndtri(np.minimum((1.0 - shares) / (1.0 - share_below), 1.0) / 2.0)
    # So few quantiles have less spread than their distribution, which is made up for.
    values = estimate + (low + high) / -ndtri(LEVEL / 2) / ndtri(shares).std()
    return np.asarray(np.clip(values, ends[:, 0], ends[:, 1]))
