"""Gamma frailties given their clusters, by the method that suits the structure."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges
from marginal_frailty.correlation.dependence import Dependence
from marginal_frailty.correlation.structures import AR1
from marginal_frailty.messages import show
from marginal_frailty.model.clusters.chain import chain_posteriors
from marginal_frailty.model.clusters.exchangeable import centres
from marginal_frailty.model.clusters.existence import joint_roots
from marginal_frailty.model.clusters.history import Curves, Frailties, History
from marginal_frailty.model.clusters.mixture import GammaMixture
from marginal_frailty.model.clusters.permanent import MOST_EVENTS, general_posteriors

_ROWS_AT_ONCE = 2**16


def summarise(history: History, variance: float, alpha: float) -> Frailties:
    """Summarise each member's frailty given its whole cluster."""
    dependence, cluster, n = history.dependence, history.cluster, len(history.cluster)
    if dependence is None or not variance:
        shape, scale = 1.0 + variance * history.event, np.exp(-variance * history.hazard)
        effect = np.ones((3, n)) if dependence is not None and dependence.is_uniform else None
        return Frailties(shape * scale, np.sqrt(variance * shape) * scale, effect)
    mean, sd = np.empty((2, n))
    if not dependence.is_uniform:
        for rows, mixture in _mixtures(dependence, history, np.ones(n, dtype=bool), variance):
            mean[rows], sd[rows] = mixture.moments()
        return Frailties(mean, sd, None)
    rho = dependence.of_clusters(history.members, cluster)
    shared = np.empty((3, len(rho)))
    for clusters, rows, found in centres(cluster, rho, history.hazard, history.event, variance):
        mean[rows], sd[rows] = found.member_moments()
        shared[:, clusters] = found.effect_summary(alpha)
    return Frailties(mean, sd, shared[:, cluster])


def newcomers(history: History, cluster: Ints, members: pd.DataFrame, variance: float) -> Curves:
    """Yield the curves of further members of some clusters."""
    dependence = history.dependence
    if dependence is None or not variance:
        return
    if dependence.is_uniform:
        together = pd.concat([history.members, members])
        rho = dependence.of_clusters(together, np.append(history.cluster, cluster))
        order, counts = np.argsort(cluster, kind="stable"), np.bincount(cluster)
        firsts = offsets(counts)
        needed = np.isin(history.cluster, cluster)
        for codes, _, found in centres(
            history.cluster[needed], rho, history.hazard[needed], history.event[needed], variance
        ):
            in_batch = order[ranges(firsts[codes], counts[codes])]
            for some, curve in found.newcomer_hazards(np.arange(len(codes)).repeat(counts[codes])):
                yield in_batch[some], curve
        return
    joined, copied = history.with_newcomers(cluster, members)
    for rows, mixture in _mixtures(dependence, joined, copied >= len(history.cluster), variance):
        yield joined.cluster[rows], mixture.cumulative_hazard


def relatives_slopes(
    history: History, cluster: Ints, members: pd.DataFrame, hazard: Floats, variance: float
) -> Floats:
    """Differentiate the curves of `newcomers` in the marginal hazard of each of their relatives.

    The slope is the change in the relative's expected hazard rate on learning that the newcomer
    outlived its own marginal ``hazard``, which is (times, newcomers). The clusters must be of one
    size, and the result is (times, newcomers, relatives).
    """
    n, size = len(history.cluster), int((history.cluster == cluster[0]).sum())
    own = np.vstack([np.zeros(len(cluster)), hazard]).ravel()
    rates, step = np.empty((len(own), size)), max(_ROWS_AT_ONCE // size, 1)
    for first in range(0, len(own), step):
        cells = np.arange(first, min(first + step, len(own)))
        whose = cells % len(cluster)
        joined, copied = history.with_newcomers(cluster[whose], members.iloc[whose])
        joined = replace(joined, hazard=np.append(history.hazard, own[cells])[copied])
        with np.errstate(divide="ignore"):
            logs = np.log(summarise(joined, variance, 0.5).mean) + variance * joined.hazard
        rates[cells] = np.exp(logs[copied < n]).reshape(len(cells), size)
    by_time = rates.reshape(-1, len(cluster), size)
    return np.asarray(by_time[1:] - by_time[0])


def _mixtures(
    dependence: Dependence, history: History, wanted: Bools, variance: float
) -> Iterator[tuple[Ints, GammaMixture]]:
    members, cluster = history.members, history.cluster
    if isinstance(dependence.structure, AR1):
        order, link = dependence.chain(members, cluster)
        outcome = history.hazard[order], history.event[order], wanted[order]
        for rows, mixture in chain_posteriors(np.bincount(cluster), link, *outcome, variance):
            yield order[rows], mixture
        return
    events = np.bincount(cluster, history.event).astype(int)[cluster]
    if events.max() > MOST_EVENTS:
        raise ValueError(
            f"Cluster {show(members.index[events.argmax()])} has {events.max()} events. Under "
            f"corr={dependence.structure!r} the work doubles with each event, so the limit is "
            f"{MOST_EVENTS} in a cluster. Pass only the closest members, or fit with "
            "corr='exchangeable' or 'ar1', which have no limit."
        )
    for rows, roots in joint_roots(dependence, members, cluster, variance):
        yield from general_posteriors(rows, roots, history.hazard, history.event, wanted, variance)
