"""The dependence that the pairs show, beside the dependence that the model implies."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, sum_by
from marginal_frailty.inference.analysis import Analysis

_MOST_PLOTTED_PAIRS = 1_000_000


@dataclass(frozen=True)
class DependenceCurve:
    """The correlation of two members' having failed by the time that each had risk ``level``."""

    mean_rho: float
    n_pairs: int
    level: Floats
    observed: Floats
    fitted: Floats


def indicator_correlation(rho: Floats | float, level: Floats) -> Floats:
    """Return the model's correlation of two failure indicators with probability ``level``."""
    return np.asarray(rho * level * (1.0 - level) / (1.0 - rho * level**2))


def dependence_curves(analysis: Analysis) -> list[DependenceCurve]:
    """Compare the model's dependence with Kaplan-Meier estimates, in up to three groups."""
    model, observations = analysis.model, analysis.observations
    first, second = _some_pairs(observations.cluster)
    rho = np.zeros(len(first))
    if model.dependence is not None:
        rho = model.dependence.of_pairs(observations.members, first, second)
    hazard_ratio = model.partial_hazard(observations.covariates)

    def risk_by(times: Floats) -> Floats:
        return 1.0 - 1.0 / (1.0 + model.baseline.by_row(observations.stratum, times) * hazard_ratio)

    exits, events = risk_by(observations.durations), observations.events
    if model.settings.ties == "grouped":
        exits = np.where(events, (exits + risk_by(observations.durations * (1 - 1e-9))) / 2, exits)
    entries = np.full(len(exits), -1.0)
    if observations.entries is not None:
        entries = np.where(observations.entries > 0, risk_by(observations.entries), -1.0)
    sizes = np.bincount(observations.cluster)[observations.cluster]
    weight = (observations.row_weights / sizes)[first]
    cuts = np.unique(rho)
    cuts = cuts if len(cuts) <= 3 else np.unique(np.quantile(rho, [1 / 3, 2 / 3, 1.0]))
    group = np.searchsorted(cuts, rho)
    curves = []
    for chosen in (group == index for index in np.unique(group)):
        j, k, w = first[chosen], second[chosen], weight[chosen]
        earlier = np.minimum(exits[j], exits[k])
        failed = (events[j] & (exits[j] == earlier)) | (events[k] & (exits[k] == earlier))
        late = np.maximum(entries[j], entries[k])
        level = np.linspace(0, np.quantile(earlier, 0.95), 21)[1:]
        both = _kaplan_meier(late, earlier, failed, w, level)
        each = np.concatenate([j, k])
        one = _kaplan_meier(entries[each], exits[each], events[each], np.tile(w, 2), level)
        with np.errstate(invalid="ignore", divide="ignore"):
            observed = (both - one**2) / (one * (1.0 - one))
        fitted = [np.average(indicator_correlation(rho[chosen], x), weights=w) for x in level]
        mean_rho = float(np.average(rho[chosen], weights=w))
        curves.append(DependenceCurve(mean_rho, len(j), level, observed, np.array(fitted)))
    return curves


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
    seen = entries < exits
    times, rank = np.unique(exits[seen], return_inverse=True)
    weights, size = weights[seen], len(times)
    entered = sum_by(np.searchsorted(times, entries[seen], side="right"), weights, size + 1)[:-1]
    left = sum_by(rank, weights, size)
    at_risk = np.cumsum(entered - left) + left
    survival = np.cumprod(1.0 - sum_by(rank, weights * events[seen], size) / at_risk)
    return np.append(1.0, survival)[np.searchsorted(times, at, side="right")]
