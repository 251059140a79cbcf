"""Ticks for a logarithmic axis of ratios. This module imports Matplotlib, so import it late."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import Locator, MaxNLocator

_MOST_TICKS = 8
_WIDEST_EVEN_RANGE = 5.0
_DIGITS = [(1.0, 2.0, 5.0), (1.0, 3.0)]


class RatioLocator(Locator):
    """Places a few round ticks, with 1 among them, at any zoom."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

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
        return next(ticks for ticks in inside if len(ticks) <= _MOST_TICKS)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Keep the limits positive and apart, as when every ratio is 1."""
        low, high = sorted((v0, v1))
        if not 0 < high < np.inf:
            return 0.5, 2.0
        if low <= 0:
            low = min(high, self.axis.get_minpos() if self.axis else 1.0)
        return (low / 2.0, high * 2.0) if low == high else (low, high)


def label(ratio: float, _position: object = None) -> str:
    """Write a ratio as a plain number, unless that would take more than six zeros."""
    if not 1e-6 <= ratio <= 1e6:
        return f"{ratio:g}"
    return np.format_float_positional(ratio, 10, fractional=False, trim="-")
