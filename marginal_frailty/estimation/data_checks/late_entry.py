"""Warnings of late entry."""

from collections.abc import Iterator

import numpy as np

from marginal_frailty.arrays import Floats, rows_by_group
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.start_stop import StartStopRows
from marginal_frailty.data.outcomes.times import last_at_or_before, last_before, rank_times
from marginal_frailty.data.roles import Roles
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.estimation.fitted.fitted_hazards import scaled_baseline_at_entry
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.variance.sandwich import Sandwich
from marginal_frailty.messages import listing, show

_LEAST_ROWS = _LEAST_EVENTS = 10
_FEW_ENTRANTS = 0.02
_FEW_SURVIVORS, _ENOUGH_SUBJECTS = 0.01, 5_000


def late_entry(fit: FitInputs) -> Iterator[str]:
    """Yield the warnings that apply where some rows enter late."""
    observations, schema, settings = fit.rows, fit.schema, fit.settings
    if not observations.truncated:
        return
    roles = schema.roles
    yield from _no_early_entry(observations, schema, settings)
    if settings.shape is not None and settings.shape.in_stratum(0).starts_at_entry:
        yield from _stragglers(observations.subjects, roles)
    # Where the hazard ignores the past, a clustered fit is the same whoever a row belongs to.
    # Competing causes are not, since each is taken to end its subject's follow-up.
    same = settings.kind.forgets_past(settings) and not roles.statuses
    if observations.start_stop is not None:
        yield from _unknown_past(observations, observations.start_stop, roles)
    elif not (roles.in_intervals or (same and roles.cluster_col is not None)):
        yield from _start_stop(observations, roles)
    if settings.ties == "grouped" and len(observations.covariates):
        yield from _between_visits(observations.subjects, roles)


