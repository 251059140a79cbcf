"""What all plots share. Matplotlib is imported on first use, since most fits draw nothing."""

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data.outcomes.times import last_at_or_before
from marginal_frailty.results.display import overlays, risk_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

NO_EFFECT: dict[str, Any] = {"color": "0.5", "linestyle": "--", "linewidth": 1}
_LARGEST_RATIO = 1e100
_TITLE_WIDTH = 50


def plain(text: object) -> str:
    """Keep Matplotlib from reading text as mathematics, or hiding it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def wrapped(title: str) -> str:
    """Break a long title into lines."""
    return textwrap.fill(title, _TITLE_WIDTH, break_long_words=False, break_on_hyphens=False)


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


def new_row(count: int, size: Any = None) -> "list[Axes]":
    """Return axes side by side in a new figure."""
    from matplotlib import pyplot

    figure = pyplot.figure(
        figsize=(4.8 * count, 4.0) if size is None else size, layout="constrained"
    )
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


@dataclass(frozen=True)
class Curves:
    """Curves against time, for one Axes."""

    values: pd.DataFrame
    intervals: Floats | None  # (2, times, curves)
    baselines: "dict[int, pd.Series]"  # each by the first curve of its stratum
    drawstyle: str
    # "time" and "y"; and "cause", "level", "note" and "held", which may be empty
    facts: dict[str, str]
    at_risk: list[risk_table.RiskRow] = field(default_factory=list)
    censorings: dict[int, Floats] = field(default_factory=dict)  # their times, by curve

    def draw(self, ax: "Axes | None", stratum: str, style: dict[str, Any]) -> "Axes":
        """Draw on new axes with the stratum as their title, or on given ones with it in labels."""
        style = {"drawstyle": self.drawstyle, **line_style(style)}
        label, apart = style.pop("label", None), ax is None
        ax = new_axes() if ax is None else ax
        prefix = "".join(f"{x}: " for x in [label, not apart and plain(stratum)] if x)
        names = [prefix + plain(name) for name in self.values.columns]
        first = len(ax.lines)
        if held := overlays.shared_facts(ax).get("held"):  # it may not be true of the new curves
            ax.set_title(ax.get_title().removesuffix(wrapped(held)).rstrip("\n"))
        # Through pandas, so that the keywords that lifelines' users pass keep working.
        self.values.set_axis(names, axis=1).plot(ax=ax, **style)
        lines = list(ax.lines[first:])
        if self.intervals is not None:
            for line, intervals in zip(lines, self.intervals.transpose(2, 0, 1), strict=False):
                shade(ax, line, *intervals)
        for column, times in self.censorings.items():
            known, curve = self.values.index.to_numpy(), self.values.iloc[:, column].to_numpy()
            on_steps = curve[last_at_or_before(known, times)]
            heights = np.interp(times, known, curve) if self.drawstyle == "default" else on_steps
            ax.scatter(
                times, heights, 30, color=lines[column].get_color(), marker="|", linewidths=0.8
            )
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
        if held := shared.get("held"):
            ax.set_title("\n".join(filter(None, [ax.get_title(), wrapped(held)])))
        for row in self.at_risk:
            color = (
                ax.xaxis.label.get_color() if row.curve is None else lines[row.curve].get_color()
            )
            risk_table.add_row(ax, prefix + plain(row.label), color, row.number_at)
        if style.get("legend", True):
            handles = ax.get_legend_handles_labels()[0]
            ax.legend(handles=handles, title=title, reverse=style.get("legend") == "reverse")
        return ax
