"""The ratio against time."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.data.variables import Variable
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import show
from marginal_frailty.results.contrasts.contrast_table import contrast_table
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
from marginal_frailty.results.summary.wording import ratio_of, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _MOST_CURVES = 100, 12
_RUN_OFF = 8.0  # a log ratio


def plot_time_effect(
    model: FittedModel,
    covariate: Hashable,
    reference: Any,
    values: Any,
    alpha: float,
    ax: "Axes | None",
    style: dict[str, Any],
) -> "Axes":
    """Draw the ratio between some ``values`` of one column and a reference, at every time."""
    variable, design = read_variable(model, covariate), model.schema.design
    discrete = variable.levels or (variable.seen if variable.discrete else [])
    base = design.typical | {covariate: discrete[0] if discrete else variable.typical}
    if reference is not None:
        base |= read_reference(model, covariate, reference)
    compared = _compared(model, variable, base, values)
    X = pd.DataFrame([base | {covariate: value} for value in compared.values()])
    warn_of_dummies([model], [{covariate: value} for value in compared.values()])
    times = _times(model)
    table = contrast_table(model, X, pd.DataFrame([base]), alpha, times)
    curves = drawable(table, alpha).reshape(3, len(X), len(times))
    # An estimate that runs off to infinity would flatten the rest.
    curves[0][np.isnan(curves[1]) & (np.abs(np.log(curves[0])) > _RUN_OFF)] = np.nan

    ax, style = drawing.current_axes(ax), drawing.line_style(style)
    title_is_ours = ax.get_title() in {"", overlays.shared_facts(ax).get("held")}
    facts = {
        "quantity": ratio_of(model),
        "level": f"({percent(alpha)} CI)",
        "held": held_values(model, covariate, base),
    }
    for name, estimate, lower, upper in zip(compared, *curves, strict=True):
        (line,) = ax.plot(times, estimate, **style)
        drawing.shade(ax, line, lower, upper)
        own = {key: drawing.plain(x) for key, x in (facts | {"compared": name}).items()}
        shared = overlays.caption(ax, [line], own, user_labels="label" in style)
    drawing.ratio_axis(ax, "y")
    ax.set_xlabel(drawing.plain(time_label(model)))
    label = overlays.axis_label(shared, quantity="", ratio="ratio", level="")
    ax.set_ylabel("\n".join(filter(None, [label, shared.get("compared")])))
    if title_is_ours:
        ax.set_title(shared.get("held", ""))
    drawing.legend(ax)
    return ax


def _compared(
    model: FittedModel, variable: Variable, base: dict[Hashable, Any], values: Any
) -> dict[str, Any]:
    """Return the values to compare with the reference, each under its description."""
    name, reference = variable.name, base[variable.name]
    if values is not None:
        values = as_list(values)
    elif variable.levels or (len(variable.seen) == 2 and variable.discrete):
        values = [each for each in variable.levels or variable.seen if each != reference]
    elif _is_linear(model, variable, base):
        return {f"per unit of {name}": reference + 1}
    else:
        values = [each for each in (variable.seen[0], variable.seen[-1]) if each != reference]
    if not 0 < len(values) <= _MOST_CURVES:
        raise ValueError(
            f"plot_time_effect draws 1 to {_MOST_CURVES} values of column {show(name)}, and not "
            f"{len(values)}. Choose some with values=."
        )
    return {f"{name}={words(value)} against {words(reference)}": value for value in values}


def _is_linear(model: FittedModel, variable: Variable, base: dict[Hashable, Any]) -> bool:
    """Tell whether each unit of a column adds the same to the covariates."""
    if not variable.seen:
        return True
    at = variable.seen
    if not variable.discrete:
        at = np.linspace(variable.seen[0], variable.seen[-1], 7).tolist()
    X = pd.DataFrame([base | {variable.name: value} for value in at])
    try:
        model.schema.design.matrix(X.assign(**{str(variable.name): base[variable.name] + 1}))
    except ValueError:
        return False  # as for a category made of numbers, or beyond a spline's last knot
    z = model.schema.unsplit_subjects(X, with_strata=False).covariates
    slopes = np.diff(z) / np.diff(at)
    return bool(np.allclose(slopes, slopes[:, :1], 1e-6, 0.0))


def _times(model: FittedModel) -> Floats:
    """Return times from the first event to the last, with both sides of each break."""
    events, periods = model.baseline.event_times, model.schema.periods
    first, last = events[events > 0].min(initial=events[-1] or 1.0), events[-1] or 1.0
    jumps = np.array(
        [x for term in (periods.terms if periods else []) for x in term.function.jumps]
    )
    parts = [np.linspace(first, last, _POINTS), np.geomspace(first, last, _POINTS)]
    return np.unique(np.concatenate([*parts, jumps, jumps + 1e-6 * (last - first)]))
