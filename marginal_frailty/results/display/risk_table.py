"""The numbers at risk, in rows below an Axes."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from marginal_frailty.results.display import text_room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW = "numbers at risk"
_LINE = 1.4  # in font sizes


class RiskRow(NamedTuple):
    """The training subjects of one group."""

    label: str
    curve: int | None  # the one curve that is of this group, if there is one
    number_at: Callable[[float], float]


def add_row(ax: "Axes", label: str, color: Any, count: Callable[[float], float]) -> None:
    """Add a row below any earlier ones. It is an axis, and so follows later ticks and limits."""
    from matplotlib import rcParams

    from marginal_frailty.results.display.same_ticks import SameTicks

    size, place = text_room.font_size(), sum(x.get_label() == _ROW for x in ax.child_axes)
    # The tick labels and the axis label come first, and then the heading.
    top = rcParams["xtick.major.size"] + rcParams["xtick.major.pad"] + rcParams["axes.labelpad"]
    top += 1.2 * (size + text_room.font_size("axes.labelsize"))
    depth = top + _LINE * size * (place + 1)
    # The default functions are lambdas, with which the figure could not be pickled.
    row = ax.secondary_xaxis("bottom", functions=(np.positive, np.positive), label=_ROW)
    row.spines["bottom"].set(position=("outward", depth), visible=False)
    row.tick_params(which="both", length=0, pad=0, labelcolor=color)
    row.xaxis.set_major_locator(SameTicks(ax.xaxis))
    row.xaxis.set_major_formatter(partial(_written, count))
    left = -text_room.width_of(_written(count, max(ax.get_xlim()[0], 0.0))) / 2.0 - size
    text: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    text |= {"ha": "right", "va": "top", "fontsize": size}
    if not place:
        ax.annotate("At risk", (0, 0), (left, -top), fontweight="bold", **text)
    names = [x for x in ax.texts if x.get_gid() == _ROW or x.get_text() == "At risk"]
    names.append(ax.annotate(label, (0, 0), (left, -depth), color=color, gid=_ROW, **text))
    left = min(name.get_position()[0] for name in names)
    for name in names:
        name.set_x(left)
    text_room.make_room(ax)


def _written(count: Callable[[float], float], time: float, _position: object = None) -> str:
    return "" if time < 0 else f"{count(time):,.10g}"
