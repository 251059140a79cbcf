"""Posterior frailties in AR(1) clusters, by a forward and a backward recursion: equation (19)."""

from collections.abc import Iterator

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, offsets
from marginal_frailty.model.clusters.mixture import GammaMixture

_NEGLIGIBLE = 1e-60
_CELLS_PER_BATCH = 2**20


def chain_posteriors(
    sizes: Ints, link: Floats, hazard: Floats, event: Bools, wanted: Bools, variance: float
) -> Iterator[tuple[Ints, GammaMixture]]:
    """Yield rows and their posteriors. Rows are in chain order; ``link`` ties each to the last."""
    starts = offsets(sizes)
    for size in np.unique(sizes):
        alike = starts[:-1][sizes == size]
        step = max(1, _CELLS_PER_BATCH // size**2)
        for batch in range(0, len(alike), step):
            rows = alike[batch : batch + step] + np.arange(size)[:, None]
            prior = GammaMixture.prior(variance, rows.shape[1])
            forward = _messages(prior, rows, link[rows[1:]], hazard, event)
            backward = _messages(prior, rows[::-1], link[rows[:0:-1]], hazard, event)[::-1]
            for own, before, after in zip(rows, forward, backward, strict=True):
                if (keep := wanted[own]).any():
                    both = _combine(before, after, hazard[own], event[own])
                    kept = GammaMixture(variance, both.log_scale[keep], both.weights[:, keep])
                    yield own[keep], kept


def _messages(
    prior: GammaMixture, rows: Ints, links: Floats, hazard: Floats, event: Bools
) -> list[GammaMixture]:
    """Return each member's posterior given only those before it."""
    messages = [prior]
    for own, link in zip(rows, links, strict=False):
        messages.append(_pass_on(_combine(messages[-1], prior, hazard[own], event[own]), link))
    return messages


def _pass_on(mixture: GammaMixture, rho: Floats) -> GammaMixture:
    """Move to a neighbour with correlation ``rho``, which thins the shapes binomially."""
    with np.errstate(divide="ignore"):
        inherited, fresh = np.log(rho) + mixture.log_scale, np.log1p(-rho)
    log_scale = np.logaddexp(inherited, fresh)
    kept, lost = np.exp(inherited - log_scale), np.exp(fresh - log_scale)
    weights = np.zeros_like(mixture.weights)
    for weight in mixture.weights[::-1]:
        weights[1:] = lost * weights[1:] + kept * weights[:-1]
        weights[0] = lost * weights[0] + weight
    length = np.flatnonzero(weights.max(axis=1) > _NEGLIGIBLE)[-1] + 1
    return GammaMixture(mixture.variance, log_scale, weights[:length])


def _combine(one: GammaMixture, other: GammaMixture, hazard: Floats, event: Bools) -> GammaMixture:
    """Multiply two posteriors that share the prior by the member's own likelihood."""
    if len(one.weights) > len(other.weights):
        one, other = other, one
    variance, length = one.variance, len(one.weights) + len(other.weights)
    # The rates' excesses over the prior's add up.
    log_rates = np.array([-one.log_scale, -other.log_scale, variance * hazard])
    top = log_rates.max(axis=0)
    log_scale = -top - np.log(np.exp(log_rates - top).sum(axis=0) - 2.0 * np.exp(-top))
    log_moments = np.cumsum(np.log1p(variance * np.maximum(np.arange(length) - 1, 0)))[:, None]

    def log_coefficients(mixture: GammaMixture) -> Floats:
        degree = np.arange(len(mixture.weights))[:, None]
        with np.errstate(divide="ignore"):
            logs = np.log(mixture.weights) - log_moments[: len(degree)]
        return np.asarray(logs + degree * (log_scale - mixture.log_scale))

    logs = np.full((length, len(hazard)), -np.inf)
    longer = log_coefficients(other)
    for degree, coefficient in enumerate(log_coefficients(one)):
        span = logs[degree : degree + len(longer)]
        np.logaddexp(span, coefficient + longer, out=span)
    logs = np.where(event, np.roll(logs, 1, axis=0), logs) + log_moments
    weights = np.exp(logs - logs.max(axis=0))
    return GammaMixture(variance, log_scale, weights / weights.sum(axis=0))
