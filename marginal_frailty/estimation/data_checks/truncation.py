"""Checks of clusters that may be in the data only because all their members survived to entry."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from marginal_frailty.arrays import Floats, rows_by_group, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.estimation.data_checks.late_entry import look_like_start_stop
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import show
from marginal_frailty.model.baseline.choice import BaselineChoice

# benchmarks/studies/truncation.py shows what these let through, and counts the false alarms.
_FEW_AT_RISK = 10
_LAST_ENTRANTS = 0.05  # so small a share may enter after a stretch that the data do not show
_NOTABLE_SELECTION = 0.03
_WEIBULL = "baseline_estimation_method='weibull'"


def require_baseline_before_entry(rows: Observations, schema: Schema, settings: Settings) -> None:
    """Refuse to condition on survival to entry, where nobody shows the hazard until then."""
    if (found := _thin_stretch(rows, schema, settings, 1)) is None:
        return
    (start, end, where), name = found, show(schema.roles.entry_col)
    cure = f"If nobody can fail before {end:g}, count time from there." if start == 0 else ""
    raise ValueError(
        f"truncation='cluster' needs the baseline hazard before the entries in column {name}, but "
        f"nobody{where} is at risk from time {start:g} to {end:g}. Use {_WEIBULL}, whose form "
        f"supplies it. {cure}".rstrip()
    )


def refuses_baseline(method: str, rows: Observations, schema: Schema, settings: Settings) -> bool:
    """Tell whether the entries rule out another baseline, so that no advice may name it."""
    other = replace(settings, baseline=BaselineChoice(method, None, None, None))
    return _thin_stretch(rows, schema, other, 1) is not None


def few_early_entrants(fit: FitInputs) -> Iterator[str]:
    """Find a baseline before the entries that rests on a handful of subjects."""
    if (found := _thin_stretch(fit.rows, fit.schema, fit.settings, _FEW_AT_RISK)) is not None:
        start, end, where = found
        yield (
            f"By column {show(fit.schema.roles.entry_col)}, fewer than {_FEW_AT_RISK} subjects"
            f"{where} are at risk from time {start:g} to {end:g}. Under truncation='cluster' the "
            "estimates rest on the baseline hazard there, so they may be biased, and their "
            f"confidence intervals too narrow. Compare them with those under {_WEIBULL}."
        )


def _thin_stretch(
    rows: Observations, schema: Schema, settings: Settings, least: int
) -> tuple[float, float, str] | None:
    """Return a stretch before the entries with fewer than ``least`` at risk, and its stratum."""
    if not settings.kind.truncates_clusters or settings.baseline is None:
        return None
    rows, steps = rows.subjects, settings.baseline.method == "breslow"
    if settings.baseline.method == "weibull":
        return None
    for own in rows_by_group(rows.stratum):
        entries, exits = np.sort(np.maximum(rows.starts[own], 0.0)), np.sort(rows.durations[own])
        # A smooth baseline bridges any later stretch.
        last = entries[int((1.0 - _LAST_ENTRANTS) * (len(own) - 1))] if steps else 0.0
        times = np.append(0.0, exits[exits < last])
        at_risk = entries.searchsorted(times, "right") - exits.searchsorted(times, "right")
        thin = (at_risk < least) & (times < entries[-1])
        if thin.any() and rows.events[own].any():
            start = times[thin.argmax()]
            after = entries[entries > start]
            filled = entries.searchsorted(after, "right") - exits.searchsorted(after) >= least
            label = schema.strata_labels[rows.stratum[own[0]]]
            where = f" in stratum {show(label)}" * bool(schema.roles.strata)
            return start, after[filled.argmax() if filled.any() else -1], where
    return None


def unstated_truncation(model: FittedModel) -> Iterator[str]:
    """Name the choice, where survival to entry would have left notably hardier clusters."""
    rows, roles = model.data("A fit"), model.schema.roles
    if roles.outcome == "start-stop" or not rows.subjects.truncated or model.unbounded.any():
        return
    # Of a gamma frailty with the same dependence, the mean among survivors is 1 / (1 + load).
    (tau,) = model.frailty.kendall_tau(np.ones(1))
    rows = rows.subjects
    load = 2.0 * tau / (1.0 - tau) * sum_by(rows.cluster, _outlived(model, rows), 0)
    selection = np.mean(load / (1.0 + load))
    if selection < max(_NOTABLE_SELECTION, model.n_events**-0.5):
        return
    if not look_like_start_stop(rows, np.maximum(rows.starts, 0.0)):
        yield (
            f"This fit assumes that reaching the entries in column {show(roles.entry_col)} says "
            "nothing about a cluster's frailty. If a cluster is in the data only because all its "
            "members survived until then, as with twins, late entrants are hardier and this fit is "
            "biased: use truncation='cluster'. Otherwise pass truncation='member', which gives "
            "this fit without the warning."
        )


def _outlived(model: FittedModel, rows: Observations) -> Floats:
    """Return each subject's u at entry. Before anyone enters, the later rate stands in."""
    entries, origins = np.maximum(rows.starts, 0.0), rows.first_entries
    passed = model.baseline.by_row(rows.stratum, rows.starts)
    for own in rows_by_group(rows.stratum):
        stratum, middle = rows.stratum[own[0]], np.median(rows.durations[own])
        if 0 < (origin := origins[stratum]) < middle:
            first, later = model.baseline.at(stratum, np.array([origin, middle]))
            passed[own] += (later - first) / (middle - origin) * np.minimum(entries[own], origin)
            passed[own] -= first * (entries[own] >= origin)
    return np.asarray(passed * model.partial_hazard(rows))
