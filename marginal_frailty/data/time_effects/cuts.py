"""Choosing the periods of a fit with `tt`."""

from dataclasses import replace

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.times import last_at_or_before, last_before, rank_times
from marginal_frailty.data.time_effects.periods import MOST_PIECES, Periods
from marginal_frailty.data.time_effects.time_functions import TimeTerm, multipliers
from marginal_frailty.messages import show

MOST_EXACT = 5_000_000  # rows times event times
_LEAST_PERIODS = 32
# The share of a function's variance over the events that may be lost within periods. Its root is
# the spread of the estimate around the exact one, in standard errors.
MOST_LOST = 0.05**2
_FEWEST_FINE, _MOST_FINE = 48, 256  # periods under a smooth baseline
# How far in log time the periods reach before the first event, and after the last.
_EARLY, _LATE = 14.0, 7.0
_GROWTH = 12.0  # out there, they grow by this over the number of periods, each on the one before


def learn_periods(
    terms: list[TimeTerm],
    rows: Observations,
    counts: Floats,
    *,
    smooth: bool,
    with_past: bool,
    most_lost: float = MOST_LOST,
) -> Periods:
    """Choose the periods for some rows, each of which ``counts`` for so many subjects.

    Any event times are merged only so far that a share ``most_lost`` of the functions is lost.
    """
    failed = np.flatnonzero(rows.events)
    failed = failed[np.argsort(rows.durations[failed])]
    terms = [_suited(term, rows.durations[failed], counts[failed]) for term in terms]
    times, rank = rank_times(rows.durations[failed])
    weights, cuts = sum_by(rank, counts[failed], 0), np.empty(0)
    curved = [term.function.at(times) for term in terms if term.function.is_smooth]
    if curved and smooth:
        cuts = _fine_cuts(rows, times, weights, np.vstack(curved))
    elif curved:
        ends = _last_events(rows.n_rows, np.vstack(curved), weights, most_lost)
        cuts = (times[ends] + times[ends + 1]) / 2.0
    merged = len(times) * (bool(curved) and not smooth and len(cuts) < len(times) - 1)
    jumps = np.unique([time for term in terms for time in term.function.jumps])
    cuts = np.union1d(_apart_from(cuts, jumps), jumps)

    p, edges = len(rows.covariates), np.concatenate([[0.0], cuts, [2.0 * cuts.max(initial=1.0)]])
    table = multipliers(terms, p, (edges[:-1] + edges[1:]) / 2.0)
    shares = counts if rows.shares is None else counts * rows.shares
    means = np.average(rows.covariates, axis=1, weights=shares)
    periods = Periods(terms, cuts, table, np.zeros(p), means, merged, with_past=with_past)
    if smooth:
        return replace(periods, exact_events=bool(curved))
    period = periods.containing(times)
    totals = sum_by(period, weights, len(cuts) + 1)
    for row, values in zip(table, periods.multipliers(times), strict=True):
        np.divide(sum_by(period, weights * values, len(totals)), totals, row, where=totals > 0)
    table[~periods.changing] = 1.0
    return replace(periods, shift=means * periods.changing)


def _suited(term: TimeTerm, events: Floats, counts: Floats) -> TimeTerm:
    try:
        return replace(term, function=term.function.suited_to(events, counts))
    except ValueError as error:
        raise ValueError(f"Cannot fit {show(term.label)}: {error}.") from None


def _apart_from(cuts: Floats, jumps: Floats) -> Floats:
    """Drop the cuts that differ from a jump by round-off alone."""
    if not len(jumps):
        return cuts
    edges = np.append(-1.0, jumps)
    return np.asarray(cuts[last_before(edges, cuts) == last_at_or_before(edges, cuts)])


def _last_events(n_rows: int, values: Floats, weights: Floats, most_lost: float) -> Ints:
    """Return the last event time of each period but the last, given the functions' values."""
    if n_rows * len(weights) <= MOST_EXACT:
        return np.arange(len(weights) - 1)
    values = _whitened(values, weights)
    count = _LEAST_PERIODS if most_lost <= MOST_LOST else 2 * len(values) + 2
    progress = _progress(values, weights)
    while count < len(weights):
        period = np.unique(np.floor(progress * count * (1 - 1e-12)), return_inverse=True)[1]
        totals = np.bincount(period, weights) * weights.sum()
        kept = np.array([np.bincount(period, weights * each) for each in values])
        lost, count = 1.0 - np.linalg.eigvalsh((kept / totals) @ kept.T)[0], count + count // 8 + 1
        if lost <= most_lost or (lost <= MOST_LOST and count * n_rows > MOST_PIECES):
            return np.flatnonzero(np.diff(period))
    return np.arange(len(weights) - 1)


def _whitened(values: Floats, weights: Floats) -> Floats:
    """Return combinations of the functions that are uncorrelated over the events, of variance 1."""
    centred = values - np.average(values, axis=1, weights=weights)[:, None]
    centred /= np.maximum(np.abs(centred).max(axis=1, keepdims=True), 1e-300)
    variances, axes = np.linalg.eigh((centred * weights) @ centred.T / weights.sum())
    kept = variances > 1e-10 * variances[-1]
    return np.asarray((axes[:, kept] / np.sqrt(variances[kept])).T @ centred)


def _progress(values: Floats, weights: Floats) -> Floats:
    """Return a clock from 0 to 1 on which equal periods lose the least variance.

    That is the rule of an optimal quantiser: the cube root of the density of the events.
    """
    squares = (np.diff(values) ** 2).sum(axis=0)
    steps = np.cumsum(np.cbrt(squares * (weights[1:] + weights[:-1])))
    return np.append(0.0, steps / steps[-1])


def _fine_cuts(rows: Observations, times: Floats, weights: Floats, values: Floats) -> Floats:
    """Return cuts for the midpoint rule, from near time 0 until long after the last event."""
    count = int(np.clip(MOST_EXACT / 10 / rows.n_rows, _FEWEST_FINE, _MOST_FINE))
    end, started = rows.durations.max(), times > 0
    if started.sum() < 2:
        return np.linspace(0.0, end, count + 1)[1:]
    logs = np.log(times[started])
    # Events may leave long gaps, which the integral crosses all the same.
    clock = _progress(_whitened(values[:, started], weights[started]), weights[started])
    clock = clock + (logs - logs[0]) / np.ptp(logs)
    inner, step = np.interp(np.linspace(0.0, 2.0, count), clock, logs), np.ptp(logs) / count
    inner += 1e-4 * step  # off the first and last events, whose periods round-off would then choose
    early, late = (
        inner[0] - _growing(step, count, _EARLY)[::-1],
        inner[-1] + _growing(step, count, _LATE),
    )
    return np.asarray(np.exp(np.concatenate([early, inner, late])))


def _growing(step: float, count: int, span: float) -> Floats:
    step, rate = max(step, 1e-3), _GROWTH / count
    needed = np.log1p(span * rate / step) / np.log1p(rate)
    return np.cumsum(step * (1.0 + rate) ** np.arange(np.ceil(needed)))
