"""Confidence intervals along paths, which also read the baseline where the covariates change."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse

from marginal_frailty.arrays import Floats, Ints, rows_by_group, sum_by
from marginal_frailty.data.schema import Path, Subjects
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_hazards import require_digits
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.base import Sensitivity
from marginal_frailty.results.curve_intervals.covariances import Covariances
from marginal_frailty.results.curve_intervals.joint_errors import MOST_BLOCKS, JointErrors

_TIMES_AT_ONCE = 200


@dataclass(frozen=True)
class _Curve:
    """One subject's u at some times, as a sum over its start-stop rows."""

    subject: int
    places: slice  # among the times
    covariates: Floats  # (p, rows) centred
    ratios: Floats
    strata: Ints
    reading: Sensitivity  # of (rows, times + 1): at each row's start, and then at each time

    @cached_property
    def blocks(self) -> set[int]:
        return {*np.unique(self.reading.block[self.reading.value > 0]).tolist()}

    @cached_property
    def rises(self) -> Floats:
        values = self.reading.value
        return np.asarray((values[:, 1:] - values[:, :1]) * self.ratios[:, None])

    def baseline_slopes(self, blocks: Ints) -> Floats:
        """Return the slopes of u in all the parameters of some blocks, as (times, blocks * q)."""
        found, n_times = self.reading, self.reading.value.shape[1]
        terms = found.slopes * (found.value * self.ratios[:, None])[..., None]
        place = np.minimum(blocks.searchsorted(found.block), len(blocks) - 1)
        cells = (np.arange(n_times) * len(blocks) + place).ravel()
        sums = [sum_by(cells, x.ravel(), n_times * len(blocks)) for x in np.moveaxis(terms, 2, 0)]
        table = np.column_stack(sums).reshape(n_times, -1)
        return np.asarray(table[1:] - table[0])


def _read(model: FittedModel, strata: Ints, at: Floats) -> Sensitivity:
    """Read each row's own baseline at its own times."""
    groups = rows_by_group(strata)
    found = [model.baseline.sensitivity(strata[rows[0]], at[rows].ravel()) for rows in groups]
    back = np.argsort(np.concatenate(groups))
    parts = (np.concatenate(each) for each in zip(*(vars(x).values() for x in found), strict=True))
    return Sensitivity(*(x.reshape(*at.shape, *x.shape[1:])[back] for x in parts))


def _curves(
    model: FittedModel, subjects: Subjects, path: Path, times: Floats, step: int
) -> Iterator[_Curve]:
    for subject, own in enumerate(rows_by_group(path.start_stop.subject)):
        for places in (slice(first, first + step) for first in range(0, len(times), step)):
            rows = own[path.start[own] <= times[places].max()]
            at = np.clip(
                np.append(-1.0, times[places]), path.start[rows, None], path.stop[rows, None]
            )
            z, ratios = model.centred(subjects, rows), model.partial_hazard(subjects, rows)
            strata = subjects.stratum[rows]
            curve = _Curve(subject, places, z, ratios, strata, _read(model, strata, at))
            if curve.blocks:
                yield curve


def _batches(curves: Iterator[_Curve]) -> Iterator[tuple[int, Ints]]:
    """Count the runs of curves that can share their linear solves, without holding the curves."""
    count = 0
    blocks: set[int] = set()
    for curve in curves:
        if count and len(blocks | curve.blocks) > max(MOST_BLOCKS, len(blocks)):
            yield count, np.array(sorted(blocks))
            count, blocks = 0, set()
        count, blocks = count + 1, blocks | curve.blocks
    if count:
        yield count, np.array(sorted(blocks))


def _errors_of(analysis: Analysis, slopes: Floats, blocks: Ints) -> JointErrors:
    """Return the errors of functions with slopes in the curve parameters and in some blocks."""
    objective, q = analysis.problem.objective, analysis.problem.objective.basis.block_size
    in_baseline = objective.n_border + (q * blocks[:, None] + np.arange(q)).ravel()
    places = np.append(np.arange(len(analysis.scale)), in_baseline)
    layout = np.tile(places, len(slopes)), np.arange(len(slopes) + 1) * len(places)
    functions = sparse.csr_array((slopes.ravel(), *layout), (len(slopes), objective.size))
    return JointErrors(Covariances(analysis).of(places[:0], functions))


def path_reaches(
    analysis: Analysis, subjects: Subjects, path: Path, times: Floats, alpha: float, *, band: bool
) -> tuple[Floats, Floats]:
    """Return ``log u`` and the half-width of its interval, each as (times, subjects)."""
    model, shape = analysis.model, (len(times), len(subjects.index))
    require_digits(model, subjects, path.start, "Confidence intervals along this path")
    estimate, reach = np.full(shape, -np.inf), np.zeros(shape)
    step = len(times) if band else _TIMES_AT_ONCE
    curves, ahead = (_curves(model, subjects, path, times, step) for _ in range(2))
    for count, blocks in _batches(ahead):
        # A path of many rows reads more parameters than it has times, and each costs a solve.
        by_time = count * min(step, len(times)) < len(blocks) / 2
        shared = None if by_time else JointErrors(analysis.joint_covariance(blocks))
        for curve in islice(curves, count):
            u = curve.rises.sum(axis=0)
            shares, places = (
                curve.rises[:, u > 0] / u[u > 0],
                np.arange(len(times))[curve.places][u > 0],
            )
            in_beta, strata = curve.covariates @ shares, np.unique(curve.strata)
            df = model.effective_clusters.contrast_df(
                in_beta, (strata[:, None] == curve.strata) @ shares, strata
            )
            in_baseline = curve.baseline_slopes(blocks)[u > 0] / u[u > 0, None]
            in_coef = model.with_variance_slope(in_beta.T, u[u > 0]) / analysis.scale
            slopes = np.hstack([in_coef, in_baseline])
            errors = shared or _errors_of(analysis, slopes, blocks)
            slopes = slopes if shared else np.eye(len(slopes))
            estimate[places, curve.subject] = np.log(u[u > 0])
            reach[places, curve.subject] = errors.reach(slopes, df, alpha, band=band)
    return estimate, reach
