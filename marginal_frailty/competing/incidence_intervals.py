"""Wald intervals of an incidence F on ``log(-log(1 - F))``, or of a mean count on its logarithm."""

from collections.abc import Iterator, Sequence

import numpy as np

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.competing.incidence import BLOCK_CELLS, as_risk
from marginal_frailty.competing.increments import ENDLESS, CompetingCauses, Increments
from marginal_frailty.competing.joint_sandwich import Errors, baseline_slopes, n_slopes
from marginal_frailty.competing.time_cells import Grid
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_hazards import require_digits
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import critical_values
from marginal_frailty.messages import listing, warn
from marginal_frailty.results.cached import CachedResults
from marginal_frailty.results.curve_intervals.first_event import (
    fill_early_upper_limits,
    quiet_stretches,
)
from marginal_frailty.results.curve_intervals.wald_intervals import wald_intervals
from marginal_frailty.results.curves.blocks import blocks, some_of
from marginal_frailty.results.curves.survival import scaled_baseline_survived
from marginal_frailty.threads import serial_blas

_MOST_SLOPES_AT_ONCE = 4_000_000
# Nearer to 1 than this, an incidence has no digits left for its interval.
_NEARLY_ALL = 1.0 - 1e-12
# An infinite u is carried as this, so that its products with zero are zero.
_HUGE = 1e300


@serial_blas
def incidence_intervals(
    competing: CompetingCauses,
    fits: Sequence[CachedResults],
    subjects: Sequence[Subjects],
    times: Floats,
    alpha: float,
    *,
    exact: bool,
    by_information: bool,
    after: Floats | None = None,
) -> list[Floats]:
    """Return the lower and the upper limits, each as (times, subjects).

    The times count from any ``after``, at which each subject is still free of every cause.
    """
    if after is not None:
        joint = Errors([fit.analysis for fit in fits], by_information=by_information)
        with np.errstate(over="ignore"):
            found = _conditional(competing, joint, subjects, times, after, alpha)
        return found if competing.counts else [as_risk(each) for each in found]
    errors = None
    if len(fits) > 1:
        errors = Errors([fit.analysis for fit in fits], by_information=by_information)

    def of_hazard(some: Sequence[Subjects], at: Floats) -> list[Floats]:
        with np.errstate(over="ignore"):
            if errors is None:
                return _of_one_fit(competing, fits[0], some[0], at, alpha, exact=exact)
            return _of_several(competing, errors, some, at, alpha)

    def upper_at(chosen: Ints, at: Floats) -> Floats:
        return of_hazard([some_of(each, chosen) for each in subjects], at)[1]

    everyone = np.arange(len(subjects[0].index))
    intervals = [np.empty((len(times), len(everyone))) for _ in range(2)]
    for part in blocks(len(everyone), 8 * len(times), least=BLOCK_CELLS):
        some = [some_of(each, everyone[part]) for each in subjects]
        intervals[0][:, part], intervals[1][:, part] = of_hazard(some, times)
    fill_early_upper_limits(competing.models[0], subjects[0], times, intervals[1], upper_at)
    return intervals if competing.counts else [as_risk(each) for each in intervals]


def _conditional(
    competing: CompetingCauses,
    errors: Errors,
    subjects: Sequence[Subjects],
    times: Floats,
    after: Floats,
    alpha: float,
) -> list[Floats]:
    """Return the intervals. Until the cause's next event, the upper limit is that at the event."""
    for model, own in zip(competing.models, subjects, strict=True):
        scaled_baseline_survived(model, own, after)  # refuses a time that no one outlives
    origins, firsts = quiet_stretches(competing.models[0], subjects[0], after)
    ends, rises = times[:, None] + after, np.isfinite(firsts)
    at = np.vstack([ends, np.where(rises, np.maximum(firsts, after), after)])
    lower, upper = _of_several(competing, errors, subjects, at, alpha, after)
    quiet = (origins < ends) & (ends < firsts) & (upper[:-1] == 0)
    return [lower[:-1], np.where(quiet, np.where(rises, upper[-1], np.inf), upper[:-1])]


def _of_one_fit(
    competing: CompetingCauses,
    fit: CachedResults,
    subjects: Subjects,
    times: Floats,
    alpha: float,
    *,
    exact: bool,
) -> list[Floats]:
    """Return the intervals of H, by carrying the fit's own from ``log u`` to ``log H``."""
    intervals = list(wald_intervals(fit, subjects, times, alpha, exact=exact))
    low, high = map(fit.model.margin.exposure, intervals)
    inside = (low > 0) & (high < ENDLESS)
    u = np.sqrt(low[inside]) * np.sqrt(high[inside])[None]
    hazard = competing.hazards(u)[0]
    factor = (high[inside] / u[0]) ** (competing.hazard_slopes(u)[0] / hazard)
    intervals[0][inside], intervals[1][inside] = hazard / factor, hazard * factor
    return intervals


