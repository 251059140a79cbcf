"""Periods of time in which every effect is held constant, and rows cut at their ends."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges
from marginal_frailty.data.outcomes.times import last_at_or_before, last_before
from marginal_frailty.data.time_effects.time_functions import TimeTerm, multipliers
from marginal_frailty.messages import listing

MOST_PIECES = 20_000_000
_SLIVER = 1e-7  # of a piece's length


class SplitRows(NamedTuple):
    """Pieces of rows, in the order of the rows and then of time."""

    source: Ints  # the row of each
    start: Floats
    stop: Floats
    covariates: Floats
    is_last: Bools  # of its row


@dataclass(frozen=True)
class Periods:
    """What multiplies each covariate in each period. A period includes its end."""

    terms: list[TimeTerm]
    cuts: Floats  # between the periods
    table: Floats  # (p, periods)
    # Subtracted from the covariates first. A step baseline absorbs that, and keeps more digits.
    shift: Floats
    means: Floats  # of the covariates, before any multiplier
    merged: int = 0  # how many event times a step baseline has, if some of them share a period
    # Whether an event reads the functions at its own time, as a smooth baseline's density needs.
    exact_events: bool = False
    with_past: bool = False  # whether the time before a late entry bears on the hazard

    @cached_property
    def changing(self) -> Bools:
        """Mark the coefficients of the terms."""
        marks = np.zeros(len(self.table), dtype=bool)
        for term in self.terms:
            marks[term.coefficients] = True
        return marks

    @property
    def labels(self) -> str:
        return listing(term.label for term in self.terms)

    @cached_property
    def _starts(self) -> Floats:
        return np.append(-1.0, self.cuts)

    def containing(self, times: Floats) -> Ints:
        """Return the period of each time."""
        return np.maximum(last_before(self._starts, np.clip(times, 0.0, 1e300)), 0)

    def multipliers(self, times: Floats) -> Floats:
        """Return the exact values of what `table` holds by period, as (p, times)."""
        return multipliers(self.terms, len(self.table), times)

    def at_instants(self, times: Floats) -> Floats:
        """Return the multipliers of a smooth hazard. They are held beyond the outer cuts."""
        values = self.table[:, self.containing(times)]
        inside = (self.cuts[0] < times) & (times <= self.cuts[-1])
        values[:, inside] = self.multipliers(times[inside])
        return values

    def split(
        self, start: Floats, stop: Floats, covariates: Floats, events: Bools | None = None
    ) -> SplitRows:
        """Cut each row where its period ends. With `exact_events`, an event gets a last sliver."""
        last = self.containing(stop)
        first = np.clip(last_at_or_before(self._starts, start), 0, last)
        slivers = events if self.exact_events and events is not None else np.zeros(len(stop), bool)
        sizes = np.asarray(last - first + 1 + slivers, dtype=np.intp)
        self._require_room(len(stop), int(sizes.sum()))
        source, bounds = np.repeat(np.arange(len(stop)), sizes), offsets(sizes)
        period, ends = ranges(first, sizes), bounds[1:] - 1
        thin = ends[slivers]
        period[thin] -= 1
        starts, stops = self._starts[period], np.append(self.cuts, np.inf)[period]
        starts[bounds[:-1]], stops[ends] = start, stop
        stops[thin - 1] = starts[thin] = stops[thin] - _SLIVER * (stops[thin] - starts[thin - 1])
        centred = covariates - self.shift[:, None]
        values = centred.repeat(sizes, axis=1)
        for index in np.flatnonzero(self.changing):
            values[index] *= self.table[index][period]
        values[:, thin] = centred[:, slivers] * self.multipliers(stop[slivers])
        is_last = np.zeros(len(source), dtype=bool)
        is_last[ends] = True
        return SplitRows(source, starts, stops, values, is_last)

    def _require_room(self, n_rows: int, n_pieces: int) -> None:
        if n_pieces > MOST_PIECES:
            raise ValueError(
                f"For {self.labels}, these {n_rows:,} rows would be cut into {n_pieces:,} pieces, "
                f"over the limit of {MOST_PIECES:,}. Predict for fewer rows at a time. In a fit, "
                "give tt a short list of breaks, which cuts the rows only there."
            )
