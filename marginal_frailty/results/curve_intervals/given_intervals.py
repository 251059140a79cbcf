"""Confidence intervals of curves given a cluster's history, survival so far, or both.

A cumulative hazard reads the estimates through the subject's own u, the dependence, and some sums
of u over the history. The model gives its slopes in those, and the delta method does the rest. The
history itself is taken as seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marginal_frailty.arrays import Floats, Ints, offsets, rows_by_group
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_hazards import require_digits
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.history_slopes import HazardSlopes
from marginal_frailty.messages import silenced
from marginal_frailty.model.margin import Margin
from marginal_frailty.results.clusters.cluster_tables import Relatives
from marginal_frailty.results.curve_intervals.covariances import Covariances
from marginal_frailty.results.curve_intervals.first_event import quiet_stretches
from marginal_frailty.results.curve_intervals.joint_errors import MOST_BLOCKS, JointErrors
from marginal_frailty.results.curve_intervals.summed_u import own_u, summed_u
from marginal_frailty.results.curve_intervals.wald_intervals import warn_of_decided_curves
from marginal_frailty.results.curves.blocks import some_of
from marginal_frailty.results.curves.survival import scaled_baseline_at
from marginal_frailty.threads import serial_blas

_TIMES_AT_ONCE, _SUBJECTS_AT_ONCE, _CELLS_AT_ONCE = 200, 200, 2**13
_MOST_SUMS = 24  # a longer history is condensed, since each sum costs a linear solve


class _Curve(NamedTuple):
    """One subject's cumulative hazard, with its slopes in some parameters and then in some sums."""

    subject: int
    hazard: Floats
    slopes: Floats
    parameters: Ints
    sums: sparse.csr_array  # their own slopes in all the parameters
    history: int  # curves with the same number have the same sums


@serial_blas
def hazard_intervals_given(
    analysis: Analysis,
    subjects: Subjects,
    relatives: Relatives | None,
    times: Floats,
    after: Floats | None,
    alpha: float,
    *,
    band: bool,
) -> Floats:
    """Return lower and upper limits as (2, times, subjects). The times count from any ``after``."""
    model, n = analysis.model, len(subjects.index)
    if relatives is not None:
        history = relatives.history
        require_digits(model, history, history.starts, "Confidence intervals given this history")
    if subjects.path is not None:
        require_digits(model, subjects, subjects.path.start, "Confidence intervals along this path")
    survived, shift = (np.full(n, -1.0), np.zeros(n)) if after is None else (after, after)
    method = _DeltaMethod(analysis, subjects, relatives, survived, alpha)
    intervals, step = np.empty((2, len(times), n)), len(times) if band else _TIMES_AT_ONCE
    for some in (slice(first, first + step) for first in range(0, len(times), step)):
        method.fill(intervals[:, some], np.arange(n), times[some], shift, band=band)
    warn_of_decided_curves(subjects, np.isnan(intervals[1].max(axis=0)))

    # Until the next event, the upper limit is that at the next event: see `first_event`.
    origins, firsts = quiet_stretches(model, subjects, after)
    early = np.zeros(n, dtype=bool)
    for time in times:
        early |= (origins < time + shift) & (time + shift < firsts)
    at_first = np.full((2, 1, n), np.inf)
    method.fill(at_first, np.flatnonzero(early & (firsts < np.inf)), np.zeros(1), firsts)
    for upper, time in zip(intervals[1], times, strict=True):
        quiet = (origins < time + shift) & (time + shift < firsts) & (upper == 0)
        upper[quiet] = at_first[1, 0, quiet]
    return intervals


