"""Drawing correlated gamma frailties with mean 1."""

from math import ceil

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.linalg import solve_banded

from marginal_frailty.arrays import Floats, Ints, pairs_within, ranges, rows_by_group
from marginal_frailty.correlation.dependence import Dependence
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.correlation.structures import AR1, Nested, inner_levels
from marginal_frailty.messages import show
from marginal_frailty.model.clusters.existence import joint_roots, wishart_degrees, without_copies
from marginal_frailty.model.clusters.history import Draws

_MOST_POISSON_MEAN = 1e15
_SMALL_MEMBERS, _FEW_PAIRS = 500, 10_000_000
# Time grows with the cube of a cluster's size, and memory with the pairs.
_MOST_MEMBERS, _MOST_IN_LOOPS, _MOST_PAIRS = 5_000, 1_500, 50_000_000


def draw_members(
    dependence: Dependence | None,
    members: pd.DataFrame,
    cluster: Ints,
    variance: float,
    rng: Generator,
) -> Draws:
    """Draw frailties, and then when each member fails."""
    if variance == 0:
        shock = rng.standard_exponential(len(cluster))
        return Draws(np.ones(len(cluster)), shock, shock)
    if variance == 1 and not _by_levels(dependence, cluster):
        frailty = _exponential_frailties(dependence, members, cluster, rng)
        logs = np.log(frailty)
    else:
        logs = log_gamma_frailties(dependence, members, cluster, variance, rng)
        frailty = np.exp(logs)
    shock = rng.standard_exponential(len(cluster))
    return Draws(frailty, shock, np.logaddexp(0.0, np.log(variance * shock) - logs) / variance)


def _exponential_frailties(
    dependence: Dependence | None, members: pd.DataFrame, cluster: Ints, rng: Generator
) -> Floats:
    """Draw frailties with variance 1, from two normals with correlation ``sqrt(rho)``."""
    normals = rng.standard_normal((len(cluster), 2))
    if dependence is None:
        pass
    elif dependence.is_uniform:
        a = np.sqrt(dependence.of_clusters(members, cluster))[:, None]
        shared = np.sqrt(a) * rng.standard_normal((len(a), 2))
        normals = shared[cluster] + np.sqrt(1.0 - a)[cluster] * normals
    elif isinstance(dependence.structure, AR1):
        order, link = dependence.chain(members, cluster)
        recursion = np.array([np.ones(len(link)), -np.sqrt(np.roll(link, -1))])
        normals[order] = solve_banded((1, 0), recursion, np.sqrt(1.0 - link)[:, None] * normals)
    else:
        _require_small_clusters(dependence.structure, members, cluster, _MOST_MEMBERS)
        for rows, roots in dependence.roots(members, cluster):
            normals[rows] = _symmetric_root(roots) @ normals[rows]
    return np.asarray((normals**2).sum(axis=1) / 2.0)


def log_gamma_frailties(
    dependence: Dependence | None,
    members: pd.DataFrame,
    cluster: Ints,
    variance: float,
    rng: Generator,
) -> Floats:
    """Draw the logarithms of frailties, which themselves underflow if the variance is large."""
    shape = 1.0 / variance
    if dependence is None:
        logs = _log_gamma(np.full(len(cluster), shape), rng)
    elif dependence.is_uniform:
        a = np.sqrt(dependence.of_clusters(members, cluster))
        logs = _follow(_log_gamma(np.full(len(a), shape), rng)[cluster], a[cluster], shape, rng)
    elif isinstance(dependence.structure, AR1):
        order, link = dependence.chain(members, cluster)
        sizes, logs = np.bincount(cluster), np.zeros(len(cluster))
        # The first of a chain has link 0, so that what it follows does not matter.
        for at in rows_by_group(ranges(np.zeros_like(sizes), sizes)):
            logs[order[at]] = _follow(logs[order[at - 1]], link[at], shape, rng)
    elif _by_levels(dependence, cluster):
        logs = _down_the_levels(dependence, members, cluster, shape, rng)
    else:
        by_loops = not wishart_degrees(variance, int(np.bincount(cluster).max()))
        most = _MOST_IN_LOOPS if by_loops else _MOST_MEMBERS
        _require_small_clusters(dependence.structure, members, cluster, most)
        logs = np.empty(len(cluster))
        for rows, roots in joint_roots(dependence, members, cluster, variance):
            degrees = wishart_degrees(variance, rows.shape[1])
            logs[rows] = _wishart(roots, degrees, rng) if degrees else _loops(roots, shape, rng)
    return np.asarray(logs + np.log(variance))


def pairs_to_describe(
    structure: Structure, members: pd.DataFrame, cluster: Ints
) -> tuple[Ints, Ints]:
    """Return pairs among which each of the structure's parameters occurs, if any pair has it."""
    if type(structure) is not Nested:
        _require_small_clusters(structure, members, cluster, _MOST_MEMBERS)
        return pairs_within(cluster)
    order, follows = _nested_order(structure, members, cluster)
    return order[follows - 1], order[follows]


def _nested_order(structure: Structure, members: pd.DataFrame, cluster: Ints) -> tuple[Ints, Ints]:
    """Return an order that keeps every group together, and the places that follow a relative."""
    order = np.lexsort([*reversed(inner_levels(structure, members) or []), cluster])
    return order, np.flatnonzero(np.diff(cluster[order]) == 0) + 1


