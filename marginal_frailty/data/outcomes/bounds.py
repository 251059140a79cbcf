"""Reading interval-censored and left-censored outcomes."""

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.data import columns
from marginal_frailty.data.frames import is_blank
from marginal_frailty.data.outcomes.times import exceeds, met
from marginal_frailty.messages import show

_MEANING = (
    "As in lifelines, an event lies in (lower, upper], and event_col means 'exactly observed': 1 "
    "where the bounds are equal, and 0 elsewhere. Right censoring has an infinite or missing upper "
    "bound, and left censoring a lower bound of 0 or minus infinity."
)


def read_intervals(
    low: pd.Series, high: pd.Series, exact: pd.Series | None
) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds. An open upper bound is infinite."""
    if (missing := is_blank(low)).any():
        advice = "Write 0 for an event before the first visit."
        columns.refuse(low, missing, "missing value(s)", advice)
    lower, upper = _read_bound(low, -np.inf), _read_bound(high, np.inf)
    _refuse_events_before_zero(high, (lower < 0) & (upper == 0))
    lower = np.maximum(lower, 0.0)
    if columns.precision(low) != columns.precision(high):
        lower = met(lower, upper, max(columns.precision(low), columns.precision(high)))
    if (turned := exceeds(lower, upper)).any():
        what = f"value(s) above the upper bound in {show(high.name)}"
        columns.refuse(low, turned, what, _MEANING)
    equal = ~exceeds(upper, lower)
    if exact is not None and (wrong := columns.read_events(exact) != equal).any():
        what = f"value(s) at odds with the bounds in {show(low.name)} and {show(high.name)}"
        columns.refuse(exact, wrong, what, f"{_MEANING} You can leave event_col out.")
    return np.where(equal, upper, lower), upper


def _read_bound(column: pd.Series, endless: float) -> Floats:
    """Return times, and ``endless`` where the column is that or missing."""
    is_open, bounds = np.array(is_blank(column)), np.full(len(column), endless)
    if column.dtype.kind not in "iumM":
        numbers = pd.to_numeric(column.mask(is_open), errors="coerce")
        is_open |= (numbers == endless).fillna(False).to_numpy(bool)
    if not is_open.all():
        bounds[~is_open] = columns.read_times(column[~is_open])
    return bounds


def read_left_censored(high: pd.Series, exact: pd.Series | None) -> tuple[Floats, Floats]:
    """Return the bounds of times that are exact, or else only known to have passed."""
    upper = columns.read_times(high).copy()
    seen = np.ones(len(high), dtype=bool) if exact is None else columns.read_events(exact)
    _refuse_events_before_zero(high, ~seen & (upper == 0))
    return upper * seen, upper


def _refuse_events_before_zero(high: pd.Series, before: Bools) -> None:
    if before.any():
        columns.refuse(high, before, "left-censored time(s) of 0", "No event can lie before 0.")
