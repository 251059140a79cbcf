"""The caterpillar plot: clusters ranked by their effects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.results.curves.bands import thin_by_rank
from marginal_frailty.results.display import drawing, overlays, text_room
from marginal_frailty.results.summary.forest_plot import forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED_CLUSTERS, _MOST_DRAWN = 60, 5_000
_ROW, _CROWD = 0.2, 3.8  # in inches: one name, and all the clusters that have none
_SMALLER = 0.75  # the names among a crowd, against other tick labels
_HIGH, _LOW = "#D55E00", "#0072B2"  # told apart by the colour-blind too


def caterpillar(
    ax: "Axes | None", effects: pd.DataFrame, level: str, one_is: str, style: dict[str, Any]
) -> "Axes":
    """Draw the clusters' effects with their intervals, ranked."""
    ranked = effects.sort_values(effects.columns[0], kind="stable")
    level = f"({level} interval)" if ranked.iloc[:, 1].notna().any() else ""
    style, label = drawing.line_style(style), f"{drawing.plain(effects.index.name)}, ranked"
    if len(ranked) <= _MOST_NAMED_CLUSTERS:
        ax = drawing.new_axes(max(3.0, 1.0 + _ROW * len(ranked))) if ax is None else ax
        shared = forest(
            ax, ranked.index, ranked.to_numpy(), style, ratios=True, marker="o", level=level
        )
    else:
        apart = _distance_from_one(ranked.to_numpy())
        count = int(np.count_nonzero(apart))
        ax = (
            drawing.new_axes(_CROWD + 1.0 + _SMALLER * _ROW * min(count, _MOST_NAMED_CLUSTERS))
            if ax is None
            else ax
        )
        shared, named = _crowd(ax, ranked, apart, level, style)
        if ranked.iloc[:, 1].notna().any():
            label += f"\n{count:,} of {len(ranked):,} intervals exclude 1"
            label += f"; the {named} furthest are named" * (named < count)
    words = overlays.axis_label(shared, effect="shared effect on the hazard", level="")
    ax.set_xlabel(f"{words}; 1 is {one_is}")
    ax.set_ylabel(label)
    return ax


def _distance_from_one(values: Floats) -> Floats:
    """Return how far each interval is from 1, on the log scale. It is 0 if it holds 1."""
    with np.errstate(divide="ignore"):
        logs = np.log(values)
    return np.asarray(np.fmax(np.fmax(logs[:, 1], -logs[:, 2]), 0.0))


def _crowd(
    ax: "Axes", ranked: pd.DataFrame, apart: Floats, level: str, style: dict[str, Any]
) -> tuple[dict[str, str], int]:
    """Draw many clusters close together, with a full line for each one that is named.

    Return the facts that the lines on the Axes share, and the number of names.
    """
    inches = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
    font = _SMALLER * text_room.font_size("ytick.labelsize")
    lines = inches * 72.0 / (1.15 * font)
    most = min(_MOST_NAMED_CLUSTERS, int(0.85 * lines), int(np.count_nonzero(apart)))
    named = np.sort(np.argsort(-apart, kind="stable")[:most])
    # The rows' heights add up to their number, as evenly spaced rows' would.
    line = max(len(ranked) / max(lines, 1.0), 1.0)
    sizes = np.full(len(ranked), (len(ranked) - most * line) / (len(ranked) - most))
    sizes[named] = line
    heights, values = np.cumsum(sizes) - sizes / 2.0 - 0.5, ranked.to_numpy()
    # Beyond some thousands, many lines share each pixel, and drawing them all takes seconds.
    drawn = np.union1d(thin_by_rank(np.arange(len(ranked)), _MOST_DRAWN), named).astype(np.intp)
    heights, values, labels = heights[drawn], values[drawn], ranked.index[named]
    named = drawn.searchsorted(named)
    thin = min(0.4, 100 / len(drawn))  # or thousands of intervals would hide their estimates
    small: dict[str, Any] = {"markersize": 2, "capsize": 0, "elinewidth": thin}
    small |= {} if "fmt" in style or overlays.count_lines(ax) else {"color": "0.55"}
    shared = forest(
        ax, [], values, small | style, ratios=True, marker="o", heights=heights, level=level
    )
    estimate, lower, upper = drawing.drawable_ratios(values).T
    for side, color in [(lower > 1, _HIGH), (upper < 1, _LOW)]:
        if side.any():
            widths = np.where(np.isin(np.flatnonzero(side), named), 1.2, 0.4)
            ax.hlines(heights[side], lower[side], upper[side], color, linewidth=widths, zorder=3)
            ax.scatter(estimate[side], heights[side], 10 * widths**2, color=color, zorder=4)
    ax.set_yticks(heights[named], [drawing.plain(x) for x in labels], fontsize=font)
    for tick, place in zip(ax.get_yticklabels(), named, strict=True):
        tick.set_color(_HIGH if values[place, 1] > 1 else _LOW)
    return shared, most
