"""Predictions for a new subject of a new cluster."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.results.curves.blocks import blocks, by_subjects
from marginal_frailty.results.curves.panels import panels
from marginal_frailty.results.curves.paths import Course, by_stratum


def scaled_baseline_at(
    model: FittedModel, subjects: Subjects, times: Floats, after: Floats | None = None
) -> Floats:
    """Return u at ``times + after``, as (times, subjects)."""
    return by_subjects(partial(_scaled_baseline, model), subjects, times, after)


def _scaled_baseline(model: FittedModel, subjects: Subjects, at: Floats) -> Floats:
    if subjects.path is not None:
        return Course(model, subjects, subjects.path).scaled_baseline(at)
    return _times_partial_hazard(model, model.baseline.at, subjects, at)


def _hazard(model: FittedModel, subjects: Subjects, at: Floats) -> Floats:
    return np.asarray(model.margin.hazard(_scaled_baseline(model, subjects, at)))


def _rate(model: FittedModel, subjects: Subjects, at: Floats) -> Floats:
    rate = _chain_rule(model, subjects, at)
    if (
        model.margin.starts_vertically
        and (start := _scaled_baseline(model, subjects, at) == 0).any()
    ):
        # One factor is infinite there, and the other may be 0. What follows gives the limit.
        times = model.baseline.times
        step = np.maximum(1e-6 * times[times > 0][0], 1e-9 * at)
        near, far = (_chain_rule(model, subjects, at + k * step) for k in (1.0, 2.0))
        rate[start] = np.where(near > far, np.inf, 0.0)[start]
    return rate


def _chain_rule(model: FittedModel, subjects: Subjects, at: Floats) -> Floats:
    if subjects.path is None:
        rate = _times_partial_hazard(model, model.baseline.rate, subjects, at)
    else:
        rate = Course(model, subjects, subjects.path).rate(at)
    rate *= np.exp(model.margin.log_slope(_scaled_baseline(model, subjects, at)))
    return rate


def _times_partial_hazard(
    model: FittedModel, of: Callable[[int, Floats], Floats], subjects: Subjects, at: Floats
) -> Floats:
    """Multiply a function of the baseline by each subject's constant partial hazard."""
    values = by_stratum(of, subjects.stratum, at)
    with np.errstate(over="ignore"):
        values *= model.partial_hazard(subjects)
    return values


def scaled_baseline_survived(
    model: FittedModel, subjects: Subjects, after: Floats | None
) -> Floats:
    """Return u at the time that each subject is known to have outlived."""
    if after is None:
        return np.zeros(len(subjects.index))
    u: Floats = scaled_baseline_at(model, subjects, np.zeros(1), after)[0]
    # Past this cumulative hazard, any further hazard would be lost to round-off.
    _require_survivors(model.margin.hazard(u) < 1e9, after)
    return u


def _require_survivors(possible: np.ndarray, after: Floats) -> None:
    if not possible.all():
        raise ValueError(
            f"conditional_after holds {after[possible.argmin()]:g}, a time that the model says no "
            "one outlives."
        )


def cumulative_hazard(
    model: FittedModel,
    subjects: Subjects,
    times: Floats,
    after: Floats | None,
    given: Iterable[tuple[Ints, Callable[[Floats], Floats]]] = (),
) -> Floats:
    """Return minus the log of survival, as (times, subjects).

    ``given`` yields subjects with their hazard given the cluster, as a function of the marginal.
    """
    survived = model.margin.hazard(scaled_baseline_survived(model, subjects, after))
    hazard = by_subjects(partial(_hazard, model), subjects, times, after)
    for rows, own in (each for each in given if len(each[0])):
        survived[rows] = own(survived[rows])
        for block in blocks(len(times), len(survived), len(rows) / len(survived)):
            hazard[block, rows] = own(hazard[block, rows])
    hazard -= survived
    return hazard


def hazard_rate(
    model: FittedModel, subjects: Subjects, times: Floats, after: Floats | None
) -> Floats:
    """Return the marginal hazard at ``times + after``, as (times, subjects)."""
    return by_subjects(partial(_rate, model), subjects, times, after)


def within_periods(
    model: FittedModel, unsplit: Subjects, times: Floats, after: Floats | None
) -> Floats:
    """Return the ratio of each exact partial hazard under `tt` to that of its period."""
    periods = model.schema.periods
    assert periods is not None

    def ratio(some: Subjects, at: Floats) -> Floats:
        rows: Ints = np.arange(len(some.index))[None]
        if some.path is not None:
            rows = Course(model, some, some.path).rows_in_force(at)
        gaps = periods.at_instants(at.ravel()) - periods.table[:, periods.containing(at.ravel())]
        gaps = (model.coef[:, None] * gaps).reshape(-1, *at.shape)
        return np.asarray(np.exp((gaps * some.covariates[:, rows]).sum(axis=0)))

    return by_subjects(ratio, unsplit, times, after)


def percentile(model: FittedModel, subjects: Subjects, p: float, after: Floats | None) -> Floats:
    """Return the first time at which survival is at most ``p``, or infinity."""
    result, margin = np.zeros(len(subjects.index)), model.margin
    if p == 1:
        return result
    with np.errstate(divide="ignore", over="ignore"):
        hazard = margin.hazard(scaled_baseline_survived(model, subjects, after)) - np.log(p)
        needed = margin.exposure(hazard)
        if subjects.path is not None:
            result = Course(model, subjects, subjects.path).inverse(needed)
        else:
            needed /= model.partial_hazard(subjects)
            result = by_stratum(model.baseline.inverse, subjects.stratum, needed[None])[0]
    return result if after is None else result - after


def expectation(
    model: FittedModel, subjects: Subjects, horizon: float, after: Floats | None
) -> Floats:
    """Return the area under each survival curve from 0 to ``horizon``, in linear time."""
    baseline, margin, area = model.baseline, model.margin, np.empty(len(subjects.index))
    if subjects.path is not None:
        begin = np.zeros(len(area)) if after is None else after
        survived = scaled_baseline_survived(model, subjects, after)
        return Course(model, subjects, subjects.path).area(begin, begin + horizon, survived)
    predictor = np.log(model.partial_hazard(subjects))
    for members in rows_by_group(subjects.stratum):
        stratum = subjects.stratum[members[0]]
        start = np.zeros(1) if after is None else after[members]
        bounds = np.array([start, start + horizon])
        nodes, weights = baseline.quadrature(stratum, bounds.ravel())
        values, places = baseline.at(stratum, nodes), np.searchsorted(nodes, bounds)
        passed = np.zeros(1) if after is None else baseline.at(stratum, start)
        for panel in panels(predictor[members]):
            own = slice(None) if after is None else panel.rows
            areas = []
            for ratio in panel.ratios:
                with np.errstate(over="ignore", invalid="ignore"):
                    parts = np.exp(-margin.hazard(values * ratio)) * weights
                    # Sum from the right, so that the small areas of late starts stay precise.
                    rest = np.append(np.cumsum(parts[::-1])[::-1], 0.0)[places[:, own]]
                    areas.append((rest[0] - rest[1]) * np.exp(margin.hazard(passed[own] * ratio)))
            area[members[panel.rows]] = panel.interpolate(np.array(areas))
    if after is not None:
        _require_survivors(np.isfinite(area), after)
    return area
