"""How the training frame was read, and reading later frames in the same way."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data import columns
from marginal_frailty.data.design import Design, learn_design
from marginal_frailty.data.formula.formula_errors import warn_of_added_flags
from marginal_frailty.data.formula.size import MAX_COEFFICIENTS
from marginal_frailty.data.formula.syntax import read_formula
from marginal_frailty.data.frames import as_frame, get_column, is_frame
from marginal_frailty.data.labels import warn_of_lookalikes
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.start_stop import StartStopRows, read_start_stop
from marginal_frailty.data.reading import observe
from marginal_frailty.data.roles import Roles
from marginal_frailty.data.time_effects.periods import Periods
from marginal_frailty.messages import NoMeaning, listing, show


@dataclass(frozen=True)
class Path:
    """Covariates that change with time, as start-stop rows.

    They cover all time: each subject's first row has no start, and its last has no stop.
    """

    start_stop: StartStopRows
    start: Floats
    stop: Floats


@dataclass(frozen=True)
class Subjects:
    """Subjects to predict for. With a path, covariates and strata are given by start-stop row."""

    index: pd.Index
    covariates: Floats  # (p, n)
    stratum: Ints
    path: Path | None = None
    offset: Floats | None = None
    source: Ints | None = None  # with `tt`, the frame's row that each piece was cut from

    @property
    def first_pieces(self) -> Ints:
        """Where each subject first appears among the covariates."""
        return np.arange(len(self.index)) if self.path is None else self.path.start_stop.first

    @property
    def first_rows(self) -> Ints:
        """Where each subject first appears in the user's frame."""
        return self.first_pieces if self.source is None else self.source[self.first_pieces]

    @property
    def has_own_path(self) -> bool:
        """Whether they were given as start-stop rows, and not only cut into periods."""
        return self.path is not None and (
            self.source is None or self.source.max() >= len(self.index)
        )

    def split(self, periods: Periods | None) -> "Subjects":
        """Return the paths that effects which change with time give these subjects."""
        if periods is None:
            return self
        n, path = len(self.stratum), self.path
        rows = np.arange(n) if path is None else path.start_stop.order
        ends = np.full((2, n), [[-1.0], [np.inf]]) if path is None else (path.start, path.stop)
        cut = periods.split(ends[0][rows], ends[1][rows], self.covariates[:, rows])
        source = rows[cut.source]
        subject = source if path is None else path.start_stop.subject[source]
        path = Path(StartStopRows.of(subject, self.index, cut.stop), cut.start, cut.stop)
        offset = None if self.offset is None else self.offset[source]
        return Subjects(self.index, cut.covariates, self.stratum[source], path, offset, source)


