"""Predictions for a new subject of a new cluster."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.polynomial import chebyshev

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.data.schema import Subjects
from marginal_frailty.model.fitted import Model

# A restricted mean is analytic in the linear predictor. On panels this wide, so many Chebyshev
# nodes reproduce it to round-off.
_PANEL_WIDTH = 2.0
_PANEL_NODES = chebyshev.chebpts1(18)


def odds_at(model: Model, subjects: Subjects, times: Floats, after: Floats | None = None) -> Floats:
    """Return the failure odds at ``times + after``, as (times, subjects)."""
    odds = np.empty((len(times), len(subjects.index)))
    for rows in rows_by_group(subjects.stratum):
        at = times[:, None] if after is None else times[:, None] + after[rows]
        odds[:, rows] = model.baseline.at(subjects.stratum[rows[0]], at)
    with np.errstate(over="ignore"):
        odds *= model.partial_hazard(subjects.covariates)
    return odds


def odds_survived(model: Model, subjects: Subjects, after: Floats | None) -> Floats:
    """Return the odds at the time that each subject is known to have outlived."""
    if after is None:
        return np.zeros(len(subjects.index))
    odds = model.baseline.by_row(subjects.stratum, after)
    if np.isinf(odds).any():
        raise ValueError(
            f"conditional_after holds {after[odds.argmax()]:g}, a time that the model says no one "
            "outlives."
        )
    return odds * model.partial_hazard(subjects.covariates)


def percentile(model: Model, subjects: Subjects, p: float, after: Floats | None) -> Floats:
    """Return the first time at which survival is at most ``p``, or infinity."""
    result = np.zeros(len(subjects.index))
    if p == 1:
        return result
    with np.errstate(divide="ignore", over="ignore"):
        needed = (1.0 + odds_survived(model, subjects, after)) / p - 1.0
        needed *= (1.0 - 1e-12) / model.partial_hazard(subjects.covariates)
    for rows in rows_by_group(subjects.stratum):
        times, odds = model.baseline.steps(subjects.stratum[rows[0]])
        result[rows] = np.append(times, np.inf)[np.searchsorted(odds, needed[rows])]
    return result if after is None else result - after


def expectation(model: Model, subjects: Subjects, horizon: float, after: Floats | None) -> Floats:
    """Return the area under each survival curve from 0 to ``horizon``, in linear time."""
    start = np.zeros(len(subjects.index)) if after is None else after
    panel, place = np.divmod(np.log(model.partial_hazard(subjects.covariates)), _PANEL_WIDTH)
    to_series = np.linalg.inv(chebyshev.chebvander(_PANEL_NODES, len(_PANEL_NODES) - 1))
    area = np.empty(len(start))
    for members in rows_by_group(subjects.stratum):
        times, odds = model.baseline.steps(subjects.stratum[members[0]])
        times, odds = np.append(0.0, times), np.append(0.0, odds)
        for chosen in rows_by_group(panel[members].astype(np.intp)):
            rows = members[chosen]
            ratios = np.exp(_PANEL_WIDTH * (panel[rows[0]] + (_PANEL_NODES + 1.0) / 2.0))
            series = to_series @ _areas(times, odds, ratios, start[rows], horizon)
            area[rows] = chebyshev.chebval(2 * place[rows] / _PANEL_WIDTH - 1, series, tensor=False)
    return area * (1.0 + odds_survived(model, subjects, after))


def _areas(times: Floats, odds: Floats, ratios: Floats, start: Floats, horizon: float) -> Floats:
    """Integrate the survival at each odds ratio from each start, as (ratios, starts or 1)."""
    limits = np.array([start, start + horizon])[:, : len(start) if start.any() else 1]
    step = np.searchsorted(times, limits, side="right") - 1
    widths, spent = np.diff(times, append=max(times[-1], limits.max())), limits - times[step]
    areas = np.empty((len(ratios), limits.shape[1]))
    for index, ratio in enumerate(ratios):
        with np.errstate(over="ignore"):
            survival = 1.0 / (1.0 + odds * ratio)
        # Summed from the right, where the curve is small, so that late starts keep their digits.
        after = np.cumsum((survival * widths)[::-1])[::-1][step] - survival[step] * spent
        areas[index] = after[0] - after[1]
    return areas


def cumulative_hazard(
    model: Model,
    subjects: Subjects,
    times: Floats,
    after: Floats | None,
    given: Iterable[tuple[Ints, Callable[[Floats], Floats]]] = (),
) -> Floats:
    """Return minus the log of survival, as (times, subjects).

    ``given`` yields subjects whose hazard is another function of u than the margin's.
    """
    survived, u = odds_survived(model, subjects, after), odds_at(model, subjects, times, after)
    others = [(rows, own(u[:, rows]) - own(survived[rows])) for rows, own in given]
    hazard = np.log1p(u, out=u)
    hazard -= np.log1p(survived)
    for rows, values in others:
        hazard[:, rows] = values
    return hazard
