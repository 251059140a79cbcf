"""Harrell's concordance with weights, strata and delayed entry, in O(n log n) array operations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.outcomes.times import last_at_or_before, rank_times

_Weights = NDArray[Any]  # single bytes if every row counts once
_ROUND_OFF = 1e-14


def concordance(
    durations: Floats,
    events: Bools,
    risk: Floats,
    weights: Floats,
    stratum: Ints,
    entries: Floats | None = None,
) -> float:
    """Return the share of comparable pairs in which the higher risk fails first, or NaN if none.

    An event is compared with the rows of its stratum that entered before it and outlast it. An
    event precedes a censoring at the same time, and equal risks count one half. An entry of zero
    means from the start.
    """
    times, exit_rank = rank_times(durations)
    moment = 2 * exit_rank + ~events
    weight: _Weights = np.ones(len(events), np.int8) if (weights == 1).all() else weights
    failing = weight * events
    by_risk, level = _levels(risk)
    if entries is not None:
        # A row with the opposite weight, censored at the entry, cancels the comparisons until then.
        entry_rank = np.minimum(last_at_or_before(times, entries), exit_rank - 1)
        late = np.flatnonzero((entries > 0) & (entry_rank >= 0))
        moment = np.append(moment, 2 * entry_rank[late] + 1)
        weight = np.append(weight, -weight[late])
        failing = np.append(failing, np.zeros(len(late), failing.dtype))
        level, stratum = np.append(level, level[late]), np.append(stratum, stratum[late])
        by_risk = _sort(np.arange(len(level)), level)

    # Tied events go by rising risk, and tied risks by time, so that neither looks concordant.
    by_time = _sort(_sort(by_risk, moment), stratum)
    moment, level, stratum = moment[by_time], level[by_time], stratum[by_time]
    failing, weight = failing[by_time], weight[by_time]
    by_level = _sort(_sort(np.arange(len(level)), level), stratum)

    comparable = _pairs(np.diff(stratum) != 0, moment, failing, weight)
    if comparable <= _ROUND_OFF * float(failing.sum()) * float(weights.sum()):
        return np.nan
    differs, tied = (np.diff(level[by_level]) != 0) | (np.diff(stratum) != 0), 0.0
    if not differs.all():
        tied = _pairs(differs, moment[by_level], failing[by_level], weight[by_level])
    rank = np.empty(len(level), np.int32)
    rank[by_level] = np.arange(len(level), dtype=np.int32)
    return (_inversions(rank, failing, weight) + tied / 2.0) / comparable


def _levels(values: Floats) -> tuple[Ints, Ints]:
    """Return the order of the values, and each one's position among the distinct ones."""
    order, level = np.argsort(values), np.zeros(len(values), np.int32)
    ascending = values[order]
    level[order[1:]] = np.cumsum(ascending[1:] != ascending[:-1], dtype=np.int32)
    return order, level


def _sort(rows: Ints, key: Ints) -> Ints:
    """Sort rows by a key, stably. Packing the position into the key avoids an indirect sort."""
    if not key.any():
        return rows
    packed = key[rows].astype(np.int64, copy=False) << 32
    packed |= np.arange(len(rows))
    packed.sort()
    return np.asarray(rows[packed & 0xFFFFFFFF])


def _pairs(ends_group: Bools, moment: Ints, failing: _Weights, weight: _Weights) -> float:
    """Return the weight of pairs of an event and a later moment, within groups sorted by moment."""
    ends = np.append(np.flatnonzero(ends_group | (np.diff(moment) != 0)), len(moment) - 1)
    passed = np.cumsum(weight, dtype=np.float64)[ends]
    failed = np.diff(np.cumsum(failing, dtype=np.float64)[ends], prepend=0.0)
    last = np.append(np.flatnonzero(ends_group[ends[:-1]]), len(ends) - 1)
    return float(failed @ (np.repeat(passed[last], np.diff(last, prepend=-1)) - passed))


def _inversions(rank: Ints, failing: _Weights, weight: _Weights) -> float:
    """Add up ``failing[i] * weight[j]`` over ``i < j`` with ``rank[i] > rank[j]``.

    The ranks are a permutation. Bit by bit, the rows are split stably into blocks whose ranks agree
    so far, and a pair is counted at the bit that parts it. Only the last block can be short.
    """
    n, total, unit = len(rank), 0.0, bool((weight == 1).all())
    counter = np.arange(n // 2)
    for bit in reversed(range((n - 1).bit_length())):
        half = 1 << bit
        is_high = (rank & half) != 0
        high, low = np.flatnonzero(is_high), np.flatnonzero(~is_high)
        # The low rows that follow a high row in its block run from start to stop.
        start, stop = high - counter[: len(high)], (counter[: len(high)] | (half - 1)) + 1
        if unit:
            following = stop - start
        else:
            passed = np.zeros(len(low) + 1)
            np.cumsum(weight[low], dtype=np.float64, out=passed[1:])
            following = passed[stop] - passed[start]
        total += float(failing[high] @ following)
        order = np.concatenate([low, high] if n & half else [high, low])
        rank, failing = rank[order], failing[order]
        weight = weight if unit else weight[order]
    return total
