"""The random effects' standard deviations and correlations over multiply imputed data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.inference.variance_profiles import parameters_of
from marginal_frailty.messages import show
from marginal_frailty.results.pooling import rubin

# A profile interval already allows for the number of levels, so only the imputations add a t.
_MANY = 1e9


def other_grouping(one: MixedFit, other: MixedFit) -> str | None:
    """Name a grouping whose levels, or their rows, or whose effects differ between two fits."""
    pairs = zip(one.random.groupings, other.random.groupings, strict=True)
    for place, (first, second) in enumerate(pairs):
        codes = first.labels.get_indexer(second.labels)
        if first.effects != second.effects or sorted(codes) != list(range(len(first.labels))):
            return first.name
        if one.memberships is not None and other.memberships is not None:
            levels = one.memberships[place].level, codes[other.memberships[place].level]
            rows = [
                np.array([x.data("pool").durations, y])
                for x, y in zip((one, other), levels, strict=True)
            ]
            mine, theirs = (each[:, np.lexsort(each)] for each in rows)
            if not np.allclose(mine, theirs, 1e-9, 0.0):
                return first.name
    return None


def pool_variances(tables: Sequence[pd.DataFrame], alpha: float) -> pd.DataFrame:
    """Combine the fits' ``variance_summary``, each side of an interval by itself."""
    estimates, *limits = np.array([each.to_numpy()[:, :3] for each in tables]).transpose(2, 0, 1)
    is_sd = tables[0].index.get_level_values("parameter").str.startswith("sd(")
    bounds = np.where(is_sd, 0.0, -1.0), np.where(is_sd, np.inf, 1.0)
    columns: list[Floats] = [estimates.mean(axis=0)]
    for sign, own, bound in zip((-1.0, 1.0), limits, bounds, strict=True):
        implied = (own - estimates) / ndtri(alpha / 2.0)
        with np.errstate(invalid="ignore"):
            end = columns[0] + sign * rubin.combine(estimates, implied**2, _MANY).half_width(alpha)
        # A limit on its bound says only that the interval reaches at least so far.
        reached = (own == bound).all(axis=0) | ((own == bound).any(axis=0) & np.isnan(end))
        columns.append(np.where(reached, bound, np.clip(end, *bounds)))
    return pd.DataFrame(np.column_stack(columns), tables[0].index, tables[0].columns[:3])


def notes(models: Sequence[MixedFit]) -> list[str]:
    """Say how often each parameter is on a bound."""
    lines = []
    for parameter in parameters_of(models[0].random):
        if count := sum(parameter.is_on_bound(each.random) for each in models):
            grouping, name = parameter.label(models[0].random)
            lines.append(
                f"{name} of {show(grouping)} is on a bound in {count} of the {len(models)} "
                "imputations, which is an ordinary result."
            )
    return [*lines, "The random effects are on the scale of the log hazard."]
