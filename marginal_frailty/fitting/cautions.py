"""Warnings of data that can be fitted, but with results that may mislead."""

import numpy as np

from marginal_frailty.arrays import Floats, rows_by_group
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.spells import ANDERSEN_GILL, Spells
from marginal_frailty.data.outcomes.times import last_at_or_before, last_before, rank_times
from marginal_frailty.data.roles import Roles
from marginal_frailty.data.schema import Schema
from marginal_frailty.messages import listing, show, warn
from marginal_frailty.model.settings import Settings
from marginal_frailty.problem.build import Problem

# benchmarks/thresholds.py measures the bias at these.
_HEAVY_TIES = 0.015
_MANY_STRATA, _FEW_EVENTS_PER_STRATUM = 10, 30
_LEAST_SPELLS = 10


def warn_about_design(
    problem: Problem, observations: Observations, schema: Schema, settings: Settings
) -> None:
    """Give every warning that applies."""
    roles, counts = schema.roles, np.ones(observations.n_rows)
    if observations.weights is not None and settings.weights_are_counts:
        counts = observations.weights
        if (counts % 1 != 0).any():
            warn(
                f"Column {show(roles.weights_col)} holds weights that are not whole numbers, but "
                "they are read as counts. For sampling or propensity weights, use robust=True."
            )
    if roles.strata:
        _warn_about_strata(observations, schema, counts)
    if roles.cluster_col is not None and settings.robust:
        _warn_about_clusters(observations)
    if settings.ties == "breslow":
        tied = problem.objective.basis.tie_fraction(counts[problem.layout.order])
        if tied > _HEAVY_TIES:
            warn(
                f"Column {show(roles.duration_col)} has heavy ties: on average {tied:.1%} of those "
                "at risk fail together, which shrinks the coefficients towards zero"
                f"{' and inflates the dependence' * settings.two_stage}. If times were "
                "rounded up or recorded at visits, fit with ties='grouped'."
            )
    if observations.entries is not None:
        _warn_about_entry(observations, schema, settings)
        if observations.spells is not None:
            _warn_of_unknown_past(observations, observations.spells, roles)
        elif not roles.in_intervals and _look_like_spells(observations, observations.entries):
            _advise_spells(roles)
        if settings.ties == "grouped":
            _warn_between_visits(observations.subjects, roles)


def _warn_about_strata(observations: Observations, schema: Schema, counts: Floats) -> None:
    names, labels = listing(schema.roles.strata), schema.strata_labels
    events = np.bincount(observations.stratum, counts * observations.events, len(labels))
    if not events.all():
        warn(
            f"Stratum {listing(labels[index] for index in np.flatnonzero(events == 0))} of {names} "
            "has no events. It says nothing about the coefficients, and its predicted survival is "
            "1. Merge it with another."
        )
    events = events[events > 0]
    if len(events) >= _MANY_STRATA and events.mean() < _FEW_EVENTS_PER_STRATUM:
        warn(
            f"Column {names} is split into many small strata: {len(events)}, with on average "
            f"{events.mean():.1f} events. Estimating a baseline for each shrinks the coefficients "
            "and rho. Use fewer strata, or name matched sets and centres as cluster_col."
        )


def _warn_about_clusters(observations: Observations) -> None:
    n_clusters, n_coefficients = observations.n_clusters, len(observations.covariates)
    if n_clusters <= n_coefficients:
        warn(
            f"There are no more clusters ({n_clusters}) than coefficients ({n_coefficients}), so "
            "the sandwich is singular and joint tests are not valid. Use fewer covariates."
        )


def _warn_about_entry(observations: Observations, schema: Schema, settings: Settings) -> None:
    roles, subjects = schema.roles, observations.subjects
    entries, exits = np.maximum(subjects.starts, 0.0), subjects.durations
    for rows in rows_by_group(subjects.stratum):
        first, failures = entries[rows].min(), exits[rows][subjects.events[rows]]
        if len(failures) and first > 0.1 * np.median(failures):
            label = schema.strata_labels[subjects.stratum[rows[0]]]
            results = "The curves are for those who survive"
            if not settings.margin.memoryless:
                results = "The ratios differ from those counted from time zero, and they and the "
                results += "curves are for those who survive"
            warn(
                f"No one enters before time {first:g} in column {show(roles.entry_col)}"
                f"{f' in stratum {show(label)}' * bool(roles.strata)}, so the data cannot show "
                f"earlier failures. {results} to {first:g}."
            )
            return


def _warn_of_unknown_past(rows: Observations, spells: Spells, roles: Roles) -> None:
    late = np.count_nonzero(rows.subjects.starts > 0)
    if late and not roles.counting and any(spells.varies(z).any() for z in rows.covariates):
        warn(
            f"{late} subject(s) first start after 0 in column {show(roles.entry_col)}. In this "
            "model their earlier covariates matter, and are taken to be those of the first spell. "
            f"If that is far from true, use {ANDERSEN_GILL}, which needs no past."
        )


def _look_like_spells(observations: Observations, entries: Floats) -> bool:
    """Tell whether rows tend to enter just as another row leaves."""
    exits, late = observations.durations, entries > 0
    if observations.n_clusters < observations.n_rows:
        order = np.lexsort((entries, observations.cluster))
        follows = np.diff(observations.cluster[order]) == 0
        if np.isclose(entries[order[1:]], exits[order[:-1]], atol=0.0)[follows].mean() > 0.8:
            return True
    if late.sum() < _LEAST_SPELLS:
        return False
    if (entries[1:] == exits[:-1])[late[1:]].mean() > 0.8:
        return True
    # In shuffled rows, as many enter at a time as are censored then. Chance seldom does that.
    times, counts = np.unique(entries[late], return_counts=True)
    censored = np.sort(exits[~observations.events])
    left = np.searchsorted(censored, times, "right") - np.searchsorted(censored, times)
    return bool((left >= counts).all() and (left == counts).sum() > max(len(times) / 2, 4))


def _advise_spells(roles: Roles) -> None:
    warn(
        f"Columns {listing([roles.entry_col, roles.duration_col])} look like start-stop rows "
        "of one subject, but fit reads each row as a separate subject. Use fit_time_varying, with "
        "an id_col."
    )


def _warn_between_visits(observations: Observations, roles: Roles) -> None:
    """Warn of rows that start inside an interval with events."""
    inside = np.zeros(observations.n_rows, dtype=bool)
    for rows in rows_by_group(observations.stratum):
        visits, rank = rank_times(observations.durations[rows])
        has_events = np.bincount(rank[observations.events[rows]], minlength=len(visits) + 1) > 0
        starts = observations.starts[rows]
        passed = last_at_or_before(visits, starts)
        inside[rows] = (
            (starts > 0) & (passed == last_before(visits, starts)) & has_events[passed + 1]
        )
    if inside.any():
        row = inside.argmax()
        warn(
            f"Column {show(roles.entry_col)} has {inside.sum()} entry time(s) between visits, such "
            f"as {observations.starts[row]:g} in row {show(observations.index[row])}. With "
            "ties='grouped' such a row counts as at risk for its whole interval, which biases the "
            "coefficients. Move each up to the next visit, and drop the rows that end there; or "
            "use fit_interval_censoring, which takes any entry time."
        )
