"""Scores of rows that need not have been in the fit: concordance, and a finite log-likelihood."""

from dataclasses import replace

import numpy as np

from marginal_frailty.arrays import Floats, rows_by_group
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_hazards import scaled_baseline_of_rows
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.base import Baseline
from marginal_frailty.results.goodness_of_fit.concordance import concordance


def held_out_log_likelihood(model: FittedModel, observations: Observations) -> float:
    """Return the model's objective on new rows, without its penalty, per unit of weight."""
    settings, total = model.settings, observations.subjects.row_weights.sum()
    baseline = model.baseline.with_density(model.margin, grouped=settings.ties == "grouped")
    u = scaled_baseline_of_rows(model, observations, baseline)
    layout, dependence, excess = model.kind.held_out(model, observations, u)
    # A held-out row may lie far from the fit's, and overflow the derivatives, which are not used.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        jumps = layout.event_weight @ log_jumps(model, observations, baseline, u)[layout.order]
        value = layout.likelihood(u[:, layout.order], dependence).value + jumps + excess
    if np.isnan(value):
        cause = "an extreme covariate" if model.converged else "the fit's warning on convergence"
        raise ValueError(f"The log-likelihood of these rows overflows. Look for {cause}.")
    return float(value / total)


def log_jumps(
    model: FittedModel, observations: Observations, baseline: Baseline, u: Floats
) -> Floats:
    """Return the log of each event's rise in u, or of its derivative. It is 0 for other rows."""
    jump, failed = np.ones(observations.n_rows), np.flatnonzero(observations.events)
    for rows in (failed[each] for each in rows_by_group(observations.stratum[failed])):
        jump[rows] = baseline.rate(observations.stratum[rows[0]], observations.durations[rows])
        jump[rows] *= model.partial_hazard(observations, rows)
    if model.settings.ties == "grouped":
        # An event at time 0, before any visit, takes the length of the first interval.
        jump[failed] *= baseline.event_times[0]
    if model.settings.bracketed:
        jump = np.where(observations.events & (u[0] > u[1]), u[0] - u[1], jump)
    return np.log(jump)


def concordance_of(model: FittedModel, data: Observations) -> float:
    """Return the concordance of the model's ranking with some outcomes, or NaN if there is none."""
    model.require_times("Concordance", "Compare models by AIC_partial_, or by score's default.")
    if (periods := data.whole.periods) is not None:
        # Those at risk are compared at one value of each function, and only once they have entered.
        plain = replace(periods, exact_events=False, with_past=False)
        if periods.exact_events or data.before_entry is not None:
            data = replace(data.whole, periods=plain).pieces
    risk, weights = model.log_partial_hazard(data), data.row_weights
    return concordance(data.durations, data.events, risk, weights, data.stratum, data.entries)
