"""Ticks for a logarithmic axis of ratios. This module imports Matplotlib, so import it late."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axis import XAxis
from matplotlib.ticker import LogLocator, MaxNLocator

from marginal_frailty.results.display import text_room

_MOST_TICKS = 8
_LEAST_GAP = 5.0  # points between two labels
_WIDEST_EVEN_RANGE = 5.0
_DIGITS = [(1.0, 1.5, 2.0, 3.0, 5.0, 7.0), (1.0, 2.0, 5.0), (1.0, 3.0)]


class RatioLocator(LogLocator):
    """Places a few round ticks, with 1 among them, at any zoom."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        powers = np.arange(np.floor(np.log10(low)), np.floor(np.log10(high)) + 1)
        stride = np.ceil(len(powers) / _MOST_TICKS)
        choices = [np.outer(10.0**powers, digits).ravel() for digits in _DIGITS]
        choices.append(10.0 ** powers[powers % stride == 0])
        if high <= _WIDEST_EVEN_RANGE * low:
            even = MaxNLocator(_MOST_TICKS - 1, steps=[1, 2, 2.5, 5, 10])
            choices = [np.asarray(even.tick_values(low, high))]
        inside = ([float(x) for x in ticks if low <= x <= high] for ticks in choices)
        ticks = next(ticks for ticks in inside if len(ticks) <= _MOST_TICKS)
        return self._with_room(ticks, low, high)

    def _with_room(self, ticks: list[float], low: float, high: float) -> list[float]:
        """On a horizontal axis, drop ticks whose labels would touch, working outwards from 1."""
        if not isinstance(self.axis, XAxis) or low == high:
            return ticks
        ax = self.axis.axes
        points_per_log = ax.bbox.width * 72.0 / ax.figure.dpi / (np.log(high) - np.log(low))
        widths = {x: text_room.width_of(label(x)) + _LEAST_GAP for x in ticks}
        kept: list[float] = []
        for tick in sorted(ticks, key=lambda x: abs(np.log(x))):
            if all(
                abs(np.log(tick) - np.log(x)) * points_per_log >= (widths[tick] + widths[x]) / 2.0
                for x in kept
            ):
                kept.append(tick)
        return sorted(kept)


def label(ratio: float, _position: object = None) -> str:
    """Write a ratio as a plain number, unless that would take more than six zeros."""
    if not 1e-6 <= ratio <= 1e6:
        return f"{ratio:g}"
    return np.format_float_positional(ratio, 10, fractional=False, trim="-")
