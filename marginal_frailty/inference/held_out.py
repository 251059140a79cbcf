"""Scores of rows that need not have been in the fit: concordance, and a finite log-likelihood."""

import numpy as np

from marginal_frailty.arrays import Floats, rows_by_group
from marginal_frailty.data.observations import Observations
from marginal_frailty.inference.concordance import concordance
from marginal_frailty.model.baseline.protocol import Baseline
from marginal_frailty.model.fitted import Model
from marginal_frailty.model.outcomes import row_exposures
from marginal_frailty.problem.layout import lay_out
from marginal_frailty.problem.pairing import pair_up


def held_out_log_likelihood(model: Model, observations: Observations) -> float:
    """Return the model's objective on new rows, without its penalty, per unit of weight."""
    settings, weights = model.settings, observations.row_weights
    baseline = model.baseline.with_density(model.margin, grouped=settings.ties == "grouped")
    u = row_exposures(model, observations, baseline)
    pairing = pair_up(observations, settings, observations.events, model.dependence)
    layout = lay_out(observations, settings, observations.events, weights, pairing)
    rho = model.rho if settings.likelihood == "full" else np.ones(1)
    jumps = layout.event_weight @ _log_jumps(model, observations, baseline, u)[layout.order]
    value = layout.likelihood(u[:, layout.order], rho).value + jumps
    return float(value / weights.sum())


def _log_jumps(model: Model, observations: Observations, baseline: Baseline, u: Floats) -> Floats:
    """Return the log of each event's rise in u, or of its derivative. It is 0 for other rows."""
    jump, failed = np.ones(observations.n_rows), np.flatnonzero(observations.events)
    for rows in (failed[each] for each in rows_by_group(observations.stratum[failed])):
        jump[rows] = baseline.rate(observations.stratum[rows[0]], observations.durations[rows])
        jump[rows] *= model.partial_hazard(observations.covariates[:, rows])
    if model.settings.ties == "grouped":
        # An event at time 0, before any visit, takes the length of the first interval.
        jump[failed] *= baseline.event_times[0]
    if model.settings.bracketed:
        jump = np.where(observations.events & (u[0] > u[1]), u[0] - u[1], jump)
    return np.log(jump)


def concordance_of(model: Model, data: Observations) -> float:
    """Return the concordance of the model's ranking with some outcomes, or NaN if there is none."""
    risk, weights = model.log_partial_hazard(data.covariates), data.row_weights
    return concordance(data.durations, data.events, risk, weights, data.stratum, data.entries)