def entry_in_the_tail(model: FittedModel, sandwich: Sandwich) -> Iterator[str]:
    """Find entries so late that, except under hazards, covariates no longer tell people apart."""
    pieces = model.data("A fit")
    rows = pieces.subjects
    if model.settings.margin.memoryless or not rows.truncated or not len(model.coef):
        return
    if pieces.before_entry is None:
        some = slice(None, None, rows.n_rows // _ENOUGH_SUBJECTS + 1)
        u = model.baseline.by_row(rows.stratum[some], rows.starts[some])
        with np.errstate(over="ignore"):
            u *= model.partial_hazard(rows, some)
    else:
        u = scaled_baseline_at_entry(model, pieces)
    if np.exp(-model.margin.hazard(np.median(u))) < _FEW_SURVIVORS:
        yield (
            f"By this fit, under {_FEW_SURVIVORS:.0%} of people live to a typical entry time in "
            f"column {show(model.schema.roles.entry_col)}. At such late times, this model gives "
            "all survivors about the same hazard, whatever their covariates. The coefficients "
            "therefore rest on the few earliest entrants, and their standard errors cannot be "
            "trusted. Use margins='hazards'."
        )


def _no_early_entry(
    observations: Observations, schema: Schema, settings: Settings
) -> Iterator[str]:
    roles, subjects = schema.roles, observations.subjects
    entries, exits = np.maximum(subjects.starts, 0.0), subjects.durations
    for rows in rows_by_group(subjects.stratum):
        first, failures = entries[rows].min(), exits[rows][subjects.events[rows]]
        if len(failures) and first > 0.1 * np.median(failures):
            label = schema.strata_labels[subjects.stratum[rows[0]]]
            yield (
                f"No one enters before time {first:g} in column {show(roles.entry_col)}"
                f"{f' in stratum {show(label)}' * bool(roles.strata)}, so the data cannot show "
                f"earlier failures. {_without_early_failures(settings, first)}"
            )
            return


def _without_early_failures(settings: Settings, first: float) -> str:
    """Say what the results are, where no one is seen before the time ``first``."""
    forgets = settings.margin.memoryless and not settings.kind.truncates_clusters
    if settings.shape is not None and not settings.shape.in_stratum(0).starts_at_entry:
        results = "The curves" if forgets else "The ratios and the curves"
        return (
            f"{results} count from time zero, so they rest on the baseline's form where there are "
            f"no data. Curves with conditional_after={first:g} rest on it far less."
        )
    results = "The curves"
    if not forgets:
        results = "The ratios differ from those counted from time zero, and they and the curves"
    return f"{results} are for those who survive to {first:g}."


def _stragglers(subjects: Observations, roles: Roles) -> Iterator[str]:
    """Find cases where a few early entrants start a smooth baseline long before the first event."""
    origins = subjects.first_entries
    for rows in rows_by_group(subjects.stratum):
        entries = np.maximum(subjects.starts[rows], 0.0)
        failures = subjects.durations[rows][subjects.events[rows]]
        if len(failures) < _LEAST_EVENTS:
            continue
        origin, first = origins[subjects.stratum[rows[0]]], failures.min()
        early = np.count_nonzero((origin <= entries) & (entries < (origin + first) / 2.0))
        if first - origin > np.median(failures) - first and early < _FEW_ENTRANTS * len(rows):
            yield (
                f"Only {early} subject(s) in column {show(roles.entry_col)} enter long before the "
                f"first event, at {first:g}. A smooth baseline rises from the first entry, at "
                f"{origin:g}, so the curves and any odds ratios rest on a stretch that the data "
                "hardly show. Raise those entries to when the others begin, and drop any rows that "
                "end before then."
            )
            return


def _unknown_past(rows: Observations, start_stop: StartStopRows, roles: Roles) -> Iterator[str]:
    late = np.count_nonzero(rows.subjects.starts > 0)
    if late and not roles.counting and any(start_stop.varies(z).any() for z in rows.covariates):
        yield (
            f"{late} subject(s) first start after 0 in column {show(roles.entry_col)}. In this "
            "model their earlier covariates matter, and are taken to be those of the first row. "
            f"If that is far from true, use {roles.andersen_gill}, under which the hazard depends "
            "only on the current covariates."
        )


def look_like_start_stop(observations: Observations, entries: Floats) -> bool:
    """Tell whether rows tend to enter just as another row leaves."""
    exits, late = observations.durations, entries > 0
    if observations.n_clusters < observations.n_rows:
        # Some thousands of whole clusters tell as much as all.
        sizes = np.bincount(observations.cluster)
        last = np.searchsorted(np.cumsum(sizes > 1), _ENOUGH_SUBJECTS)
        some = np.flatnonzero(observations.cluster <= last)
        order = some[np.lexsort((entries[some], observations.cluster[some]))]
        follows = np.diff(observations.cluster[order]) == 0
        if np.isclose(entries[order[1:]], exits[order[:-1]], atol=0.0)[follows].mean() > 0.8:
            return True
    if late.sum() < _LEAST_ROWS:
        return False
    if (entries[1:] == exits[:-1])[late[1:]].mean() > 0.8:
        return True
    # In shuffled rows, as many enter at a time as are censored then. Chance seldom does that.
    censored = exits[~observations.events]
    if not all(time in censored for time in entries[late][:_LEAST_ROWS]):
        return False
    (times, counts), censored = np.unique(entries[late], return_counts=True), np.sort(censored)
    left = np.searchsorted(censored, times, "right") - np.searchsorted(censored, times)
    return bool((left >= counts).all() and (left == counts).sum() > max(len(times) / 2, 4))


def _start_stop(observations: Observations, roles: Roles) -> Iterator[str]:
    if not look_like_start_stop(observations, np.maximum(observations.starts, 0.0)):
        return
    yield (
        f"Columns {listing([roles.entry_col, roles.duration_col])} look like start-stop rows "
        "of one subject, but fit reads each row as a separate subject. Use fit_time_varying, with "
        "an id_col."
    )


def _between_visits(observations: Observations, roles: Roles) -> Iterator[str]:
    """Find rows that start inside an interval with events."""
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
        row, exact = inside.argmax(), "; or use fit_interval_censoring, which takes any entry time"
        yield (
            f"Column {show(roles.entry_col)} has {inside.sum()} entry time(s) between visits, such "
            f"as {observations.starts[row]:g} in row {show(observations.index[row])}. With "
            "ties='grouped' such a row counts as at risk for its whole interval, which biases the "
            "coefficients. Move each up to the next visit, and drop the rows that end there"
            f"{exact * (roles.outcome != 'start-stop' and not roles.statuses)}."
        )
