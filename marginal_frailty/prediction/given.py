"""Predictions given what happened in a cluster, by the method that suits its structure."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges, rows_by_group
from marginal_frailty.correlation.dependence import Dependence
from marginal_frailty.correlation.structures import AR1
from marginal_frailty.data.observations import Observations
from marginal_frailty.messages import show
from marginal_frailty.model.clusters import exchangeable
from marginal_frailty.model.clusters.chain import chain_posteriors
from marginal_frailty.model.clusters.mixture import GammaMixture
from marginal_frailty.model.clusters.permanent import MOST_EVENTS, general_posteriors
from marginal_frailty.model.fitted import Model
from marginal_frailty.problem.pairing import require_few_enough_pairs


@dataclass(frozen=True)
class Frailties:
    """Posterior summaries, by row."""

    mean: Floats
    sd: Floats
    effect: Floats | None  # (3, n) the shared effect's mean and limits, if there is one


def _odds_at_exit(model: Model, history: Observations) -> Floats:
    if model.settings.ties == "grouped":
        raise ValueError(
            "predict_frailty and given= cannot be combined with ties='grouped': they need the "
            "exact time of each event."
        )
    baseline = model.baseline.by_row(history.stratum, history.durations)
    return baseline * model.partial_hazard(history.covariates)


def posterior_frailties(model: Model, history: Observations, alpha: float) -> Frailties:
    """Summarise each member's frailty given its whole cluster."""
    u, dependence = _odds_at_exit(model, history), model.dependence
    if dependence is None:
        shape = 1.0 + history.events
        return Frailties(shape / (1.0 + u), np.sqrt(shape) / (1.0 + u), None)
    mean, sd = np.empty((2, history.n_rows))
    if not dependence.is_uniform:
        _require_tractable(model, history, np.arange(history.n_clusters))
        everyone = np.ones(history.n_rows, dtype=bool)
        for rows, mixture in _posteriors(
            dependence, history.members, history.cluster, u, history.events, everyone
        ):
            mean[rows], sd[rows] = mixture.moments()
        return Frailties(mean, sd, None)
    rho = dependence.of_clusters(history.members, history.cluster)
    shared = np.empty((3, history.n_clusters))
    for clusters, rows, effect in exchangeable.centres(
        history.cluster, rho, np.log1p(u), history.events, 1.0
    ):
        mean[rows], sd[rows] = effect.member_moments()
        shared[:, clusters] = effect.effect_summary(alpha)
    return Frailties(mean, sd, shared[:, history.cluster])


def conditional_hazards(
    model: Model, history: Observations, cluster: Ints, members: pd.DataFrame
) -> Iterator[tuple[Ints, Callable[[Floats], Floats]]]:
    """Yield subjects, and their cumulative hazard as a function of their marginal one.

    ``cluster`` is each subject's cluster in ``history``, or -1. ``members`` holds the subjects'
    structure columns. Subjects that are not yielded have the marginal hazard.
    """
    u, dependence = _odds_at_exit(model, history), model.dependence
    subjects = np.flatnonzero(cluster >= 0)
    if dependence is None or not len(subjects):
        return
    own = cluster[subjects]
    if dependence.is_uniform:
        together = pd.concat([history.members, members.iloc[subjects]])
        rho = dependence.of_clusters(together, np.append(history.cluster, own))
        waiting = {int(own[rows[0]]): subjects[rows] for rows in rows_by_group(own)}
        needed = np.isin(history.cluster, own)
        for clusters, _, effect in exchangeable.centres(
            history.cluster[needed], rho, np.log1p(u[needed]), history.events[needed], 1.0
        ):
            for code, hazard in zip(clusters, effect.newcomer_hazards(), strict=True):
                yield waiting[code], hazard
        return

    # Each subject joins its own copy of the history, so that two may stand in the same place.
    _require_tractable(model, history, np.unique(own))
    sizes = np.bincount(history.cluster)
    past = np.argsort(history.cluster, kind="stable")[ranges(offsets(sizes)[own], sizes[own])]
    rows = np.insert(past, np.cumsum(sizes[own]), history.n_rows + np.arange(len(own)))
    copy = np.repeat(np.arange(len(own)), sizes[own] + 1)
    together = pd.concat([history.members, members.iloc[subjects]]).iloc[rows]
    u, events = np.append(u, np.zeros(len(own))), np.append(history.events, own < 0)
    for found, mixture in _posteriors(
        dependence, together, copy, u[rows], events[rows], rows >= history.n_rows
    ):
        yield subjects[copy[found]], mixture.cumulative_hazard


def _require_tractable(model: Model, history: Observations, clusters: Ints) -> None:
    if isinstance(model.settings.structure, AR1):
        return
    events = np.bincount(history.cluster[history.events], minlength=history.n_clusters)[clusters]
    if events.max() > MOST_EVENTS:
        raise ValueError(
            f"Cluster {show(history.cluster_labels[clusters[events.argmax()]])} has {events.max()} "
            f"events. Under corr={model.settings.structure!r} the work doubles with each event, so "
            f"the limit is {MOST_EVENTS} in a cluster. Pass only the closest members, or fit with "
            "corr='exchangeable' or 'ar1', which have no limit."
        )
    require_few_enough_pairs(history, model.settings.max_pairs)


def _posteriors(
    dependence: Dependence,
    members: pd.DataFrame,
    cluster: Ints,
    u: Floats,
    events: Bools,
    wanted: Bools,
) -> Iterator[tuple[Ints, GammaMixture]]:
    if isinstance(dependence.structure, AR1):
        order, link = dependence.chain(members, cluster)
        sizes = np.bincount(cluster)
        for rows, mixture in chain_posteriors(
            sizes, link, np.log1p(u[order]), events[order], wanted[order], 1.0
        ):
            yield order[rows], mixture
    else:
        for rows, roots in dependence.roots(members, cluster):
            yield from general_posteriors(rows, roots, np.log1p(u), events, wanted, 1.0)


def joint_survival(first: Floats, second: Floats, rho: float) -> Floats:
    """Return the chance that both of a pair survive, for each two of their odds."""
    one, other = 1.0 / (1.0 + first[:, None]), 1.0 / (1.0 + second)
    both = one * other
    return both / np.where(both > 0, 1.0 - rho * (1.0 - one) * (1.0 - other), 1.0)
