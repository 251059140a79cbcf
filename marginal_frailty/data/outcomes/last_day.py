"""Two events at one time, such as a relapse and a death, recorded with a row of zero length."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Ints
from marginal_frailty.data import columns
from marginal_frailty.data.outcomes.entries import read_starts
from marginal_frailty.data.outcomes.times import exceeds


@dataclass(frozen=True)
class LastDay:
    """Each subject's empty last row, and the row before it, which stops at the same time.

    Splitting a row changes no fit. So the two become the halves of the earlier one, with its
    covariates, and the second half ends in the causes of both. Every row keeps its place.
    """

    start: pd.Series
    stop: pd.Series
    before: Ints
    empty: Ints

    @classmethod
    def of(cls, start: pd.Series, stop: pd.Series, ids: pd.Series, status: Ints) -> "LastDay":
        """Find such rows. ``status`` is -1 for no event. The same cause twice is refused later."""
        stops = columns.read_times(stop).copy()
        starts, none = read_starts(start, stop, stops), np.zeros(0, dtype=np.intp)
        if (lasts := exceeds(stops, starts)).all():
            return cls(start, stop, none, none)
        subject = columns.read_labels(ids, sort=False)[0]
        order = np.lexsort((starts, subject))
        last = np.diff(subject[order], append=-1) != 0
        before, empty = (x[last[1:] & ~last[:-1]] for x in (order[:-1], order[1:]))
        times = np.array([stops[before], starts[empty], stops[empty]])
        found = lasts[before] & ~exceeds(times.max(axis=0), times.min(axis=0))
        found &= (status[before] != status[empty]) | (status[empty] < 0)
        if not found.any():
            return cls(start, stop, none, none)
        before, empty = before[found], empty[found]
        stops[empty] = stops[before]
        stops[before] = starts[empty] = (starts[before] + stops[before]) / 2.0
        start, stop = (
            pd.Series(x, y.index, name=y.name) for x, y in [(starts, start), (stops, stop)]
        )
        return cls(start, stop, before, empty)

    @property
    def source(self) -> Ints:
        """The row whose covariates, stratum and weight each row has."""
        rows = np.arange(len(self.start))
        rows[self.empty] = self.before
        return rows

    def ending_in(self, marked: np.ndarray) -> np.ndarray:
        """Move the marks of a cause from the first halves to the second."""
        moved = marked.copy()
        moved[self.empty] |= marked[self.before]
        moved[self.before] = False
        return moved
