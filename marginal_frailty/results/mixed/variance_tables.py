"""The random effects' estimates as labelled tables."""

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.mixed.mixed_fit import RandomEffects
from marginal_frailty.inference.variance_profiles import parameters_of
from marginal_frailty.results.summary.tables import label_index, percent

TERM_P = "p(term)"


def covariance_frames(random: RandomEffects) -> dict[str, pd.DataFrame]:
    """Return ``covariances_``."""
    frames = {}
    for grouping, root in zip(random.groupings, random.user_roots, strict=True):
        names = label_index(grouping.effects, None)
        frames[grouping.name] = pd.DataFrame(root @ root.T + 0.0, names, names)
    return frames


def effect_frames(random: RandomEffects) -> dict[str, pd.DataFrame]:
    """Return ``random_effects_``."""
    return {
        each.name: pd.DataFrame(effects + 0.0, each.labels.copy(), label_index(each.effects, None))
        for each, effects in zip(random.groupings, random.effects, strict=True)
    }


def variance_estimates(random: RandomEffects) -> pd.Series:
    """Return the standard deviations and correlations, by grouping and name."""
    own = list(parameters_of(random))
    index = pd.MultiIndex.from_tuples(
        [x.label(random) for x in own], names=["grouping", "parameter"]
    )
    return pd.Series([each.estimate(random) for each in own], index, name="estimate")


def variance_table(random: RandomEffects, limits: Floats, alpha: float) -> pd.DataFrame:
    """Return ``variance_summary``."""
    estimates, level = variance_estimates(random), percent(alpha)
    names = ["estimate", f"lower {level}", f"upper {level}", "p", TERM_P]
    return pd.DataFrame(np.column_stack([estimates, limits]), estimates.index, names)


def for_printing(table: pd.DataFrame) -> pd.DataFrame:
    """Name the limits as a printed table needs. The test of a whole term gets a row of its own."""
    names = {x: f"estimate {x}" for x in table.columns if x.startswith(("lower", "upper"))}
    table = table.rename(columns=names)
    if TERM_P not in table:
        return table
    labels, rows = [], []
    for (grouping, name), row in table.iterrows():
        if not np.isnan(whole := row.pop(TERM_P)) and whole != row["p"]:
            labels.append((grouping, "whole term"))
            rows.append({"p": whole})
        labels.append((grouping, name))
        rows.append(row.to_dict())
    index = pd.MultiIndex.from_tuples(labels, names=table.index.names)
    return pd.DataFrame(rows, index, table.columns.drop(TERM_P))
