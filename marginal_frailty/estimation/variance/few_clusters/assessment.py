"""Judging a design by the clusters that each estimate rests on."""

from dataclasses import replace

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import (
    HIDDEN_SHARE,
    LEAST_COVERAGE,
    EffectiveClusters,
    plain_coverage,
)
from marginal_frailty.estimation.variance.few_clusters.leverage import ALONE, Leverages
from marginal_frailty.estimation.variance.few_clusters.working_model import Rows, WorkingModel

_MARKS = 32  # quantiles of the event times
_ENOUGH_EVENTS = 50_000  # to place them
# A penalty keeps leverage below one, so a penalised fit is judged by each cluster's share of the
# variance.
_PENALISED_SHARE = 0.9
_NEGLIGIBLE_SHARE, _SAFE_SHARE = 0.0099, 0.05


def effective_clusters_of(
    problem: Problem, data: Observations, beta: Floats, *, small_sample: bool
) -> EffectiveClusters:
    """Judge a fit, in the user's units."""
    if problem.counts is not None:
        return EffectiveClusters.uniform(len(beta), problem.n_strata, np.inf)
    objective, order, durations = problem.objective, problem.layout.order, data.durations
    if data.competing is not None:
        durations = np.where(data.competing, np.inf, durations)
    estimated = (beta != 0) | (objective.lasso == 0)
    stratum = data.stratum[order] if data.stratum.any() else data.stratum
    weights = np.ones(len(order)) if data.weights is None else data.weights[order]
    rows = Rows(
        covariates=objective.covariates if estimated.all() else objective.covariates[estimated],
        stratum=stratum,
        cluster=objective.cluster,
        weights=weights / problem.weight_scale,
        events=objective.event_weight > 0,
        share=follow_up(durations, data.events, data.entries, data.stratum)[order],
        ridge=objective.ridge[estimated],
        penalised=bool(objective.ridge.any() or objective.lasso.any()),
    )
    return assess(rows, small_sample=small_sample).in_units(problem.scale, estimated)


def follow_up(durations: Floats, events: Bools, entries: Floats | None, stratum: Ints) -> Floats:
    """Return roughly what share of all events falls in each row's follow-up.

    The shares of a subject's start-stop rows add up. A row that fails would have been followed on,
    so it counts to the end. One that leaves before its stratum's first event counts for nothing.
    """
    failed, censored = np.flatnonzero(events), np.flatnonzero(~events)
    times = np.sort(durations[failed[:: len(failed) // _ENOUGH_EVENTS + 1]])
    marks = times[np.arange(_MARKS) * (len(times) - 1) // (_MARKS - 1)]
    first = np.full(stratum.max() + 1, np.inf)
    np.minimum.at(first, stratum[failed], durations[failed])

    def passed(at: Floats, own: Ints) -> Floats:
        return np.searchsorted(marks, at, side="right") / _MARKS * (at >= first[own])

    share = np.ones(len(events))
    share[censored] = passed(durations[censored], stratum[censored])
    if entries is not None:
        share -= passed(entries, stratum) * (entries > 0)
    return share


def _coverage_from(kept: Floats) -> Floats:
    """Return the plain coverage, from the (p, clusters) shares that the sandwich keeps."""
    total, squares = kept.sum(axis=1), np.einsum("pm,pm->p", kept, kept)
    clusters = total**2 / np.maximum(squares, 1e-300)
    return plain_coverage(clusters, np.clip(total, 0.0, 1.0))


def assess(rows: Rows, *, small_sample: bool) -> EffectiveClusters:
    """Judge a design. The work stops as soon as it is clear that plain intervals will do."""
    p, stratum_clusters = len(rows.covariates), rows.baselines[1]
    # With rare events the sandwich is, in effect, a sum over the clusters that have one.
    with_events = float(np.count_nonzero(np.bincount(rows.cluster[rows.events])))
    most_df = with_events - 1.0 if small_sample else np.inf
    most_df = most_df if with_events > 1 else np.nan
    counts = np.full(p, with_events)
    coverage = plain_coverage(counts, 1.0 - 1.0 / counts)
    effective_clusters = EffectiveClusters(
        np.full(p, most_df), coverage, counts, most_df, stratum_clusters, None
    )
    simple = not small_sample and stratum_clusters.min() > 1 / ALONE
    if with_events == 1 or (simple and rows.bound_on_shares(_SAFE_SHARE) < _SAFE_SHARE):
        return effective_clusters
    return _by_shares(WorkingModel(rows), effective_clusters, simple=simple)


def _by_shares(
    model: WorkingModel, effective_clusters: EffectiveClusters, *, simple: bool
) -> EffectiveClusters:
    """Refine the counts. If ``simple``, keep contrasts only where one cluster may decide them."""
    p, penalised = len(effective_clusters.df), model.rows.penalised
    shares = model.variance_shares()
    largest, shares = shares.max(axis=0, initial=0.0), shares[:p]
    squares = np.einsum("pm,pm->p", shares, shares)
    clusters = 1.0 / np.maximum(squares, 1.0 / effective_clusters.clusters)
    # A penalised sandwich is not meant to be unbiased, so only the spread over clusters counts.
    kept = shares * (1.0 - (shares if penalised else np.minimum(model.traces, 1.0)))
    coverage = np.where(squares > 0, _coverage_from(kept), 1.0)
    weight = largest if penalised and simple else np.maximum(largest, model.traces)
    suspect = (model.traces > ALONE) & (weight > HIDDEN_SHARE)
    if not simple or suspect.any() or (coverage < LEAST_COVERAGE).any():
        chosen = np.flatnonzero(weight > _NEGLIGIBLE_SHARE)
        known = model.contrasts(chosen)
        leverages, columns = known.leverages, known.whiten.T
        assert isinstance(leverages, Leverages)
        df = replace(effective_clusters, contrasts=known).contrast_df(np.eye(p))
        if penalised:
            df[shares.max(axis=1) > _PENALISED_SHARE] = np.nan
        else:
            lost = leverages.lost(columns) / leverages.variance(columns)[:, None]
            kept[:, chosen] = np.maximum(shares[:, chosen] - lost, 0.0)
            coverage = _coverage_from(kept)
        needed = not simple or (leverages.leverage > ALONE).any()
        effective_clusters = replace(effective_clusters, df=df, contrasts=known if needed else None)
    return replace(
        effective_clusters,
        coverage=np.minimum(coverage, effective_clusters.coverage),
        clusters=clusters,
    )
