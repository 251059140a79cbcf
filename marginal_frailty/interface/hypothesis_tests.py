"""Tests and bootstrap replicates, in the forms that the fitter returns."""

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult

from marginal_frailty.arrays import Floats
from marginal_frailty.fitted.hypothesis import Test
from marginal_frailty.fitted.model import Model
from marginal_frailty.inference.bootstrap import BootstrapResult
from marginal_frailty.reporting import tables


def as_result(test: Test) -> StatisticalResult:
    """Return a test as lifelines does."""
    return StatisticalResult(
        test.p,
        test.statistic,
        test_name=test.name,
        null_distribution=test.distribution,
        degrees_freedom=test.df,
    )


def label_replicates(
    model: Model, draws: Floats, failures: dict[str, int], alpha: float
) -> BootstrapResult:
    """Label the bootstrap's replicates, and summarise them."""
    p = len(model.coef)
    order, labels = tables.rho_order(model)
    params = pd.DataFrame(draws[:, :p], columns=tables.covariate_index(model))
    rho = pd.DataFrame(draws[:, p:][:, order], columns=labels)

    def summarise(name: str, estimate: Floats, replicates: pd.DataFrame) -> pd.DataFrame:
        level, values = tables.percent(alpha), replicates.dropna().to_numpy()
        limits = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
        table = np.column_stack([estimate, values.std(axis=0, ddof=1), *limits])
        columns = [name, f"se({name})", f"{name} lower {level}", f"{name} upper {level}"]
        return pd.DataFrame(table, replicates.columns, columns)

    summaries = summarise("coef", model.coef, params), summarise("rho", model.rho[order], rho)
    variance = pd.DataFrame(draws[:, -1:], columns=tables.frailty_index(model))
    spread = summarise("variance", np.array([model.frailty.variance]), variance)
    return BootstrapResult(
        params, rho, *summaries, failures, variance.iloc[:, 0].rename("variance"), spread
    )
