"""Pooled standardized effects, each on the scale of its interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtridf

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.results.pooling import rubin
from marginal_frailty.results.pooling.pooled_curves import Scale
from marginal_frailty.results.standardization.effect_tables import EffectTables

Effects = TypeVar("Effects", bound=EffectTables)


@dataclass(frozen=True)
class _Link(Scale):
    slope: Callable[[Floats], Floats]  # of forward


def _logit(most: Floats | float) -> _Link:
    return _Link(
        lambda x: logit(x / most), lambda x: most * expit(x), lambda x: most / (x * (most - x))
    )


def _identity(most: Floats | float) -> _Link:
    return _Link(lambda x: x, lambda x: np.clip(x, -most, most), np.ones_like)


def pool_effects(model: FittedModel, effects: Sequence[Effects], alpha: float) -> Effects:
    """Combine what each fit's ``standardize`` gave for the same values and times."""
    first, tables = effects[0], {}
    names = [each.name for each in fields(first) if not each.name.startswith("_")]
    for name in names:
        own = [getattr(each, name) for each in effects]
        most = own[0].index.get_level_values(-1).to_numpy() if name in first._AREAS else 1.0
        link = _identity(most) if "p" in own[0] else _logit(most)
        if name == "risk_ratio":
            link = _Link(np.log, np.exp, np.reciprocal)
        tables[name] = _pool_table(model, own, link, alpha)
    facts = first._facts | {"imputations": f"{len(effects)}, pooled by Rubin's rules"}
    return replace(first, **tables, _facts=facts)


def _pool_table(
    model: FittedModel, tables: Sequence[pd.DataFrame], link: _Link, alpha: float
) -> pd.DataFrame:
    value, se, lower, upper, *p = np.array([x.to_numpy() for x in tables]).transpose(2, 0, 1)
    df: Floats | float = rubin.cluster_df(model)
    plain = rubin.combine(value, se**2, df)
    with np.errstate(all="ignore"):
        estimates, errors = link.forward(value), se * link.slope(value)
        if model.settings.small_sample:
            # Each effect has its own degrees of freedom, which its interval's width gives back.
            reach = np.maximum(link.forward(upper) - estimates, estimates - link.forward(lower))
            own = stdtridf(1.0 - alpha / 2.0, reach / errors)
            df = np.clip(np.nan_to_num(own, nan=1.0), 1.0, df).mean(axis=0)
        pooled = rubin.combine(estimates, errors**2, df)
        middle, reach = link.back(pooled.estimate), pooled.half_width(alpha)
        ends = [link.back(pooled.estimate + sign * reach) for sign in (-1.0, 1.0)]
        by_rubin = [middle, pooled.se / link.slope(middle), *ends, pooled.p]
    # Before a first event the fits' intervals are not Wald's, so the pooled one spans them all.
    spanning = [plain.estimate, plain.se, lower.min(axis=0), upper.max(axis=0), np.nan * plain.se]
    regular = (np.isfinite([estimates, errors, *p]).all(axis=0) & (se > 0)).all(axis=0)
    columns = tables[0].columns
    values = np.where(regular, by_rubin, spanning)[: len(columns)].T
    return pd.DataFrame(values, tables[0].index, columns)
