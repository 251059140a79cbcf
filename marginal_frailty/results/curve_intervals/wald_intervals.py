"""Wald intervals and simultaneous bands for log u, from the joint variance of Theorem 4."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, rows_by_group
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import critical_values
from marginal_frailty.messages import listing, warn
from marginal_frailty.model.baseline.base import Sensitivity
from marginal_frailty.results.curve_intervals import interpolation
from marginal_frailty.results.curve_intervals.first_event import fill_early_upper_limits
from marginal_frailty.results.curve_intervals.joint_errors import MOST_BLOCKS, JointErrors
from marginal_frailty.results.curve_intervals.path_intervals import path_reaches
from marginal_frailty.results.curves.bands import thin_by_rank
from marginal_frailty.results.curves.blocks import blocks as parts
from marginal_frailty.results.curves.blocks import some_of
from marginal_frailty.results.curves.survival import scaled_baseline_at
from marginal_frailty.threads import serial_blas

MOST_DEFAULT_TIMES = 200
# Within this many events of either end, the log odds are too far from normal for a band.
_EVENTS_OUTSIDE_BAND = 20

# The half-widths of intervals, from subjects' centred covariates, linear predictors and degrees of
# freedom.
Reach = Callable[[Floats, Floats, Floats], Floats]


class Variances(Protocol):
    """A fitted model, and the source of its baseline's variances."""

    @property
    def model(self) -> FittedModel: ...

    @property
    def analysis(self) -> Analysis: ...

    def baseline_variances(self, blocks: Ints) -> Floats:
        """As `Analysis.baseline_variances`, but also where they were kept without the data."""


def default_times(model: FittedModel) -> Floats:
    """Return the event times, evenly thinned."""
    return thin_by_rank(model.baseline.event_times, MOST_DEFAULT_TIMES)


