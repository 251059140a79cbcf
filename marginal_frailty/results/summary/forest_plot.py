"""The forest plot: estimates with their confidence intervals, one below the other."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import require_flag
from marginal_frailty.results.display import drawing, overlays, text_room, value_column
from marginal_frailty.results.method_arguments import choose_coefficients
from marginal_frailty.results.summary.readable_names import readable_names
from marginal_frailty.results.summary.tables import percent
from marginal_frailty.results.summary.wording import ratio_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOR_IN_FORMAT = re.compile(r"[bgrcmykwC]")


def of_model(
    ax: "Axes | None",
    model: FittedModel,
    summary: pd.DataFrame,
    columns: Any,
    alpha: float,
    *,
    ratios: bool,
    style: dict[str, Any],
    show_values: bool = False,
) -> "Axes":
    """Draw the chosen ``columns`` from the top, or else all the coefficients in order of size."""
    table = summary.assign(readable=readable_names(model.schema.design))
    table = table.iloc[choose_coefficients(model, columns)[::-1]]
    table = table.sort_values("coef") if columns is None else table
    level, quantity = percent(alpha), ratio_of(model)
    return coefficients(
        drawing.current_axes(ax),
        table,
        level,
        quantity,
        ratios=ratios,
        style=style,
        show_values=show_values,
    )


def coefficients(
    ax: "Axes",
    table: pd.DataFrame,
    level: str,
    quantity: str,
    *,
    ratios: bool,
    style: dict[str, Any],
    show_values: bool = False,
) -> "Axes":
    """Draw a forest plot of rows of ``summary``, with their names in words as ``readable``."""
    require_flag("show_values", show_values)
    name = "exp(coef)" if ratios else "coef"
    values = table[[name, f"{name} lower {level}", f"{name} upper {level}"]].to_numpy()
    # An estimate that runs off to infinity has no place on the axis.
    endless = np.isinf(table["se(coef)"].to_numpy())
    labels = _row_names(ax, table, endless, readable=show_values)
    values = np.where(endless[:, None], np.nan, values)
    heading = f"{'ratio' if ratios else 'coef'} ({level} CI)" * show_values
    shared = forest(
        ax,
        labels,
        values,
        style,
        ratios=ratios,
        heading=heading,
        quantity=quantity,
        level=f"({level} CI)",
    )
    words = overlays.axis_label(shared, quantity="", ratio="ratio", level="")
    ax.set_xlabel("log " * (not ratios) + words)
    if show_values:
        text_room.make_room(ax)
    return ax


def _row_names(ax: "Axes", table: pd.DataFrame, endless: Bools, *, readable: bool) -> list[str]:
    """Name each row. One that an earlier plot drew under its other name keeps that row."""
    drawn, names = set(drawing.named_places(ax, "y", [])[0]), []
    for raw, words, far in zip(table.index, table["readable"], endless, strict=True):
        forms = [
            f"{x}{' (infinite)' * bool(far)}" for x in ((words, raw) if readable else (raw, words))
        ]
        names.append(next((x for x in forms if drawing.plain(x) in drawn), forms[0]))
    return names


def forest(
    ax: "Axes",
    labels: Iterable[object],
    values: Floats,
    style: dict[str, Any],
    *,
    ratios: bool,
    marker: str = "s",
    heading: str = "",
    heights: Floats | None = None,
    **facts: str,
) -> dict[str, str]:
    """Draw rows of estimate, lower and upper limit, from the bottom up. Return the shared facts.

    With a ``heading``, the numbers are printed under it on the right. Rows are evenly spaced,
    unless they have their own ``heights``.
    """
    numbers = values
    defaults: dict[str, Any] = {"markerfacecolor": "white", "capsize": 3}
    if "fmt" not in style:
        defaults |= {"marker": marker, "linestyle": "none"}
    if not _COLOR_IN_FORMAT.search(style.get("fmt", "")):
        earlier = overlays.count_lines(ax)
        defaults["color"] = f"C{earlier - 1}" if earlier else "k"
    values = (
        drawing.drawable_ratios(values) if ratios else np.where(np.isfinite(values), values, np.nan)
    )
    estimate, lower, upper = values.T
    reach = np.maximum([estimate - lower, upper - estimate], 0.0)
    names, places = drawing.named_places(ax, "y", list(map(drawing.plain, labels)))
    places = places or list(range(len(values)))
    at = places if heights is None else heights
    marks = ax.errorbar(estimate, at, xerr=reach, **defaults | drawing.line_style(style)).lines[0]
    if ratios:
        drawing.ratio_axis(ax, "x")
    else:
        ax.axvline(0.0, **drawing.NO_EFFECT)
    ax.set_yticks(np.arange(len(names)), names)
    ax.set_ylim(-0.7, max(len(names), len(values)) - 0.3)
    if heading:
        value_column.add(
            ax, heading, places, numbers, marks.get_color() if marks else "k", ratios=ratios
        )
    shared = overlays.caption(ax, [marks] if marks else [], facts, user_labels="label" in style)
    if "label" in style or facts.keys() - shared.keys():
        drawing.legend(ax)
    return shared
