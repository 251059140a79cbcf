"""Sums with a term for each of a cluster's events, as the psi of several distributions has."""

from collections.abc import Iterator

import numpy as np

from marginal_frailty.arrays import Floats, Ints, rows_by_group

_CELLS_AT_ONCE = 200_000


def by_events(events: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each positive number of events, and some of the places that have it."""
    for places in rows_by_group(events):
        if count := int(events[places[0]]):
            size = max(_CELLS_AT_ONCE // count, 1)
            for first in range(0, len(places), size):
                yield count, places[first : first + size]


def normalise(logs: Floats) -> tuple[Floats, Floats]:
    """Return the logarithm of the sum down each column, and each term's share of that sum."""
    peak = logs.max(axis=0)
    shares = np.exp(logs - peak)
    total = shares.sum(axis=0)
    return peak + np.log(total), shares / total
