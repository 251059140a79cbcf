"""The fit's results as labelled tables, with lifelines' labels."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from scipy.special import log_ndtr, stdtr

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.dependence import kendall_tau
from marginal_frailty.data.columns import sort_key
from marginal_frailty.inference import rho as rho_inference
from marginal_frailty.inference.analysis import Analysis
from marginal_frailty.messages import warn
from marginal_frailty.model.fitted import Model


def percent(alpha: float) -> str:
    """Return the confidence level as it appears in labels."""
    return f"{100 * (1 - alpha):g}%"


def label_index(labels: Sequence[Hashable], name: str) -> pd.Index:
    """Return an index in which a tuple is one label."""
    return pd.Index(labels, name=name, tupleize_cols=False)


def covariate_index(model: Model) -> pd.Index:
    """Return the coefficients' names."""
    return label_index(model.schema.design.names, "covariate")


def variance_matrix(model: Model) -> Floats:
    """Return the coefficients' covariance: NaN where the lasso gives zero, inf where unbounded."""
    p = len(model.coef)
    matrix = model.covariance[:p, :p].copy()
    dropped = (model.coef == 0) & (np.diag(matrix) == 0)
    matrix[dropped | model.unbounded] = matrix[:, dropped | model.unbounded] = np.nan
    matrix[model.unbounded, model.unbounded] = np.inf
    return matrix


def coefficient_table(model: Model, alpha: float) -> pd.DataFrame:
    """Return ``summary``."""
    coef, level = model.coef, percent(alpha)
    se = np.sqrt(np.diag(variance_matrix(model)))
    reach = model.critical_value(alpha) * se
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        z, df = coef / se, model.degrees_of_freedom
        tail = log_ndtr(-np.abs(z)) if np.isinf(df) else np.log(stdtr(df, -np.abs(z)))
        columns = {
            "coef": coef,
            "exp(coef)": np.exp(coef),
            "se(coef)": se,
            f"coef lower {level}": coef - reach,
            f"coef upper {level}": coef + reach,
            f"exp(coef) lower {level}": np.exp(coef - reach),
            f"exp(coef) upper {level}": np.exp(coef + reach),
            "cmp to": np.zeros(len(coef)),
            "z": z,
            "p": 2.0 * np.exp(tail),
            "-log2(p)": np.abs(tail / np.log(2.0) + 1.0),
        }
    values = np.column_stack(list(columns.values()))
    return pd.DataFrame(values, covariate_index(model), list(columns))


def rho_order(model: Model) -> tuple[list[int], pd.Index]:
    """Return the correlation parameters' positions and labels, in sorted order of the labels."""
    labels = model.rho_labels
    order = sorted(range(len(labels)), key=lambda index: sort_key(labels[index]))
    return order, label_index([labels[index] for index in order], "correlation")


def correlation_table(model: Model, analyse: Callable[[], Analysis], alpha: float) -> pd.DataFrame:
    """Return ``correlation_summary``. Its intervals and tests refit the model, so they are kept."""
    se, limits = np.full(len(model.rho), np.nan), np.full((len(model.rho), 3), np.nan)
    dependence = model.dependence
    if dependence is not None and model.settings.rho is None:
        inside = (dependence.base > 0) & (dependence.base < 1)
        spread = np.sqrt(np.diag(model.covariance)[len(model.coef) :])
        se[inside] = (spread * model.rho)[inside] / (dependence.base[inside] * dependence.unit)
        if model.converged or model.unbounded.any():
            key = f"rho at alpha {alpha!r}"
            if key not in model.extras:
                try:
                    model.extras[key] = rho_inference.limits_and_tests(analyse(), alpha)
                except ConvergenceError as error:
                    model.extras[key] = limits
                    warn(f"rho has no interval or test. {error}", ConvergenceWarning)
            limits = model.extras[key]
    level = percent(alpha)
    columns = ["rho", "se(rho)", f"rho lower {level}", f"rho upper {level}", "kendall tau", "p"]
    values = np.column_stack([model.rho, se, limits[:, :2], kendall_tau(model.rho), limits[:, 2]])
    order, index = rho_order(model)
    return pd.DataFrame(values[order], index, columns)


def baseline_table(model: Model, times: Floats, name: str) -> pd.DataFrame:
    """Return the baseline odds in a column called ``name``, or in a column for each stratum."""
    labels = model.schema.strata_labels
    odds = np.column_stack([model.baseline.at(stratum, times) for stratum in range(len(labels))])
    return pd.DataFrame(odds, times, pd.Index(labels if model.schema.roles.strata else [name]))
