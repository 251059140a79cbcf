"""The pooled tables of rho and of the frailties' variance.

Their intervals are not symmetric, and an estimate on a bound has no standard error. So each side
of the interval is pooled by itself, with the variance that the fits' own limits imply there. For
Wald's intervals that is Rubin's rule.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.likelihood.shared_clusters import MOST_VARIANCE
from marginal_frailty.results.pooling import rubin
from marginal_frailty.results.summary.tables import percent


def pool_dependence(
    model: FittedModel, tables: Sequence[pd.DataFrame], alpha: float
) -> pd.DataFrame:
    """Combine the fits' ``correlation_summary`` or ``frailty_summary``, without the tests."""

    def column(name: str) -> Floats:
        return np.array([table[name] for table in tables])

    names, df = tables[0].columns.drop("p", errors="ignore"), rubin.cluster_df(model)
    pooled = {name: column(name).mean(axis=0) for name in names}
    for name in names:
        estimates = column(name)
        if (se := f"se({name})") in names:
            pooled[se] = rubin.combine(estimates, column(se) ** 2, df).se
        for side, sign in ("lower", -1.0), ("upper", 1.0):
            if (limit := f"{name} {side} {percent(alpha)}") in names:
                implied = (column(limit) - estimates) / model.critical_value(alpha)
                reach = rubin.combine(estimates, implied**2, df).half_width(alpha)
                # Where every fit is on this side's bound, no variance is left but round-off.
                reach[~implied.any(axis=0)] = 0.0
                pooled[limit] = np.clip(pooled[name] + sign * reach, *_bounds(model, name))
    return pd.DataFrame(pooled, tables[0].index)


def _bounds(model: FittedModel, name: str) -> tuple[float, float]:
    if name != "variance":
        return 0.0, 1.0
    # Beside an estimated rho, the variance is at least that of exponential frailties.
    return float(model.dependence is not None and model.settings.rho is None), MOST_VARIANCE


def with_mean_dependence(models: Sequence[FittedModel]) -> FittedModel:
    """Return the first fit with the pooled dependence, for labels and wording only."""
    model = models[0]
    if (dependence := model.dependence) is not None:
        by_label = [dict(zip(each.rho_labels, each.rho, strict=True)) for each in models]
        rho = np.mean([[each[x] for x in dependence.labels] for each in by_label], axis=0)
        model = replace(model, rho=rho, dependence=replace(dependence, base=rho**dependence.unit))
    if model.settings.estimates_variance:
        variance = float(np.mean([each.frailty.variance for each in models]))
        model = replace(model, frailty=replace(model.frailty, variance=variance))
    return model
