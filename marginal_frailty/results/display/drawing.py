"""Drawing. Matplotlib is imported on first use, since most fits draw nothing."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.results.assumptions.dependence_curves import DependenceCurve
from marginal_frailty.results.display import overlays

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

NO_EFFECT: dict[str, Any] = {"color": "0.5", "linestyle": "--", "linewidth": 1}
_LARGEST_RATIO = 1e100
_MOST_NAMED_CLUSTERS = 60
_LEAST_UNMARKED_TIMES = 15
_COLOR_IN_FORMAT = re.compile(r"[bgrcmykwC]")


def plain(text: object) -> str:
    """Keep Matplotlib from reading text as mathematics, or hiding it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def line_style(style: dict[str, Any]) -> dict[str, Any]:
    """Spell out Matplotlib's aliases, such as ``ms``, so that they replace our defaults."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return normalize_kwargs(style, Line2D)


def shade(ax: "Axes", line: "Line2D", lower: Floats, upper: Floats) -> None:
    """Shade a band at a line's own points, joined as the line is."""
    steps: dict[str, Any] = {"steps": "pre", **{f"steps-{x}": x for x in ("pre", "mid", "post")}}
    step, color = steps.get(line.get_drawstyle()), line.get_color()
    ax.fill_between(line.get_xdata(), lower, upper, step=step, color=color, alpha=0.2, linewidth=0)


def current_axes(ax: "Axes | None") -> "Axes":
    """Return ``ax``, or the axes that pyplot is drawing on."""
    from matplotlib import pyplot

    if ax is None:
        return pyplot.gca() if pyplot.get_fignums() else new_axes()
    return ax


def new_axes(height: float | None = None) -> "Axes":
    """Return the axes of a new figure."""
    from matplotlib import pyplot

    size = None if height is None else (pyplot.rcParams["figure.figsize"][0], height)
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def new_row(count: int) -> "list[Axes]":
    """Return axes side by side in a new figure."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(4.8 * count, 4.0), layout="constrained")
    return [figure.add_subplot(1, count, place + 1) for place in range(count)]


def ratio_axis(ax: "Axes", which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain ticks such as 0.5, 1 and 2, and draw a line at 1."""
    from matplotlib.ticker import NullLocator

    from marginal_frailty.results.display import ratio_ticks

    (ax.axvline if which == "x" else ax.axhline)(1.0, **NO_EFFECT)
    axis = ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    axis.set_major_locator(ratio_ticks.RatioLocator())
    axis.set_major_formatter(ratio_ticks.label)
    axis.set_minor_locator(NullLocator())
    ax.autoscale_view()


def drawable_ratios(ratios: Floats) -> Floats:
    """Blank the ratios that a logarithmic axis has no room for, such as 0 and infinity."""
    return np.where((ratios > 1.0 / _LARGEST_RATIO) & (ratios < _LARGEST_RATIO), ratios, np.nan)


def _forest(
    ax: "Axes",
    labels: Iterable[object],
    values: Floats,
    style: dict[str, Any],
    *,
    ratios: bool,
    marker: str = "s",
    **facts: str,
) -> dict[str, str]:
    """Draw rows of estimate, lower and upper limit, from the bottom up. Return the shared facts."""
    defaults: dict[str, Any] = {"markerfacecolor": "white", "capsize": 3}
    if "fmt" not in style:
        defaults |= {"marker": marker, "linestyle": "none"}
    if not _COLOR_IN_FORMAT.search(style.get("fmt", "")):
        earlier = overlays.count_lines(ax)
        defaults["color"] = f"C{earlier - 1}" if earlier else "k"
    values = drawable_ratios(values) if ratios else np.where(np.isfinite(values), values, np.nan)
    estimate, lower, upper = values.T
    reach = np.maximum([estimate - lower, upper - estimate], 0.0)
    names, places = named_places(ax, "y", list(map(plain, labels)))
    places = places or list(range(len(values)))
    marks = ax.errorbar(estimate, places, xerr=reach, **defaults | line_style(style)).lines[0]
    if ratios:
        ratio_axis(ax, "x")
    else:
        ax.axvline(0.0, **NO_EFFECT)
    ax.set_yticks(np.arange(len(names)), names)
    ax.set_ylim(-0.7, max(len(names), len(values)) - 0.3)
    shared = overlays.caption(ax, [marks] if marks else [], facts, user_labels="label" in style)
    if "label" in style or facts.keys() - shared.keys():
        legend(ax)
    return shared


