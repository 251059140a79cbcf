"""The profile likelihood of a shared frailty's variance: its interval, and the test of zero."""

from dataclasses import dataclass, replace

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy.special import ndtr

from marginal_frailty.estimation.analysis import Analysis, efficient_direction
from marginal_frailty.estimation.fitted.dependence_intervals import (
    DependenceIntervals,
    variance_error,
)
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.variance.scores import cluster_scores
from marginal_frailty.model.likelihood.objective import Parameters
from marginal_frailty.model.likelihood.shared_clusters import share_at, variance_at

_CLOSE = 1e-3  # in standard errors; Newton's last step then leaves about its square
_MOST_REFITS = 60
# With so small an error, relative to the variance, the profile is a parabola in its logarithm.
_NARROW = 0.0125


@dataclass(frozen=True)
class _Profile:
    analysis: Analysis
    inflation: float  # of the likelihood ratio, by sampling weights

    def root(self, share: float, start: Parameters) -> tuple[float, float, Parameters]:
        """Return the root of the likelihood ratio at a held variance, its slope, and the fit."""
        border = np.append(start.beta, share)
        information, _ = self.analysis.refit(border, np.eye(len(border))[-1:], start)
        root = float(np.sqrt(self.analysis.drop(information) / self.inflation))
        # At the best of the other parameters, the profile's slope is the likelihood's own.
        fall = (
            -information.evaluation.gradient[len(start.beta)] * self.analysis.problem.weight_scale
        )
        return root, fall / self.inflation / max(root, 1e-12), information.evaluation.parameters

    def limit(self, level: float, guess: float, end: float) -> float:
        """Find where the root reaches ``level``, between the estimate and an ``end``."""
        start = self.analysis.evaluation.parameters
        inside, outside, share = float(start.dependence[0]), end, guess
        for _ in range(_MOST_REFITS):
            root, slope, start = self.root(share, start)
            inside, outside = (share, outside) if root < level else (inside, share)
            newton = share + (level - root) / slope if slope else np.nan
            bracketed = min(inside, outside) <= newton <= max(inside, outside)
            if bracketed and abs(level - root) < _CLOSE:
                return variance_at(newton)[0]
            if abs(inside - outside) < 1e-12:
                return variance_at(outside)[0]
            share = newton if bracketed else (inside + outside) / 2.0
        raise ConvergenceError("The search along its profile likelihood did not converge.")


def narrow_intervals(model: FittedModel, level: float) -> DependenceIntervals | None:
    """Return Wald's interval of the logarithm, if it is so narrow that it is the profile's."""
    variance, se = float(model.frailty.variance), variance_error(model)
    if not se < _NARROW * variance:
        return None
    limits = variance * np.exp(np.array([-level, level]) * se / variance)
    return replace(
        DependenceIntervals.unknown(0), variance=limits, p_no_frailty=float(ndtr(-variance / se))
    )


def profile_intervals(analysis: Analysis, level: float) -> DependenceIntervals:
    """Return the variances whose likelihood ratio has a root within ``level``."""
    profile = _Profile(analysis, _inflation(analysis))
    estimates, variance = analysis.evaluation.parameters, float(analysis.model.frailty.variance)
    at_zero = profile.root(0.0, estimates)[0] if variance else 0.0
    se = variance_error(analysis.model)
    guesses = variance + np.array([-0.8, 1.2]) * level * (se if se > 0 else 0.1)
    low, high = map(share_at, np.clip(guesses, variance / 4.0, 50.0 + variance / 2.0))
    limits = [profile.limit(level, low, 0.0) if at_zero > level else 0.0]
    limits.append(variance if estimates.dependence[0] == 1 else profile.limit(level, high, 1.0))
    # Half of the samples without a frailty have their estimate on the bound.
    p = float(ndtr(-at_zero)) if variance else 1.0
    return replace(DependenceIntervals.unknown(0), variance=np.array(limits), p_no_frailty=p)


def _inflation(analysis: Analysis) -> float:
    """Return the variance of the efficient score over its information."""
    if analysis.model.true_likelihood:
        return 1.0
    information, face = analysis.information, analysis.sandwich.face
    x = efficient_direction(information, np.eye(len(face))[-1], face[:, face[-1] == 0])
    scores, curvature = cluster_scores(analysis.evaluation, x), x @ information.multiply(x)
    if not curvature > 0:
        raise ConvergenceError("Its weighted likelihood does not curve downwards at the estimate.")
    return float(scores @ scores / curvature * analysis.problem.weight_scale)