def _of_several(
    competing: CompetingCauses,
    errors: Errors,
    subjects: Sequence[Subjects],
    times: Floats,
    alpha: float,
    after: Floats | None = None,
) -> list[Floats]:
    """Return the intervals of ``-log(1 - F)``, or of the count.

    With ``after``, each subject has its own column of ``times``.
    """
    index, start_stop = subjects[0].index, []
    for model, own in zip(competing.models, subjects, strict=True):
        if own.path is not None:
            require_digits(model, own, own.path.start, "Confidence intervals along this path")
        owner = np.arange(len(index)) if own.path is None else own.path.start_stop.subject
        start_stop.append(rows_by_group(owner))
    spans = [(None, times)] * len(index) if after is None else zip(after, times.T, strict=True)
    by_subject = [
        np.hstack([*_curve(competing, errors, subjects, rows, *span)])
        for rows, span in zip(zip(*start_stop, strict=True), spans, strict=True)
    ]
    value, se, df = np.stack(by_subject, axis=-1)
    reach = se * critical_values(df, alpha)
    if (decided := np.isnan(reach).any(axis=0)).any():
        warn(
            f"One cluster alone decides the curve of row {listing(index[decided])}, through a "
            "coefficient or a stratum of one of the causes, so its confidence intervals are NaN."
        )
    # A variance means nothing if an estimate runs off to infinity, or the hazards overflow.
    reach[(se == 0) | any(model.unbounded.any() for model in competing.models)] = np.inf
    if not competing.counts:
        reach[value > _NEARLY_ALL], value = np.inf, np.minimum(value, _NEARLY_ALL)
        reach, value = reach / (1.0 - value), -np.log1p(-value)
    factor = np.exp(np.divide(reach, value, out=np.zeros(value.shape), where=value > 0))
    return [value / factor, value * factor]


class _ScaledBaseline:
    """One subject's u under one cause at the points of a grid, as a sum over its rows."""

    def __init__(self, analysis: Analysis, subjects: Subjects, rows: Ints, times: Floats) -> None:
        model, path, strata = analysis.model, subjects.path, subjects.stratum[rows]
        ends = [(-1.0, np.inf)] if path is None else np.c_[path.start[rows], path.stop[rows]]
        ratios, rises, self._start_stop = model.partial_hazard(subjects, rows), [], []
        for (start, stop), stratum, ratio in zip(ends, strata, ratios, strict=True):
            at = np.clip(times, start, stop)
            values = np.minimum(model.baseline.at(stratum, at) * ratio, _HUGE)
            rises.append(values - values[0])
            slopes = baseline_slopes(analysis, stratum, at).multiply(values[:, None]).tocsr()
            # Before its start a row adds nothing. Its terms there would cancel to round-off.
            begun = int(np.searchsorted(times, start, side="right"))
            self._start_stop.append((begun, slopes[begun:], slopes[[0]].toarray()))
        levels = strata == np.arange(len(model.schema.strata_labels))[:, None]
        self._rises = np.array(rises)
        self._shifts = np.vstack([model.centred(subjects, rows), levels])
        self.u = self._rises.sum(axis=0)
        self.u[self.u >= _HUGE / 2.0] = np.inf

    def slopes(self, in_log_u: Floats) -> Floats:
        """Carry (functions, points) slopes in ``log u`` back to the fit."""
        in_u = in_log_u / np.where(self.u > 0, self.u, 1.0)
        in_baseline = sum(
            in_u[:, begun:] @ later - in_u[:, begun:].sum(axis=1, keepdims=True) * first
            for begun, later, first in self._start_stop
        )
        return np.hstack([in_u @ self._rises.T @ self._shifts.T, in_baseline])


def _curve(
    competing: CompetingCauses,
    errors: Errors,
    subjects: Sequence[Subjects],
    rows: Sequence[Ints],
    after: float | None,
    times: Floats,
) -> Iterator[Floats]:
    """Yield one subject's incidence, its error and degrees of freedom, for a few times at once."""
    analyses = errors.analyses
    asked = times if after is None else np.append(times, after)
    grid = Grid.of(
        competing.models, (x.stratum[own] for x, own in zip(subjects, rows, strict=True)), asked
    )
    origin = 0 if after is None else grid.places(asked)[-1]
    causes = [
        _ScaledBaseline(analysis, own, chosen, grid.read_by(analysis.model))
        for analysis, own, chosen in zip(analyses, subjects, rows, strict=True)
    ]
    u = [cause.u[:, None] for cause in causes]
    hazards, to_log_u = competing.hazards(u), competing.hazard_slopes(u)[..., 0]
    steps = Increments(competing, grid, np.maximum(hazards - hazards[:, [origin]], 0.0))
    at_start, at_end = (each[..., 0] for each in steps.slopes())
    values, places = np.cumsum(steps.values), grid.places(times)
    size = len(grid) + analyses[0].observations.n_clusters + max(map(n_slopes, analyses))
    count = min(-(-len(times) * size // _MOST_SLOPES_AT_ONCE), len(times))
    for own in np.array_split(places, count):
        cells, slopes = np.arange(len(grid)), []
        passed = (origin <= cells) & (cells < own[:, None])
        for index, cause in enumerate(causes):
            in_hazard = np.zeros((len(own), len(grid) + 1))
            in_hazard[:, :-1] = passed * at_start[index]
            in_hazard[:, 1:] += passed * at_end[index]
            if after is not None:  # every hazard counts from its value there
                in_hazard[:, origin] -= in_hazard.sum(axis=1)
            slopes.append(cause.slopes(in_hazard * to_log_u[index]))
        yield np.array([values[own - 1], *errors.describe(*errors.linearise(slopes))])
