"""Warnings of data that can be fitted, but with results that may mislead."""

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Roles, Schema
from marginal_frailty.messages import listing, show, warn
from marginal_frailty.model.settings import Settings
from marginal_frailty.problem.build import Problem

# benchmarks/thresholds.py measures the bias at these.
_HEAVY_TIES = 0.015
_MANY_STRATA, _FEW_EVENTS_PER_STRATUM = 10, 30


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
                "at risk fail together, which shrinks the coefficients towards zero. If times were "
                "rounded up or recorded at visits, fit with ties='grouped'."
            )
    if observations.entries is not None:
        _warn_about_entry(observations, observations.entries, roles)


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


def _warn_about_entry(observations: Observations, entries: Floats, roles: Roles) -> None:
    first, exits = entries.min(), observations.durations
    if first > 0.1 * np.median(exits[observations.events]):
        warn(
            f"No one enters before time {first:g} in column {show(roles.entry_col)}, so the data "
            "cannot show earlier failures. The odds ratios and curves are for those who survive "
            f"to {first:g}, and differ from the odds ratios counted from time zero."
        )
    order = np.lexsort((entries, observations.cluster))
    follows = np.diff(observations.cluster[order]) == 0
    abuts = np.isclose(entries[order[1:]], exits[order[:-1]], atol=0.0)[follows]
    if len(abuts) and abuts.mean() > 0.8:
        warn(
            f"Columns {listing([roles.entry_col, roles.duration_col])} look like start-stop rows "
            "of one subject, which are not supported: each row is read as a separate member. For "
            "repeated events, use the gaps as durations, without entry_col."
        )
