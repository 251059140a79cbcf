"""The parameters of a smooth baseline, at covariates of 0, with their errors."""

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import critical_values
from marginal_frailty.messages import NoMeaning
from marginal_frailty.model.baseline.smooth import Smooth
from marginal_frailty.results.cached import CachedResults
from marginal_frailty.results.summary import tables

_NO_PARAMETERS = (
    "baseline_summary needs baseline_estimation_method='weibull' or 'piecewise'. Steps and splines "
    "have no parameters that mean anything alone, so read baseline_cumulative_hazard_."
)


def baseline_summary(results: CachedResults, alpha: float) -> pd.DataFrame:
    """Return a row for each parameter of each stratum, with Wald intervals on the log scale."""
    model, baseline, level = results.model, results.model.baseline, tables.percent(alpha)
    if not isinstance(baseline, Smooth):
        raise NoMeaning(_NO_PARAMETERS)
    parts, labels = [], []
    for stratum, label in enumerate(model.schema.strata_labels):
        at_zero = baseline.parameters[stratum] + model.log_partial_hazard_at_zero
        if (named := baseline.shape.in_stratum(stratum).named(at_zero)) is None:
            raise NoMeaning(_NO_PARAMETERS)
        in_level = named.slopes.sum(axis=1)
        slopes = np.hstack([np.outer(in_level, -model.center), named.slopes])
        se = np.sqrt(np.maximum((slopes @ _covariance(results, stratum) * slopes).sum(axis=1), 0))
        # A parameter that does not move with the level, such as a shape, is the same at the means.
        df = model.effective_clusters.curve_df(np.outer(-model.center, in_level != 0), stratum)
        se = np.where(model.unbounded.any(), np.inf, np.where(np.isnan(df), np.nan, se))
        reach = critical_values(df, alpha) * se
        with np.errstate(over="ignore", invalid="ignore"):
            estimate, lower, upper = np.exp([named.logs, named.logs - reach, named.logs + reach])
            parts.append(np.column_stack([estimate, estimate * se, lower, upper]))
        labels += [(label, name) for name in named.names]
    strata, names = zip(*labels, strict=True)
    index = tables.label_index(names, "parameter")
    if model.schema.roles.strata:
        index = pd.MultiIndex.from_arrays([tables.label_index(strata, "stratum"), index])
    columns = ["estimate", "se", f"lower {level}", f"upper {level}"]
    return pd.DataFrame(np.vstack(parts), index, columns)


def _covariance(results: CachedResults, stratum: int) -> Floats:
    """Return that of the coefficients, followed by one stratum's parameters."""
    model, p = results.model, len(results.model.coef)
    (table,) = results.baseline_variances(np.array([stratum]))
    cross, own = table[:, :p], table[:, model.n_curve_parameters :]
    return np.block([[model.covariance[:p, :p], cross.T], [cross, own]])
