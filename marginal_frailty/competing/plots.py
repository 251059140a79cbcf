"""The causes' coefficients, one cause's incidence with limits, and all the causes stacked."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.competing.fits import Fits
from marginal_frailty.competing.predictions import incidence_interval, incidence_table
from marginal_frailty.competing.report import coefficient_table, ratio_of
from marginal_frailty.data.arguments import as_list
from marginal_frailty.interface.arguments import choose_coefficients, read_settings, warn_of_dummies
from marginal_frailty.messages import show, suggestion
from marginal_frailty.reporting import plots
from marginal_frailty.reporting.tables import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = dict[Hashable, Any]
_MOST_STEPS, _SMOOTH_POINTS = 2_000, 201
# Each time with limits costs a linear solve for each cause, so a large fit gets few.
_LIMITS, _FEWEST_LIMITS, _ROWS_BY_LIMITS = 200, 25, 10_000_000


def _name(fits: Fits, cause: Hashable) -> str:
    """Name a cause. A number alone would say nothing."""
    return cause if isinstance(cause, str) else f"{fits.roles.event_col} {cause}"


def coefficients(
    fits: Fits, columns: Any, ax: "Axes | None", style: dict[str, Any], *, ratios: bool
) -> "Axes":
    """Draw a forest plot, cause below cause."""
    table, rows = coefficient_table(fits), _chosen_rows(fits, columns)
    quantities = {cause: ratio_of(fits, cause)[0] for cause, _ in rows}
    shared = set(quantities.values())
    labels = [
        f"{_name(fits, cause)}: {table.index[row][1]}"
        + f" ({quantities[cause]})" * (len(shared) > 1)
        for cause, row in rows
    ]
    table = table.iloc[[row for _, row in rows]].set_axis(labels)[::-1]
    ax, level = plots.current_axes(ax), percent(fits.alpha)
    plots.coefficients(ax, table, level, " or ".join(sorted(shared)), ratios=ratios, style=style)
    for place in np.flatnonzero(np.diff([fits.causes.index(cause) for cause, _ in rows[::-1]])):
        ax.axhline(place + 0.5, color="0.85", linewidth=1)
    return ax


def _chosen_rows(fits: Fits, columns: Any) -> list[tuple[Hashable, int]]:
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


def _typical_subjects(
    fits: Fits, causes: list[Hashable], covariates: Any, values: Any
) -> dict[str, pd.DataFrame]:
    """Return a row for each of the values, by the title of each stratum that they leave open."""
    schemas = [fits.model(cause).schema for cause in causes]
    typical = {each.name: each.typical for x in schemas for each in x.design.variables}
    others = [*typical, *(name for schema in schemas for name in schema.roles.strata)]
    settings = read_settings(fits.model(causes[0]), covariates, values, others)
    warn_of_dummies([fits.model(cause) for cause in causes], settings.values())
    places: list[Row] = [{}]
    for schema in schemas:
        names, own = schema.roles.strata, []
        for label in schema.strata_labels:
            pairs = zip(names, label if len(names) > 1 else [label], strict=False)
            own.append({name: x for name, x in pairs if name not in as_list(covariates)})
        places = [one | other for one in places for other in own if one | other == other | one]
    return {
        _title(place): pd.DataFrame([typical | place | x for x in settings.values()], [*settings])
        for place in places
    }


def _title(row: Row) -> str:
    return ", ".join(f"{name}={value}" for name, value in row.items())


def _times(fits: Fits, causes: list[Hashable]) -> tuple[Floats, str]:
    """Return the times at which to draw, and how to join them."""
    times = np.union1d(0.0, fits.fitters[0].timeline)
    if all(fits.model(cause).settings.shape is not None for cause in causes):
        return np.linspace(0.0, times[-1], _SMOOTH_POINTS), "default"
    return _thinned(times, _MOST_STEPS), "steps-post" if len(times) <= _MOST_STEPS else "default"


def _thinned(times: Floats, most: int) -> Floats:
    return times[np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(np.intp)]


def one_cause(
    fits: Fits,
    covariates: Any,
    values: Any,
    event_of_interest: Any,
    ax: "Axes | None",
    style: dict[str, Any],
    *,
    ci_show: bool,
) -> "Axes | list[Axes]":
    """Draw a cause's incidence for each of the values, in each stratum."""
    causes, roles, axes = fits.deciding(event_of_interest), fits.roles, []
    model, strata = fits.model(causes[0]), _typical_subjects(fits, causes, covariates, values)
    times, drawstyle = _times(fits, causes[:1])
    events = model.baseline.event_times if model.settings.shape is None else times
    most = int(np.clip(_ROWS_BY_LIMITS // model.n_rows, _FEWEST_LIMITS, _LIMITS))
    at = np.union1d(times[[0, -1]], _thinned(events[events <= times[-1]], most))
    what = "mean count" if causes[0] == fits.recurrent else "cumulative incidence"
    what += f" of {_name(fits, causes[0])}" + f" ({percent(fits.alpha)} CI)" * ci_show
    for title, X in strata.items():
        X = X.rename(index=lambda x, title=title: f"{title}: " * bool(title and ax) + x)
        curves = incidence_table(fits, X, causes[0], times, None, np.inf)
        limits = incidence_interval(fits, X, causes[0], at, np.inf) if ci_show else None
        axes.append(own := plots.new_axes() if ax is None else ax)
        plots.curves(own, curves, limits, style, drawstyle)
        own.set_xlabel(style.get("xlabel", plots.plain(roles.duration_col)))
        own.set_ylabel(style.get("ylabel", plots.plain(what)))
        if title and ax is None and "title" not in style:
            own.set_title(plots.plain(title))
    return axes[0] if list(strata) == [""] else axes


def stacked(
    fits: Fits, covariates: Any, values: Any, ax: Any, style: dict[str, Any]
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
    strata, (times, drawstyle) = (
        _typical_subjects(fits, causes, covariates, values),
        _times(fits, causes),
    )
    layers = {
        title: np.array([incidence_table(fits, X, cause, times, None, np.inf) for cause in causes])
        for title, X in strata.items()
    }
    if ax is None:
        axes = [each for X in strata.values() for each in plots.new_row(len(X))]
    elif len(axes := list(np.ravel(np.array(ax)))) != (count := sum(map(len, strata.values()))):
        raise ValueError(f"ax must hold {count} Axes, one for each panel, not {len(axes)}.")
    panels = (
        (", ".join(filter(None, [title, label])), layers[title][..., place])
        for title, X in strata.items()
        for place, label in enumerate(X.index)
    )
    defaults: dict[str, Any] = {
        "labels": [plots.plain(cause) for cause in causes],
        "step": None if drawstyle == "default" else "post",
        "alpha": 0.8,
    }
    for own, (title, heights) in zip(axes, panels, strict=True):
        own.stackplot(times, heights, **defaults | style)
        own.set(xlim=(0.0, times[-1]), ylim=(0.0, 1.0), title=plots.plain(title))
        own.set(xlabel=plots.plain(fits.roles.duration_col), ylabel="cumulative incidence, stacked")
        own.legend(title=plots.plain(fits.roles.event_col), loc="upper left", reverse=True)
    return axes