@dataclass(frozen=True)
class _DeltaMethod:
    """The intervals of some subjects, each of whom is known to have ``survived`` a time, or -1."""

    analysis: Analysis
    subjects: Subjects
    relatives: Relatives | None
    survived: Floats
    alpha: float

    @cached_property
    def _covariances(self) -> Covariances:
        return Covariances(self.analysis)

    @cached_property
    def _history(self) -> tuple[Ints, Ints]:
        """Each subject's cluster, and the number of its relatives."""
        if self.relatives is None:
            return np.full(len(self.survived), -1), np.zeros(len(self.survived), dtype=np.intp)
        history, cluster, _ = self.relatives
        return cluster, np.append(np.bincount(history.subjects.cluster), 0)[cluster]

    def fill(
        self, table: Floats, chosen: Ints, times: Floats, shift: Floats, *, band: bool = False
    ) -> None:
        """Write the chosen subjects' intervals, at ``times`` plus each one's ``shift``."""
        model = self.analysis.model
        for batch in self._batches(chosen, len(times)):
            some = some_of(self.subjects, batch)
            at = np.vstack([self.survived[batch], times[:, None] + shift[batch]])
            hazard, reach = np.empty((2, len(times), len(batch)))
            for curve, errors in self._with_errors(self._curves(some, batch, at)):
                row = some.first_pieces[[curve.subject]]
                df = model.effective_clusters.curve_df(
                    model.centred(some, row), some.stratum[row][0]
                )
                hazard[:, curve.subject] = curve.hazard
                reach[:, curve.subject] = errors.reach(curve.slopes, df, self.alpha, band=band)
            if model.unbounded.any():
                reach[:] = np.inf
            low, high = _limits(model.settings.margin, hazard, reach)
            # If all those still at risk fail, u is only known to exceed its value a step before.
            high[np.isinf(scaled_baseline_at(model, some, times, shift[batch]))] = np.inf
            table[..., batch] = low, high

    def _batches(self, chosen: Ints, n_times: int) -> Iterator[Ints]:
        """Yield subjects who have as many relatives as each other, in increasing order."""
        if not len(chosen):
            return
        cluster, sizes = self._history
        chosen = chosen[np.lexsort((self.survived[chosen], cluster[chosen]))]
        work = n_times * len(self.subjects.stratum) / len(cluster)
        for alike in (chosen[each] for each in rows_by_group(sizes[chosen])):
            cells = work * max(sizes[alike[0]] / _MOST_SUMS, 1.0)
            step = int(np.clip(_CELLS_AT_ONCE / cells, 1, _SUBJECTS_AT_ONCE))
            for first in range(0, len(alike), step):
                yield np.sort(alike[first : first + step])

    def _curves(self, some: Subjects, batch: Ints, at: Floats) -> Iterator[_Curve]:
        """Yield the hazards that are gained after the first row of times."""
        analysis, model = self.analysis, self.analysis.model
        u, in_own = own_u(analysis, some, at)
        needed, cluster = np.unique(self._history[0][batch], return_inverse=True)
        if self.relatives is None or needed[0] < 0:
            found, by_cluster = _marginal_slopes(model, u), [in_own[:0]]
        else:
            history, _, members = self.relatives
            rows = history.take_rows(history.rows_of_clusters(needed))
            with silenced():  # the curves themselves have given any warning
                found = model.kind.conditional_slopes(model, rows, cluster, members.iloc[batch], u)
            read_as = model.kind.history_sums(model, rows)
            bounds = offsets(read_as.counts)
            in_sums = summed_u(
                analysis, rows, read_as.rows, read_as.ends, read_as.part_of, bounds[-1]
            )[1]
            by_cluster = [in_sums[first:end] for first, end in pairwise(bounds)]
        dependence, units = analysis.dependence_parameters
        for subject, code in enumerate(cluster):
            own = in_own[subject * len(at) : (subject + 1) * len(at)]
            read = np.unique(np.concatenate([np.arange(len(model.coef)), dependence, own.indices]))
            slopes = np.zeros((len(at), len(read)))
            slopes[
                np.arange(len(at)).repeat(np.diff(own.indptr)), read.searchsorted(own.indices)
            ] = own.data
            slopes *= found.in_own[:, subject, None]
            slopes[:, read.searchsorted(dependence)] = found.in_dependence[:, subject] / units
            hazard, slopes, in_history = (
                x[1:] - x[0]
                for x in (found.hazard[:, subject], slopes, found.in_history[:, subject])
            )
            rises = (u[1:, subject] > u[0, subject]) & (hazard > 0)
            sums, number = by_cluster[code], code
            if sums.shape[0] > _MOST_SUMS:
                (in_history, sums), number = _condensed(in_history, sums), -1 - subject
            slopes = np.hstack([slopes, in_history]) * rises[:, None]
            yield _Curve(subject, hazard * rises, slopes, read, sums, number)

    def _with_errors(self, curves: Iterator[_Curve]) -> Iterator[tuple[_Curve, JointErrors]]:
        for run in _runs(curves):
            parameters = np.unique(np.concatenate([curve.parameters for curve in run]))
            sums = {curve.history: curve.sums for curve in run}
            covariance = self._covariances.of(parameters, sparse.vstack([*sums.values()], "csr"))
            sizes = np.array([each.shape[0] for each in sums.values()])
            firsts = dict(zip(sums, len(parameters) + offsets(sizes), strict=False))
            for curve in run:
                own = firsts[curve.history] + np.arange(curve.sums.shape[0])
                kept = np.append(parameters.searchsorted(curve.parameters), own)
                yield curve, JointErrors(covariance[np.ix_(kept, kept)])


