"""Which column plays which role, and reading a data frame accordingly."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data import columns
from marginal_frailty.data.design import Design, learn_design
from marginal_frailty.data.frames import as_frame, get_column, is_frame, select
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.times import last_at_or_before, rank_times
from marginal_frailty.messages import listing, show


@dataclass(frozen=True)
class Roles:
    """The names of the columns that are not covariates."""

    duration_col: Hashable
    event_col: Hashable | None
    cluster_col: Hashable | None
    weights_col: Hashable | None
    entry_col: Hashable | None
    strata: list[Hashable]
    structure: list[Hashable]


@dataclass(frozen=True)
class Subjects:
    """Rows to predict for."""

    index: pd.Index
    covariates: Floats  # (p, n)
    stratum: Ints


@dataclass(frozen=True)
class Schema:
    """How the training frame was read, so that later frames are read the same way."""

    roles: Roles
    design: Design
    strata_labels: list[Any]  # tuples if there are several columns; [None] if there are none
    in_days: bool

    def read(self, df: pd.DataFrame) -> Observations:
        """Read rows with outcomes, such as a test set or a cluster's history."""
        return _observe(df, self.roles, self.design.matrix(df), self._match_strata(df))

    def subjects(self, table: Any, *, with_strata: bool = True) -> Subjects:
        """Read a frame, one subject as a Series or a 1-D array, or a 2-D array of covariates."""
        if is_frame(table) or isinstance(table, pd.Series):
            df = subject_frame(table)
            stratum = self._match_strata(df) if with_strata else np.zeros(len(df), dtype=np.intp)
            return Subjects(df.index, self.design.matrix(df), stratum)
        if self.roles.strata and with_strata:
            raise ValueError(
                f"The model is stratified by {listing(self.roles.strata)}, so X must be a "
                "DataFrame or Series that says which stratum each subject is in."
            )
        array, names = np.atleast_2d(np.asarray(table)), self.design.names
        if array.ndim != 2 or array.shape[1] != len(names) or not len(array):
            raise ValueError(
                f"An array X needs a row per subject and a column for each of the {len(names)} "
                f"coefficients ({listing(names)}), not shape {np.shape(table)}. A 1-D array is one "
                "subject."
            )
        self.design.warn_of_array_order()
        values = [
            columns.read_numbers(pd.Series(column, name=name))
            for name, column in zip(names, array.T, strict=True)
        ]
        covariates = np.array(values).reshape(len(names), len(array))
        return Subjects(pd.RangeIndex(len(array)), covariates, np.zeros(len(array), dtype=np.intp))

    def _match_strata(self, df: pd.DataFrame) -> Ints:
        names = self.roles.strata
        if not names:
            return np.zeros(len(df), dtype=np.intp)
        parts = [get_column(df, name, "strata") for name in names]
        for part in parts:
            columns.require_present(part)
        column = parts[0]
        if len(parts) > 1:
            column = pd.Series(list(zip(*parts, strict=True)), df.index, name=tuple(names))
        try:
            return columns.match_labels(column, self.strata_labels)
        except ValueError as error:
            raise ValueError(f"Unknown stratum. {error}") from None


def subject_frame(table: Any) -> pd.DataFrame:
    """Return a frame of subjects; a Series is one subject."""
    if isinstance(table, pd.Series):
        return table.to_frame().T.infer_objects()
    return as_frame(table, "X")


def learn_schema(
    df: pd.DataFrame, roles: Roles, formula: str | None, *, allow_constant: bool = False
) -> tuple[Schema, Observations]:
    """Read a training frame."""
    single = {
        "duration_col": roles.duration_col,
        "event_col": roles.event_col,
        "cluster_col": roles.cluster_col,
        "weights_col": roles.weights_col,
        "entry_col": roles.entry_col,
    }
    taken: dict[Hashable, str] = {}
    for role, name in single.items():
        if name is not None or role == "duration_col":
            get_column(df, name, role)
            if taken.setdefault(name, role) != role:
                raise ValueError(f"Column {show(name)} is given as both {taken[name]} and {role}.")
    stratum, strata_labels = _learn_strata(df, roles.strata)
    design, covariates = learn_design(
        df, formula, [*taken, *roles.strata, *roles.structure], allow_constant=allow_constant
    )
    for variable in design.variables:
        if taken.get(variable.name) in {"duration_col", "event_col"}:
            raise ValueError(
                f"Column {show(variable.name)} is the outcome ({taken[variable.name]}), so it "
                "cannot be in the formula."
            )
    observations = _observe(df, roles, covariates, stratum)
    columns.warn_of_lookalikes(roles.cluster_col, observations.cluster_labels)
    in_days = columns.is_timedelta(df[roles.duration_col])
    return Schema(roles, design, strata_labels, in_days), observations


def _learn_strata(df: pd.DataFrame, names: list[Hashable]) -> tuple[Ints, list[Any]]:
    stratum: Ints = np.zeros(len(df), dtype=np.intp)
    combinations: list[tuple[Any, ...]] = [()]
    for name in names:
        codes, labels = columns.read_labels(get_column(df, name, "strata"))
        columns.warn_of_lookalikes(name, labels)
        stratum, keys = pd.factorize(stratum * len(labels) + codes, sort=True)
        own = labels.tolist()
        combinations = [(*combinations[key // len(own)], own[key % len(own)]) for key in keys]
    if len(names) > 1:
        return stratum, combinations
    return stratum, [each[0] if each else None for each in combinations]


def read_clusters(df: pd.DataFrame, name: Hashable | None) -> tuple[Ints, pd.Index]:
    """Return cluster codes and labels. With no cluster column, each row is a cluster."""
    if name is None:
        return np.arange(len(df)), pd.RangeIndex(len(df))
    return columns.read_labels(get_column(df, name, "cluster_col"), sort=False)


def _observe(df: pd.DataFrame, roles: Roles, covariates: Floats, stratum: Ints) -> Observations:
    duration_column = get_column(df, roles.duration_col, "duration_col")
    # Copies, so that later changes to the user's frame cannot reach the fitted model.
    durations = columns.read_times(duration_column).copy()
    events, entries, weights = np.ones(len(df), dtype=bool), None, None
    if roles.event_col is not None:
        events = columns.read_events(get_column(df, roles.event_col, "event_col"))
    if roles.weights_col is not None:
        weights = columns.read_weights(get_column(df, roles.weights_col, "weights_col")).copy()
    if roles.entry_col is not None:
        entry_column = get_column(df, roles.entry_col, "entry_col")
        entries = columns.read_times(entry_column).copy()
        distinct, ranks = rank_times(durations)
        if (late := (last_at_or_before(distinct, entries) >= ranks) & (entries > 0)).any():
            what = f"entry time(s) at or after the duration in {show(roles.duration_col)}"
            columns.refuse(entry_column, late, what, "A subject must enter before it leaves.")
    cluster, labels = read_clusters(df, roles.cluster_col)
    members = select(df, roles.structure, "correlation structure")
    for name in roles.structure:
        columns.require_present(df[name])
    return Observations(
        df.index, durations, events, entries, weights, stratum, cluster, labels, covariates, members
    )
