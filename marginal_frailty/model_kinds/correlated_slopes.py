"""The derivatives of curves given relatives whose frailties are correlated.

They are central differences of the curves themselves, so they serve every structure and family.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_hazards import lower_bounds, scaled_baseline_on_paths
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.history_slopes import HazardSlopes, HistorySums
from marginal_frailty.model.clusters.posteriors import relatives_slopes
from marginal_frailty.model.correlated_gamma import Gamma
from marginal_frailty.model_kinds.correlated_posteriors import curves_given, history_of

_STEP = 1e-4  # relative
_MOST_DIFFERENCED = 12  # relatives. Each costs two passes over its cluster.


def _parts(model: FittedModel, rows: Observations) -> Floats:
    """Return each subject's u when last known alive, and any gain over its event's interval."""
    u = scaled_baseline_on_paths(model, rows)[:, rows.last_rows]
    if not model.settings.bracketed:
        return u[:1]
    alive = np.where(rows.events[rows.last_rows], u[1], u[0])
    with np.errstate(invalid="ignore"):
        return np.array([alive, u[0] - alive])


def _order(rows: Observations, parts: Floats) -> Ints:
    """Sort subjects by cluster, and then by their data, so that the rows' order does not matter."""
    return np.lexsort((rows.subjects.events, *parts, rows.subjects.cluster))


def history_sums(model: FittedModel, rows: Observations) -> HistorySums:
    """Answer `ModelKind.history_sums`, with the `_parts` of each relative."""
    parts, cuts = _parts(model, rows), [rows.starts, rows.durations]
    if (lower := lower_bounds(model, rows)) is not None:
        lower = lower if rows.start_stop is None else np.maximum(lower, rows.starts)
        cuts.insert(1, np.where(rows.events, lower, rows.durations))
    cuts[0][rows.first_rows] = -1.0  # survival until a late entry counts too
    k, rank = len(parts), np.argsort(_order(rows, parts))
    return HistorySums(
        np.tile(np.arange(rows.n_rows), k),
        np.array([np.concatenate(cuts[:-1]), np.concatenate(cuts[1:])]),
        (k * rank[rows.row_subject] + np.arange(k)[:, None]).ravel(),
        k * np.bincount(rows.subjects.cluster),
    )


def conditional_slopes(
    model: FittedModel, rows: Observations, cluster: Ints, members: pd.DataFrame, u: Floats
) -> HazardSlopes:
    """Answer `ModelKind.conditional_slopes`."""
    parts, marginal = _parts(model, rows), model.margin.hazard(u)
    relatives = _order(rows, parts).reshape(rows.n_clusters, -1)

    def given(at: FittedModel = model, parts: Floats = parts, own: Floats = marginal) -> Floats:
        hazard, seen = own.copy(), history_of(at, rows, np.cumsum(parts, axis=0)[::-1])
        for some, curve in curves_given(at, rows, *seen, cluster, members):
            hazard[..., some] = curve(own[..., some])
        return hazard

    hazard, up, down = given(own=np.multiply.outer([1.0, 1.0 + _STEP, 1.0 - _STEP], marginal))
    in_own = _over(up - down, 2.0 * _STEP * marginal) * np.exp(model.margin.log_slope(u))
    in_history = np.zeros((*u.shape, relatives.shape[1], len(parts)))
    if relatives.shape[1] > _MOST_DIFFERENCED and type(model.frailty) is Gamma:
        history, variance = history_of(model, rows)[0], model.frailty.variance
        slopes = relatives_slopes(history, cluster, members, marginal, variance)
        # Those follow the order of the rows.
        place = relatives.argsort(axis=1).argsort(axis=1)[cluster]
        slopes = np.take_along_axis(slopes, place[None], axis=2)
        in_history[..., 0] = slopes * np.exp(model.margin.log_slope(parts[0, relatives[cluster]]))
    else:
        for place, part in np.ndindex(in_history.shape[2:]):
            if (values := parts[part, relatives[cluster, place]]).any():
                step = np.zeros(parts.shape)
                step[part, relatives[:, place]] = _STEP
                change = given(parts=parts * (1.0 + step)) - given(parts=parts * (1.0 - step))
                in_history[..., place, part] = _over(change, 2.0 * _STEP * values)
    in_dependence = _in_dependence(model, given, u.shape)
    return HazardSlopes(hazard, in_own, in_dependence, in_history.reshape(*u.shape, -1))


def _over(change: Floats, step: Floats) -> Floats:
    """Divide, where there is a step. A u of 0 has no error, so its slope is not needed."""
    return np.asarray(change / np.where(step > 0, step, np.inf))


def _in_dependence(
    model: FittedModel, given: Callable[[FittedModel], Floats], shape: tuple[int, ...]
) -> Floats:
    p, dependence = len(model.coef), model.dependence
    covariance = model.covariance[p:, p:]
    slopes = np.zeros((*shape, len(covariance)))
    if dependence is None:
        return slopes
    values = np.append(dependence.base, model.frailty.variance)
    room = np.append(np.minimum(dependence.base, 1.0 - dependence.base), values[-1])

    for move, dual in _free_directions(covariance, room):
        up, down = (given(model.at_dependence(each)) for each in (values + move, values - move))
        slopes += (up - down)[..., None] / 2.0 * dual
    return slopes


def _free_directions(covariance: Floats, room: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield small moves that keep to the bounds, and how to turn each one's effect into slopes.

    They are the axes of the errors, so that correlations which a constraint ties move together.
    """
    free = np.flatnonzero((covariance.diagonal() > 0) & (room[: len(covariance)] > 0))
    se = np.sqrt(covariance.diagonal()[free])
    sizes, axes = np.linalg.eigh(covariance[np.ix_(free, free)] / np.outer(se, se))
    for axis in axes.T[sizes > 1e-10]:
        step = 10.0 * _STEP / max(np.abs(se * axis / room[free]).max(), 1.0)
        move, dual = np.zeros(len(room)), np.zeros(len(covariance))
        move[free], dual[free] = step * se * axis, axis / (step * se)
        yield move, dual
