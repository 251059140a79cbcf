"""Curves under normal random effects, and their summaries."""

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.results.curves import survival
from marginal_frailty.results.curves.blocks import blocks, some_of
from marginal_frailty.results.mixed.level_subjects import LevelSubjects, averaged, sd_nodes


def cumulative_hazard(
    model: MixedFit, subjects: LevelSubjects, times: Floats, after: Floats | None
) -> Floats:
    """Return minus the log of survival, as (times, subjects)."""
    known, own = subjects.with_effects(model), averaged(model, subjects.sd(model))
    survived = own.margin.hazard(survival.scaled_baseline_survived(own, known, after))
    table = survival.scaled_baseline_at(model, known, times, after)
    for block in blocks(len(times), len(known.index)):
        table[block] = own.margin.hazard(table[block]) - survived
    return table


def percentile(model: MixedFit, subjects: LevelSubjects, p: float, after: Floats | None) -> Floats:
    """Return the first time at which survival is at most ``p``, or infinity."""
    own = averaged(model, subjects.sd(model))
    return survival.percentile(own, subjects.with_effects(model), p, after)


def expectation(
    model: MixedFit, subjects: LevelSubjects, horizon: float, after: Floats | None
) -> Floats:
    """Return the area under each survival curve from 0 to ``horizon``."""
    known, area = subjects.with_effects(model), np.zeros(len(subjects.fixed.index))
    for rows, nodes, weights in sd_nodes(subjects.sd(model)):
        for sd, weight in zip(nodes, weights.T, strict=True):
            own = rows[weight != 0]
            passed = None if after is None else after[own]
            found = survival.expectation(averaged(model, sd), some_of(known, own), horizon, passed)
            area[own] += weight[weight != 0] * found
    return area
