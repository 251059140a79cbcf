"""The levels of one grouping, ranked by their intercepts or by their ratios for a covariate."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from marginal_frailty.data.groupings import INTERCEPT
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.messages import listing, show, suggestion
from marginal_frailty.results.clusters.caterpillar import caterpillar
from marginal_frailty.results.display import drawing
from marginal_frailty.results.mixed.level_errors import level_totals
from marginal_frailty.results.mixed.mixed_results import MixedResults
from marginal_frailty.results.mixed.new_levels import new_level
from marginal_frailty.results.summary.tables import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_effects(
    results: MixedResults,
    group: Hashable | None,
    covariate: Hashable | None,
    alpha: float,
    ax: "Axes | None",
    style: dict[str, Any],
) -> "Axes":
    """Draw each level's ratio with its interval and, for a slope, the range of a new level's."""
    model, level = results.model, percent(alpha)
    place, effect = _choose(model, group, covariate)
    grouping = model.random.groupings[place]
    estimate, se = level_totals(model, place)[:, effect], results.level_errors[place][:, effect]
    ends = estimate[:, None] + se[:, None] * ndtri([0.5, alpha / 2.0, 1.0 - alpha / 2.0])
    remark = f"({level} interval)"
    if not model.random.user_roots[place][effect].any():
        # Intervals of no width would claim that the levels are known to be alike.
        ends[:, 1:], remark = np.nan, "(estimated not to vary)"
    several = len(grouping.columns) > 1
    labels = [":".join(map(str, x)) if several else x for x in grouping.labels.tolist()]
    index = pd.Index(labels, name=grouping.name, tupleize_cols=False)
    with np.errstate(over="ignore"):
        ax = caterpillar(ax, pd.DataFrame(np.exp(ends), index), level, "the median", style)
    name = drawing.plain(grouping.effects[effect])
    if covariate is None:
        slopes = ", ".join(drawing.plain(x) for x in grouping.effects if x != INTERCEPT)
        where = f" at {slopes} = 0" * bool(slopes)
        ax.set_xlabel(f"hazard ratio against the median level{where} {remark}")
        return ax
    with np.errstate(over="ignore"):
        low, middle, high = drawing.drawable_ratios(np.exp(new_level(model, place, effect, alpha)))
    if np.isfinite([low, high]).all():
        label = f"{level} prediction interval, new {drawing.plain(grouping.name)}"
        ax.axvspan(low, high, color="C0", alpha=0.15, linewidth=0, zorder=0, label=label)
        ax.axvline(middle, color="C0", linewidth=1, zorder=1, label="median level")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False)
    relative = "" if model.own_coefficients(place)[effect].any() else " against the median level"
    ax.set_xlabel(f"hazard ratio of {name}{relative} {remark}")
    return ax


def _choose(model: MixedFit, group: Hashable | None, covariate: Hashable | None) -> tuple[int, int]:
    """Return the grouping and its effect. By default it is the first grouping that has that one."""
    groupings = model.random.groupings
    names = [each.name for each in groupings]
    if group is not None and str(group) not in names:
        raise ValueError(f"The model has no grouping {show(group)}. {suggestion(group, names)}")
    places = range(len(names)) if group is None else [names.index(str(group))]
    wanted = INTERCEPT if covariate is None else str(covariate)
    for place in places:
        effects = [str(each) for each in groupings[place].effects]
        # A column with two levels stands for its one coefficient.
        coded = [x for x in effects if x.startswith((f"{wanted}[", f"C({wanted})["))]
        if covariate != INTERCEPT and (wanted in effects or len(coded) == 1):
            return place, effects.index(wanted if wanted in effects else coded[0])
    slopes = [x for place in places for x in groupings[place].effects if x != INTERCEPT]
    what = "random intercept" if covariate is None else f"random slope of {show(covariate)}"
    advice = f"Choose a covariate among {listing(slopes)}." if slopes else "Leave covariate out."
    raise ValueError(f"There is no {what} in {listing(names[x] for x in places)}. {advice}")
