"""The fit's results as labelled tables, with lifelines' labels."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data.columns import sort_key
from marginal_frailty.estimation.fitted.dependence_intervals import (
    DependenceIntervals,
    rho_errors,
    variance_error,
)
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.inference.coefficients import Coefficients
from marginal_frailty.model.jets import slope_of, variable


def percent(alpha: float) -> str:
    """Return the confidence level as it appears in labels."""
    return f"{100 * (1 - alpha):g}%"


def label_index(labels: Sequence[Hashable], name: Hashable) -> pd.Index:
    """Return an index in which a tuple is one label."""
    return pd.Index(labels, name=name, tupleize_cols=False)


def covariate_index(model: FittedModel) -> pd.Index:
    """Return the coefficients' names."""
    return label_index(model.schema.design.names, "covariate")


def coefficient_table(
    model: FittedModel, found: Coefficients, alpha: float, index: pd.Index | None = None
) -> pd.DataFrame:
    """Return ``summary``, or its columns for the contrasts in ``index``."""
    level = percent(alpha)
    with np.errstate(over="ignore"):
        columns = {
            "coef": found.estimate,
            "exp(coef)": np.exp(found.estimate),
            "se(coef)": found.se,
            f"coef lower {level}": found.lower,
            f"coef upper {level}": found.upper,
            f"exp(coef) lower {level}": np.exp(found.lower),
            f"exp(coef) upper {level}": np.exp(found.upper),
            "cmp to": np.zeros(len(found.se)),
            "z": found.z,
            "p": np.exp(found.log_p),
            "-log2(p)": np.abs(found.log_p / np.log(2.0)),
        }
    if model.settings.small_sample and model.assessed is not None:
        columns["df"] = found.df
    values = np.column_stack(list(columns.values()))
    return pd.DataFrame(values, covariate_index(model) if index is None else index, list(columns))


def rho_order(model: FittedModel) -> tuple[list[int], pd.Index]:
    """Return the correlation parameters' positions and labels, in sorted order of the labels."""
    labels = model.rho_labels
    order = sorted(range(len(labels)), key=lambda index: sort_key(labels[index]))
    return order, label_index([labels[index] for index in order], "correlation")


def correlation_table(
    model: FittedModel, intervals: DependenceIntervals, alpha: float
) -> pd.DataFrame:
    """Return ``correlation_summary``."""
    level = percent(alpha)
    columns = {
        "rho": model.rho,
        "se(rho)": rho_errors(model),
        f"rho lower {level}": intervals.rho[:, 0],
        f"rho upper {level}": intervals.rho[:, 1],
        "kendall tau": model.frailty.kendall_tau(model.rho),
    }
    columns |= model.kind.dependence_columns(model, intervals, level)
    columns["p"] = intervals.p_independent
    order, index = rho_order(model)
    return pd.DataFrame(np.column_stack(list(columns.values()))[order], index, list(columns))


def frailty_index(model: FittedModel) -> pd.Index:
    """Return the name of the frailties' family."""
    return label_index([model.kind.frailty_name(model)], "frailty")


def frailty_table(model: FittedModel, intervals: DependenceIntervals, alpha: float) -> pd.DataFrame:
    """Return ``frailty_summary``."""
    frailty, name = model.frailty, model.frailty.parameter_name
    names = [
        name,
        f"se({name})",
        *(f"{name} {x} {percent(alpha)}" for x in ("lower", "upper")),
        "p",
    ]
    estimate = frailty.parameter(variable(0, frailty.variance, order=1))
    values = [
        estimate.value,
        slope_of(estimate, 0) * variance_error(model),
        *frailty.parameter(intervals.variance),
        intervals.p_exponential,
    ]
    return pd.DataFrame([values], frailty_index(model), names)


def baseline_table(
    model: FittedModel, times: Floats, name: str, of: Callable[[int, Floats], Floats]
) -> pd.DataFrame:
    """Return ``of(stratum, times)`` in a column ``name``, or in one for each stratum."""
    labels = model.schema.strata_labels
    values = np.empty((len(times), len(labels)))
    for stratum in range(len(labels)):
        values[:, stratum] = of(stratum, times)
    columns = pd.Index(labels if model.schema.roles.strata else [name])
    return pd.DataFrame(values, times, columns, copy=False)
