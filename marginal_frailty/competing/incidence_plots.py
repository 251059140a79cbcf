"""The causes' coefficients, one cause's incidence with intervals, and all the causes stacked."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.competing.cause_fits import CauseFits
from marginal_frailty.competing.cause_summary import coefficient_table, ratio_of
from marginal_frailty.competing.incidence_tables import incidence_interval, incidence_table
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.messages import listing, show, suggestion
from marginal_frailty.results.curves.at_risk import Extras
from marginal_frailty.results.curves.bands import band, plotted_times
from marginal_frailty.results.curves.typical_subjects import (
    TypicalSubjects,
    describe,
    require_few_figures,
)
from marginal_frailty.results.display import drawing, risk_table
from marginal_frailty.results.method_arguments import choose_coefficients
from marginal_frailty.results.summary import forest_plot
from marginal_frailty.results.summary.readable_names import readable_names
from marginal_frailty.results.summary.tables import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS, _SMOOTH_POINTS = 2_000, 201
# Each time with an interval costs a linear solve for each cause, so a large fit gets few.
_INTERVALS, _FEWEST_INTERVALS, _ROWS_BY_INTERVALS = 200, 25, 10_000_000


def _name(fits: CauseFits, cause: Hashable) -> str:
    """Name a cause. A number alone would say nothing."""
    return cause if isinstance(cause, str) else f"{fits.roles.event_col} {cause}"


def coefficients(
    fits: CauseFits,
    columns: Any,
    ax: "Axes | None",
    style: dict[str, Any],
    *,
    ratios: bool,
    show_values: bool,
) -> "Axes":
    """Draw a forest plot, cause below cause."""
    table, rows = coefficient_table(fits), _chosen_rows(fits, columns)
    quantities = {cause: ratio_of(fits, cause)[0] for cause, _ in rows}
    shared = set(quantities.values())
    words = [x for cause in fits.causes for x in readable_names(fits.model(cause).schema.design)]
    labels, readable = (
        [
            f"{_name(fits, cause)}: {names[row]}" + f" ({quantities[cause]})" * (len(shared) > 1)
            for cause, row in rows
        ]
        for names in ([name for _, name in table.index], words)
    )
    table = table.iloc[[row for _, row in rows]].set_axis(labels).assign(readable=readable)[::-1]
    ax, level = drawing.current_axes(ax), percent(fits.alpha)
    forest_plot.coefficients(
        ax,
        table,
        level,
        " or ".join(sorted(shared)),
        ratios=ratios,
        style=style,
        show_values=show_values,
    )
    for place in np.flatnonzero(np.diff([fits.causes.index(cause) for cause, _ in rows[::-1]])):
        ax.axhline(place + 0.5, color="0.85", linewidth=1)
    return ax


def _chosen_rows(fits: CauseFits, columns: Any) -> list[tuple[Hashable, int]]:
    """Return the rows of ``summary`` to draw. A column need only be in one cause's model."""
    rows, first, seen = [], 0, set()
    for cause in fits.causes:
        model = fits.model(cause)
        for name in [None] if columns is None else as_list(columns):
            try:
                rows += [(cause, first + int(x)) for x in choose_coefficients(model, name)]
            except ValueError:
                continue
            seen.add(name)
        first += len(model.coef)
    for name in as_list(columns):
        if name not in seen:
            names = [x for cause in fits.causes for x in fits.model(cause).schema.design.names]
            raise ValueError(f"No cause has a coefficient {show(name)}. {suggestion(name, names)}")
    if not rows:
        raise ValueError("This needs at least one coefficient, and there is none.")
    return list(dict.fromkeys(rows))


def _times(fits: CauseFits, causes: list[Hashable]) -> tuple[Floats, str]:
    """Return the times at which to draw, and how to join them."""
    times = plotted_times(fits.fitters[0].timeline.to_numpy(), _MOST_STEPS)
    if all(fits.model(cause).settings.shape is not None for cause in causes):
        return np.linspace(0.0, times[-1], _SMOOTH_POINTS), "default"
    return times, "steps-post"


