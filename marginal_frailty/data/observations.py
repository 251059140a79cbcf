"""Checked data as arrays, in the order of the user's rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges, sum_by
from marginal_frailty.data.outcomes.start_stop import StartStopRows
from marginal_frailty.data.outcomes.times import exceeds
from marginal_frailty.data.time_effects.periods import Periods


@dataclass(frozen=True)
class Observations:
    """Everything that a fit reads from a data frame."""

    index: pd.Index
    durations: Floats
    events: Bools
    entries: Floats | None
    weights: Floats | None
    stratum: Ints
    cluster: Ints  # each subject is its own cluster if there are none
    cluster_labels: pd.Index
    covariates: Floats  # (p, n)
    structure_columns: pd.DataFrame
    lower: Floats | None = None  # if events lie in (lower, duration]; equal ends are exact
    start_stop: StartStopRows | None = None  # None if each row is a subject
    # For a subdistribution: who had a competing event, and each row's censoring stratum.
    competing: Bools | None = None
    censoring_stratum: Ints | None = None
    offset: Floats | None = None
    # With `tt`, the user's rows have the periods, and their `pieces` have the other two.
    periods: Periods | None = None
    before_entry: Bools | None = None  # pieces that only build up u until a late entry
    split_from: "tuple[Observations, Ints] | None" = None  # the user's rows, and each piece's

    @property
    def pieces(self) -> "Observations":
        """The rows that a likelihood reads: with `tt`, they are cut where the periods end."""
        return self if self.periods is None else self._pieces

    @property
    def whole(self) -> "Observations":
        """The rows as the user gave them."""
        return self if self.split_from is None else self.split_from[0]

    @cached_property
    def _pieces(self) -> "Observations":
        assert self.periods is not None
        rows, past = self._in_sequence(with_past=self.periods.with_past)
        entries = np.maximum(self.starts[rows], 0.0)
        start, stop = np.where(past, 0.0, entries), np.where(past, entries, self.durations[rows])
        events = self.events[rows] & ~past
        cut = self.periods.split(start, stop, self.covariates[:, rows], events)
        source = rows[cut.source]
        return replace(
            replace(self, covariates=self.covariates[:0])._take(source),
            index=self.index.take(source),
            durations=cut.stop,
            events=events[cut.source] & cut.is_last,
            entries=cut.start,
            covariates=cut.covariates,
            start_stop=StartStopRows.of(self.row_subject[source], self.subjects.index, cut.stop),
            periods=None,
            before_entry=past[cut.source] if past.any() else None,
            # A copy, since a circle of references would keep the pieces in memory.
            split_from=(replace(self), source),
        )

    def _in_sequence(self, *, with_past: bool) -> tuple[Ints, Bools]:
        """Return the rows by subject and time, and mark copies that stand for the time before."""
        rows = np.arange(self.n_rows) if self.start_stop is None else self.start_stop.order
        late = self.first_rows[(self.subjects.starts > 0) & with_past]
        places = np.argsort(rows)[late]
        return np.insert(rows, places, late), np.insert(np.zeros(len(rows), bool), places, True)

    def by_whole_row(self, values: Floats) -> Floats:
        """Add up values along the last axis, over the pieces of each of the user's rows."""
        if self.split_from is None:
            return values
        whole, source = self.split_from
        sums = [sum_by(source, each, whole.n_rows) for each in values.reshape(-1, self.n_rows)]
        return np.reshape(sums, (*values.shape[:-1], whole.n_rows))

    @property
    def observed(self) -> Bools:
        """Mark the rows in which their subject is under observation."""
        return np.ones(self.n_rows, dtype=bool) if self.before_entry is None else ~self.before_entry

    @property
    def n_rows(self) -> int:
        return len(self.durations)

    @property
    def n_clusters(self) -> int:
        return len(self.cluster_labels)

    @property
    def row_weights(self) -> Floats:
        return np.ones(self.n_rows) if self.weights is None else self.weights

    @property
    def seen_exactly(self) -> Bools:
        return self.events if self.lower is None else self.events & (self.lower == self.durations)

    @property
    def truncated(self) -> bool:
        return self.entries is not None and bool(self.entries.any())

    @property
    def starts(self) -> Floats:
        """Each row's entry time, or -1 without late entry, so that an event at 0 counts."""
        if self.entries is None:
            return np.full(self.n_rows, -1.0)
        return np.where(self.entries > 0, self.entries, -1.0)

    @property
    def first_entries(self) -> Floats:
        """When each stratum first has someone at risk; 0 if it never has."""
        first = np.full(self.stratum.max() + 1, np.inf)
        if self.entries is not None:
            at_risk = self.events | ((self.durations > self.entries) & self.observed)
            np.minimum.at(first, self.stratum[at_risk], self.entries[at_risk])
        return np.where(np.isinf(first), 0.0, first)

    def stratum_ends(self, n_strata: int) -> Floats:
        """Return when each stratum's follow-up ends; 0 if it has no rows."""
        ends = np.zeros(n_strata)
        np.maximum.at(ends, self.stratum, self.durations)
        return ends

    @property
    def subjects(self) -> "Observations":
        """One row for each subject: its first start-stop row, with the outcome of its last."""
        return self if self.start_stop is None else self._joined

    @cached_property
    def _joined(self) -> "Observations":
        assert self.start_stop is not None
        last, joined, labels = (
            self.start_stop.last,
            self._take(self.start_stop.first),
            self.start_stop.labels,
        )
        if self.before_entry is not None and self.entries is not None:
            waited = np.bincount(self.start_stop.subject, self.before_entry).astype(np.intp)
            entries = self.entries[self.start_stop.order[self.start_stop.bounds[:-1] + waited]]
            joined = replace(joined, entries=entries, before_entry=None)
        return replace(
            joined, index=labels, durations=self.durations[last], events=self.events[last]
        )

    @property
    def row_subject(self) -> Ints:
        """Each row's position among the `subjects`."""
        return np.arange(self.n_rows) if self.start_stop is None else self.start_stop.subject

    @property
    def first_rows(self) -> Ints:
        return self.row_subject if self.start_stop is None else self.start_stop.first

    @property
    def last_rows(self) -> Ints:
        return self.row_subject if self.start_stop is None else self.start_stop.last

    @property
    def exits(self) -> Floats:
        """The times of events and of ends of follow-up. Splitting a row does not change them."""
        if self.start_stop is None:
            return self.durations
        ends = self.events.copy()
        ends[self.start_stop.last] = True
        return self.durations[ends]

    @property
    def repeats_events(self) -> bool:
        """Whether any subject is followed on after an event."""
        return self.start_stop is not None and bool(self.events[self.start_stop.earlier].any())

    @property
    def shares(self) -> Floats | None:
        """Each row's part of its subject's time at risk, or None if rows are subjects."""
        if self.start_stop is None or self.entries is None:
            return None
        lengths, subject = (self.durations - self.entries) * self.observed, self.start_stop.subject
        totals = np.bincount(subject, lengths)[subject]
        return np.divide(lengths, totals, out=np.ones(self.n_rows), where=totals > 0)

    @property
    def members(self) -> pd.DataFrame:
        """What a correlation structure reads: its columns, indexed by cluster."""
        return self.structure_columns.set_axis(self.cluster_labels[self.cluster])

    def row_counts(self, *, weights_are_counts: bool) -> Floats:
        """Return how many subjects each row stands for."""
        return self.row_weights if weights_are_counts else np.ones(self.n_rows)

    def clusters_in_strata(self, n_strata: int) -> Ints:
        """Count the clusters that have a row in each stratum."""
        cells = np.unique(self.cluster * np.int64(n_strata) + self.stratum)
        return np.bincount(cells % n_strata, minlength=n_strata)

    def rows_of_clusters(self, chosen: Ints) -> Ints:
        """Return the rows of the chosen clusters, one cluster after another."""
        sizes, order = np.bincount(self.cluster), np.argsort(self.cluster, kind="stable")
        return order[ranges(offsets(sizes)[chosen], sizes[chosen])]

    def take_clusters(self, chosen: Ints) -> "Observations":
        """Return the chosen clusters. One chosen twice becomes two."""
        rows, sizes = self.rows_of_clusters(chosen), np.bincount(self.cluster)
        cluster, start_stop = np.repeat(np.arange(len(chosen)), sizes[chosen]), None
        if self.start_stop is not None:
            subject, labels = pd.factorize(cluster * self.n_rows + self.start_stop.subject[rows])
            start_stop = StartStopRows.of(subject, pd.RangeIndex(len(labels)), self.durations[rows])
        labels = pd.RangeIndex(len(chosen))
        return replace(
            self._take(rows), cluster=cluster, cluster_labels=labels, start_stop=start_stop
        )

    def take_rows(self, rows: Ints) -> "Observations":
        """Return some rows, with their subjects and clusters numbered afresh."""
        (cluster, codes), start_stop = pd.factorize(self.cluster[rows]), None
        if self.start_stop is not None:
            subject, left = pd.factorize(self.start_stop.subject[rows])
            start_stop = StartStopRows.of(
                subject, self.start_stop.labels[left], self.durations[rows]
            )
        labels = self.cluster_labels[codes]
        return replace(
            self._take(rows), cluster=cluster, cluster_labels=labels, start_stop=start_stop
        )

    def until(self, end: float) -> "Observations":
        """Return the data as if follow-up had stopped at ``end``. Times must be exact."""
        ends = np.full(self.n_rows, end)
        seen = ~exceeds(self.durations, ends)
        cut = replace(
            self,
            durations=np.minimum(self.durations, end),
            events=self.events & seen,
            competing=None if self.competing is None else self.competing & seen,
        )
        return cut.take_rows(np.flatnonzero(exceeds(ends, self.starts)))

    def _take(self, rows: Ints) -> "Observations":
        censoring = self.censoring_stratum
        return Observations(
            index=pd.RangeIndex(len(rows)),
            durations=self.durations[rows],
            events=self.events[rows],
            entries=None if self.entries is None else self.entries[rows],
            weights=None if self.weights is None else self.weights[rows],
            stratum=self.stratum[rows],
            cluster=self.cluster[rows],
            cluster_labels=self.cluster_labels,
            covariates=self.covariates[:, rows],
            structure_columns=self.structure_columns.iloc[rows],
            lower=None if self.lower is None else self.lower[rows],
            competing=None if self.competing is None else self.competing[rows],
            censoring_stratum=None if censoring is None else censoring[rows],
            offset=None if self.offset is None else self.offset[rows],
            periods=self.periods,
            before_entry=None if self.before_entry is None else self.before_entry[rows],
        )
