"""Confidence intervals of curves under normal random effects, on the scale of ``log H``.

A subject's u is a sum of terms: a row's partial hazard times the baseline at some step. So a few
subjects need the joint covariance of their rows' predictors and of those steps, and no more.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_hazards import require_digits
from marginal_frailty.estimation.mixed.mixed_analysis import NUDGE, MixedAnalysis
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.model.mixed.normal_average import NormalAverage
from marginal_frailty.results.curve_intervals.first_event import quiet_stretches
from marginal_frailty.results.curve_intervals.joint_errors import JointErrors
from marginal_frailty.results.curve_intervals.wald_intervals import require_short_band
from marginal_frailty.results.curves.survival import scaled_baseline_survived
from marginal_frailty.results.mixed.level_subjects import LevelSubjects, averaged
from marginal_frailty.threads import serial_blas

_TIMES_AT_ONCE, _MOST_STEPS, _MOST_ROWS = 200, 600, 500
_CELLS = 2**24  # effects times the rows and steps of one batch


@serial_blas
def hazard_intervals(
    analysis: MixedAnalysis,
    subjects: LevelSubjects,
    times: Floats,
    after: Floats | None,
    alpha: float,
    *,
    band: bool = False,
) -> tuple[Floats, Floats]:
    """Return lower and upper limits of the cumulative hazard, each (times, subjects)."""
    model, fixed = analysis.model, subjects.fixed
    require_short_band(len(times) * band)
    scaled_baseline_survived(averaged(model, subjects.sd(model)), fixed, after)
    if fixed.path is not None:
        require_digits(model, fixed, fixed.path.start, "Confidence intervals along this path")
    n = len(fixed.index)
    since = np.zeros(n) if after is None else after
    origins, firsts = quiet_stretches(model, fixed, after)
    limits = np.empty((2, len(times), n))
    step = len(times) if band else _TIMES_AT_ONCE
    for some in (slice(first, first + step) for first in range(0, len(times), step)):
        # The first time is the one outlived. The last is that of the curve's first rise, whose
        # upper limit holds before it too.
        asked = times[some, None] + since
        at = np.vstack([since - (after is None), asked, np.where(firsts < np.inf, firsts, since)])
        for chosen, batch in _batches(analysis, subjects, at):
            hazard, reach = batch.reaches(alpha, band=band)
            with np.errstate(over="ignore"):
                low, high = hazard * np.exp(-reach), hazard * np.exp(reach)
            early = (hazard[:-1] == 0) & (asked[:, chosen] > origins[chosen])
            most = np.where(firsts[chosen] < np.inf, high[-1], np.inf)
            limits[:, some, chosen] = low[:-1], np.where(early, most, high[:-1])
    return limits[0], limits[1]


def _steps_read(model: MixedFit, subjects: Subjects, at: Floats) -> Ints:
    """Return the step in force for each row at its start, and then at each time; or else -1."""
    path = subjects.path
    at = np.vstack([np.full(at.shape[1], -1.0), at])
    if path is not None:
        at = np.clip(at[:, path.start_stop.subject], path.start, path.stop)
    steps = np.empty(at.shape, dtype=np.intp)
    for rows in rows_by_group(subjects.stratum):
        found = model.baseline.sensitivity(subjects.stratum[rows[0]], at[:, rows].ravel())
        steps[:, rows] = np.where(found.value > 0, found.block, -1).reshape(len(at), -1)
    return steps


def _batches(
    analysis: MixedAnalysis, subjects: LevelSubjects, at: Floats
) -> Iterator[tuple[Ints, "_Batch"]]:
    """Halve the subjects until each part reads few steps."""
    order = np.argsort(subjects.fixed.stratum[subjects.fixed.first_rows], kind="stable")
    most = int(np.clip(_CELLS // len(analysis.mode.estimates) - _TIMES_AT_ONCE, 20, _MOST_ROWS))
    waiting = np.array_split(order, len(subjects.fixed.stratum) // most + 1)
    while waiting:
        if not len(own := waiting.pop()):
            continue
        chosen = np.sort(own)
        some = subjects.some(chosen)
        steps = _steps_read(analysis.model, some.fixed, at[:, chosen])
        if len(own) > 1 and len(np.unique(steps)) > _MOST_STEPS:
            waiting += np.array_split(own, 2)
        else:
            yield chosen, _Batch(analysis, some, steps)


@dataclass(frozen=True)
class _Batch:
    """Some subjects, whose linear solves are shared."""

    analysis: MixedAnalysis
    subjects: LevelSubjects
    steps: Ints  # as from `_steps_read`

    def _by_subject(self, values: Floats) -> Floats:
        if (path := self.subjects.fixed.path) is None:
            return values
        return np.add.reduceat(values[:, path.start_stop.order], path.start_stop.bounds[:-1], 1)

    def _curves(self, model: MixedFit) -> tuple[Floats, Floats, Floats]:
        """Return H since the first time, its slopes in u at all times, and each row's part of u."""
        values = np.append(model.baseline.values, 0.0)[self.steps]
        parts = (values[1:] - values[0]) * model.partial_hazard(self.subjects.with_effects(model))
        margin = NormalAverage(self.subjects.sd(model))
        hazard, slope = margin.with_slope(self._by_subject(parts))
        return np.maximum(hazard[1:] - hazard[0], 0.0), slope, parts

    def _covariance(self, steps: Ints) -> Floats:
        """Return that of the rows' predictors, and then of the baseline at some steps."""
        analysis, model, grid = self.analysis, self.analysis.model, self.analysis.grid
        values, jumps = model.baseline.values, analysis.jumps
        firsts = grid.bounds[np.searchsorted(grid.bounds, steps, "right") - 1]
        in_rows = analysis.predictor_slopes(model.centred(self.subjects.fixed), self.subjects.rows)
        slopes = np.zeros((in_rows.shape[0] + len(steps), in_rows.shape[1]))
        slopes[: in_rows.shape[0]] = in_rows.toarray()
        # In units of the baseline's last value, whose square may be out of range.
        jumps = jumps / values.max()
        for place, (first, last) in enumerate(zip(firsts, steps, strict=True), in_rows.shape[0]):
            if last >= 0:
                own = np.pad(jumps[first : last + 1], (first, grid.size - last - 1))
                slopes[place] = analysis.through_jumps(own)
        covariance = slopes @ analysis.mode.information.solve(slopes.T)
        counted = np.append(grid.accumulate(jumps**2 / grid.events), 0.0)
        shared = counted[np.minimum.outer(steps, steps)] * (firsts[:, None] == firsts)
        covariance[in_rows.shape[0] :, in_rows.shape[0] :] += shared
        return np.asarray(covariance)

    def reaches(self, alpha: float, *, band: bool) -> tuple[Floats, Floats]:
        """Return H, and the half-widths of the intervals of its logarithm."""
        model, fixed = self.analysis.model, self.subjects.fixed
        hazard, slope, parts = self._curves(model)
        steps, place = np.unique(self.steps, return_inverse=True)
        covariance, n_rows = self._covariance(steps), len(fixed.stratum)
        place = place.reshape(self.steps.shape) + n_rows
        ratio = (
            model.partial_hazard(self.subjects.with_effects(model)) * model.baseline.values.max()
        )
        relative = np.divide(1.0, hazard, out=np.zeros(hazard.shape), where=hazard > 0)
        moves = [(self._curves(x)[0] - hazard) * relative / NUDGE for x in self.analysis.nudged]
        moved, reach = np.reshape(moves, (-1, *hazard.shape)), np.empty(hazard.shape)
        owner = np.arange(n_rows) if fixed.path is None else fixed.path.start_stop.subject
        df = np.array(model.degrees_of_freedom)
        for subject, rows in enumerate(rows_by_group(owner)):
            now, then = slope[1:, subject, None], slope[0, subject]
            terms = [
                (rows, now * parts[1:, rows] - then * parts[0, rows]),
                (place[2:, rows], now * ratio[rows]),
                (place[1, rows], -then * ratio[rows]),
                (place[0, rows], (then - now) * ratio[rows]),
            ]
            shape = len(now), len(rows)
            reads, values = (
                np.hstack([np.broadcast_to(x, shape) for x in each])
                for each in zip(*terms, strict=True)
            )
            values, own = values * relative[:, subject, None], moved[:, :, subject]
            pairs = covariance[reads[:, :, None], reads[:, None, :]]
            variance = np.einsum("ti,tij,tj->t", values, pairs, values) + (own**2).sum(axis=0)
            reach[:, subject] = np.sqrt(np.maximum(variance, 0.0)) * model.critical_value(alpha)
            if band:
                slopes = np.zeros((len(now) - 1, len(covariance)))
                np.add.at(slopes, (np.arange(len(slopes))[:, None], reads[:-1]), values[:-1])
                errors = JointErrors(slopes @ covariance @ slopes.T + own[:, :-1].T @ own[:, :-1])
                reach[:-1, subject] = errors.reach(np.eye(len(slopes)), df, alpha, band=True)
        return hazard, reach