def _by_levels(dependence: Dependence | None, cluster: Ints) -> bool:
    """Tell whether nested groups are drawn one from another. Small ones keep a seed's old data."""
    if dependence is None or type(dependence.structure) is not Nested:
        return False
    sizes = np.bincount(cluster)
    return bool(sizes.max() > _SMALL_MEMBERS or sizes @ (sizes - 1) / 2 > _FEW_PAIRS)


def _require_small_clusters(
    structure: Structure, members: pd.DataFrame, cluster: Ints, most: int
) -> None:
    """Refuse before any cluster's matrix is formed."""
    sizes = np.bincount(cluster)
    reason = f"simulate forms each cluster's correlation matrix under {structure!r}"
    if sizes.max() > most:
        raise ValueError(
            f"Cluster {show(members.index[sizes[cluster].argmax()])} has {sizes.max():,} members, "
            f"over the limit of {most:,}: {reason}. Split it, or use 'exchangeable', 'ar1' or "
            "Nested, which have no limit."
        )
    if (n_pairs := int(sizes @ (sizes - 1)) // 2) > _MOST_PAIRS:
        raise ValueError(
            f"The clusters hold {n_pairs:,} pairs, over the limit of {_MOST_PAIRS:,}: {reason}. "
            "Simulate fewer clusters at a time, each time with another seed."
        )


# From here on, frailties have scale 1 and are given by their logarithms.


def _log_gamma(shape: Floats, rng: Generator) -> Floats:
    boosted = np.log(rng.standard_gamma(shape + 1.0))
    return np.asarray(boosted - rng.standard_exponential(shape.shape) / shape)


def _follow(logs: Floats, correlation: Floats, shape: float, rng: Generator) -> Floats:
    """Draw frailties that have some correlation with given ones."""
    with np.errstate(divide="ignore"):
        log_fresh = np.log1p(-correlation)
        log_mean = logs + np.log(correlation) - log_fresh
    same = log_mean > np.log(_MOST_POISSON_MEAN)
    inherited = rng.poisson(np.exp(np.where(same, 0.0, log_mean)))
    return np.where(same, logs, log_fresh + _log_gamma(np.add(shape, inherited), rng))


def _down_the_levels(
    dependence: Dependence, members: pd.DataFrame, cluster: Ints, shape: float, rng: Generator
) -> Floats:
    """Give each nested group a frailty that follows its parent's, down to the members.

    Correlations multiply along the way, up to the group that two members share and down again.
    """
    order, follows = _nested_order(dependence.structure, members, cluster)
    link = np.zeros(len(order))
    link[follows] = dependence.of_pairs(members, order[follows - 1], order[follows])
    logs, outer = np.zeros(len(order)), 0.0
    for rho in [*np.unique(link[(link > 0) & (link < 1)]), 1.0]:
        heads = link < rho
        inherited = np.full(heads.sum(), np.sqrt(outer / rho))
        logs[order] = _follow(logs[order[heads]], inherited, shape, rng)[np.cumsum(heads) - 1]
        outer = rho
    return logs


def _symmetric_root(matrices: Floats) -> Floats:
    """Return the root that is unique, so that a seed gives the same data on any machine."""
    variances, axes = np.linalg.eigh(matrices)
    return np.asarray((axes * np.sqrt(np.maximum(variances, 0.0))[:, None]) @ axes.swapaxes(1, 2))


def _wishart(roots: Floats, degrees: float, rng: Generator) -> Floats:
    """Draw half the diagonal of Wishart matrices, by Bartlett's triangle."""
    count, size, _ = roots.shape
    k = np.arange(min(size, ceil(degrees)))
    triangle = np.tril(rng.standard_normal((count, size, len(k))))
    triangle[:, k, k] = np.sqrt(rng.chisquare(degrees - k, (count, len(k))))
    return np.asarray(np.log(((_symmetric_root(roots) @ triangle) ** 2).sum(axis=2) / 2.0))


def _loops(roots: Floats, shape: float, rng: Generator) -> Floats:
    """Draw infinitely divisible frailties, as the times that random loops spend at the members.

    Members join one at a time. A newcomer is visited on round trips from each earlier member, and
    on a share of the crossings between two of them. Each visit adds 1 to its frailty's shape.
    """
    original, roots = without_copies(roots)
    count, size, _ = roots.shape
    whitening = np.linalg.inv(np.linalg.cholesky(roots))
    logs, crossings = np.empty((count, size)), np.zeros(roots.shape, dtype=np.int64)
    rate = np.zeros(roots.shape)  # of crossings; like them, above the diagonal
    for k in range(size):
        coupling, own = np.maximum(-whitening[:, k, :k], 0.0), whitening[:, k, k]
        detour = np.clip(coupling[:, :, None] * coupling[:, None, :], 0.0, rate[:, :k, :k])
        through = rng.binomial(crossings[:, :k, :k], detour / np.maximum(rate[:, :k, :k], 1e-300))
        trips = rng.poisson(np.exp(logs[:, :k]) * coupling**2)
        visits = trips.sum(axis=1) + through.sum(axis=(1, 2))
        logs[:, k] = _log_gamma(shape + visits, rng) - 2.0 * np.log(own)
        crossings[:, :k, :k] -= through
        crossings[:, :k, k] = 2 * trips + through.sum(axis=1) + through.sum(axis=2)
        rate[:, :k, :k] -= detour
        rate[:, :k, k] = coupling * own[:, None]
    return np.take_along_axis(logs, original, axis=1)
