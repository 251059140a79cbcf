"""From a subject's scaled baseline u to what a frailty needs to know of it."""

import numpy as np

from marginal_frailty.model.frailty import EXACT, Member
from marginal_frailty.model.jets import Value, value_of, where
from marginal_frailty.model.margin import Margin


def as_member(margin: Margin, high: Value, low: Value | None, event: Value) -> Member:
    """Describe members by u at their exit and, if events lie in intervals, at their start."""
    if low is None:
        return Member(margin.hazard(high), event)
    low = where(event, low, high)
    width = high - low
    exact = value_of(width) <= 0
    log_width = np.log(where(exact, 1.0, width)) + margin.log_mean_slope(low, high)
    return Member(margin.hazard(low), event, where(exact, EXACT, log_width))
