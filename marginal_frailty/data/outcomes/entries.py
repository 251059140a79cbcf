"""Reading the times at which rows come to be at risk."""

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data import columns
from marginal_frailty.data.outcomes.times import exceeds, met
from marginal_frailty.messages import show


def read_starts(start: pd.Series, stop: pd.Series, stops: Floats) -> Floats:
    """Return the starts, set equal to any stop that differs only by rounding to its dtype.

    A row that starts just as another fails is not at risk of that event.
    """
    starts = columns.read_times(start).copy()
    own, other = columns.precision(start), columns.precision(stop)
    if own == other:
        return starts
    precision, ends = max(own, other), np.sort(stops)
    place = np.searchsorted(ends, starts * (1.0 + precision), side="right")
    targets = ends[np.maximum(place - 1, 0)]
    # A short row is not made empty.
    return np.where(targets < stops, met(starts, targets, precision), starts)


def read_entries(entry: pd.Series, end: pd.Series, ends: Floats, what: str, rule: str) -> Floats:
    """Return entry times before each row's end, or at 0. An error calls that end ``what``."""
    entries = read_starts(entry, end, ends)
    if (late := ~exceeds(ends, entries) & (entries > 0)).any():
        columns.refuse(
            entry, late, f"entry time(s) at or after the {what} in {show(end.name)}", rule
        )
    return entries
