"""Confidence intervals of a shared-frailty model's curves, given a cluster's history.

The cumulative hazard reads the estimates through the subject's u, the variance, and the history's
total U of the scaled baselines. The history itself is taken as seen.
"""

import numpy as np
from scipy import sparse

from marginal_frailty.arrays import Floats, Ints, rows_by_group, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.cluster_frailties import ClusterFrailties
from marginal_frailty.estimation.fitted.fitted_hazards import require_digits
from marginal_frailty.model.linear_predictor import ALL, Selection
from marginal_frailty.results.curve_intervals.first_event import fill_early_upper_limits
from marginal_frailty.results.curve_intervals.joint_errors import JointErrors
from marginal_frailty.results.curves.blocks import some_of
from marginal_frailty.threads import serial_blas

_SUBJECTS_AT_ONCE = 200


def _summed_u(
    analysis: Analysis,
    data: Observations | Subjects,
    chosen: Selection,
    ends: Floats,
    group: Ints,
    size: int,
) -> tuple[Floats, sparse.csr_array]:
    """Add up u over rows with (2, n) ``ends`` within groups, and give its slopes by group."""
    model, objective = analysis.model, analysis.problem.objective
    ratio, stratum = model.partial_hazard(data, chosen), data.stratum[chosen]
    q = objective.basis.block_size
    u, slopes = np.zeros(len(group)), sparse.csr_array((size, objective.basis.size))
    for rows in rows_by_group(stratum):
        for sign, at in zip((-1.0, 1.0), ends[:, rows], strict=True):
            found = model.baseline.sensitivity(stratum[rows[0]], at)
            part = sign * ratio[rows] * found.value
            u[rows] += part
            read = found.value > 0
            places = (
                group[rows[read]].repeat(q),
                (q * found.block[read, None] + np.arange(q)).ravel(),
            )
            values = (part[:, None] * found.slopes)[read].ravel()
            slopes += sparse.csr_array((values, places), slopes.shape)
    z = model.centred(data, chosen) / analysis.problem.scale[:, None]
    in_coef = np.array([*(sum_by(group, u * x, size) for x in z), np.zeros(size)]).T
    return sum_by(group, u, size), sparse.hstack([sparse.csr_array(in_coef), slopes], "csr")


def _own_u(
    analysis: Analysis, subjects: Subjects, chosen: Ints, times: Floats
) -> tuple[Floats, sparse.csr_array]:
    """Return u and its slopes for consecutive subjects, each at all the times."""
    n, path = len(subjects.index), subjects.path
    owner = np.arange(n) if path is None else path.start_stop.subject
    rows = np.flatnonzero(np.isin(owner, chosen))
    start, stop = (
        (-np.inf, np.inf) if path is None else (path.start[rows, None], path.stop[rows, None])
    )
    at = np.broadcast_to(times, (len(rows), len(times)))
    ends = np.clip([np.full(at.shape, -1.0), at], start, stop).reshape(2, -1)
    group = ((owner[rows, None] - chosen[0]) * len(times) + np.arange(len(times))).ravel()
    return _summed_u(
        analysis, subjects, rows.repeat(len(times)), ends, group, len(chosen) * len(times)
    )


@serial_blas
def hazard_intervals_given(
    analysis: Analysis,
    subjects: Subjects,
    history: Observations,
    cluster: Ints,
    times: Floats,
    alpha: float,
    *,
    band: bool,
) -> Floats:
    """Return lower and upper limits as (2, times, subjects). A ``cluster`` of -1 has no history."""

    def upper_at(chosen: Ints, at: Floats) -> Floats:
        some = some_of(subjects, chosen)
        return np.asarray(_wald_intervals(analysis, some, history, cluster[chosen], at, alpha)[1])

    intervals = _wald_intervals(analysis, subjects, history, cluster, times, alpha, band=band)
    fill_early_upper_limits(analysis.model, subjects, times, intervals[1], upper_at)
    return intervals


def _wald_intervals(
    analysis: Analysis,
    subjects: Subjects,
    history: Observations,
    cluster: Ints,
    times: Floats,
    alpha: float,
    *,
    band: bool = False,
) -> Floats:
    model, objective, p = analysis.model, analysis.problem.objective, len(analysis.model.coef)
    require_digits(model, history, history.starts, "Confidence intervals given this history")
    if subjects.path is not None:
        require_digits(model, subjects, subjects.path.start, "Confidence intervals along this path")
    ends = np.array([history.starts, history.durations])
    size = history.n_clusters + 1
    _, in_history = _summed_u(analysis, history, ALL, ends, history.cluster, size)
    frailties, intervals = (
        ClusterFrailties.of(model, history),
        np.empty((2, len(times), len(cluster))),
    )
    for first in range(0, len(cluster), _SUBJECTS_AT_ONCE):
        chosen = np.arange(first, min(first + _SUBJECTS_AT_ONCE, len(cluster)))
        u, in_own = _own_u(analysis, subjects, chosen, times)
        read = np.union1d(np.arange(p + 1), in_own.indices)
        needed, place = np.unique(cluster[chosen] % size, return_inverse=True)
        units = sparse.csr_array(sparse.identity(objective.size, format="csr"))[read]
        covariance = analysis.covariance(sparse.vstack([units, in_history[needed]], "csr"))
        for index, subject in enumerate(chosen):
            own = slice(index * len(times), (index + 1) * len(times))
            frailty = frailties.take(cluster[[subject]])
            by_u, by_variance, by_history = frailty.log_hazard_slopes(u[own])
            slopes = np.column_stack([in_own[own][:, read].toarray() * by_u[:, None], by_history])
            slopes[:, p] = by_variance / analysis.scale[p]
            kept = np.append(np.arange(len(read)), len(read) + place[index])
            row = subjects.first_rows[[subject]]
            z = model.centred(subjects, row)
            df = model.effective_clusters.curve_df(z, subjects.stratum[row[0]])
            reach = JointErrors(covariance[np.ix_(kept, kept)]).reach(slopes, df, alpha, band=band)
            reach[(u[own] > 0) & model.unbounded.any()] = np.inf
            intervals[..., subject] = frailty.hazard(u[own]) * np.exp([-reach, reach])
    return intervals