@dataclass(frozen=True)
class Schema:
    """How the training frame was read, so that later frames are read the same way."""

    roles: Roles
    design: Design
    strata_labels: list[Any]  # tuples if there are several columns; [None] if there are none
    in_days: bool
    periods: Periods | None = None  # if the formula has `tt`

    def read(self, df: pd.DataFrame) -> Observations:
        """Read rows with outcomes, such as a test set or a cluster's history."""
        covariates, offset = self.design.separate(self.design.matrix(df))
        rows = observe(df, self.roles, covariates, offset, self._match_strata(df))
        return rows if self.periods is None else replace(rows, periods=self.periods).pieces

    def for_columns(self, names: pd.Index) -> "Schema":
        """Take the rows of a frame as independent, if it lacks the column of clusters."""
        if self.roles.cluster_col in names:
            return self
        return replace(self, roles=replace(self.roles, cluster_col=None, structure=[]))

    def require_constant_effects(self, purpose: str, instead: str) -> None:
        """Refuse what has no meaning once an effect changes with time."""
        if self.periods is not None:
            raise NoMeaning(
                f"{purpose} has no meaning when an effect changes with time, as through "
                f"{self.periods.labels}. {instead}"
            )

    def subjects(self, table: Any, *, with_strata: bool = True) -> Subjects:
        """Read subjects for their curves or, without their strata, for their partial hazards."""
        if not with_strata:
            self.require_constant_effects(
                "One partial hazard for all times",
                "Use contrast(X, reference, times) for the ratio at some times, or rank subjects "
                "by predict_survival_function at a time.",
            )
        return self.unsplit_subjects(table, with_strata=with_strata).split(self.periods)

    def unsplit_subjects(self, table: Any, *, with_strata: bool = True) -> Subjects:
        """Read a frame, one subject as a Series or a 1-D array, or a 2-D array of covariates."""
        if is_frame(table) or isinstance(table, pd.Series):
            df = subject_frame(table)
            stratum = self._match_strata(df) if with_strata else np.zeros(len(df), dtype=np.intp)
            path = self._path(df, stratum) if with_strata else None
            index = df.index if path is None else path.start_stop.labels
            covariates, offset = self.design.separate(self.design.matrix(df))
            return Subjects(index, covariates, stratum, path, offset)
        if self.design.formula_columns is not None:
            raise ValueError(
                "An array holds one value for each coefficient, which is not enough for a formula "
                "with offset() or tt(). X must be a DataFrame or Series."
            )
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

    def _path(self, df: pd.DataFrame, stratum: Ints) -> Path | None:
        """Read a frame's start-stop rows, if any. Without the id column they are one subject."""
        roles = self.roles
        if roles.outcome != "start-stop" or not {roles.entry_col, roles.duration_col} <= {
            *df.columns
        }:
            return None
        ids = pd.Series(df.index[:1].to_flat_index().repeat(len(df)), df.index).rename(None)
        if roles.id_col is not None and roles.id_col in df.columns:
            ids = get_column(df, roles.id_col, "id_col")
        hint = (
            "Several paths need the id_col of the fit, to tell them apart. For constant "
            "covariates, drop the start and stop columns."
        )
        ends = (get_column(df, roles.single[role], role) for role in ("start_col", "stop_col"))
        start_stop, start, stop = read_start_stop(
            next(ends), next(ends), ids, gaps=roles.counting, hint=hint, cure=roles.andersen_gill
        )
        if not roles.counting and (moves := start_stop.varies(stratum)).any():
            start_stop.refuse(
                np.flatnonzero(moves), "rows in two strata", f"That needs {roles.andersen_gill}."
            )
        start[start_stop.first], stop[start_stop.last] = -1.0, np.inf
        return Path(start_stop, start, stop)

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
    df: pd.DataFrame,
    roles: Roles,
    formula: str | None,
    *,
    allow_constant: bool = False,
    max_coefficients: float = MAX_COEFFICIENTS,
) -> tuple[Schema, Observations]:
    """Read a training frame."""
    taken: dict[Hashable, str] = {}
    for role, name in roles.single.items():
        get_column(df, name, role)
        if taken.setdefault(name, role) != role and (taken[name], role) != (
            "cluster_col",
            "id_col",
        ):
            raise ValueError(f"Column {show(name)} is given as both {taken[name]} and {role}.")
    stratum, strata_labels = _learn_strata(df, roles.strata)
    reserved = [*taken, *roles.strata, *roles.structure, *roles.censoring_strata]
    design, matrix = learn_design(
        df,
        formula,
        reserved,
        allow_constant=allow_constant,
        strata=roles.strata,
        stratum=stratum,
        max_coefficients=max_coefficients,
    )
    for variable in design.variables:
        if variable.name in {roles.duration_col, roles.event_col, roles.lower_col} - {None}:
            raise ValueError(
                f"Column {show(variable.name)} is the outcome ({taken[variable.name]}), so it "
                "cannot be in the formula."
            )
    if (state := design.formula) is not None:
        syntax = read_formula(state.text, frozenset(map(str, df.columns)), tuple(state.dot))
        warn_of_added_flags(syntax, [str(x.name) for x in design.variables if x.kind == "bool"])
    observations = observe(df, roles, *design.separate(matrix), stratum)
    warn_of_lookalikes(roles.cluster_col, observations.cluster_labels)
    if observations.start_stop is not None and roles.id_col not in {None, roles.cluster_col}:
        warn_of_lookalikes(roles.id_col, observations.start_stop.labels)
    in_days = columns.is_timedelta(df[next(iter(roles.single.values()))])
    return Schema(roles, design, strata_labels, in_days), observations


def _learn_strata(df: pd.DataFrame, names: list[Hashable]) -> tuple[Ints, list[Any]]:
    stratum: Ints = np.zeros(len(df), dtype=np.intp)
    combinations: list[tuple[Any, ...]] = [()]
    for name in names:
        codes, labels = columns.read_labels(get_column(df, name, "strata"))
        warn_of_lookalikes(name, labels)
        stratum, keys = pd.factorize(stratum * len(labels) + codes, sort=True)
        own = labels.tolist()
        combinations = [(*combinations[key // len(own)], own[key % len(own)]) for key in keys]
    if len(names) > 1:
        return stratum, combinations
    return stratum, [each[0] if each else None for each in combinations]
