"""From the columns that have roles to checked observations."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data import columns
from marginal_frailty.data.bounds import read_intervals, read_left_censored
from marginal_frailty.data.frames import get_column, select
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.roles import Roles
from marginal_frailty.data.times import exceeds, last_at_or_before, rank_times
from marginal_frailty.messages import show


def read_clusters(df: pd.DataFrame, name: Hashable | None) -> tuple[Ints, pd.Index]:
    """Return cluster codes and labels. With no cluster column, each row is a cluster."""
    if name is None:
        return np.arange(len(df)), pd.RangeIndex(len(df))
    return columns.read_labels(get_column(df, name, "cluster_col"), sort=False)


def observe(df: pd.DataFrame, roles: Roles, covariates: Floats, stratum: Ints) -> Observations:
    """Read the outcomes, as copies that later changes to the user's frame cannot reach."""
    named = {role: get_column(df, name, role) for role, name in roles.single.items()}
    lower = None
    if roles.in_intervals:
        durations, events, entries, lower = _read_bounds(named)
    else:
        durations, events, entries = _read_durations(named)
    weights = None
    if roles.weights_col is not None:
        weights = columns.read_weights(named["weights_col"]).copy()
    cluster, labels = read_clusters(df, roles.cluster_col)
    members = select(df, roles.structure, "correlation structure")
    for name in roles.structure:
        columns.require_present(df[name])
    return Observations(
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
    )


def _read_events(named: dict[str, pd.Series], n: int) -> Bools:
    return columns.read_events(named["event_col"]) if "event_col" in named else np.ones(n, bool)


def _read_durations(named: dict[str, pd.Series]) -> tuple[Floats, Bools, Floats | None]:
    durations = columns.read_times(named["duration_col"]).copy()
    events = _read_events(named, len(durations))
    if "entry_col" not in named:
        return durations, events, None
    entries = columns.read_times(named["entry_col"]).copy()
    distinct, ranks = rank_times(durations)
    if (late := (last_at_or_before(distinct, entries) >= ranks) & (entries > 0)).any():
        what = f"entry time(s) at or after the duration in {show(named['duration_col'].name)}"
        columns.refuse(named["entry_col"], late, what, "A subject must enter before it leaves.")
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
        entries = columns.read_times(named["entry_col"]).copy()
        if (late := ~exceeds(upper, entries) & (entries > 0)).any():
            what = f"entry time(s) at or after the upper bound in {show(high.name)}"
            columns.refuse(named["entry_col"], late, what, "A subject must enter before its event.")
        # Whoever enters is known to have survived until then.
        lower = np.maximum(lower, entries)
    events = np.isfinite(upper)
    return np.where(events, upper, lower), events, entries, lower