def _band(fits: CauseFits, X: pd.DataFrame, cause: Hashable, curves: pd.DataFrame) -> Floats:
    """Return the intervals of incidences, or of mean counts, at each of the curves' times."""
    counts, times = cause == fits.recurrent, curves.index.to_numpy()

    def as_hazards(table: pd.DataFrame) -> Floats:
        values: Floats = table.to_numpy()
        with np.errstate(divide="ignore"):
            return values if counts else -np.log1p(-np.minimum(values, 1.0))

    def intervals_at(nodes: Ints, columns: list[int]) -> list[Floats]:
        found = incidence_interval(fits, X.iloc[columns], cause, times[nodes], np.inf)
        return [as_hazards(each) for each in found]

    most = int(
        np.clip(_ROWS_BY_INTERVALS // fits.model(cause).n_rows, _FEWEST_INTERVALS, _INTERVALS)
    )
    intervals = band(as_hazards(curves), intervals_at, most)
    return intervals if counts else -np.expm1(-intervals)


def one_cause(
    fits: CauseFits,
    covariates: Any,
    values: Any,
    event_of_interest: Any,
    ax: "Axes | None",
    style: dict[str, Any],
    extras: Extras,
    *,
    ci_show: bool,
    most_figures: float,
) -> "Axes | list[Axes]":
    """Draw a cause's incidence for each of the values, in each stratum."""
    causes, axes = fits.deciding(event_of_interest), []
    models = [fits.model(each) for each in causes]
    subjects = TypicalSubjects.read(models, covariates, values)
    groups = extras.groups(models, subjects)
    if ax is None:
        subjects.require_few_strata(most_figures)
    cause, (times, drawstyle) = causes[0], _times(fits, causes[:1])
    facts = {
        "y": "mean count" if cause == fits.recurrent else "cumulative incidence",
        "cause": str(_name(fits, cause)),
        "level": f"({percent(fits.alpha)} CI)" * ci_show,
        "note": "",
        "time": str(fits.roles.duration_col),
        "held": extras.held(subjects),
    }
    for stratum, settings in subjects.strata:
        X = subjects.frame(stratum, settings)
        curves = incidence_table(fits, X, cause, times, None, np.inf)
        intervals = _band(fits, X, cause, curves) if ci_show else None
        figure = drawing.Curves(curves, intervals, {}, drawstyle, facts, *groups(stratum, settings))
        axes.append(figure.draw(ax, describe(stratum), style))
    return axes if subjects.other_strata else axes[0]


def stacked(
    fits: CauseFits,
    covariates: Any,
    values: Any,
    ax: Any,
    style: dict[str, Any],
    extras: Extras,
    most_figures: float,
) -> "list[Axes]":
    """Draw a panel for each of the values in each stratum, with the incidences one on another."""
    fits.require_hazards(
        "A stacked plot, without event_of_interest,",
        "the causes' separate incidences may add up to more than 1",
    )
    if not (causes := fits.terminal):
        raise ValueError(
            f"There is no cause to stack but recurrent={show(fits.recurrent)}, whose mean count is "
            "no probability. Pass it as event_of_interest."
        )
    style, models = dict(style), [fits.model(cause) for cause in causes]
    figsize, heading = style.pop("figsize", None), style.pop("title", None)
    if figsize is not None and ax is not None:
        raise ValueError("figsize cannot be combined with ax, whose figure has its own size.")
    subjects = TypicalSubjects.read(models, covariates, values)
    groups = extras.groups(models, subjects)
    sizes = [len(settings) for _, settings in subjects.strata]
    if ax is None:
        subjects.require_few_strata(most_figures)
        require_few_figures(
            max(sizes),
            most_figures,
            f"The values of {listing(subjects.varied)} would make {max(sizes):,} stacked panels",
            "Pass fewer values, draw one cause's curves together with event_of_interest",
        )
    elif len(axes := list(np.ravel(np.array(ax)))) != sum(sizes):
        raise ValueError(f"ax must hold {sum(sizes)} Axes, one for each panel, not {len(axes)}.")
    (times, drawstyle), panels = _times(fits, causes), []
    for stratum, settings in subjects.strata:
        X = subjects.frame(stratum, settings)
        tables = [incidence_table(fits, X, cause, times, None, np.inf) for cause in causes]
        for label, setting in settings.items():
            layers = pd.concat([table[label] for table in tables], axis=1)
            title = ", ".join(filter(None, [describe(stratum), label]))
            layers = layers.set_axis(list(map(str, causes)), axis=1)
            panels.append((title, layers, groups(stratum, {label: setting}).rows))
    if ax is None:
        axes = [each for size in sizes for each in drawing.new_row(size, figsize)]
    for own, (title, layers, rows) in zip(axes, panels, strict=True):
        _stack(own, layers, drawstyle, style)
        own.set(
            xlabel=drawing.plain(fits.roles.duration_col), ylabel="cumulative incidence, stacked"
        )
        lines = [drawing.plain(title), drawing.wrapped(drawing.plain(extras.held(subjects)))]
        own.set_title("\n".join(filter(None, lines)))
        for row in rows:
            risk_table.add_row(
                own, drawing.plain(row.label), own.xaxis.label.get_color(), row.number_at
            )
    # The panels of a figure share their colours, so its last one has the legend.
    for figure, own in {each.figure: each for each in axes}.items():
        _stack_legend(own, drawing.plain(fits.roles.event_col), beside=ax is None)
        if heading is not None:
            figure.suptitle(heading)
    return axes


def _stack(ax: "Axes", layers: pd.DataFrame, drawstyle: str, style: dict[str, Any]) -> None:
    """Draw probabilities one on another."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import to_rgba_array

    style = normalize_kwargs(style, PolyCollection)
    for name in {"c", "color", "facecolor"} & set(style):
        style["colors"] = to_rgba_array(style.pop(name))
    defaults: dict[str, Any] = {
        "labels": list(map(drawing.plain, layers.columns)),
        "step": None if drawstyle == "default" else "post",
        "alpha": 0.8,
    }
    times = layers.index.to_numpy()
    ax.stackplot(times, layers.to_numpy().T, **defaults | style)
    ax.set(xlim=(0.0, times[-1]), ylim=(0.0, 1.0))


def _stack_legend(ax: "Axes", title: str, *, beside: bool) -> None:
    """Put a stack's legend beside the Axes, or else within it wherever it hides no edge."""
    if not beside:
        box = ax.legend(title=title, loc="best", reverse=True).get_window_extent()
        edges = (path for layer in ax.collections for path in layer.get_paths())
        if not any(ax.transData.transform_path(x).intersects_bbox(box, False) for x in edges):
            return
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1.0, 1.0), reverse=True)
