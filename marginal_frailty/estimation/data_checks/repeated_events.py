"""Warnings of repeated events that are not what the fit takes them for."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from marginal_frailty.correlation.structures import Nested
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.start_stop import COPIED_STATUS, share_their_status
from marginal_frailty.data.outcomes.times import exceeds
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import listing, show, warn

# Where chance would put this many pairs of censored rows in one cluster, it leaves none less than
# once in a thousand times. benchmarks/studies/gap_times.py counts false alarms and misses.
_LEAST_PAIRS = 7.0
# Pauses that take up this share of follow-up overstate a mean count by about as much.
_LEAST_PAUSED = 0.02
_BY_EVENT_NUMBER = (
    " If the strata are the events' numbers, this is the Prentice-Williams-Peterson model. Its "
    "ratios compare people with the same number of earlier events, and are usually nearer 1 than "
    "the effect on one person."
)


def misread_repeats(fit: FitInputs) -> Iterator[str]:
    """Find a status that passes for repeated events, and gap times that this fit gets wrong."""
    rows, roles, settings = fit.rows, fit.schema.roles, fit.settings
    if _has_copied_status(rows, roles):
        yield (
            f"Column {show(roles.event_col)} is read as repeated events, one for each row. "
            f"{COPIED_STATUS}"
        )
    if settings.kind.allows_gap_times(settings) and len(roles.statuses) <= 2:
        return
    for name, grouped in _groupings(rows, roles, settings):
        if look_like_gap_times(grouped):
            inner = f"Make {show(name)} the cluster_col. " * (name != roles.cluster_col)
            cure = _as_start_stop(name, roles) if roles.statuses else inner + _cure(rows, settings)
            yield (
                f"The clusters in column {show(name)} look like gap times between repeated "
                "events: their sizes vary, and hardly any has more than one censored row. Frail "
                "people then have more rows, which biases the coefficients, curves and dependence "
                f"of this fit. {cure}{_BY_EVENT_NUMBER * bool(roles.strata and not roles.statuses)}"
            )
            return


def warn_of_pauses(rows: Observations, roles: Roles) -> None:
    """Warn that a mean count runs on through the gaps between a subject's rows."""
    if rows.start_stop is None or rows.entries is None:
        return
    earlier, later, weights = rows.start_stop.earlier, rows.start_stop.later, rows.row_weights
    paused = weights[later] @ (rows.entries[later] - rows.durations[earlier])
    share = paused / ((paused + weights @ (rows.durations - rows.entries)) or 1.0)
    if share > _LEAST_PAUSED:
        warn(
            f"The start-stop rows in columns {listing([roles.entry_col, roles.duration_col])} have "
            f"gaps, which take up {share:.0%} of follow-up. The mean count is that of someone who "
            "is at risk all the time. If people are not at risk in the gaps, as during an episode, "
            "it is too high. For the real count, start each row where the one before stops, and "
            "follow each subject to its death or the end of follow-up. If events in the gaps only "
            "went unrecorded, the count is right as it is."
        )


def _as_start_stop(name: Hashable, roles: Roles) -> str:
    return (
        "If this cause repeats, add each person's gap times up into start-stop rows. Give those to "
        f"fit_time_varying, with id_col={show(name)} and recurrent={show(roles.statuses[0])}"
        + ", under approach='cause-specific'" * roles.subdistribution
        + "."
    )


def _has_copied_status(rows: Observations, roles: Roles) -> bool:
    """Without subjects, take a cluster whose rows follow each other for one."""
    if rows.start_stop is not None and roles.id_col is not None:
        return share_their_status(rows.start_stop.subject, rows.events)
    late = rows.truncated and rows.lower is None
    return late and share_their_status(rows.cluster, rows.events) and _follow_each_other(rows)


def _groupings(
    rows: Observations, roles: Roles, settings: Settings
) -> Iterator[tuple[Hashable, Observations]]:
    """Yield the rows in their clusters, and then in the groups of each level inside those."""
    yield roles.cluster_col, rows
    for name in roles.structure if isinstance(settings.structure, Nested) else []:
        inner, values = pd.factorize(rows.structure_columns[name])
        cluster, labels = pd.factorize(rows.cluster * np.int64(len(values)) + inner)
        rows = replace(rows, cluster=cluster, cluster_labels=pd.Index(labels))
        yield name, rows


def _cure(rows: Observations, settings: Settings) -> str:
    if settings.bracketed:
        return (
            "Only likelihood='full' with exponential frailties, or SharedFrailtyFitter, allows for "
            "that. Neither takes intervals: give each row one time, with ties='efron' if many tie."
        )
    if rows.subjects.truncated:
        return "Use SharedFrailtyFitter, since likelihood='full' takes no late entry."
    if settings.kind.cure_for_gap_times:
        return settings.kind.cure_for_gap_times
    structure = " and corr='exchangeable' or 'ar1'" * (
        settings.structure is None or isinstance(settings.structure, Nested)
    )
    return f"Fit with likelihood='full'{structure}, or use SharedFrailtyFitter."


def look_like_gap_times(observations: Observations) -> bool:
    """Tell whether each cluster's rows run on until one is censored, if not until an event.

    Members of a planned cluster are censored together at least as often as chance would have it.
    """
    rows = observations.subjects
    if rows.n_clusters == rows.n_rows or observations.repeats_events:
        return False
    sizes = np.bincount(rows.cluster).astype(np.float64)
    censored = np.bincount(rows.cluster, ~rows.events)
    share = censored.sum() / rows.n_rows
    together, by_chance = censored @ (censored - 1) / 2, share**2 * (sizes @ (sizes - 1)) / 2
    if by_chance < _LEAST_PAIRS or together > by_chance / 10:
        return False
    several = sizes > 1
    # Pairs that are followed to their first event have one censored row each, too.
    planned = np.bincount(sizes[several].astype(np.intp)).max() > 0.9 * len(sizes)
    one_each = np.mean(censored[several] == 1) > 0.25 and np.mean(censored[several] > 1) < 0.1
    return bool(one_each and not planned and not _follow_each_other(rows))


def _follow_each_other(rows: Observations) -> bool:
    """Tell whether a cluster's rows follow each other on one clock, unlike gap times."""
    order = np.lexsort((rows.durations, rows.cluster))
    overlap = exceeds(rows.durations[order[:-1]], rows.starts[order[1:]])
    return bool(overlap[np.diff(rows.cluster[order]) == 0].mean() < 0.5)
