"""Scores of rows that need not have been in the fit: concordance, and a finite log-likelihood.

A step function gives density zero to a time between its jumps, so the baseline's cumulative hazard
is joined by straight lines through a few of its steps.
"""

import numpy as np

from marginal_frailty.arrays import Floats, rows_by_group
from marginal_frailty.data.observations import Observations
from marginal_frailty.inference.concordance import concordance
from marginal_frailty.model.fitted import Baseline, Model
from marginal_frailty.problem.layout import lay_out


def _knots(baseline: Baseline, stratum: int, *, every_step: bool) -> tuple[Floats, Floats]:
    """Return times and cumulative hazards, from the origin on. Only the data set the times."""
    times, odds = baseline.steps(stratum)
    times, hazard = times[np.isfinite(odds)], np.log1p(odds[np.isfinite(odds)])
    if not len(times):
        # A stratum with no events gets half of the smallest first step of any other.
        times, hazard = baseline.times[-1:], np.log1p(baseline.odds.min(keepdims=True)) / 2.0
    elif not every_step:
        pieces = int(np.ceil(2.0 * len(times) ** (1 / 3)))
        chosen = np.unique(np.ceil(np.arange(1, pieces + 1) * len(times) / pieces).astype(int)) - 1
        times, hazard = times[chosen], hazard[chosen]
    origin = 0.0 if times[0] > 0 else -(times[1] if len(times) > 1 else 1.0)
    return np.append(origin, times), np.append(0.0, hazard)


def _smooth(knots: Floats, hazard: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Return the odds and their derivative. After the last knot the hazard falls off as 1 / t."""
    piece = np.clip(np.searchsorted(knots, times) - 1, 0, len(knots) - 2)
    rate = (np.diff(hazard) / np.diff(knots))[piece]
    beyond = np.maximum(times - knots[-1], 0.0) * rate
    odds = np.expm1(np.interp(times, knots, hazard) + np.log1p(beyond))
    return odds, rate / (1.0 + beyond) * (1.0 + odds)


def held_out_log_likelihood(model: Model, observations: Observations) -> float:
    """Return the model's objective on new rows, without its penalty, per unit of weight."""
    grouped, n = model.settings.ties == "grouped", observations.n_rows
    exits, before, entries, log_jump = np.zeros((4, n))
    for rows in rows_by_group(observations.stratum):
        stratum = int(observations.stratum[rows[0]])
        knots, hazard = _knots(model.baseline, stratum, every_step=grouped)
        times = observations.durations[rows]
        exits[rows], jump = _smooth(knots, hazard, times)
        if grouped:
            starts = np.append(knots[0], model.baseline.times[model.baseline.times > knots[0]])
            earlier = starts[np.maximum(np.searchsorted(starts, times * (1 - 1e-10)) - 1, 0)]
            before[rows] = _smooth(knots, hazard, earlier)[0]
            jump = np.where(times > earlier, exits[rows] - before[rows], jump * np.diff(knots)[0])
        log_jump[rows] = np.log(jump)
        if observations.entries is not None:
            late = observations.entries[rows]
            entries[rows] = np.where(late > 0, _smooth(knots, hazard, late)[0], 0.0)

    weights, dependence = observations.row_weights, model.dependence
    layout = lay_out(observations, model.settings, observations.events, weights, dependence)
    points = [exits, *[before] * grouped, *[entries] * observations.truncated]
    predictor = model.log_partial_hazard(observations.covariates)
    u = (np.array(points) * np.exp(predictor))[:, layout.order]
    is_full = model.settings.likelihood == "full"
    rho = model.rho if is_full else np.ones(len(layout.labels))
    value = layout.likelihood(u, rho).value
    value += float(layout.event_weight @ (log_jump + predictor)[layout.order])
    return float(value / weights.sum())


def concordance_of(model: Model, data: Observations) -> float:
    """Return the concordance of the model's ranking with some outcomes, or NaN if there is none."""
    risk, weights = model.log_partial_hazard(data.covariates), data.row_weights
    return concordance(data.durations, data.events, risk, weights, data.stratum, data.entries)
