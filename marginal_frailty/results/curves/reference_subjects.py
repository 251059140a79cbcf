"""The curves of a subject at the means of the covariates, which are the baseline's tables."""

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.results.curves.survival import scaled_baseline_at


def _means(model: FittedModel) -> Floats:
    periods = model.schema.periods
    return (
        model.center if periods is None else np.where(periods.changing, periods.means, model.center)
    )


def reference_subjects(model: FittedModel, strata: Ints, *, centered: bool = True) -> Subjects:
    """Return a subject in each of some strata, with the covariates at their means or else at 0."""
    n = len(strata)
    z = np.tile(_means(model)[:, None] * centered, n)
    subjects = Subjects(
        pd.RangeIndex(n), z, strata, None, np.full(n, model.offset_center * centered)
    )
    return subjects.split(model.schema.periods)


def baseline_at_means(model: FittedModel, stratum: int, times: Floats) -> Floats:
    """Return u at the means of the covariates. Without `tt`, that is the baseline itself."""
    if model.schema.periods is None:
        return model.baseline.at(stratum, times)
    return scaled_baseline_at(model, reference_subjects(model, np.array([stratum])), times)[:, 0]


def baseline_rise_at_means(model: FittedModel, stratum: int, times: Floats) -> Floats:
    """Return what lifelines calls the baseline hazard, of the same subject."""
    rises = model.baseline.rise(stratum, times)
    if (periods := model.schema.periods) is None:
        return rises
    if model.settings.shape is None:
        u = np.append(0.0, baseline_at_means(model, stratum, times))
        # Once everyone left has failed, u is infinite and rises no further.
        return np.asarray(np.subtract(u[1:], u[:-1], out=0.0 * times, where=u[1:] > u[:-1]))
    z = _means(model)[:, None] * periods.at_instants(times) - model.center[:, None]
    return np.asarray(rises * np.exp(model.coef @ z))
