"""Population effects: averaged curves and their contrasts, with errors. Equation (32)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, stdtr

from marginal_frailty.arrays import Floats, sum_by
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import critical_values
from marginal_frailty.estimation.variance.sandwich import MOST_LEVERAGE, solve_exactly
from marginal_frailty.results.standardization.averages import Average, averages
from marginal_frailty.results.standardization.period_averages import period_averages
from marginal_frailty.threads import serial_blas

_TABLES = ["survival", "restricted_mean", "difference", "risk_ratio", "restricted_mean_difference"]
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Estimate:
    """A number, and its linear approximation in the estimates and the sample."""

    value: float
    slopes: Floats  # in the curve parameters, and then in the strata's levels
    # Its variance is the product of these two, which are one array under the sandwich.
    left: Floats
    right: Floats

    def less(self, other: "Estimate", own: float = 1.0, others: float = 1.0) -> "Estimate":
        """Return ``own * self - others * other``."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Estimate(*(own * a - others * b for a, b in pairs))


# Gives an estimate's standard error, and its degrees of freedom.
Describe = Callable[[Estimate], tuple[float, float]]


def sample_influence(analysis: Analysis, shares: Floats, deviations: Floats) -> Floats:
    """Return how much each cluster moves a mean through its own covariates."""
    cluster = analysis.observations.whole.cluster
    moves = sum_by(cluster, shares * deviations, 0) / np.sqrt(analysis.cluster_counts)
    if analysis.model.settings.small_sample:
        moves /= np.sqrt(1.0 - np.minimum(sum_by(cluster, shares, 0), MOST_LEVERAGE))
    return np.asarray(moves)


@dataclass(frozen=True)
class _Errors:
    """Turns averages over the training rows, or over a fixed population, into estimates."""

    analysis: Analysis
    shares: Floats
    sampled: bool

    def estimate(self, average: Average) -> Estimate:
        problem, sandwich = self.analysis.problem, self.analysis.sandwich
        value = float(self.shares @ average.by_subject)
        slopes = self.analysis.slopes(average.in_coef, average.in_baseline)
        moves: Floats | float = 0.0
        if self.sampled:
            # Where no one has failed yet, only round-off would be left.
            deviations = (average.by_subject - value) * slopes.any()
            moves = sample_influence(self.analysis, self.shares, deviations)
        if sandwich.robust:
            left = right = self.analysis.influence(slopes).to_numpy() + moves
        else:
            solved = solve_exactly(sandwich.information, slopes, sandwich.face)
            left, right = np.append(slopes, moves), np.append(solved / problem.weight_scale, moves)
        return Estimate(value, np.append(average.in_coef, average.in_level), left, right)

    def describe(self, estimate: Estimate) -> tuple[float, float]:
        """Return the standard error, and its degrees of freedom."""
        model, slopes = self.analysis.model, estimate.slopes[:, None]
        if not slopes.any():
            return 0.0, np.inf
        p = len(model.coef)
        df = float(
            model.effective_clusters.contrast_df(slopes[:p], slopes[model.n_curve_parameters :])[0]
        )
        variance = max(float(estimate.left @ estimate.right), 0.0)
        return np.nan if np.isnan(df) else variance**0.5, df


def _level(value: float, se: float, df: float, most: float, alpha: float) -> list[float]:
    """Return the estimate, error and interval of a number in [0, ``most``], on the logit scale."""
    value = min(max(value, 0.0), most)
    if not 0 < value < most:
        return [value, se, value, value]
    reach = float(critical_values(np.array(df), alpha)) * se * most / (value * (most - value))
    return [value, se, *(most * expit(logit(value / most) + np.array([-reach, reach])))]


def _wald(value: float, se: float, df: float, most: float, alpha: float) -> list[float]:
    """Return the estimate, error, an interval within ``most`` of zero, and the p-value."""
    if se == 0 and abs(value) < _ROUND_OFF * most:  # as between two areas before any event
        value = 0.0
    reach = float(critical_values(np.array(df), alpha)) * se
    p = 2.0 * stdtr(min(df, 1e15), -abs(value) / se) if se > 0 else np.nan
    return [value, se, *np.clip([value - reach, value + reach], -most, most), p]


def _ratio(describe: Describe, risk: Estimate, first: Estimate, alpha: float) -> list[float]:
    if not (risk.value > 0 and first.value > 0):
        return [np.nan] * 5
    ratio, relative = risk.value / first.value, risk.less(first, 1 / risk.value, 1 / first.value)
    _, se, *ends, p = _wald(np.log(ratio), *describe(relative), 700.0, alpha)
    return [ratio, ratio * se, *np.exp(ends), p]


def _at_one_time(
    describe: Describe, found: Iterable[Iterable[Estimate]], time: float, alpha: float, sign: float
) -> Iterator[tuple[int, list[float]]]:
    """Yield rows, each with the place of its table."""
    first = None
    for risk, area in found:
        yield 0, _level(risk.value if sign > 0 else 1.0 - risk.value, *describe(risk), 1.0, alpha)
        yield 1, _level(area.value, *describe(area), time, alpha)
        if first is None:
            first = risk, area
            continue
        change, gained = risk.less(first[0], sign, sign), area.less(first[1])
        yield 2, _wald(change.value, *describe(change), 1.0, alpha)
        yield 3, _ratio(describe, risk, first[0], alpha)
        yield 4, _wald(gained.value, *describe(gained), time, alpha)


def tabulate(
    describe: Describe,
    streams: Sequence[Iterator[Iterable[Estimate]]],
    times: Floats,
    alpha: float,
    *,
    of_survival: bool,
) -> list[Floats]:
    """Return the curve, its area, their difference, the risk ratio and the areas' difference.

    Each stream yields one value's risk and area at the times. The curve is that risk, or else
    survival. Each table is (values, times, columns).
    """
    tables: list[list[list[float]]] = [[] for _ in _TABLES]
    for time in times:
        found = map(next, streams)
        for place, row in _at_one_time(describe, found, time, alpha, -1.0 if of_survival else 1.0):
            tables[place].append(row)
    return [
        np.reshape(table, (len(times), -1, 4 + (place > 1))).swapaxes(0, 1)
        for place, table in enumerate(tables)
    ]


@serial_blas
def standardize(
    analysis: Analysis,
    populations: Iterable[Subjects],
    weights: Floats,
    times: Floats,
    alpha: float,
    *,
    sampled: bool,
) -> dict[str, Floats]:
    """Return each table as (values, times, columns), for one population under several values."""
    errors, size = (
        _Errors(analysis, weights / weights.sum(), sampled),
        analysis.problem.objective.basis.size,
    )
    average = averages if analysis.model.schema.periods is None else period_averages
    means = [average(analysis.model, each, errors.shares, times, size) for each in populations]
    streams = [(map(errors.estimate, pair) for pair in each) for each in means]
    tables = tabulate(errors.describe, streams, times, alpha, of_survival=True)
    return dict(zip(_TABLES, tables, strict=True))
