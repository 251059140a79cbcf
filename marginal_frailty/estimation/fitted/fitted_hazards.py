"""A fitted model's scaled baselines and hazards at the times that some rows were seen."""

from functools import partial

import numpy as np
from scipy.special import exprel

from marginal_frailty.arrays import Floats, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.times import last_before
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.base import Baseline, in_strata
from marginal_frailty.model.baseline.steps import Steps
from marginal_frailty.model.frailty import Member
from marginal_frailty.model.member import as_member

_MOST_AT_START = 1e5


def lower_bounds(model: FittedModel, observations: Observations) -> Floats | None:
    """Return when each event's interval starts, or None if all events are taken as exact."""
    if model.settings.ties != "grouped":
        return observations.lower
    visits = model.baseline.times
    return np.append(visits, -1.0)[last_before(visits, observations.durations)]


def _ends(model: FittedModel, observations: Observations) -> list[Floats]:
    """Return each row's exit, and then the start of its event's interval if there are such."""
    if (lower := lower_bounds(model, observations)) is None:
        return [observations.durations]
    return [observations.durations, np.where(observations.events, lower, -1.0)]


def _scaled(model: FittedModel, rows: Observations, baseline: Baseline, values: Floats) -> Floats:
    """Turn values of Lambda, of which the first are at the exits, into u."""
    if model.settings.ties == "efron" and baseline is model.baseline:
        values[0] -= rows.events * in_strata(baseline.shortfall, rows.stratum, rows.durations)
    with np.errstate(over="ignore"):
        return np.asarray(values * model.partial_hazard(rows))


def scaled_baseline_of_rows(
    model: FittedModel, observations: Observations, baseline: Baseline | None = None
) -> Floats:
    """Return u at each row's exit, then at the start of its event's interval, then at its entry."""
    points, baseline = _ends(model, observations), baseline or model.baseline
    if observations.truncated:
        points.append(observations.starts)
    values = np.array([baseline.by_row(observations.stratum, at) for at in points])
    return _scaled(model, observations, baseline, values)


def row_gains(model: FittedModel, observations: Observations) -> Floats:
    """Return `scaled_baseline_of_rows` less each row's u at its entry, without cancellation."""
    gain = partial(in_strata, model.baseline.between, observations.stratum, observations.starts)
    values = [gain(at) for at in _ends(model, observations)]
    values += [np.zeros(observations.n_rows)] * observations.truncated
    return _scaled(model, observations, model.baseline, np.array(values))


def scaled_baseline_on_paths(model: FittedModel, observations: Observations) -> Floats:
    """Return `scaled_baseline_of_rows`, with what each subject built up over its earlier rows."""
    start_stop = observations.start_stop
    if start_stop is None or not observations.truncated:
        return scaled_baseline_of_rows(model, observations)
    gains, subjects = row_gains(model, observations), observations.subjects
    entry = (
        scaled_baseline_of_rows(model, subjects)[-1][start_stop.subject]
        if subjects.truncated and observations.before_entry is None
        else 0.0
    )
    return np.asarray(gains + start_stop.total_before(gains[0]) + entry)


def scaled_baseline_at_entry(model: FittedModel, rows: Observations) -> Floats:
    """Return each subject's u at its entry, where some enter late and the past bears on them."""
    if rows.before_entry is None:
        return np.asarray(scaled_baseline_of_rows(model, rows.subjects)[-1])
    return sum_by(rows.row_subject, np.where(rows.before_entry, row_gains(model, rows)[0], 0.0), 0)


def require_digits(
    model: FittedModel, rows: Observations | Subjects, starts: Floats, purpose: str
) -> None:
    """Refuse what subtracts Lambda at the rows' starts, if that dwarfs what is left."""
    baseline = model.baseline
    if isinstance(baseline, Steps) and baseline.jumps is not None:
        most = _MOST_AT_START / model.partial_hazard(rows)
        if (baseline.by_row(rows.stratum, starts) > most).any():
            raise ValueError(
                f"{purpose} would be lost to round-off, since the linear predictor rises so far "
                "with time. Subtract from each covariate its trend in time, which changes no "
                "coefficient, and fit again."
            )


def outcomes(model: FittedModel, observations: Observations, u: Floats | None = None) -> Member:
    """Return what was seen of each of ``observations.subjects``, as arrays.

    ``u`` may stand in for their `scaled_baseline_on_paths`.
    """
    last = observations.last_rows
    u = scaled_baseline_on_paths(model, observations)[:, last] if u is None else u
    events = observations.events[last]
    if not model.settings.bracketed:
        return as_member(model.margin, u[0], None, events)
    # Where everyone left fails, an event says only that its subject outlived the visit before.
    certain = events & np.isinf(u[0])
    with np.errstate(invalid="ignore"):
        return as_member(model.margin, np.where(certain, u[1], u[0]), u[1], events & ~certain)


def marginal_residuals(model: FittedModel, observations: Observations) -> Floats:
    """Return events less the marginal cumulative hazard over the time at risk."""
    scaled = row_gains if model.margin.memoryless else scaled_baseline_on_paths
    hazards, events = model.margin.hazard(scaled(model, observations)), observations.events
    hazard = hazards[0]
    if model.settings.bracketed:
        # An event's time is spread over its interval, so its expected hazard stands in.
        with np.errstate(invalid="ignore", over="ignore"):
            width = np.minimum(hazards[0] - hazards[1], 1e3)
            hazard = np.where(events, hazards[1] + 1.0 - 1.0 / exprel(width), hazard)
    return np.asarray(events - hazard + (hazards[-1] if observations.truncated else 0.0))
