"""A forest plot's estimates and intervals, printed in a column on its right."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.results.display import text_room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMN = "printed values"
_MOST_DECIMALS, _MOST_DIGITS, _LARGEST = 6, 12, 1e5


def add(
    ax: "Axes", heading: str, places: Sequence[float], values: Floats, color: Any, *, ratios: bool
) -> None:
    """Print rows of estimate, lower and upper limit, to the right of any earlier column."""
    size, earlier = text_room.font_size(), [x for x in ax.texts if x.get_gid() == _COLUMN]
    ends = [x.get_position()[0] + text_room.width_of(x.get_text()) for x in earlier]
    left = max(ends, default=0.0) + size
    text: dict[str, Any] = {"textcoords": "offset points", "gid": _COLUMN, "fontsize": size}
    ax.annotate(heading, (1, 1), (left, 0), "axes fraction", color=color, va="bottom", **text)
    for place, row in zip(places, values, strict=True):
        words, where = written(row, ratios=ratios), ("axes fraction", "data")
        ax.annotate(
            words,
            (1, place),
            (left, 0),
            where,
            color=color,
            va="center",
            annotation_clip=False,
            **text,
        )


def written(row: Floats, *, ratios: bool) -> str:
    """Write "0.46 (0.34 to 0.61)", with more decimals if the interval is narrow or near 0."""
    estimate, lower, upper = row
    if np.isnan(estimate):
        return ""
    if ratios and not 0.0 < estimate < np.inf:
        # exp() of a finite coefficient has run out of range, so neither 0 nor inf is its value.
        return f"too {'large' if estimate else 'small'}: rescale"
    spans = [upper - lower, *[10.0 * lower] * ratios] if np.isfinite(row).all() else []
    decimals = max([2, *(1 - math.floor(math.log10(x)) for x in spans if x > 0)])
    form = "#.3g" if np.abs(row).max() >= _LARGEST else f".{decimals}f"
    if decimals > _MOST_DECIMALS:
        scale = math.floor(math.log10(max(np.abs(row))))
        form = (
            f".{np.clip(1 + scale - math.floor(math.log10(upper - lower)), 2, _MOST_DIGITS)}e"
            if upper > lower
            else ".2e"
        )
        if 0.1 < lower <= upper < 10.0:  # a ratio per tiny unit is next to 1, and needs no exponent
            form = f".{min(decimals, _MOST_DIGITS)}f"
    numbers = [format(x, form).replace("-", "\N{MINUS SIGN}") for x in row]
    return numbers[0] if np.isnan(row).any() else "{} ({} to {})".format(*numbers)
