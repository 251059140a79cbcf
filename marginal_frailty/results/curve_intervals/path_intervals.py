"""Confidence intervals along paths, which also read the baseline where the covariates change."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.data.schema import Path, Subjects
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_hazards import require_digits
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.base import Sensitivity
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
    readings: list[Sensitivity]  # by row: at its start, and then at each time

    @cached_property
    def blocks(self) -> set[int]:
        return {int(block) for each in self.readings for block in each.block[each.value > 0]}

    @cached_property
    def rises(self) -> Floats:
        values = np.array([each.value for each in self.readings])
        return np.asarray((values[:, 1:] - values[:, :1]) * self.ratios[:, None])

    def baseline_slopes(self, blocks: Ints) -> Floats:
        slopes = (x.among(blocks) * x.value[:, None] for x in self.readings)
        return np.asarray(sum(r * (x[1:] - x[0]) for r, x in zip(self.ratios, slopes, strict=True)))


def _curves(
    model: FittedModel, subjects: Subjects, path: Path, times: Floats, step: int
) -> Iterator[_Curve]:
    z, ratios = model.centred(subjects), model.partial_hazard(subjects)
    for subject, rows in enumerate(rows_by_group(path.start_stop.subject)):
        for places in (slice(first, first + step) for first in range(0, len(times), step)):
            at = np.clip(
                np.append(-1.0, times[places]), path.start[rows, None], path.stop[rows, None]
            )
            strata = subjects.stratum[rows]
            readings = list(map(model.baseline.sensitivity, strata, at))
            curve = _Curve(subject, places, z[:, rows], ratios[rows], strata, readings)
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
        errors = JointErrors(analysis.joint_covariance(blocks))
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
            estimate[places, curve.subject] = np.log(u[u > 0])
            reach[places, curve.subject] = errors.reach(slopes, df, alpha, band=band)
    return estimate, reach
