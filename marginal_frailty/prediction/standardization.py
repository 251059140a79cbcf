"""Population effects: averaged curves and their contrasts, with errors. Equation (32)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, stdtr

from marginal_frailty.arrays import Floats, sum_by
from marginal_frailty.data.schema import Subjects
from marginal_frailty.inference.analysis import Analysis
from marginal_frailty.prediction.averages import Average, averages
from marginal_frailty.threads import serial_blas
from marginal_frailty.variance.few_clusters.support import critical_values
from marginal_frailty.variance.sandwich import MOST_LEVERAGE, solve_exactly

LEVELS = ["survival", "restricted_mean"]
CONTRASTS = ["difference", "risk_ratio", "restricted_mean_difference"]


@dataclass(frozen=True)
class _Estimate:
    """A number, and its linear approximation in the estimates and the sample."""

    value: float
    slopes: Floats  # in the curve parameters, and then in the strata's levels
    # Its variance is the product of these two, which are one array under the sandwich.
    left: Floats
    right: Floats

    def less(self, other: "_Estimate", own: float = 1.0, others: float = 1.0) -> "_Estimate":
        """Return ``own * self - others * other``."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Estimate(*(own * a - others * b for a, b in pairs))


@dataclass(frozen=True)
class _Errors:
    """Turns averages over the training rows, or over a fixed population, into estimates."""

    analysis: Analysis
    shares: Floats
    sampled: bool

    def _from_sample(self, deviations: Floats) -> Floats:
        """Return how much each cluster moves a mean through its own covariates."""
        cluster = self.analysis.observations.cluster
        moves = sum_by(cluster, self.shares * deviations, 0) / np.sqrt(self.analysis.cluster_counts)
        if self.analysis.model.settings.small_sample:
            moves /= np.sqrt(1.0 - np.minimum(sum_by(cluster, self.shares, 0), MOST_LEVERAGE))
        return np.asarray(moves)

    def estimate(self, average: Average) -> _Estimate:
        problem, sandwich = self.analysis.problem, self.analysis.sandwich
        value = float(self.shares @ average.by_subject)
        slopes = self.analysis.slopes(average.in_coef, average.in_baseline)
        # Where no one has failed yet, only round-off would be left.
        moves = (
            self._from_sample(average.by_subject - value) * slopes.any() if self.sampled else 0.0
        )
        if sandwich.robust:
            left = right = self.analysis.influence(slopes).to_numpy() + moves
        else:
            solved = solve_exactly(sandwich.information, slopes, sandwich.face)
            left, right = np.append(slopes, moves), np.append(solved / problem.weight_scale, moves)
        return _Estimate(value, np.append(average.in_coef, average.in_level), left, right)

    def describe(self, estimate: _Estimate) -> tuple[float, float]:
        """Return the standard error, and its degrees of freedom."""
        model, slopes = self.analysis.model, estimate.slopes[:, None]
        if not slopes.any():
            return 0.0, np.inf
        p = len(model.coef)
        df = float(model.support.contrast_df(slopes[:p], slopes[model.n_curve_parameters :])[0])
        variance = max(float(estimate.left @ estimate.right), 0.0)
        return np.nan if np.isnan(df) else variance**0.5, df


def _level(value: float, se: float, df: float, most: float, alpha: float) -> list[float]:
    """Return the estimate, error and limits of a number in [0, ``most``], on the logit scale."""
    value = min(max(value, 0.0), most)
    if not 0 < value < most:
        return [value, se, value, value]
    reach = float(critical_values(np.array(df), alpha)) * se * most / (value * (most - value))
    return [value, se, *(most * expit(logit(value / most) + np.array([-reach, reach])))]


def _wald(value: float, se: float, df: float, most: float, alpha: float) -> list[float]:
    """Return the estimate, error, limits within ``most`` of zero, and the p-value."""
    reach = float(critical_values(np.array(df), alpha)) * se
    p = 2.0 * stdtr(min(df, 1e15), -abs(value) / se) if se > 0 else np.nan
    return [value, se, *np.clip([value - reach, value + reach], -most, most), p]


def _ratio(errors: _Errors, risk: _Estimate, first: _Estimate, alpha: float) -> list[float]:
    if not (risk.value > 0 and first.value > 0):
        return [np.nan] * 5
    ratio, relative = risk.value / first.value, risk.less(first, 1 / risk.value, 1 / first.value)
    _, se, *limits, p = _wald(np.log(ratio), *errors.describe(relative), 700.0, alpha)
    return [ratio, ratio * se, *np.exp(limits), p]


def _at_one_time(
    errors: _Errors, found: Iterable[tuple[Average, Average]], time: float, alpha: float
) -> Iterator[tuple[str, list[float]]]:
    first = None
    for risk, area in (map(errors.estimate, pair) for pair in found):
        yield "survival", _level(1.0 - risk.value, *errors.describe(risk), 1.0, alpha)
        yield "restricted_mean", _level(area.value, *errors.describe(area), time, alpha)
        if first is None:
            first = risk, area
            continue
        spared, gained = first[0].less(risk), area.less(first[1])
        yield "difference", _wald(spared.value, *errors.describe(spared), 1.0, alpha)
        yield "risk_ratio", _ratio(errors, risk, first[0], alpha)
        yield CONTRASTS[2], _wald(gained.value, *errors.describe(gained), time, alpha)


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
    streams = [averages(analysis.model, each, errors.shares, times, size) for each in populations]
    rows: dict[str, list[list[float]]] = {name: [] for name in LEVELS + CONTRASTS}
    for time in times:
        for name, row in _at_one_time(errors, map(next, streams), time, alpha):
            rows[name].append(row)
    return {
        name: np.reshape(table, (len(times), -1, 4 + (name in CONTRASTS))).swapaxes(0, 1)
        for name, table in rows.items()
    }