def named_places(
    ax: "Axes", which: Literal["x", "y"], names: list[str]
) -> tuple[list[str], list[int]]:
    """Return the names along an axis, and these names' places. Those of an earlier plot stay."""
    from matplotlib.ticker import FixedLocator

    axis = ax.xaxis if which == "x" else ax.yaxis
    if not (overlays.count_lines(ax) and isinstance(axis.get_major_locator(), FixedLocator)):
        return names, list(range(len(names)))
    places = {tick.get_text(): place for place, tick in enumerate(axis.get_ticklabels())}
    own = [places.setdefault(name, len(places)) for name in names]
    return list(places), own


def legend(ax: "Axes") -> None:
    """Draw the legend, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend()


def coefficients(
    ax: "Axes",
    table: pd.DataFrame,
    level: str,
    quantity: str,
    *,
    ratios: bool,
    style: dict[str, Any],
) -> "Axes":
    """Draw a forest plot of rows of ``summary``."""
    name = "exp(coef)" if ratios else "coef"
    values = table[[name, f"{name} lower {level}", f"{name} upper {level}"]].to_numpy()
    # An estimate that runs off to infinity has no place on the axis.
    endless = np.isinf(table["se(coef)"].to_numpy())
    labels = [f"{x} (infinite)" if far else x for x, far in zip(table.index, endless, strict=True)]
    values = np.where(endless[:, None], np.nan, values)
    shared = _forest(
        ax, labels, values, style, ratios=ratios, quantity=quantity, level=f"({level} CI)"
    )
    words = overlays.axis_label(shared, quantity="", ratio="ratio", level="")
    ax.set_xlabel("log " * (not ratios) + words)
    return ax


def caterpillar(
    ax: "Axes | None", effects: pd.DataFrame, level: str, style: dict[str, Any]
) -> "Axes":
    """Draw the clusters' effects and limits, ranked."""
    ranked = effects.sort_values(effects.columns[0], kind="stable")
    named = len(ranked) <= _MOST_NAMED_CLUSTERS
    ax = new_axes(max(3.0, 1.0 + 0.2 * len(ranked)) if named else None) if ax is None else ax
    small: dict[str, Any] = {} if named else {"markersize": 2, "capsize": 0, "elinewidth": 0.4}
    style, labels = small | line_style(style), ranked.index if named else []
    level = f"({level} posterior interval)"
    shared = _forest(ax, labels, ranked.to_numpy(), style, ratios=True, marker="o", level=level)
    words = overlays.axis_label(shared, effect="shared effect on the hazard", level="")
    ax.set_xlabel(f"{words}; 1 is average")
    ax.set_ylabel(f"{plain(effects.index.name)}, ranked")
    return ax


@dataclass(frozen=True)
class Curves:
    """Curves against time, for one Axes."""

    values: pd.DataFrame
    limits: Floats | None  # (2, times, curves)
    baselines: "dict[int, pd.Series]"  # each by the first curve of its stratum
    drawstyle: str
    facts: dict[str, str]  # "time" and "y"; and "cause", "level" and "note", which may be empty

    def draw(self, ax: "Axes | None", stratum: str, style: dict[str, Any]) -> "Axes":
        """Draw on new axes with the stratum as their title, or on given ones with it in labels."""
        style = {"drawstyle": self.drawstyle, **line_style(style)}
        label, apart = style.pop("label", None), ax is None
        ax = new_axes() if ax is None else ax
        prefix = "".join(f"{x}: " for x in [label, not apart and plain(stratum)] if x)
        names = [prefix + plain(name) for name in self.values.columns]
        first = len(ax.lines)
        # Through pandas, so that the keywords that lifelines' users pass keep working.
        self.values.set_axis(names, axis=1).plot(ax=ax, **style)
        lines = list(ax.lines[first:])
        if self.limits is not None:
            for line, limits in zip(lines, self.limits.transpose(2, 0, 1), strict=False):
                shade(ax, line, *limits)
        # Several baselines on one Axes are told apart by the colours of their curves.
        alone = len(self.baselines) == 1 and not prefix and not overlays.count_lines(ax)
        for column, baseline in self.baselines.items():
            lines += ax.plot(
                baseline.index.to_numpy(),
                baseline.to_numpy(),
                color="k" if alone else lines[column].get_color(),
                linestyle=":",
                drawstyle=style["drawstyle"],
                label=prefix + plain(baseline.name),
            )
        shared = overlays.caption(ax, lines, {key: plain(x) for key, x in self.facts.items()})
        cause = f"of {shared['cause']}" if shared.get("cause") else ""
        words = [overlays.axis_label(shared, y="estimate", of=cause, level=""), shared.get("note")]
        ax.set_xlabel(style.get("xlabel", shared.get("time", "time")))
        ax.set_ylabel(style.get("ylabel", "\n".join(filter(None, words))))
        title = plain(stratum) if apart and stratum else None
        if title and "title" not in style:
            ax.set_title(title)
            title = None
        if style.get("legend", True):
            handles = ax.get_legend_handles_labels()[0]
            ax.legend(handles=handles, title=title, reverse=style.get("legend") == "reverse")
        return ax


