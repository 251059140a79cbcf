"""Pooled coefficients and contrasts: their table, covariance and joint test."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.test_outcome import Test
from marginal_frailty.inference.coefficients import Coefficients, variance_matrix
from marginal_frailty.inference.hypotheses import wald_test
from marginal_frailty.results.pooling import rubin
from marginal_frailty.results.summary.tables import coefficient_table

MISSING_INFORMATION = "missing information"


def pool_coefficients(
    model: FittedModel, tables: Sequence[pd.DataFrame], alpha: float
) -> pd.DataFrame:
    """Combine the fits' ``summary`` tables, or those of their contrasts."""
    estimates, errors = (np.array([x[name] for x in tables]) for name in ("coef", "se(coef)"))
    complete_df: Floats | float = rubin.cluster_df(model)
    if all("df" in table for table in tables):  # from small_sample=True
        complete_df = np.mean([table["df"] for table in tables], axis=0)
    pooled = rubin.combine(estimates, errors**2, complete_df)
    coef, reach = pooled.estimate, pooled.half_width(alpha)
    with np.errstate(divide="ignore"):
        log_p = np.log(pooled.p)
    found = Coefficients(coef, pooled.se, coef - reach, coef + reach, pooled.z, log_p, pooled.df)
    table = coefficient_table(model, found, alpha, tables[0].index)
    return table.assign(df=pooled.df, **{MISSING_INFORMATION: pooled.missing_information})


def pooled_covariance(models: Sequence[FittedModel]) -> Floats:
    """Return the coefficients' covariance. It is NaN wherever that of any fit is."""
    within = np.mean([variance_matrix(model) for model in models], axis=0)
    return np.asarray(within + rubin.between_covariance(np.array([x.coef for x in models])))


def pooled_wald_test(models: Sequence[FittedModel], chosen: Ints) -> Test:
    """Test that the chosen coefficients are all zero."""
    # Each fit refuses a covariance that it could not test with itself.
    own = [wald_test(model, chosen) for model in models]
    complete_df, scale = rubin.cluster_df(models[0]), 1.0
    if models[0].settings.small_sample:  # keep Hotelling's correction
        clusters = float(np.mean([x.effective_clusters.joint_df(chosen) for x in models]))
        complete_df = clusters - len(chosen) + 1.0
        scale = complete_df / clusters
    if np.isnan([test.p for test in own]).any():
        raise ValueError("Too few clusters inform these coefficients for a test. Test fewer.")
    estimates = np.array([model.coef[chosen] for model in models])
    covariances = np.array([model.covariance[np.ix_(chosen, chosen)] for model in models])
    return rubin.joint_test(estimates, covariances, complete_df, scale)
