"""The dependence that the pairs show, beside the dependence that the model implies."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, sum_by
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_hazards import (
    outcomes,
    row_gains,
    scaled_baseline_at_entry,
)
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.correlated_gamma import EXPONENTIAL
from marginal_frailty.model.frailty import Frailty, Member

_MOST_PLOTTED_PAIRS = 200_000
_JACKKNIFE_PARTS = 20
_LEAST_PAIRS_AT_RISK = 30


@dataclass(frozen=True)
class DependenceCurve:
    """The correlation of two members' having failed by the time that each had risk ``level``."""

    mean_rho: float
    n_pairs: int
    level: Floats
    observed: Floats
    se: Floats
    fitted: Floats
    cap: Floats | None  # at rho = 1, if the model can go no further


def indicator_correlation(frailty: Frailty, rho: Floats, level: float) -> Floats:
    """Return the model's correlation of two failure indicators with probability ``level``."""
    if not 0 < level < 1:
        return np.zeros(len(rho))
    alive = Member(np.full(len(rho), -np.log1p(-level)), False)
    return np.asarray(np.expm1(frailty.excess(alive, alive, rho)) * (1.0 - level) / level)


def dependence_curves(analysis: Analysis) -> list[DependenceCurve]:
    """Compare the model's dependence with Kaplan-Meier estimates, in up to three groups.

    Where whole clusters are truncated, only those followed from time 0 count. They may be too few.
    """
    model, observations = analysis.model, analysis.observations.subjects
    first, second = _some_pairs(observations.cluster)
    if model.kind.truncates_clusters:
        # Late entrants are hardier, which would bias Kaplan and Meier's estimates.
        late = np.bincount(observations.cluster, observations.starts > 0)[observations.cluster]
        first, second = first[late[first] == 0], second[late[first] == 0]
        if len(first) < _LEAST_PAIRS_AT_RISK and late.any():
            return []
    rho = model.kind.pair_correlations(model, lambda: observations.members, first, second)
    entries, exits, events = _risks(analysis)
    sizes = np.bincount(observations.cluster)[observations.cluster]
    weight = (observations.row_weights / sizes)[first]
    cuts = np.unique(rho)
    cuts = cuts if len(cuts) <= 3 else np.unique(np.quantile(rho, [1 / 3, 2 / 3, 1.0]))
    group = np.searchsorted(cuts, rho)
    n_parts = min(observations.n_clusters, _JACKKNIFE_PARTS)
    curves = []
    for chosen in (group == index for index in np.unique(group)):
        j, k, w = first[chosen], second[chosen], weight[chosen]
        earlier = np.minimum(exits[j], exits[k])
        failed = (events[j] & (exits[j] == earlier)) | (events[k] & (exits[k] == earlier))
        share = np.clip(1.0 - _LEAST_PAIRS_AT_RISK / len(j), 0.5, 0.95)
        level = np.linspace(0, np.quantile(earlier, share), 21)[1:]
        # The first row weights every pair; each later one leaves out a part of the clusters.
        part, each = observations.cluster[j] % n_parts, np.concatenate([j, k])
        weights = w * (part != np.arange(-1, n_parts)[:, None])
        both = _kaplan_meier(np.maximum(entries[j], entries[k]), earlier, failed, weights, level)
        one = _kaplan_meier(entries[each], exits[each], events[each], np.tile(weights, 2), level)
        with np.errstate(invalid="ignore", divide="ignore"):
            observed = (both - one**2) / (one * (1.0 - one))
            se = observed[1:].std(axis=0) * np.sqrt(n_parts - 1)
        values, kind = np.unique(rho[chosen], return_inverse=True)
        implied = np.array(
            [indicator_correlation(model.frailty, np.append(values, 1.0), x) for x in level]
        )
        fitted = np.average(implied[:, :-1], axis=1, weights=sum_by(kind, w, len(values)))
        cap = implied[:, -1] if model.frailty == EXPONENTIAL else None
        mean_rho = float(np.average(rho[chosen], weights=w))
        curves.append(DependenceCurve(mean_rho, len(j), level, observed[0], se, fitted, cap))
    return curves


def _risks(analysis: Analysis) -> tuple[Floats, Floats, Bools]:
    """Return each subject's fitted risk at entry (or -1) and at exit, and whether it failed."""
    model, rows = analysis.model, analysis.observations
    if rows.subjects.truncated and _starts_afresh(model):
        # A frailty has its distribution among those who enter, so each risk counts from there.
        u = sum_by(rows.row_subject, row_gains(model, rows)[0], 0)
        return np.full(len(u), -1.0), -np.expm1(-model.margin.hazard(u)), rows.subjects.events
    seen = outcomes(model, rows)
    exits = -np.expm1(-seen.hazard)
    if seen.log_width is not None:
        # An event stands in the middle of its interval.
        exits -= seen.event * (1.0 - exits) * np.expm1(-np.exp(seen.log_width)) / 2.0
    entries = np.full(len(exits), -1.0)
    if rows.subjects.truncated:
        risk = -np.expm1(-model.margin.hazard(scaled_baseline_at_entry(model, rows)))
        entries = np.where(rows.subjects.starts > 0, risk, -1.0)
    return entries, exits, seen.event


def _starts_afresh(model: FittedModel) -> bool:
    return model.kind.has_variance and model.kind.forgets_past(model.settings)


def _some_pairs(cluster: Ints) -> tuple[Ints, Ints]:
    """Pair each row with the next few in its cluster; with all of them if that is not too many."""
    order = np.argsort(cluster, kind="stable")
    left = offsets(np.bincount(cluster))[1:][cluster[order]] - np.arange(1, len(order) + 1)
    firsts, seconds, total = [], [], 0
    for lag in range(1, int(left.max()) + 1):
        rows = np.flatnonzero(left >= lag)
        firsts.append(order[rows])
        seconds.append(order[rows + lag])
        total += len(rows)
        if total > _MOST_PLOTTED_PAIRS:
            break
    return np.concatenate(firsts), np.concatenate(seconds)


def _kaplan_meier(
    entries: Floats, exits: Floats, events: Bools, weights: Floats, at: Floats
) -> Floats:
    """Return the estimate at some times, for each row of ``weights``."""
    seen = entries < exits
    times, rank = np.unique(exits[seen], return_inverse=True)
    start, size, curves = np.searchsorted(times, entries[seen], side="right"), len(times), []
    for weight in weights[:, seen]:
        left = sum_by(rank, weight, size)
        at_risk = np.cumsum(sum_by(start, weight, size + 1)[:-1] - left) + left
        hazard = sum_by(rank, weight * events[seen], size) / np.where(left > 0, at_risk, 1.0)
        curves.append(np.append(1.0, np.cumprod(1.0 - hazard))[np.searchsorted(times, at, "right")])
    return np.array(curves)
