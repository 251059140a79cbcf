"""Wald intervals and tests of single coefficients, and of their contrasts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, stdtr

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import critical_values

_BATCH = 5_000  # contrasts at a time, since each is held against every large cluster


@dataclass(frozen=True)
class Coefficients:
    """The numbers of ``summary``."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    z: Floats
    log_p: Floats
    df: Floats


def variance_matrix(model: FittedModel) -> Floats:
    """Return the coefficients' covariance: inf where one is unbounded.

    It is NaN where one is held at zero, or decided by one cluster.
    """
    p = len(model.coef)
    matrix = model.covariance[:p, :p].copy()
    dropped = (model.coef == 0) & (np.diag(matrix) == 0) | model.effective_clusters.decided
    matrix[dropped | model.unbounded] = matrix[:, dropped | model.unbounded] = np.nan
    matrix[model.unbounded, model.unbounded] = np.inf
    return matrix


def inverse_information(model: FittedModel, analyse: Callable[[], Analysis]) -> Floats:
    """Return the coefficients' block of it, which the oldest pickles do not hold."""
    if model.inverse_information is not None:
        return model.inverse_information
    p, scale = len(model.coef), analyse().problem.scale
    return analyse().sandwich.inverse_information[:p, :p] / np.outer(scale, scale)


def naive_errors(model: FittedModel, analyse: Callable[[], Analysis]) -> Floats:
    """Return errors from the inverse information: inf if unbounded, and NaN if held at zero."""
    variances = np.diag(inverse_information(model, analyse))
    return np.sqrt(np.where(model.unbounded, np.inf, np.where(variances > 0, variances, np.nan)))


def describe_coefficients(model: FittedModel, alpha: float) -> Coefficients:
    """Return each coefficient's error, interval and test."""
    coef, se = model.coef, np.sqrt(np.diag(variance_matrix(model)))
    df = np.where(model.unbounded, model.degrees_of_freedom, model.effective_clusters.df)
    return _describe(coef, se, df, alpha)


def describe_contrasts(
    model: FittedModel, slopes: Floats, alpha: float, offset: Floats | float = 0.0
) -> Coefficients:
    """Do the same for N sums of an offset and of coefficients times the (p, N) ``slopes``."""
    effective_clusters, reads = model.effective_clusters, slopes != 0
    finite = np.flatnonzero(~model.unbounded)
    spread = model.covariance[np.ix_(finite, finite)] @ slopes[finite]
    se = np.sqrt(np.maximum((slopes[finite] * spread).sum(axis=0), 0.0))
    df = np.full(len(se), effective_clusters.most_df)
    moving = np.flatnonzero(se > 0)
    for some in np.array_split(moving, len(moving) // _BATCH + 1):
        df[some] = effective_clusters.contrast_df(slopes[:, some])
    if model.settings.penalizer.any():  # it hides from contrast_df which cluster decides
        df[reads[effective_clusters.decided].any(axis=0)] = np.nan
    # With no variance and some slope, the lasso holds all of its coefficients at zero.
    se[np.where(se > 0, np.isnan(df), reads.any(axis=0))] = np.nan
    unbounded = reads[model.unbounded].any(axis=0)
    se[unbounded], df[unbounded] = np.inf, model.degrees_of_freedom
    return _describe(model.coef @ slopes + offset, se, df, alpha)


def _describe(coef: Floats, se: Floats, df: Floats, alpha: float) -> Coefficients:
    reach = critical_values(df, alpha) * se
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.where(se == 0, np.nan, coef / se)
        tail = np.where(np.isinf(df), log_ndtr(-np.abs(z)), np.log(stdtr(df, -np.abs(z))))
    return Coefficients(
        coef,
        se,
        coef - reach,
        coef + reach,
        z,
        tail + np.log(2.0),
        np.where(np.isnan(se), np.nan, df),
    )
