"""Checked data as arrays, in the order of the user's rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges


@dataclass(frozen=True)
class Observations:
    """Everything that a fit reads from a data frame."""

    index: pd.Index
    durations: Floats
    events: Bools
    entries: Floats | None
    weights: Floats | None
    stratum: Ints
    cluster: Ints  # each row is its own cluster if there are none
    cluster_labels: pd.Index
    covariates: Floats  # (p, n)
    structure_columns: pd.DataFrame
    lower: Floats | None = None  # if events lie in (lower, duration]; equal ends are exact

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
        """Each row's entry time, or -1 for one followed from the start, events at 0 included."""
        if self.entries is None:
            return np.full(self.n_rows, -1.0)
        return np.where(self.entries > 0, self.entries, -1.0)

    @property
    def subjects(self) -> "Observations":
        """A row for each subject."""
        return self

    @property
    def row_subject(self) -> Ints:
        """Each row's position among the `subjects`."""
        return np.arange(self.n_rows)

    @property
    def first_rows(self) -> Ints:
        return self.row_subject

    @property
    def last_rows(self) -> Ints:
        return self.row_subject

    @property
    def members(self) -> pd.DataFrame:
        """What a correlation structure reads: its columns, indexed by cluster."""
        return self.structure_columns.set_axis(self.cluster_labels[self.cluster])

    def take_clusters(self, chosen: Ints) -> "Observations":
        """Return the chosen clusters. One chosen twice becomes two."""
        sizes = np.bincount(self.cluster)
        order = np.argsort(self.cluster, kind="stable")
        rows = order[ranges(offsets(sizes)[chosen], sizes[chosen])]
        return Observations(
            index=pd.RangeIndex(len(rows)),
            durations=self.durations[rows],
            events=self.events[rows],
            entries=None if self.entries is None else self.entries[rows],
            weights=None if self.weights is None else self.weights[rows],
            stratum=self.stratum[rows],
            cluster=np.repeat(np.arange(len(chosen)), sizes[chosen]),
            cluster_labels=pd.RangeIndex(len(chosen)),
            covariates=self.covariates[:, rows],
            structure_columns=self.structure_columns.iloc[rows],
            lower=None if self.lower is None else self.lower[rows],
        )
