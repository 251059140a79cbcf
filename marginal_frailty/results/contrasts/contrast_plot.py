"""The ratio against one column's values."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marginal_frailty.data.columns import read_numbers
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.data.variables import Variable
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import require_flag, show
from marginal_frailty.results.contrasts.contrast_table import contrast_table
from marginal_frailty.results.contrasts.rug import draw_rug
from marginal_frailty.results.contrasts.varied_column import (
    drawable,
    held_values,
    read_reference,
    read_variable,
    words,
)
from marginal_frailty.results.display import drawing, overlays
from marginal_frailty.results.method_arguments import warn_of_dummies
from marginal_frailty.results.summary.tables import percent
from marginal_frailty.results.summary.wording import ratio_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_POINTS, _MOST_TICKS = 201, 12


def plot_contrast(
    model: FittedModel,
    covariate: Hashable,
    reference: Any,
    values: Any,
    alpha: float,
    ax: "Axes | None",
    style: dict[str, Any],
    *,
    rug: bool,
) -> "Axes":
    """Draw the ratio against ``reference`` as one column varies, and the others stay."""
    require_flag("rug", rug)
    variable, design = read_variable(model, covariate), model.schema.design
    given = read_reference(model, covariate, reference)
    at, joined = _positions(model, variable, values)
    base = design.typical | given
    X = pd.DataFrame([base | {covariate: value} for value in at])
    table, level = contrast_table(model, X, pd.DataFrame([base]), alpha), percent(alpha)
    warn_of_dummies([model], [{covariate: value} for value in at])
    estimate, lower, upper = drawable(table, alpha)

    ax, style = drawing.current_axes(ax), drawing.line_style(style)
    if joined:
        (line,) = ax.plot(at, estimate, **style)
        drawing.shade(ax, line, lower, upper)
        if rug:
            draw_rug(ax, line, model, covariate)
    else:
        names = [drawing.plain(words(value)) for value in at]
        ticks, places = drawing.named_places(ax, "x", names) if variable.levels else (names, at)
        marks: dict[str, Any] = {"marker": "o", "linestyle": ""}
        (line,) = ax.plot(places, estimate, **marks | style)
        ax.vlines(places, lower, upper, color=line.get_color())
        if variable.levels:
            ax.set_xticks(range(len(ticks)), ticks)
        elif len(at) <= _MOST_TICKS and not overlays.count_lines(ax):
            ax.set_xticks(at, ticks)
        ax.set_xmargin(0.5 / len(ticks))
    drawing.ratio_axis(ax, "y")
    facts = {
        "column": str(covariate),
        "quantity": ratio_of(model),
        "reference": f"against {words(given[covariate])}",
        "held": held_values(model, covariate, base),
        "level": f"({level} CI)",
    }
    _label(ax, line, {key: drawing.plain(x) for key, x in facts.items()}, labelled="label" in style)
    return ax


def _label(ax: "Axes", line: "Line2D", facts: dict[str, str], *, labelled: bool) -> None:
    """Put what the contrasts on the Axes share on its axes and title, and the rest in a legend."""
    title_is_ours = ax.get_title() in {"", overlays.shared_facts(ax).get("held")}
    shared = overlays.caption(ax, [line], facts, user_labels=labelled)
    ax.set_xlabel(shared.get("column", "value"))
    ax.set_ylabel(overlays.axis_label(shared, quantity="", ratio="ratio", reference="", level=""))
    if title_is_ours:
        ax.set_title(shared.get("held", ""))
    if labelled or facts.keys() - shared.keys():
        drawing.legend(ax)


def _positions(model: FittedModel, variable: Variable, values: Any) -> tuple[list[Any], bool]:
    """Return the values at which to draw, and whether a line joins them."""
    if values is not None and not len(values := as_list(values)):
        raise ValueError("values must hold at least one value.")
    if variable.levels:
        return values or variable.levels, False
    if values is not None:
        at = np.unique(read_numbers(pd.Series(values, name="values"))).tolist()
        return at, len(at) > 1 and not (variable.discrete and {*at} <= {*variable.seen})
    if not variable.seen:
        raise ValueError(
            f"This model was stored without the range of column {show(variable.name)}. Pass values."
        )
    if variable.discrete:
        return variable.seen, False
    return np.linspace(variable.seen[0], variable.seen[-1], _POINTS).tolist(), True
