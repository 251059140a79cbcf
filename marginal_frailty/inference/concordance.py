"""Harrell's concordance with weights and strata, in O(n log n) array operations."""

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.times import rank_times


def concordance(
    durations: Floats, events: Bools, risk: Floats, weights: Floats, stratum: Ints
) -> float:
    """Return the share of comparable pairs in which the higher risk fails first, or NaN if none.

    Pairs are compared within strata. An event precedes a censoring at the same time, and equal
    risks count one half.
    """
    span = 2 * len(durations)
    key = stratum.astype(np.int64) * span + 2 * rank_times(durations)[1] + ~events
    order = np.argsort(key)
    key, weights, failed = key[order], weights[order], np.flatnonzero(events[order])
    rank = np.unique(risk, return_inverse=True)[1][order]
    # Each event is compared with the rows from ``low`` up to ``high``.
    low = np.searchsorted(key, key[failed], side="right")
    high = np.searchsorted(key, (key[failed] // span + 1) * span)
    own_rank, own_weight = rank[failed], weights[failed]

    def total(values: Floats) -> Floats:
        sums = np.append(0.0, np.cumsum(values))
        return np.asarray(sums[high] - sums[low])

    comparable, lower = own_weight @ total(weights), 0.0
    # A wavelet matrix: bit by bit, each range narrows to the rows whose rank matches so far.
    for bit in reversed(range(int(rank.max()).bit_length())):
        is_zero, has_bit = (rank >> bit) & 1 == 0, (own_rank >> bit) & 1 == 1
        lower += (own_weight * has_bit) @ total(weights * is_zero)
        zeros = np.append(0, np.cumsum(is_zero))
        low, high = (np.where(has_bit, zeros[-1] + x - zeros[x], zeros[x]) for x in (low, high))
        rank, weights = (np.concatenate([x[is_zero], x[~is_zero]]) for x in (rank, weights))
    tied = own_weight @ total(weights)
    return float((lower + tied / 2.0) / comparable) if comparable > 0 else np.nan
