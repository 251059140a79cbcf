"""Rubin's rules. The first axis of every array runs over the imputations."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, stdtr

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.test_outcome import Test
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import critical_values


@dataclass(frozen=True)
class Combined:
    """Pooled estimates, each with a t distribution."""

    estimate: Floats
    se: Floats
    df: Floats
    missing_information: Floats

    def half_width(self, alpha: float) -> Floats:
        """Return the distance from the estimate to either end of its confidence interval."""
        return np.where(self.se == 0, 0.0, critical_values(self.df, alpha) * self.se)

    @property
    def z(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.estimate / self.se

    @property
    def p(self) -> Floats:
        return np.asarray(2.0 * stdtr(self.df, -np.abs(self.z)))


def cluster_df(model: FittedModel) -> float:
    """Return the degrees of freedom of the complete data, which come from the clusters."""
    # Where weights are counts, each row stands for that many independent subjects.
    clusters = model.n_rows if model.settings.weights_are_counts else model.n_clusters
    return max(clusters - 1.0, 1.0)


def _observed_df(complete_df: Floats | float) -> Floats | float:
    return complete_df * (complete_df + 1.0) / (complete_df + 3.0)


def combine(estimates: Floats, variances: Floats, complete_df: Floats | float) -> Combined:
    """Pool each number by itself, with Barnard and Rubin's degrees of freedom."""
    m = len(estimates)
    with np.errstate(divide="ignore", invalid="ignore"):
        between = (1.0 + 1.0 / m) * estimates.var(axis=0, ddof=1)
        total = variances.mean(axis=0) + between
        share = between / total
        df = 1.0 / (share**2 / (m - 1) + 1.0 / (_observed_df(complete_df) * (1.0 - share)))
    missing = share + (1.0 - share) * 2.0 / (df + 3.0)
    return Combined(estimates.mean(axis=0), np.sqrt(total), df, missing)


def between_covariance(estimates: Floats) -> Floats:
    """Return what the differences between (m, p) estimates add to their mean's covariance."""
    m, deviations = len(estimates), estimates - estimates.mean(axis=0)
    return np.asarray((1.0 + 1.0 / m) * deviations.T @ deviations / (m - 1))


def joint_test(estimates: Floats, covariances: Floats, complete_df: float, scale: float) -> Test:
    """Test that k numbers are all zero, by Li, Raghunathan and Rubin's D1.

    ``scale`` is the factor by which one fit would shrink its own F statistic.
    """
    (m, k), within = estimates.shape, covariances.mean(axis=0)
    units = np.sqrt(within.diagonal())
    estimates, within = estimates / units, within / np.outer(units, units)
    increase = float(np.trace(np.linalg.solve(within, between_covariance(estimates)))) / k
    mean = estimates.mean(axis=0)
    statistic = scale * float(mean @ np.linalg.solve(within, mean)) / (k * (1.0 + increase))
    df = _denominator_df(m, k, increase, complete_df)
    p = float(fdtrc(k, df, statistic))
    return Test("pooled Wald test (D1)", statistic, k, p, f"F ({k}, {round(df, 1):g})")


def _denominator_df(m: int, k: int, increase: float, complete_df: float) -> float:
    """Return Reiter's (2007) degrees of freedom, or Barnard and Rubin's where his do not exist."""
    t, observed = k * (m - 1), float(_observed_df(complete_df))
    a = increase * t / (t - 2) if t > 4 else np.inf
    two, four = observed - 2.0 * (1.0 + a), observed - 4.0 * (1.0 + a)
    if four > 0:
        terms = (
            two / ((1.0 + a) ** 2 * four)
            + 8.0 * two / ((1.0 + a) * four**2)
            + 4.0 / ((1.0 + a) * four)
            + 4.0 / (four * two)
            + 16.0 * two / four**3
            + 8.0 / four**2
        )
        return 4.0 + 1.0 / (1.0 / four + a**2 * terms / (t - 4))
    share = increase / (1.0 + increase)
    return 1.0 / (2.0 * share**2 / (t * (1.0 + 1.0 / k)) + 1.0 / (observed * (1.0 - share)))
