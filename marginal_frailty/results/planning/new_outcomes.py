"""From a frame of subjects to the same frame with times and events drawn from a fit."""

from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data import columns
from marginal_frailty.data.frames import as_frame, get_column
from marginal_frailty.data.outcomes.censoring_times import censoring_times
from marginal_frailty.data.outcomes.times import exceeds
from marginal_frailty.data.reading import read_clusters
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import NoMeaning, show
from marginal_frailty.results.clusters.cluster_tables import structure_columns, warn_at_cap
from marginal_frailty.results.curves.period_table import PeriodTable, stratum_of
from marginal_frailty.results.planning.clock import Clock, follow_up_ends


def draw_outcomes(
    model: FittedModel, X: Any, censoring: Any, rng: np.random.Generator
) -> pd.DataFrame:
    """Return a copy of ``X`` with new outcomes in the fit's own columns."""
    _require_plain_outcomes(model)
    df, roles = as_frame(X, "X").copy(), model.schema.roles
    _require_one_subject_a_row(model, df)
    subjects = model.schema.subjects(df)
    ends = follow_up_ends(model)[stratum_of(subjects)]
    entries = _entries(model, df, ends)
    cluster, labels = read_clusters(df, roles.cluster_col)
    members = structure_columns(model, df).set_axis(labels[cluster])
    clocks = [Clock.of(each) for each in PeriodTable.by_stratum(model, subjects)]
    survived, failure = np.empty((2, len(df)))
    for clock in clocks:
        survived[clock.members] = clock.scaled_baseline(entries[clock.members])
    with np.errstate(over="ignore"):
        needed = model.kind.draw(model, members, cluster, survived, rng)
    for clock in clocks:
        failure[clock.members] = clock.time_of(needed[clock.members])
    limit = np.minimum(censoring_times(censoring, rng, df.index, entries), ends)
    if (unseen := (entries > 0) & (limit <= entries)).any():
        advice = "censoring counts from time 0, and not from the entry."
        columns.refuse(df[roles.entry_col], unseen, "entry time(s) at or after censoring", advice)
    warn_at_cap(model, "simulate")
    times = np.minimum(failure, limit)
    df[roles.duration_col] = pd.to_timedelta(times, "D") if model.schema.in_days else times
    df[roles.event_col] = (~exceeds(failure, limit)).astype(np.int64)
    return df


def _require_plain_outcomes(model: FittedModel) -> None:
    """Refuse fits whose data arise by more than the model says."""
    roles = model.schema.roles
    if roles.statuses:
        raise NoMeaning(
            f"simulate is not available for the fit of cause {show(roles.statuses[0])} alone, "
            f"which does not say when the other causes in column {show(roles.event_col)} come. To "
            "treat them as censoring, fit to a column that marks only this cause, and pass their "
            "times as censoring."
        )
    if roles.outcome == "start-stop":
        raise NoMeaning(
            "simulate is not available after fit_time_varying: the model does not say how "
            "covariates change, or when a subject is at risk. Use fit, on a row for each subject "
            "or gap time."
        )
    if roles.in_intervals:
        raise NoMeaning(
            f"simulate is not available after fit_{roles.outcome}_censoring: the model does not "
            "say when subjects are seen, and exact times would overstate the power. Pass the "
            "estimates to marginal_frailty.simulate, and bracket its times by your own visits."
        )
    if roles.event_col is None:
        raise NoMeaning(
            "simulate needs a fit with an event_col, since some new times are censored where the "
            "baseline ends. Add a column of ones to the data, and fit with it as event_col."
        )


def _require_one_subject_a_row(model: FittedModel, df: pd.DataFrame) -> None:
    name = model.schema.roles.weights_col
    if name is not None and name in df.columns and model.settings.weights_are_counts:
        column = get_column(df, name, "weights_col")
        if (several := columns.read_weights(column) != 1).any():
            advice = (
                "simulate draws one outcome for each row, which a count would copy. Repeat each "
                "row by its count, and then set the counts to 1."
            )
            columns.refuse(column, several, "count(s) other than 1", advice)


def _entries(model: FittedModel, df: pd.DataFrame, ends: Floats) -> Floats:
    """Return when each subject enters. Without the fit's column, that is at time 0."""
    name = model.schema.roles.entry_col
    if name is None or name not in df.columns:
        return np.zeros(len(df))
    entries = columns.read_times(column := get_column(df, name, "entry_col"))
    if (late := entries >= ends).any():
        where = " in that row's stratum" * (len(model.schema.strata_labels) > 1)
        advice = f"The fit's follow-up{where} ends at {ends[late][0]:g}."
        columns.refuse(column, late, "entry time(s) beyond the baseline", advice)
    return entries
