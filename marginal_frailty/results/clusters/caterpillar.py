"""The caterpillar plot: clusters ranked by their effects."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from marginal_frailty.results.display import drawing, overlays
from marginal_frailty.results.summary.forest_plot import forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED_CLUSTERS = 60


def caterpillar(
    ax: "Axes | None", effects: pd.DataFrame, level: str, one_is: str, style: dict[str, Any]
) -> "Axes":
    """Draw the clusters' effects with their intervals, ranked."""
    ranked = effects.sort_values(effects.columns[0], kind="stable")
    named = len(ranked) <= _MOST_NAMED_CLUSTERS
    ax = (
        drawing.new_axes(max(3.0, 1.0 + 0.2 * len(ranked)) if named else None) if ax is None else ax
    )
    small: dict[str, Any] = {} if named else {"markersize": 2, "capsize": 0, "elinewidth": 0.4}
    style, labels = small | drawing.line_style(style), ranked.index if named else []
    level = f"({level} interval)" if ranked.iloc[:, 1].notna().any() else ""
    shared = forest(ax, labels, ranked.to_numpy(), style, ratios=True, marker="o", level=level)
    words = overlays.axis_label(shared, effect="shared effect on the hazard", level="")
    ax.set_xlabel(f"{words}; 1 is {one_is}")
    ax.set_ylabel(f"{drawing.plain(effects.index.name)}, ranked")
    return ax
