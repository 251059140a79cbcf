"""Comparing times up to floating-point round-off."""

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, search

_RELATIVE = 1e-10
_ULPS = 16 * np.finfo(np.float64).eps


def _round_off(times: Floats, known: Floats) -> Floats:
    # Capped by the range, so that adding a large constant to all times merges none of them.
    tolerance = _RELATIVE * np.minimum(times, known[-1] - known[0])
    return np.asarray(np.maximum(tolerance, _ULPS * times))


def rank_times(times: Floats) -> tuple[Floats, Ints]:
    """Return the distinct times, and each time's position among them."""
    order = np.argsort(times)
    ascending = times[order]
    is_new = np.ones(len(times), dtype=bool)
    is_new[1:] = np.diff(ascending) > _round_off(ascending[1:], ascending)
    ranks = np.empty(len(times), dtype=np.intp)
    ranks[order] = np.cumsum(is_new) - 1
    return ascending[is_new], ranks


def last_at_or_before(distinct: Floats, times: Floats) -> Ints:
    """Return the position of the last distinct time not after each of ``times``, or -1."""
    return search(distinct, times + _round_off(np.abs(times), distinct), "right") - 1


def last_before(distinct: Floats, times: Floats) -> Ints:
    """Return the position of the last distinct time before each of ``times``, or -1."""
    return search(distinct, times - _round_off(times, distinct), "left") - 1


def exceeds(later: Floats, earlier: Floats) -> Bools:
    """Tell where one time is after another by more than round-off. Times may be infinite."""
    finite = [each[np.isfinite(each)] for each in (later, earlier)]
    span = [min(x.min(initial=np.inf) for x in finite), max(x.max(initial=0.0) for x in finite)]
    return np.asarray(later > earlier + _round_off(earlier, np.array(span)))


def met(times: Floats, targets: Floats, precision: float) -> Floats:
    """Return the times, each moved to its target if that is within a relative ``precision``."""
    return np.where(np.abs(times - targets) <= precision * times, targets, times)
