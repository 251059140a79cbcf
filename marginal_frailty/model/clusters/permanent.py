"""Posterior frailties under any structure, from matrix permanents: equation (18)."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.model.clusters.mixture import GammaMixture, log_expm1

# The work doubles with each event.
MOST_EVENTS = 14
_CELLS_PER_BATCH = 2**20
_MOST_LOG_LOAD_TO_SOLVE = 10.0


def general_posteriors(
    rows: Ints, roots: Floats, hazard: Floats, event: Bools, wanted: Bools, variance: float
) -> Iterator[tuple[Ints, GammaMixture]]:
    """Yield rows and their posteriors, for clusters of one size with element-wise ``roots`` C."""
    log_scale, tilted = _tilt(roots, log_expm1(variance * hazard[rows]))
    counts = event[rows].sum(axis=1)
    for count in np.unique(counts):
        clusters, members = np.nonzero(wanted[rows] & (counts == count)[:, None])
        step = max(1, _CELLS_PER_BATCH // (2**count * (count + 1)))
        for start in range(0, len(clusters), step):
            own, member = clusters[start : start + step], members[start : start + step]
            failed = np.nonzero(event[rows[own]])[1].reshape(len(own), count)
            among = tilted[own[:, None, None], failed[:, :, None], failed[:, None, :]]
            towards = tilted[own[:, None], failed, member[:, None]]
            weights = _weights(among, towards, variance)
            yield rows[own, member], GammaMixture(variance, log_scale[own, member], weights)


def _tilt(roots: Floats, log_load: Floats) -> tuple[Floats, Floats]:
    """Return ``K = C (I + load C)^-1``, as its log diagonal and its correlation matrix."""
    log_scale, tilted = np.empty(log_load.shape), np.empty(roots.shape)
    heavy = log_load.max(axis=1) > _MOST_LOG_LOAD_TO_SOLVE
    if heavy.any():
        log_scale[heavy], tilted[heavy] = _tilt_by_member(roots[heavy], log_load[heavy])
    roots, load = roots[~heavy], np.exp(log_load[~heavy])
    solved = np.linalg.solve(np.eye(load.shape[1]) + roots * load[:, None, :], roots)
    spread = np.sqrt(np.diagonal(solved, axis1=1, axis2=2))
    log_scale[~heavy], tilted[~heavy] = 2.0 * np.log(spread), solved / _outer(spread)
    return log_scale, tilted


def _tilt_by_member(tilted: Floats, log_load: Floats) -> tuple[Floats, Floats]:
    """Apply one load at a time. Members with correlation 1 keep it, however small K becomes."""
    log_scale = np.zeros(log_load.shape)
    for member in range(log_load.shape[1]):
        link, same = tilted[:, member], tilted == 1.0
        log_left = -np.logaddexp(0.0, log_load[:, member] + log_scale[:, member])[:, None]
        with np.errstate(divide="ignore"):
            log_kept = 2.0 * np.log(np.abs(link)) + log_left
            log_shrink = np.logaddexp(np.log((1.0 - link) * (1.0 + link)), log_kept)
        kept = np.sign(link) * np.exp((log_kept - log_shrink) / 2.0)
        free = np.exp(-np.where(np.abs(link) < 1.0, log_shrink, np.inf) / 2.0)
        tilted = (tilted - _outer(link)) * _outer(free) + _outer(kept)
        tilted = np.where(same, 1.0, np.clip(tilted, -1.0, 1.0))
        log_scale += log_shrink
    return log_scale, tilted


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


@cache
def _subsets(size: int) -> list[tuple[Ints, Bools, Ints]]:
    """For subsets of 1, 2, ... members: the last member, who is in, and the subset without each.

    That is a position among the subsets one smaller.
    """
    codes, bits = np.arange(2**size), 1 << np.arange(size)
    inside = codes[:, None] & bits > 0
    counts, position = inside.sum(axis=1), np.zeros(2**size, dtype=np.intp)
    layers = []
    for count in range(1, size + 1):
        own = codes[counts == count]
        position[own] = np.arange(len(own))
        last = size - 1 - inside[own, ::-1].argmax(axis=1)
        layers.append((last, inside[own], position[own[:, None] & ~bits] * inside[own]))
    return layers


def _weights(among: Floats, towards: Floats, variance: float) -> Floats:
    """Return the coefficients in x of the permanent of ``among + (x - 1) b b'``, normalised.

    A permutation counts ``1 / variance`` times for each cycle. Cycles are built a member at a time,
    each starting from its last member, in rising order of those.
    """
    n, size = towards.shape
    constant, columns = (among - _outer(towards)).swapaxes(1, 2), np.arange(size)
    # By degree, then by subset: its open paths, one step on, and its whole permutations.
    stepped, closed = np.zeros((n, 1, 1, size)), np.ones((n, 1, 1))
    for count, (last, inside, without) in enumerate(_subsets(size), 1):
        subsets = np.arange(len(last))
        paths = stepped[:, :, without, columns] * inside
        paths[:, :, subsets, last] = closed[:, :, without[subsets, last]]
        flat = paths.reshape(n, -1, size)
        stepped = np.zeros((n, count + 1, len(last), size))
        stepped[:, :-1] = (flat @ constant).reshape(paths.shape)
        stepped[:, 1:] += (flat @ _outer(towards)).reshape(paths.shape)
        closed = stepped[:, :, subsets, last] / variance
    weights = np.maximum(closed[:, :, 0].T, 0.0)
    return np.asarray(weights / weights.sum(axis=0))
