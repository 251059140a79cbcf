"""The event times at which the baseline jumps, stratum after stratum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs

from marginal_frailty.arrays import Floats, Ints, offsets, search, sum_by


@dataclass(frozen=True)
class Grid:
    """The slots of a step baseline. A slot is one event time of one stratum.

    A row looks up the baseline in a cell. Here a cell is a slot, or `outside` before the first
    event; Efron's rule adds more.
    """

    rank: Ints  # (Q,) position of each slot's time among the distinct durations
    bounds: Ints  # (strata + 1,) each stratum's first slot, then Q
    events: Floats  # (Q,) weighted number of events

    @property
    def size(self) -> int:
        return len(self.rank)

    @property
    def outside(self) -> int:
        """The cell that stands for "before any event"."""
        return self.size

    @cached_property
    def firsts(self) -> Ints:
        """The first slot of each stratum that has one."""
        return self.bounds[:-1][np.diff(self.bounds) > 0]

    @property
    def last_whole(self) -> Ints:
        """For each cell, the last slot whose whole jump it reads, or -1."""
        return np.append(np.arange(self.size), -1)

    @property
    def left(self) -> Floats | float:
        """For each slot, the number of slots at the same time from it on. It is 1 without ties."""
        return 1.0

    def previous(self, slots: Ints) -> Ints:
        """Return the slot before each of ``slots`` in its stratum."""
        before = np.arange(-1, self.size)
        before[self.firsts] = before[-1] = self.size
        return before[slots]

    def differences(self, values: Floats) -> Floats:
        """Undo `accumulate`."""
        result = np.empty_like(values)
        np.subtract(values[1:], values[:-1], out=result[1:])
        result[self.firsts] = values[self.firsts]
        return result

    def accumulate(self, values: Floats, *, reverse: bool = False) -> Floats:
        """Return running sums that start afresh in each stratum."""
        if len(self.firsts) == 1:
            return np.cumsum(values[::-1])[::-1] if reverse else np.cumsum(values)
        # A bidiagonal solve restarts exactly; subtracting totals would lose the small strata.
        band = np.full((2, self.size), -1.0, order="F")
        band[1, self.firsts[1:] - 1] = 0.0
        sums, _ = dtbtrs(band, values[:, None], uplo="L", trans="T" if reverse else "N", diag="U")
        return np.asarray(sums[:, 0])

    def cells(self, by_slot: Floats, outside: float = 0.0) -> Floats:
        """Return a function of the slots in each cell."""
        return np.append(by_slot, outside)

    def total(self, slots: Ints, values: Floats) -> Floats:
        """Add up ``values`` in each slot: the transpose of reading these `cells`."""
        return sum_by(slots.ravel(), values.ravel(), self.size + 1)[:-1]

    def at_risk(self, slots: Ints, values: Floats) -> Floats:
        """Add up, for each slot, the ``values`` in that slot or a later one of its stratum."""
        return self.accumulate(self.total(slots, values), reverse=True)


def distinct(keys: Ints) -> Ints:
    """Return the sorted distinct keys. NumPy's ``unique`` hashes them, which is far slower."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def build_grid(
    ranks: list[Ints], stratum: Ints, n_strata: int, event_weight: Floats
) -> tuple[Grid, list[Ints]]:
    """Return the grid of the events at ``ranks[0]``, and the slots of each array of ranks.

    A rank of -1 lies before every duration.
    """
    span = int(ranks[0].max()) + 1
    has_event = event_weight > 0
    if n_strata == 1:
        is_slot = np.zeros(span, dtype=bool)
        is_slot[ranks[0][has_event]] = True
        rank = np.flatnonzero(is_slot)
        slot_of_rank = np.append(np.cumsum(is_slot) - 1, -1)
        slot_of_rank[slot_of_rank < 0] = len(rank)
        bounds: Ints = np.array([0, len(rank)])
        slots: list[Ints] = [slot_of_rank[each] for each in ranks]
    else:
        base = stratum.astype(np.int64) * span
        keys = distinct((base + ranks[0])[has_event])
        rank = (keys % span).astype(np.intp, copy=False)
        bounds = offsets(np.bincount(keys // span, minlength=n_strata))
        slots = []
        for each in ranks:
            found = search(keys, base + each, "right") - 1
            slots.append(np.where(found < bounds[stratum], len(rank), found))
    events = sum_by(slots[0], event_weight, len(rank) + 1)[:-1]
    return Grid(rank, bounds, events), slots
