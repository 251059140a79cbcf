"""Start-stop rows: each covers an interval (start, stop] of one subject's follow-up."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints, offsets
from marginal_frailty.data import columns
from marginal_frailty.data.outcomes.entries import read_starts
from marginal_frailty.data.outcomes.times import exceeds, met
from marginal_frailty.messages import show

ANDERSEN_GILL = "margins='hazards' with corr='independence'"
COPIED_STATUS = (
    "Subjects have the same status on all their rows, as when a merge copies the final one. Mark "
    "the event on the last row alone."
)
GAP_TIMES_AS_ROWS = (
    "give MarginalFrailtyFitter.fit a row for each gap time, with the person as cluster_col and "
    "likelihood='full'"
)


@dataclass(frozen=True)
class StartStopRows:
    """Which rows belong to which subject."""

    subject: Ints  # by row
    labels: pd.Index
    order: Ints  # the rows by subject, and then by time

    @classmethod
    def of(cls, subject: Ints, labels: pd.Index, stops: Floats) -> "StartStopRows":
        order = np.argsort(subject, kind="stable")
        if ((stops[order[1:]] < stops[order[:-1]]) & (np.diff(subject[order]) == 0)).any():
            order = np.argsort(stops)
            order = order[np.argsort(subject[order], kind="stable")]
        return cls(subject, labels, order)

    @cached_property
    def bounds(self) -> Ints:
        """Where each subject starts in `order`, and then the number of rows."""
        return offsets(np.bincount(self.subject))

    @cached_property
    def first(self) -> Ints:
        return self.order[self.bounds[:-1]]

    @cached_property
    def last(self) -> Ints:
        return self.order[self.bounds[1:] - 1]

    @property
    def earlier(self) -> Ints:
        """The rows that are not their subject's last."""
        return np.delete(self.order, self.bounds[1:] - 1)

    @property
    def later(self) -> Ints:
        """The row that follows each of `earlier`."""
        return np.delete(self.order, self.bounds[:-1])

    def total_before(self, values: Floats) -> Floats:
        """Return, for each row, the sum of ``values`` over its subject's earlier ones."""
        shifted, totals = np.zeros(len(values)), np.empty(len(values))
        shifted[self.later] = values[self.earlier]
        # pandas restarts exactly; subtracting running totals would lose the small subjects.
        by_subject = pd.Series(shifted[self.order]).groupby(self.subject[self.order], sort=False)
        totals[self.order] = by_subject.cumsum().fillna(np.inf)
        return totals

    def varies(self, values: np.ndarray) -> Bools:
        """Mark the rows whose value is not that of their subject's first row."""
        return np.asarray(values != values[self.first][self.subject])

    def refuse(self, rows: Ints, what: str, advice: str) -> NoReturn:
        """Raise an error that names the subject of the first of these rows."""
        others = len(np.unique(self.subject[rows])) - 1
        column = "" if self.labels.name is None else f" in column {show(self.labels.name)}"
        raise ValueError(
            f"Subject {show(self.labels[self.subject[rows[0]]])}{column} has {what}"
            f"{f', and so have {others} more' * (others > 0)}. {advice}"
        )


def share_their_status(subject: Ints, events: Bools) -> bool:
    """Tell whether subjects with several rows have an event in all of them, or in none.

    That suggests a final status copied to every row. With real repeated events, the last row is
    censored; or, if censored rows were dropped, no subject has several rows without an event.
    """
    sizes, counts = np.bincount(subject), np.bincount(subject, events)
    sizes, counts = sizes[sizes > 1], counts[sizes > 1]
    always, never = np.sum(counts == sizes), np.sum(counts == 0)
    return bool(always >= 3 and never and always >= 0.9 * (len(sizes) - never))


def _cure_for_empty(
    start_stop: StartStopRows, starts: Floats, stops: Floats, bad: Ints, events: Bools | None
) -> str:
    """Advise on rows that do not stop after they start, so that no event is lost or moved."""
    if exceeds(starts[bad], stops[bad])[0]:
        return "Check its times, and the order of the two columns."
    if events is None or not events[bad].any():
        return "Drop an empty one that has no event."
    bad = bad[events[bad]]
    ends = pd.MultiIndex.from_arrays([start_stop.subject, stops])
    free = ends[~events & exceeds(stops, starts)]
    if ends[bad].is_unique and ends[bad].isin(free).all():
        return "Drop an empty one and move its event, if any, to the row that stops at that time."
    return (
        "Drop an empty one that has no event, or that records an event twice. To keep its event, "
        "give it a small positive length, and start any later row where it then stops."
    )


def read_start_stop(
    start: pd.Series,
    stop: pd.Series,
    ids: pd.Series | None,
    *,
    gaps: bool,
    hint: str = "",
    events: Bools | None = None,
    cure: str = ANDERSEN_GILL,
) -> tuple[StartStopRows, Floats, Floats]:
    """Check start-stop rows, and return them with their starts and stops.

    Without ``ids`` each row is a subject. ``hint`` is the advice on overlaps, and ``cure`` names
    the options that allow gaps.
    """
    stops = columns.read_times(stop).copy()
    starts = read_starts(start, stop, stops)
    subject: Ints = np.arange(len(stops))
    labels = stop.index.to_flat_index()
    if ids is not None:
        subject, labels = columns.read_labels(ids, sort=False)
    start_stop = StartStopRows.of(subject, labels.rename(getattr(ids, "name", None)), stops)
    names = f"columns {show(start.name)} and {show(stop.name)}"

    def span(row: int) -> str:
        return f"({starts[row]:g}, {stops[row]:g}]"

    earlier, later = start_stop.earlier, start_stop.later
    if precision := max(columns.precision(start), columns.precision(stop)):
        starts[later] = met(starts[later], stops[earlier], precision)
    empty = ~exceeds(stops, starts)
    # As in fit, a subject may be censored at time 0.
    alone = start_stop.first[start_stop.first == start_stop.last]
    alone = alone[(starts[alone] == 0) & (stops[alone] == 0)]
    empty[alone] = False if events is None else events[alone]
    overlap = exceeds(stops[earlier], starts[later])
    like_gap_times = overlap.any() and not starts.any() and (stops[earlier] != stops[later]).any()
    if len(bad := np.flatnonzero(empty)) and not like_gap_times:
        what = "a reversed" if starts[bad[0]] > stops[bad[0]] else "an empty"
        advice = "A row must stop after it starts. "
        advice += _cure_for_empty(start_stop, starts, stops, bad, events)
        start_stop.refuse(bad, f"{what} row in {names}, {span(bad[0])}", advice)
    if overlap.any():
        both = f"{span(earlier[overlap][0])} and {span(later[overlap][0])}"
        advice = "Look for repeated rows, or for one label that stands for two subjects."
        if like_gap_times:
            advice = (
                "Every row starts at 0, as do gap times between repeated events. For those, "
                f"{GAP_TIMES_AS_ROWS}; SharedFrailtyFitter.fit takes the same rows. To count "
                "time from the start of follow-up instead, begin each row where the one before "
                "stops."
            )
        advice = hint or advice
        start_stop.refuse(later[overlap], f"overlapping rows in {names}, {both}", advice)
    if (gap := exceeds(starts[later], stops[earlier])).any() and not gaps:
        both = f"{span(earlier[gap][0])} and {span(later[gap][0])}"
        advice = (
            "In this model the hazard depends on the covariates at all earlier times. Add a row "
            f"for the gap if the subject was at risk in it, or use {cure}."
        )
        start_stop.refuse(later[gap], f"a gap between the rows {both} in {names}", advice)
    return start_stop, starts, stops
