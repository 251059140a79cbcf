"""Wald intervals and tests of single coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, stdtr

from marginal_frailty.arrays import Floats
from marginal_frailty.fitted.model import Model
from marginal_frailty.variance.few_clusters.support import critical_values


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


def variance_matrix(model: Model) -> Floats:
    """Return the coefficients' covariance: inf where one is unbounded.

    It is NaN where one is held at zero, or decided by one cluster.
    """
    p = len(model.coef)
    matrix = model.covariance[:p, :p].copy()
    dropped = (model.coef == 0) & (np.diag(matrix) == 0) | model.support.decided
    matrix[dropped | model.unbounded] = matrix[:, dropped | model.unbounded] = np.nan
    matrix[model.unbounded, model.unbounded] = np.inf
    return matrix


def describe_coefficients(model: Model, alpha: float) -> Coefficients:
    """Return each coefficient's error, interval and test."""
    coef, se = model.coef, np.sqrt(np.diag(variance_matrix(model)))
    df = np.where(model.unbounded, model.degrees_of_freedom, model.support.df)
    reach = critical_values(df, alpha) * se
    with np.errstate(divide="ignore", invalid="ignore"):
        z = coef / se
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


def information_criterion(model: Model, *, composite: bool) -> float:
    """Return Akaike's criterion, or its composite form. A step baseline is not counted."""
    model.require_ordinary_hazard("An information criterion")
    count = model.effective_parameters
    if not composite and not model.settings.penalizer.any():
        count = len(model.coef) + len(model.rho) * (model.settings.rho is None)
        count += model.baseline.n_parameters + model.settings.estimates_variance
    return -2.0 * model.log_likelihood + 2.0 * count