def estimates(
    ax: "Axes",
    times: Floats,
    groups: list[tuple[str, Floats]],
    first_color: int,
    facts: dict[str, str],
) -> None:
    """Draw rows of estimate, error and limits against time. A few times are marked."""
    few, lines = len(times) < _LEAST_UNMARKED_TIMES, []
    for index, (label, values) in enumerate(groups, first_color):
        color, (estimate, _, low, high) = f"C{index}", values.T[:4]
        lines += ax.plot(times, estimate, "o-" if few else "-", color=color, label=plain(label))
        shade(ax, lines[-1], low, high)
        if few:
            ax.vlines(times, low, high, color=color, linewidth=1)
    shared = overlays.caption(ax, lines, {key: plain(x) for key, x in facts.items()})
    ax.set_xlabel(shared.get("time", "time"))
    ax.set_ylabel(overlays.axis_label(shared, y="estimate", level=""))
    ax.legend()


def stack(ax: "Axes", layers: pd.DataFrame, drawstyle: str, style: dict[str, Any]) -> None:
    """Draw probabilities one on another."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import to_rgba_array

    style = normalize_kwargs(style, PolyCollection)
    for name in {"c", "color", "facecolor"} & set(style):
        style["colors"] = to_rgba_array(style.pop(name))
    defaults: dict[str, Any] = {
        "labels": list(map(plain, layers.columns)),
        "step": None if drawstyle == "default" else "post",
        "alpha": 0.8,
    }
    times = layers.index.to_numpy()
    ax.stackplot(times, layers.to_numpy().T, **defaults | style)
    ax.set(xlim=(0.0, times[-1]), ylim=(0.0, 1.0))


def stack_legend(ax: "Axes", title: str, *, beside: bool) -> None:
    """Put a stack's legend beside the Axes, or else within it wherever it hides no edge."""
    if not beside:
        box = ax.legend(title=title, loc="best", reverse=True).get_window_extent()
        edges = (path for layer in ax.collections for path in layer.get_paths())
        if not any(ax.transData.transform_path(x).intersects_bbox(box, False) for x in edges):
            return
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1.0, 1.0), reverse=True)


def drift(
    name: object, times: Floats, paths: Floats, fitted: float, time_label: object, quantity: str
) -> "Axes":
    """Draw a coefficient that is free to change, with its resamples, against the fitted one."""
    ax = new_axes()
    for index, path in enumerate(paths[1:]):
        label = None if index else "resamples of the clusters"
        ax.plot(times, path, color="0.75", linewidth=0.8, label=label)
    ax.plot(times, paths[0], color="C0", linewidth=2, label="free to change with time")
    ax.axhline(fitted, color="k", linestyle="--", label="fitted, constant in time")
    ax.set(
        xlabel=plain(time_label),
        ylabel=f"log {quantity} ratio",
        title=f"Effect of {plain(name)}",
    )
    ax.legend()
    return ax


def dependence(groups: list[DependenceCurve]) -> "Axes":
    """Draw observed against fitted dependence."""
    ax = new_axes()
    for index, curve in enumerate(groups):
        label = f"{curve.n_pairs:,} pairs with mean rho {curve.mean_rho:.2f}"
        ax.plot(
            curve.level, curve.observed, "o", color=f"C{index}", label=f"observed ± 2 SE: {label}"
        )
        limits = curve.observed - 2.0 * curve.se, curve.observed + 2.0 * curve.se
        ax.fill_between(curve.level, *limits, color=f"C{index}", alpha=0.15, linewidth=0)
        ax.plot(curve.level, curve.fitted, color=f"C{index}", label="fitted")
    longest = max(groups, key=lambda curve: curve.level[-1])
    if longest.cap is not None:
        cap = np.append(0.0, longest.level), np.append(0.0, longest.cap)
        ax.plot(*cap, "k:", label="the model's cap: rho = 1")
    ax.set_xlabel("each member's fitted probability of having failed")
    ax.set(ylabel="correlation of two members' having failed", title="Dependence within clusters")
    ax.legend(fontsize="small")
    return ax
