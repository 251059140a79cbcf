"""Choosing the likelihood for some observations, and laying their rows out for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.problem.pairing import Pairing
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.model.clusters.shared_effect import batches
from marginal_frailty.model.likelihood.exact_pairs import breslow_terms, survival_terms
from marginal_frailty.model.likelihood.interval_pairs import grouped_terms
from marginal_frailty.model.likelihood.other_margins import Independent, Rows, ThroughOdds
from marginal_frailty.model.likelihood.over_start_stop import OverStartStopRows
from marginal_frailty.model.likelihood.pair_sums import (
    OverBand,
    OverGroups,
    OverPairs,
    PairPart,
    PairSum,
)
from marginal_frailty.model.likelihood.pairwise import Pairwise, margin_weights, pair_weights
from marginal_frailty.model.likelihood.terms import Likelihood, Marginal
from marginal_frailty.model.likelihood.whole_ar1 import Chained
from marginal_frailty.model.likelihood.whole_exchangeable import Full
from marginal_frailty.model.margin import ODDS
from marginal_frailty.model.subject_totals import SubjectTotals
from marginal_frailty.threads import thread_count


@dataclass(frozen=True)
class Layout:
    """A likelihood, and the order of its rows."""

    likelihood: Likelihood
    order: Ints  # the user's row at each of its rows
    cluster: Ints
    event_weight: Floats
    threads: int
    # Makes a cheap stand-in with about the same slopes, for a start.
    rough: Callable[[], Likelihood]
    n_shared: int = 0  # parameters of a shared frailty, beside any correlations


def lay_out(
    observations: Observations,
    settings: Settings,
    events: Bools,
    weights: Floats,
    pairing: Pairing | None,
) -> Layout:
    """Build the likelihood of independent rows, or of exponential frailties."""
    margin, n, truncated = settings.margin, observations.n_rows, observations.truncated
    row_by_row = pairing is None and margin.memoryless and observations.before_entry is None
    if observations.start_stop is not None and not row_by_row:
        of_subjects = partial(lay_out, settings=settings, pairing=pairing)
        return over_start_stop(observations, settings, events, weights, of_subjects)
    if pairing is None:
        rows = Rows(margin, events, settings.bracketed, truncated)
        own, threads = _independent(rows, weights), thread_count(settings.n_threads, n)
        return Layout(
            own, np.arange(n), observations.cluster, weights * events, threads, lambda: own
        )
    rows = Rows(margin, pairing.events, settings.bracketed, truncated)
    layout = _on_odds(pairing, rows, weights[pairing.order], settings)
    if margin == ODDS:
        return layout
    through = ThroughOdds(layout.likelihood, rows, layout.event_weight)
    rough = layout.rough if pairing.pairs is not None else lambda: through
    return replace(layout, likelihood=through, rough=rough)


def _independent(rows: Rows, weights: Floats) -> Likelihood:
    if rows.margin == ODDS:
        return Marginal(weights * _marginal_power(rows))
    return Independent(rows, weights)


def over_start_stop(
    rows: Observations,
    settings: Settings,
    events: Bools,
    weights: Floats,
    of_subjects: Callable[..., Layout],
) -> Layout:
    """Lay out the subjects, and give their likelihood the sums of u over their rows."""
    last, event_weight = rows.last_rows, np.zeros(rows.n_rows)
    inner = of_subjects(rows.subjects, events=events[last], weights=weights[last])
    event_weight[last[inner.order]] = inner.event_weight
    totals = SubjectTotals.of(rows, inner.order, events, bracketed=settings.bracketed)
    wrap = partial(OverStartStopRows, totals=totals, last_rows=last[inner.order])
    threads = max(inner.threads, thread_count(settings.n_threads, rows.n_rows))
    return Layout(
        wrap(inner.likelihood),
        np.arange(rows.n_rows),
        rows.cluster,
        event_weight,
        threads,
        lambda: wrap(inner.rough()),
        inner.n_shared,
    )


def _on_odds(pairing: Pairing, rows: Rows, weights: Floats, settings: Settings) -> Layout:
    """Build the paper's likelihood, which takes failure odds."""
    cluster, events, pairs = pairing.cluster, pairing.events, pairing.pairs
    event_weight, n_threads = weights * events, settings.n_threads
    if pairs is None:
        threads = thread_count(n_threads, 4 * len(cluster))
        links = pairing.correlation
        full: Likelihood = (
            Full(list(batches(cluster, events, links.parameter)), events, weights, threads)
            if links.power is None
            else Chained(cluster, events, weights, links, settings.max_pairs)
        )
        return Layout(full, pairing.order, cluster, event_weight, threads, lambda: full)
    pair_weight, own_weight = pair_weights(cluster, truncated=rows.truncated)
    alone = np.flatnonzero(own_weight)
    power = _marginal_power(replace(rows, event=events[alone]))
    parts = [PairPart(breslow_terms, slice(0, 1))]
    if rows.bracketed:
        parts = [PairPart(grouped_terms, slice(0, 2))]
    if rows.truncated:
        parts.append(PairPart(survival_terms, slice(len(power) - 1, len(power)), sign=-1.0))
        event_weight *= margin_weights(cluster, truncated=True)
    work = len(cluster) + len(pairs.first) + sum(3 * len(each.rows) for each in pairing.large)
    threads = thread_count(n_threads, work if pairing.band is None else 10 * work)
    power *= weights[alone] * own_weight[alone]
    pair_weight *= weights
    sums: list[PairSum] = [OverPairs(pairs, pairing.correlation, pair_weight, threads)]
    sums += [OverGroups(each, pair_weight, threads) for each in pairing.large]
    if pairing.counted_twice is not None:
        sums.append(OverPairs(*pairing.counted_twice, -pair_weight, threads))
    if pairing.band is not None:
        sums.append(OverBand(pairing.band, pair_weight, _marginal_power(rows), threads))
    pairwise = Pairwise(sums, parts, alone, power)

    def rough() -> Likelihood:
        # Read back from the likelihood, so that no other copy of the weights is kept.
        given = pair_weight / pair_weights(cluster, truncated=rows.truncated)[0]
        return _independent(rows, given * margin_weights(cluster, truncated=rows.truncated))

    return Layout(pairwise, pairing.order, cluster, event_weight, threads, rough)


def _marginal_power(rows: Rows) -> Floats:
    ones = np.ones(len(rows.event))
    points = [ones, ones * rows.event] if rows.bracketed else [ones + rows.event]
    return np.array([*points, -ones] if rows.truncated else points)
