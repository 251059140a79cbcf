"""The ratio against one column's values."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marginal_frailty.data.columns import read_numbers
from marginal_frailty.data.frames import is_frame
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.data.schema import subject_frame
from marginal_frailty.data.variables import Variable
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import show, suggestion, warn
from marginal_frailty.results.contrasts.contrast_table import contrast_table
from marginal_frailty.results.display import drawing, overlays
from marginal_frailty.results.method_arguments import require_covariate, warn_of_dummies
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
) -> "Axes":
    """Draw the ratio against ``reference`` as one column varies, and the others stay."""
    design = model.schema.design
    if not isinstance(covariate, Hashable):
        raise TypeError(f"covariate must name one column, not a {type(covariate).__name__}.")
    if covariate in model.schema.roles.strata:
        raise ValueError(
            f"Column {show(covariate)} holds the strata. Each has its own baseline, so there is no "
            "ratio between them. Compare their curves with standardize."
        )
    require_covariate(covariate, [*design.typical])
    variable = next(each for each in design.variables if each.name == covariate)
    given = _read_reference(model, covariate, reference)
    at, joined = _positions(model, variable, values)
    base = design.typical | given
    X = pd.DataFrame([base | {covariate: value} for value in at])
    table, level = contrast_table(model, X, pd.DataFrame([base]), alpha), percent(alpha)
    warn_of_dummies([model], [{covariate: value} for value in at])
    if not np.isfinite(table["se(coef)"]).all():
        warn(
            "Some of these ratios are drawn without intervals: one cluster alone decides them, or "
            "their coefficients are infinite or set to zero by the lasso."
        )
    ratios = table[["exp(coef)", f"exp(coef) lower {level}", f"exp(coef) upper {level}"]]
    estimate, lower, upper = drawing.drawable_ratios(ratios.to_numpy()).T

    ax, style = drawing.current_axes(ax), drawing.line_style(style)
    if joined:
        (line,) = ax.plot(at, estimate, **style)
        drawing.shade(ax, line, lower, upper)
    else:
        names = [drawing.plain(_words(value)) for value in at]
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
    # Where the column interacts, the ratio is that at the other columns' values.
    held = [x for term in design.terms if covariate in term.columns for x in term.columns]
    fixed = [f"{x}={_words(base[x])}" for x in dict.fromkeys(held) if x != covariate]
    facts = {
        "column": str(covariate),
        "quantity": ratio_of(model),
        "reference": f"against {_words(given[covariate])}",
        "held": f"at {', '.join(fixed)}" * bool(fixed),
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


def _words(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _read_reference(model: FittedModel, covariate: Hashable, reference: Any) -> dict[Hashable, Any]:
    """Return the values that the reference gives to columns of the model."""
    known = model.schema.design.typical
    if isinstance(reference, Mapping):
        for name in reference:
            if name not in known and name not in model.schema.roles.strata:
                raise ValueError(
                    f"reference holds {show(name)}, which is not a column of the model. "
                    f"{suggestion(name, known)}"
                )
        rows = [reference]
    elif is_frame(reference) or isinstance(reference, pd.Series):
        rows = subject_frame(reference).to_dict("records")
    else:
        rows = [{covariate: value} for value in as_list(reference)]
    if len(rows) != 1 or covariate not in rows[0]:
        raise ValueError(f"reference must be one value of {show(covariate)}, or one row with it.")
    return {name: value for name, value in rows[0].items() if name in known}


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
