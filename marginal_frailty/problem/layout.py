"""Choosing the likelihood for some observations, and laying their rows out for it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.correlation.dependence import Dependence, describe
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.correlation.structures import Exchangeable
from marginal_frailty.data.observations import Observations
from marginal_frailty.likelihood.breslow import breslow_terms, survival_terms
from marginal_frailty.likelihood.full import Full
from marginal_frailty.likelihood.grouped import grouped_terms
from marginal_frailty.likelihood.pairs import list_pairs
from marginal_frailty.likelihood.pairwise import PairPart, Pairwise, pair_weights
from marginal_frailty.likelihood.terms import Likelihood, Marginal
from marginal_frailty.messages import show
from marginal_frailty.model.clusters.shared_effect import batches
from marginal_frailty.model.settings import Settings
from marginal_frailty.threads import thread_count


@dataclass(frozen=True)
class Layout:
    """A likelihood, the order of its rows, and the meaning of its correlation parameters."""

    likelihood: Likelihood
    order: Ints  # the user's row at each of its rows
    cluster: Ints
    event_weight: Floats
    threads: int
    labels: list[Hashable]
    decreasing: bool = False
    unit: float = 1.0  # the solver's parameter is rho to this power
    typical_power: float = 1.0  # of the solver's parameter, between neighbours


def require_few_enough_pairs(observations: Observations, max_pairs: float) -> int:
    """Count the pairs before any is allocated."""
    sizes = np.bincount(observations.cluster)
    n_pairs = int((sizes * (sizes - 1) // 2).sum())
    if n_pairs > max_pairs:
        raise ValueError(
            f"The clusters hold {n_pairs:,} pairs, over the limit of {max_pairs:,.0f}. The "
            f"largest, {show(observations.cluster_labels[sizes.argmax()])}, has {sizes.max():,} "
            "rows. Use likelihood='full' or corr='independence', which need no pairs, or raise "
            "fit_options={'max_pairs': ...}; a pair takes 16 to 60 bytes."
        )
    return n_pairs


def lay_out(
    observations: Observations,
    settings: Settings,
    events: Bools,
    weights: Floats,
    known: Dependence | None = None,
) -> Layout:
    """Build the likelihood. With ``known`` correlations, a pairwise one is evaluated at rho = 1."""
    structure, n = settings.structure, observations.n_rows
    if structure is None or observations.n_clusters == n:
        power = weights * _marginal_power(events, settings.ties, truncated=observations.truncated)
        threads = thread_count(settings.n_threads, n)
        return Layout(
            Marginal(power), np.arange(n), observations.cluster, weights * events, threads, []
        )

    order = np.argsort(2 * observations.cluster + ~events, kind="stable")
    cluster, events, weights = observations.cluster[order], events[order], weights[order]
    if settings.likelihood == "full":
        threads = thread_count(settings.n_threads, 4 * n)
        full = Full(list(batches(cluster, events)), events, weights, threads)
        return Layout(full, order, cluster, weights * events, threads, ["exchangeable"])

    n_pairs = require_few_enough_pairs(observations, settings.max_pairs)
    pairs = list_pairs(cluster, events)
    labels: list[Hashable] = ["exchangeable"]
    correlation, decreasing, unit, typical = PairCorrelation(), False, 1.0, 1.0
    if known is not None:
        factor = known.of_pairs(observations.members, order[pairs.first], order[pairs.second])
        correlation = PairCorrelation(factor=factor)
    elif not isinstance(structure, Exchangeable):
        rows = order.astype(np.int32)
        described = describe(structure, observations.members, rows[pairs.first], rows[pairs.second])
        labels, correlation = described.labels, described.correlation
        decreasing = described.decreasing
        if correlation.power is not None:
            unit = float(correlation.power.min())
            neighbours = (n - observations.n_clusters) // 2
            typical = float(np.partition(correlation.power, neighbours)[neighbours]) / unit
            correlation = replace(correlation, power=correlation.power / unit)

    truncated = observations.truncated
    pair_weight, own_weight = pair_weights(cluster, truncated=truncated)
    alone = np.flatnonzero(own_weight)
    power = _marginal_power(events[alone], settings.ties, truncated=truncated)
    parts = [PairPart(breslow_terms, slice(0, 1))]
    if settings.ties == "grouped":
        parts = [PairPart(grouped_terms, slice(0, 2))]
    event_weight = weights * events
    if truncated:
        parts.append(PairPart(survival_terms, slice(len(power) - 1, len(power)), sign=-1.0))
        event_weight *= own_weight + pair_weight * (np.bincount(cluster) - 1)[cluster]
    threads = thread_count(settings.n_threads, n + n_pairs)
    power *= weights[alone] * own_weight[alone]
    pairwise = Pairwise(pairs, correlation, parts, weights * pair_weight, alone, power, threads)
    return Layout(
        pairwise, order, cluster, event_weight, threads, labels, decreasing, unit, typical
    )


def _marginal_power(events: Bools, ties: str, *, truncated: bool) -> Floats:
    ones = np.ones(len(events))
    points = [ones, ones * events] if ties == "grouped" else [ones + events]
    return np.array([*points, -ones] if truncated else points)
