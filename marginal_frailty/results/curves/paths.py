"""Predictions along paths of covariates: equation (26), one start-stop row at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Floats, Ints, rows_by_group, search
from marginal_frailty.data.outcomes.times import exceeds
from marginal_frailty.data.schema import Path, Subjects
from marginal_frailty.estimation.fitted.fitted_hazards import require_digits
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.base import in_strata
from marginal_frailty.model.linear_predictor import ALL, Selection
from marginal_frailty.results.curves.stretches import Stretches


def by_stratum(of: Callable[[int, Floats], Floats], strata: Ints, times: Floats) -> Floats:
    """Apply a function of the baseline to a column of times for each of ``strata``, or to one."""
    values = np.empty((len(times), len(strata)))
    for rows in rows_by_group(strata):
        values[:, rows] = of(strata[rows[0]], times if times.shape[1] == 1 else times[:, rows])
    return values


@dataclass(frozen=True)
class Course:
    """A model along the subjects' paths. Times come as (times, subjects) or (times, 1)."""

    model: FittedModel
    subjects: Subjects
    path: Path

    @cached_property
    def ratio(self) -> Floats:
        return self.model.partial_hazard(self.subjects)

    @cached_property
    def _at_start(self) -> Floats:
        return self.model.baseline.by_row(self.subjects.stratum, self.path.start)

    @cached_property
    def _before(self) -> Floats:
        """The u at which each start-stop row starts."""
        stops = np.where(np.isinf(self.path.stop), self.path.start, self.path.stop)
        return self.path.start_stop.total_before(self._rises(stops))

    @cached_property
    def _keys(self) -> tuple[Floats, Ints]:
        """The distinct starts, and a key for each row that rises by subject and then by start."""
        start_stop = self.path.start_stop
        starts, rank = np.unique(self.path.start[start_stop.order], return_inverse=True)
        return starts, start_stop.subject[start_stop.order] * np.int64(len(starts)) + rank

    def rows_in_force(self, times: Floats) -> Ints:
        """Return each subject's last row that starts before each time, or else its first."""
        (starts, keys), n = self._keys, len(self.subjects.index)
        # Every first row starts at -1, which has the rank 0.
        rank = np.maximum(np.searchsorted(starts, times) - 1, 0)
        wanted = (np.arange(n) * np.int64(len(starts)) + rank).T
        return np.asarray(self.path.start_stop.order[keys.searchsorted(wanted, "right").T - 1])

    def _read(self, of: Callable[[int, Floats], Floats], times: Floats) -> Floats:
        return by_stratum(of, self.subjects.stratum, times)

    def _rises(self, times: Floats, rows: Selection = ALL) -> Floats:
        """Return what some start-stop rows have added to u, each by its own time."""
        start, stratum = self.path.start[rows], self.subjects.stratum[rows]
        ends = np.clip(times, start, self.path.stop[rows])
        rise = in_strata(self.model.baseline.between, stratum, start, ends)
        with np.errstate(over="ignore"):
            return np.asarray(rise * self.ratio[rows])

    def _reduce(self, how: np.ufunc, values: Floats) -> Floats:
        start_stop = self.path.start_stop
        return np.asarray(
            how.reduceat(values[..., start_stop.order], start_stop.bounds[:-1], axis=-1)
        )

    def scaled_baseline(self, times: Floats) -> Floats:
        """Return u."""
        rows = self.rows_in_force(times)
        rises = self._rises(np.broadcast_to(times, rows.shape).ravel(), rows.ravel())
        return np.asarray(self._before[rows] + rises.reshape(rows.shape))

    def rate(self, times: Floats) -> Floats:
        """Return the derivative of u."""
        rows = self.rows_in_force(times)
        at = np.broadcast_to(times, rows.shape)
        rates = in_strata(self.model.baseline.rate, self.subjects.stratum[rows].ravel(), at.ravel())
        running = (self.path.start[rows] < at) & (at <= self.path.stop[rows])
        return np.where(running, rates.reshape(rows.shape) * self.ratio[rows], 0.0)

    def inverse(self, u: Floats) -> Floats:
        """Return the first time at which each subject reaches its ``u``, or infinity."""
        require_digits(self.model, self.subjects, self.path.start, "A percentile of this path")
        with np.errstate(invalid="ignore", over="ignore"):
            left = u[self.path.start_stop.subject] - self._before
            needed = self._at_start + np.where(left > 0, left, 0.0) / self.ratio
        times = self._read(self.model.baseline.inverse, needed[None])[0]
        reached = (left > 0) & ~exceeds(times, self.path.stop)
        return self._reduce(np.minimum, np.where(reached, times, np.inf))

    def area(self, start: Floats, stop: Floats, survived: Floats) -> Floats:
        """Return the area under each curve between two times, for survivors of some u."""
        require_digits(self.model, self.subjects, self.path.start, "The expectation of this path")
        path, margin, subject = self.path, self.model.margin, self.path.start_stop.subject
        until = path.stop.copy()
        until[path.start_stop.earlier] = path.start[path.start_stop.later]
        ends = np.clip([path.start, path.stop, until], start[subject], stop[subject])
        # The curve is flat in the gap after a row, and in a row on a baseline that has ended.
        ends[1] = np.where(np.isinf(self._at_start), ends[0], ends[1])
        passed = margin.hazard(survived)[subject]
        with np.errstate(invalid="ignore", over="ignore"):
            flat = np.exp(passed - margin.hazard(self._before + self._rises(ends[1])))
            areas = np.where(ends[1] < ends[2], (ends[2] - ends[1]) * flat, 0.0)
            for rows in rows_by_group(self.subjects.stratum):
                stratum, bounds = self.subjects.stratum[rows[0]], ends[:2, rows]
                nodes, weights = self.model.baseline.quadrature(stratum, bounds.ravel())
                values = np.maximum.accumulate(self.model.baseline.at(stratum, nodes))
                finite = np.count_nonzero(np.isfinite(values))
                first, end = np.minimum(search(nodes, bounds, "left"), finite)
                own = (each[rows] for each in (self._before, self.ratio, self._at_start, passed))
                stretches = Stretches(margin, first, end, *own)
                areas[rows] += stretches.areas(values[:finite], weights[:finite])
        return self._reduce(np.add, areas)