def band_times(model: FittedModel, strata: Ints) -> Floats:
    """Return default times that keep clear of the first and last events in each of the strata."""
    data, times = model.data("A simultaneous band"), model.baseline.event_times
    counts = data.row_counts(weights_are_counts=model.settings.weights_are_counts)
    first, last = 1, len(times)
    for stratum in np.unique(strata):
        rows = np.flatnonzero(data.events & (data.stratum == stratum))
        rows = rows[np.argsort(data.durations[rows])]
        if len(rows):
            passed = np.cumsum(counts[rows])
            outside = min(_EVENTS_OUTSIDE_BAND, passed[-1] // 4)
            ends = np.searchsorted(passed, [outside + 0.5, passed[-1] - outside - 0.5])
            ends = np.searchsorted(
                times, data.durations[rows[np.minimum(ends, len(rows) - 1)]], "right"
            )
            first, last = max(first, ends[0]), min(last, ends[1])
    if first > last:
        raise ValueError(
            "The strata of X have their events at different times, so they share no default times "
            "for a band. Ask for one stratum at a time, or pass times."
        )
    return thin_by_rank(times[first - 1 : last], MOST_DEFAULT_TIMES)


def band_times_after(model: FittedModel, subjects: Subjects, after: Floats) -> Floats:
    """Return `band_times` that count from ``after``, and keep clear of the first events since."""
    data, times = model.data("A simultaneous band"), band_times(model, subjects.stratum)
    counts = data.row_counts(weights_are_counts=model.settings.weights_are_counts)
    own = after if subjects.path is None else after[subjects.path.start_stop.subject]
    least, most = 0.0, times[-1] - after.max()
    for chosen in rows_by_group(subjects.stratum):
        rows = np.flatnonzero(data.events & (data.stratum == subjects.stratum[chosen[0]]))
        if len(rows := rows[np.argsort(data.durations[rows])]):
            events, passed = data.durations[rows], np.cumsum(counts[rows])
            before = np.append(0.0, passed)[events.searchsorted(own[chosen], "right")]
            outside = np.minimum(_EVENTS_OUTSIDE_BAND, (passed[-1] - before) // 4)
            first = np.minimum(passed.searchsorted(before + outside + 0.5), len(rows) - 1)
            least = max(least, (events[first] - own[chosen]).max())
    times = times - after.min()
    if not (kept := (least <= times) & (times <= most)).any():
        raise ValueError(
            "Too few events follow conditional_after to choose default times for a band. Ask for "
            "one subject at a time, or pass times."
        )
    return np.asarray(times[kept])


@serial_blas
def hazard_intervals(
    fit: Variances,
    subjects: Subjects,
    times: Floats,
    alpha: float,
    *,
    simultaneous: bool = False,
    exact: bool = True,
) -> tuple[Floats, Floats]:
    """Return lower and upper limits of the cumulative hazard, each (times, subjects).

    Unless ``exact``, a large fit's errors may be interpolated between some of the times.
    """

    def upper_at(chosen: Ints, at: Floats) -> Floats:
        return wald_intervals(fit, some_of(subjects, chosen), at, alpha)[1]

    low, high = wald_intervals(fit, subjects, times, alpha, simultaneous=simultaneous, exact=exact)
    fill_early_upper_limits(fit.model, subjects, times, high, upper_at)
    return low, high


def wald_intervals(
    fit: Variances,
    subjects: Subjects,
    times: Floats,
    alpha: float,
    *,
    simultaneous: bool = False,
    exact: bool = True,
) -> tuple[Floats, Floats]:
    """Return `hazard_intervals`, but with both at 0 before the first event."""
    model = fit.model
    if subjects.path is None:
        estimate, reach = _reaches(fit, subjects, times, alpha, band=simultaneous, exact=exact)
    else:
        require_short_band(len(times) * simultaneous)
        path = subjects.path
        estimate, reach = path_reaches(
            fit.analysis, subjects, path, times, alpha, band=simultaneous
        )
    if model.unbounded.any():
        # The variance of an estimate that runs off to infinity means nothing.
        reach[estimate > -np.inf] = np.inf
    warn_of_decided_curves(subjects, np.isnan(reach.max(axis=0)))
    # If all those still at risk fail, u is only known to exceed its value at the step before.
    low, high, everyone = estimate, reach, np.arange(len(subjects.index))  # overwritten in parts
    for part in parts(len(everyone), len(times), len(subjects.stratum) / len(everyone)):
        endless = np.isinf(scaled_baseline_at(model, some_of(subjects, everyone[part]), times))
        with np.errstate(over="ignore", invalid="ignore"):
            ends = [model.margin.limit(estimate[:, part], x * reach[:, part]) for x in (-1, 1)]
        low[:, part], high[:, part] = ends[0], np.where(endless, np.inf, ends[1])
    return low, high


def warn_of_decided_curves(subjects: Subjects, decided: Bools) -> None:
    """Say why some subjects have no intervals."""
    if decided.any():
        warn(
            f"One cluster alone decides the curve of row {listing(subjects.index[decided])}, "
            "through a coefficient or a stratum that rests on it, so its confidence intervals are "
            "NaN."
        )


def _reaches(
    fit: Variances, subjects: Subjects, times: Floats, alpha: float, *, band: bool, exact: bool
) -> tuple[Floats, Floats]:
    """Return ``log u`` and the half-width of its interval, for constant covariates."""
    model, shape = fit.model, (len(times), len(subjects.index))
    estimates, reaches = np.full(shape, -np.inf), np.zeros(shape)
    for rows in rows_by_group(subjects.stratum):
        stratum = subjects.stratum[rows[0]]
        found = model.baseline.sensitivity(stratum, times)
        if not len(started := np.flatnonzero(found.value > 0)):
            continue
        _, first, position = np.unique(found.value[started], True, True)
        found = Sensitivity(*(part[started[first]] for part in vars(found).values()))
        if band and len(first) > 1:
            reach = _band_reach(fit.analysis, found, alpha)
        else:
            reach = _pointwise_reach(fit, found, alpha, exact=exact)
        for some in (rows[part] for part in parts(len(rows), len(times))):
            z, cells = model.centred(subjects, some), np.ix_(started, some)
            predictor = model.log_partial_hazard(subjects, some)
            df = model.effective_clusters.curve_df(z, stratum)
            estimates[cells] = (np.log(found.value)[:, None] + predictor)[position]
            reaches[cells] = reach(z, predictor, df)[position]
    return estimates, reaches


def require_short_band(steps: int) -> None:
    """Refuse a band whose joint covariance would be too large."""
    if steps > MOST_BLOCKS:
        raise ValueError(
            f"A simultaneous band takes at most {MOST_BLOCKS} steps of the curve, but times "
            f"reaches {steps}. Pass fewer times, or none."
        )


def _pointwise_reach(fit: Variances, found: Sensitivity, alpha: float, *, exact: bool) -> Reach:
    model, blocks = fit.model, found.block
    p, covariance = model.n_curve_parameters, model.covariance
    long = np.ptp(blocks) >= interpolation.LEAST_STEPS and len(blocks) > MOST_DEFAULT_TIMES / 4
    if exact or not long or model.n_clusters < interpolation.LEAST_CLUSTERS:
        table = fit.baseline_variances(blocks)
    else:
        spread = np.sqrt(covariance.diagonal()[:p])
        table = interpolation.interpolated(fit.baseline_variances, blocks, spread)
    with_all = np.einsum("tq,tqr->tr", found.slopes, table)

    def reach(z: Floats, predictor: Floats, df: Floats) -> Floats:
        return _standard_errors(model, found, with_all, z, predictor) * critical_values(df, alpha)

    return reach


def _scaled(baseline: Floats, predictor: Floats | float) -> Floats:
    """Return u, which may be infinite for a covariate far outside the data."""
    with np.errstate(over="ignore"):
        return np.asarray(baseline * np.exp(predictor))


def _standard_errors(
    model: FittedModel, found: Sensitivity, with_all: Floats, z: Floats, predictor: Floats
) -> Floats:
    p, covariance = model.n_curve_parameters, model.covariance
    variance = (with_all[:, p:] * found.slopes).sum(axis=1, keepdims=True)
    k = len(z)
    variance = variance + 2.0 * with_all[:, :k] @ z + ((covariance[:k, :k] @ z) * z).sum(axis=0)
    if model.margin.n_parameters:
        (shift,) = model.margin.parameter_shifts(_scaled(found.value[:, None], predictor))
        with_log_u = with_all[:, k:p] + covariance[k, :k] @ z
        variance += shift * (2.0 * with_log_u + shift * covariance[k, k])
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))


def _band_reach(analysis: Analysis, found: Sensitivity, alpha: float) -> Reach:
    blocks = np.unique(found.block)
    require_short_band(len(blocks))
    errors, baseline = JointErrors(analysis.joint_covariance(blocks)), found.among(blocks)
    model = analysis.model

    def of_one(own: Floats, predictor: float, df: Floats) -> Floats:
        u = _scaled(found.value, predictor)
        in_coef = model.with_variance_slope(np.tile(own, (len(u), 1)), u) / analysis.scale
        return errors.reach(np.hstack([in_coef, baseline]), df, alpha, band=True)

    return lambda z, predictor, df: np.column_stack(list(map(of_one, z.T, predictor, df)))
