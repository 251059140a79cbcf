"""A fitted model's exposures and hazards at the times that some rows were seen."""

from functools import partial

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.times import last_before
from marginal_frailty.fitted.model import Model
from marginal_frailty.model.baseline.protocol import Baseline
from marginal_frailty.model.frailty import Member
from marginal_frailty.model.member import as_member


def lower_bounds(model: Model, observations: Observations) -> Floats | None:
    """Return when each event's interval starts, or None if all events are taken as exact."""
    if model.settings.ties != "grouped":
        return observations.lower
    visits = model.baseline.times
    return np.append(visits, -1.0)[last_before(visits, observations.durations)]


def row_exposures(
    model: Model, observations: Observations, baseline: Baseline | None = None
) -> Floats:
    """Return u at each row's exit, then at the start of its event's interval, then at its entry."""
    points = [observations.durations]
    if (lower := lower_bounds(model, observations)) is not None:
        points.append(np.where(observations.events, lower, -1.0))
    if observations.truncated:
        points.append(observations.starts)
    read = partial((baseline or model.baseline).by_row, observations.stratum)
    tied = observations.events if model.settings.ties == "efron" and baseline is None else None
    values = [read(points[0], tied), *map(read, points[1:])]
    with np.errstate(over="ignore"):
        return np.asarray(np.array(values) * model.partial_hazard(observations.covariates))


def path_exposures(model: Model, observations: Observations) -> Floats:
    """Return `row_exposures`, with what each subject had built up over its earlier spells."""
    u, spells = row_exposures(model, observations), observations.spells
    if spells is None or not observations.truncated:
        return u
    entry = u[-1].copy()
    rises = np.subtract(u, entry, out=np.zeros(u.shape), where=u > entry)
    return np.asarray(rises + spells.total_before(rises[0]) + entry[spells.first][spells.subject])


def outcomes(model: Model, observations: Observations) -> Member:
    """Return what was seen of each of ``observations.subjects``, as arrays."""
    last = observations.last_rows
    u, events = path_exposures(model, observations)[:, last], observations.events[last]
    if not model.settings.bracketed:
        return as_member(model.margin, u[0], None, events)
    # Where everyone left fails, an event says only that its subject outlived the visit before.
    certain = events & np.isinf(u[0])
    with np.errstate(invalid="ignore"):
        return as_member(model.margin, np.where(certain, u[1], u[0]), u[1], events & ~certain)
