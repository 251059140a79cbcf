"""Sentences on the dependence that the summaries of several models share."""

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.fitted.dependence_intervals import DependenceIntervals
from marginal_frailty.estimation.fitted.fitted_model import FittedModel

_SMALL_PART, _MOST_TIMES = 0.25, 0.95


def on_holding(model: FittedModel) -> str:
    """Say so if the variance was not estimated."""
    return "" if model.settings.estimates_variance else " (variance held fixed)"


def on_spread_at_bound(model: FittedModel) -> str:
    """Say why an estimated variance, or what stands for it, has no standard error."""
    return f"On a bound, the {model.frailty.parameter_word} has no standard error."


def on_rho_at_bound(model: FittedModel) -> list[str]:
    """Say why an estimated rho has no standard error."""
    estimated = model.dependence if model.settings.rho is None else None
    if estimated is not None and np.isin(estimated.base, [0, 1]).any():
        return ["On a bound, rho has no standard error and its interval is one-sided."]
    return []


def on_tests(intervals: DependenceIntervals) -> list[str]:
    """Say what each p-value tests."""
    tested = []
    if not np.isnan(intervals.p_independent).all():
        tested.append("Beside rho, p tests independence (one-sided).")
    if not np.isnan(intervals.p_exponential):
        tested.append("Beside the variance, p tests exponential frailties: a variance of 1.")
    return [" ".join(tested)] * bool(tested)


def on_missing(model: FittedModel, limits: list[Floats]) -> list[str]:
    """Say why some confidence intervals are missing."""
    if not any(np.isnan(each).any() for each in limits):
        return []
    cause = "the fit, or a refit that they need, did not converge"
    if model.observations is None and model.converged:
        cause = "they were not found at this level before remove_data()"
    return [f"Confidence intervals of the dependence are left out: {cause}."]


def share_of_lifetimes_seen(model: FittedModel) -> float:
    """Return about how many typical subjects fail within follow-up. It needs no data."""
    # At the last few times so few are at risk that one event can move the curve a long way.
    end = np.quantile(model.baseline.times, [_MOST_TIMES], method="higher")
    u = np.array([model.baseline.at(x, end) for x in range(len(model.schema.strata_labels))])
    # Under strong covariates, the subject at their means can be far safer than the average one.
    return max(float(-np.expm1(-model.margin.hazard(u)).mean()), model.n_events / model.n_rows)


def on_tau(model: FittedModel) -> list[str]:
    """Call Kendall's tau an extrapolation, if the data show a small part of the lifetimes."""
    if (share := share_of_lifetimes_seen(model)) >= _SMALL_PART:
        return []
    percent = f"about {share:.0%}" if share >= 0.01 else "under 1%"
    return [
        f"Kendall's tau covers whole lifetimes, but only {percent} of them end within follow-up. "
        "So it is an extrapolation, which rests on the family of the frailties. Report a measure "
        "inside follow-up, such as the chance that both of a pair fail by a time. That is "
        "1 - S1 - S2 + S12, from predict_survival_function and predict_joint_survival."
    ]
