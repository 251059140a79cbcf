"""Reading interval-censored and left-censored outcomes."""

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.data import columns
from marginal_frailty.data.frames import is_blank
from marginal_frailty.data.outcomes.times import exceeds
from marginal_frailty.messages import show

_MEANING = (
    "As in lifelines, an event lies in (lower, upper], and event_col means 'exactly observed': 1 "
    "where the bounds are equal, and 0 elsewhere. Right censoring has an infinite or missing upper "
    "bound, and left censoring a lower bound of 0."
)


def read_intervals(
    low: pd.Series, high: pd.Series, exact: pd.Series | None
) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds. An open upper bound is infinite."""
    if (missing := is_blank(low)).any():
        advice = "Write 0 for an event before the first visit."
        columns.refuse(low, missing, "missing value(s)", advice)
    lower, upper = columns.read_times(low).copy(), np.full(len(high), np.inf)
    if (closed := ~_is_open(high)).any():
        upper[closed] = columns.read_times(high[closed])
    if (turned := exceeds(lower, upper)).any():
        what = f"value(s) above the upper bound in {show(high.name)}"
        columns.refuse(low, turned, what, _MEANING)
    equal = ~exceeds(upper, lower)
    if exact is not None and (wrong := columns.read_events(exact) != equal).any():
        what = f"value(s) at odds with the bounds in {show(low.name)} and {show(high.name)}"
        columns.refuse(exact, wrong, what, f"{_MEANING} You can leave event_col out.")
    return np.where(equal, upper, lower), upper


def _is_open(column: pd.Series) -> Bools:
    blank = np.array(is_blank(column))
    if column.dtype.kind in "iumM":
        return blank
    return np.asarray(
        blank
        | (pd.to_numeric(column.mask(blank), errors="coerce") == np.inf)
        .fillna(False)
        .to_numpy(bool)
    )


def read_left_censored(high: pd.Series, exact: pd.Series | None) -> tuple[Floats, Floats]:
    """Return the bounds of times that are exact, or else only known to have passed."""
    upper = columns.read_times(high).copy()
    seen = np.ones(len(high), dtype=bool) if exact is None else columns.read_events(exact)
    if (empty := ~seen & (upper == 0)).any():
        columns.refuse(high, empty, "left-censored time(s) of 0", "No event can lie before 0.")
    return upper * seen, upper
