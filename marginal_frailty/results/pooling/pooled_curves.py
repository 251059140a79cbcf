"""Pooled curves and their intervals, on the scale on which each fit's own are symmetric."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.margin import Hazards
from marginal_frailty.results.pooling import rubin


@dataclass(frozen=True)
class Scale:
    """A monotone map from a curve's values to the whole line, and its inverse."""

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]


OF_COUNT = Scale(np.log, np.exp)
OF_INCIDENCE = Scale(lambda f: np.log(-np.log1p(-f)), lambda x: -np.expm1(-np.exp(x)))


def hazard_scale(model: FittedModel) -> Scale:
    """Return ``log u``, or ``log H`` if the margin is estimated and so differs between fits."""
    margin = Hazards() if model.margin.n_parameters else model.margin
    return Scale(lambda h: np.log(margin.exposure(h)), lambda x: margin.hazard(np.exp(x)))


def survival_scale(of_hazard: Scale) -> Scale:
    """Return the same scale, for survival in place of its cumulative hazard."""
    return Scale(lambda s: of_hazard.forward(-np.log(s)), lambda x: np.exp(-of_hazard.back(x)))


def pool_curves(curves: Iterable[pd.DataFrame], scale: Scale) -> pd.DataFrame:
    """Average on the scale, one fit at a time. Where a curve is at its end, average the values."""
    plain, scaled, count = np.zeros(()), np.zeros(()), 0
    with np.errstate(all="ignore"):
        for curve in curves:
            values = curve.to_numpy()
            plain, scaled, count = plain + values, scaled + scale.forward(values), count + 1
        pooled = np.where(np.isfinite(scaled), scale.back(scaled / count), plain / count)
    return pd.DataFrame(pooled, curve.index, curve.columns, copy=False)


def pool_intervals(
    model: FittedModel, curves: Sequence[Sequence[pd.DataFrame]], scale: Scale, alpha: float
) -> list[pd.DataFrame]:
    """Return the lower and upper limits, from each fit's curve and its own two limits.

    Where a fit's curve is at its end, as before the first event, it has no Wald interval. The
    pooled interval then spans those of all the fits.
    """
    values = np.array([[table.to_numpy() for table in own] for own in curves]).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        estimates, *limits = map(scale.forward, values)
        sides = np.abs(np.array(limits) - estimates)
        # A limit near 0 or 1 has lost digits, and is then rounded to the end of the scale.
        reach = np.where(np.isfinite(sides).all(axis=0), sides.mean(axis=0), sides.min(axis=0))
        # Under small_sample, this keeps the further width of a curve that few clusters inform.
        variances = (reach / model.critical_value(alpha)) ** 2
        pooled = rubin.combine(estimates, variances, rubin.cluster_df(model))
        ends = [scale.back(pooled.estimate + x * pooled.half_width(alpha)) for x in (-1.0, 1.0)]
    regular = np.isfinite(estimates).all(axis=0) & np.isfinite(reach).all(axis=0)
    lower = np.where(regular, np.minimum(*ends), values[1].min(axis=0))
    upper = np.where(regular, np.maximum(*ends), values[2].max(axis=0))
    like = curves[0][0]
    return [pd.DataFrame(each, like.index, like.columns, copy=False) for each in (lower, upper)]