def _runs(curves: Iterator[_Curve]) -> Iterator[list[_Curve]]:
    """Gather curves that can share one covariance, of a moderate size."""
    run: list[_Curve] = []
    read: set[int] = set()
    cells = sums = 0
    for curve in curves:
        more = read.union(curve.parameters.tolist())
        if run and (len(more) + sums > MOST_BLOCKS or cells > 8 * _CELLS_AT_ONCE):
            yield run
            run, more, cells, sums = [], set(curve.parameters.tolist()), 0, 0
        run.append(curve)
        read, cells, sums = more, cells + curve.slopes.size, sums + curve.sums.shape[0]
    yield run


def _marginal_slopes(model: FittedModel, u: Floats) -> HazardSlopes:
    """Differentiate the curves of subjects without relatives."""
    margin, k = model.margin, len(model.covariance) - len(model.coef)
    in_own = np.broadcast_to(np.exp(margin.log_slope(u)), u.shape)
    in_dependence = np.zeros((*u.shape, k))
    for index, shift in enumerate(margin.parameter_shifts(u)):
        in_dependence[..., index] = shift * u * in_own
    return HazardSlopes(margin.hazard(u), in_own, in_dependence, np.empty((*u.shape, 0)))


def _condensed(slopes: Floats, sums: sparse.csr_array) -> tuple[Floats, sparse.csr_array]:
    """Replace many sums by the few combinations of them that a curve reads, to five digits."""
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(
        slopes / np.where(lengths > 0, lengths, 1.0), full_matrices=False
    )
    axes = axes[sizes > 1e-5]
    return slopes @ axes.T, sparse.csr_array(axes) @ sums


def _limits(scale: Margin, hazard: Floats, reach: Floats) -> Floats:
    """Turn half-widths of cumulative hazards into Wald limits on the log of the u that gives each.

    That is the scale of the curves without a condition: the log odds, or the log of the hazard.
    """
    with np.errstate(all="ignore"):
        u = np.minimum(scale.exposure(hazard), 1e300)
        relative = reach / (u * np.exp(scale.log_slope(u)))
        ends = np.array([scale.hazard(u * np.exp(side * relative)) for side in (-1.0, 1.0)])
        # Where u overflows, its logarithm is in proportion to the hazard.
        ends = np.where(u == 1e300, [np.maximum(hazard - reach, 0.0), hazard + reach], ends)
    return np.where(hazard > 0, ends, 0.0)
