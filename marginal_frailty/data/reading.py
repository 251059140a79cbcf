"""From the columns that have roles to checked observations."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data import columns
from marginal_frailty.data.frames import get_column, select
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.bounds import read_intervals, read_left_censored
from marginal_frailty.data.outcomes.entries import read_entries
from marginal_frailty.data.outcomes.last_day import LastDay
from marginal_frailty.data.outcomes.start_stop import (
    COPIED_STATUS,
    GAP_TIMES_AS_ROWS,
    StartStopRows,
    read_start_stop,
    share_their_status,
)
from marginal_frailty.data.roles import Roles
from marginal_frailty.messages import listing, show


def read_clusters(df: pd.DataFrame, name: Hashable | None) -> tuple[Ints, pd.Index]:
    """Return cluster codes and labels. With no cluster column, each row is a cluster."""
    if name is None:
        return np.arange(len(df)), pd.RangeIndex(len(df))
    return columns.read_labels(get_column(df, name, "cluster_col"), sort=False)


def observe(
    df: pd.DataFrame, roles: Roles, covariates: Floats, offset: Floats | None, stratum: Ints
) -> Observations:
    """Read the outcomes, as copies that later changes to the user's frame cannot reach."""
    named = {role: get_column(df, name, role) for role, name in roles.single.items()}
    lower, start_stop = None, None
    entries: Floats | None
    if roles.outcome == "start-stop":
        ends, ids = (named["start_col"], named["stop_col"]), named.get("id_col")
        events = _read_events(named, roles, len(df))
        if roles.statuses and ids is not None:
            status = columns.match_labels(named["event_col"], roles.statuses)
            day = LastDay.of(*ends, ids, np.where(status == 1, -1, status))
            ends, events = (day.start, day.stop), day.ending_in(events)
            if len(day.empty):
                covariates, stratum = covariates[:, day.source], stratum[day.source]
                offset = None if offset is None else offset[day.source]
                if "weights_col" in named:
                    named["weights_col"] = named["weights_col"].iloc[day.source]
        start_stop, entries, durations = read_start_stop(
            *ends, ids, gaps=roles.counting, events=events, cure=roles.andersen_gill
        )
    elif roles.in_intervals:
        durations, events, entries, lower = _read_bounds(named)
    else:
        durations, events, entries = _read_durations(named, roles)
    weights = None
    if roles.weights_col is not None:
        weights = columns.read_weights(named["weights_col"]).copy()
    cluster, labels = read_clusters(df, roles.cluster_col)
    if start_stop is not None and roles.cluster_col is None:
        cluster, labels = start_stop.subject, start_stop.labels
    members = select(df, roles.structure, "correlation structure")
    for name in roles.structure:
        columns.require_present(df[name])
    observations = Observations(
        df.index,
        durations,
        events,
        entries,
        weights,
        stratum,
        cluster,
        labels,
        covariates,
        members,
        lower,
        start_stop,
        offset=offset,
    )
    if roles.subdistribution:
        competing = columns.match_labels(named["event_col"], roles.statuses) > 1
        strata = _read_censoring_strata(df, roles.censoring_strata)
        observations = replace(observations, competing=competing, censoring_stratum=strata)
    if start_stop is not None:
        _check_subjects(observations, start_stop, roles)
    return observations


def _read_censoring_strata(df: pd.DataFrame, names: list[Hashable]) -> Ints:
    stratum: Ints = np.zeros(len(df), dtype=np.intp)
    for name in names:
        codes, labels = columns.read_labels(get_column(df, name, "censoring_strata"))
        stratum = pd.factorize(stratum * len(labels) + codes, sort=True)[0]
    return stratum


def _read_events(named: dict[str, pd.Series], roles: Roles, n: int) -> Bools:
    if roles.statuses:
        return np.asarray(columns.match_labels(named["event_col"], roles.statuses) == 0)
    return columns.read_events(named["event_col"]) if "event_col" in named else np.ones(n, bool)


def _read_durations(
    named: dict[str, pd.Series], roles: Roles
) -> tuple[Floats, Bools, Floats | None]:
    durations = columns.read_times(named["duration_col"]).copy()
    events = _read_events(named, roles, len(durations))
    if "entry_col" not in named:
        return durations, events, None
    rule = "A subject must enter before it leaves."
    entries = read_entries(named["entry_col"], named["duration_col"], durations, "duration", rule)
    return durations, events, entries


def _read_bounds(named: dict[str, pd.Series]) -> tuple[Floats, Bools, Floats | None, Floats]:
    """Return the durations, events, entries and lower bounds. An open interval is a censoring."""
    entries, exact = None, named.get("event_col")
    if "duration_col" in named:
        lower, upper = read_left_censored(high := named["duration_col"], exact)
    else:
        high = named["upper_bound_col"]
        lower, upper = read_intervals(named["lower_bound_col"], high, exact)
    if "entry_col" in named:
        rule = "A subject must enter before its event."
        entries = read_entries(named["entry_col"], high, upper, "upper bound", rule)
        # Whoever enters is known to have survived until then.
        lower = np.maximum(lower, entries)
    events = np.isfinite(upper)
    return np.where(events, upper, lower), events, entries, lower


def _check_subjects(rows: Observations, start_stop: StartStopRows, roles: Roles) -> None:
    """Refuse start-stop rows that change, or repeat, what the model needs once per subject."""

    def require_constant(values: np.ndarray, what: str, advice: str) -> None:
        if (differs := start_stop.varies(values)).any():
            start_stop.refuse(np.flatnonzero(differs), what, advice)

    advice = "If its label is only unique within a cluster, join the two columns into one id_col."
    require_constant(rows.cluster, f"rows in two clusters of {show(roles.cluster_col)}", advice)
    for name, column in rows.structure_columns.items():
        advice = "The correlation structure reads one value for each subject."
        require_constant(pd.factorize(column)[0], f"several values of {show(name)}", advice)
    if roles.counting:
        return
    if rows.repeats_events:
        advice = (
            f"For repeated events use {roles.andersen_gill}. To model their dependence, use "
            f"SharedFrailtyFitter, or {GAP_TIMES_AS_ROWS}. If a subject has one event at most, "
            "mark it on the last row alone."
        )
        if share_their_status(start_stop.subject, rows.events):
            advice = f"{COPIED_STATUS} For repeated events use {roles.andersen_gill}."
        what = f"an event in {show(roles.event_col)} before its last row"
        start_stop.refuse(start_stop.earlier[rows.events[start_stop.earlier]], what, advice)
    advice = f"That needs {roles.andersen_gill}."
    require_constant(rows.stratum, f"rows in two strata of {listing(roles.strata)}", advice)
    require_constant(rows.row_weights, f"several weights in {show(roles.weights_col)}", advice)
