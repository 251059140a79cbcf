"""Posterior frailties in AR(1) clusters, by a forward and a backward recursion: equation (19)."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

from marginal_frailty.arrays import Bools, Floats, Ints, offsets
from marginal_frailty.model.clusters.mixture import GammaMixture

_NEGLIGIBLE = 1e-60
_CELLS_PER_BATCH = 2**20


def chain_posteriors(
    sizes: Ints, link: Floats, u: Floats, event: Bools, wanted: Bools
) -> Iterator[tuple[Ints, GammaMixture]]:
    """Yield rows and their posteriors. Rows are in chain order; ``link`` ties each to the last."""
    starts = offsets(sizes)
    for size in np.unique(sizes):
        alike = starts[:-1][sizes == size]
        step = max(1, _CELLS_PER_BATCH // size**2)
        for batch in range(0, len(alike), step):
            rows = alike[batch : batch + step] + np.arange(size)[:, None]
            forward = _messages(rows, link[rows[1:]], u, event)
            backward = _messages(rows[::-1], link[rows[:0:-1]], u, event)[::-1]
            for own, before, after in zip(rows, forward, backward, strict=True):
                if (keep := wanted[own]).any():
                    both = _combine(before, after, u[own], event[own])
                    yield own[keep], GammaMixture(both.scale[keep], both.weights[:, keep])


def _messages(rows: Ints, links: Floats, u: Floats, event: Bools) -> list[GammaMixture]:
    """Return each member's posterior given only those before it."""
    prior = GammaMixture.prior(rows.shape[1])
    messages = [prior]
    for own, link in zip(rows, links, strict=False):
        messages.append(_pass_on(_combine(messages[-1], prior, u[own], event[own]), link))
    return messages


def _pass_on(mixture: GammaMixture, rho: Floats) -> GammaMixture:
    """Move to a neighbour with correlation ``rho``, which thins the shapes binomially."""
    scale = 1.0 - rho + rho * mixture.scale
    kept, lost = rho * mixture.scale / scale, (1.0 - rho) / scale
    weights = np.zeros_like(mixture.weights)
    for weight in mixture.weights[::-1]:
        weights[1:] = lost * weights[1:] + kept * weights[:-1]
        weights[0] = lost * weights[0] + weight
    length = np.flatnonzero(weights.max(axis=1) > _NEGLIGIBLE)[-1] + 1
    return GammaMixture(scale, weights[:length])


def _combine(one: GammaMixture, other: GammaMixture, u: Floats, event: Bools) -> GammaMixture:
    """Multiply two posteriors that share the prior by the member's own likelihood."""
    if len(one.weights) > len(other.weights):
        one, other = other, one
    scale = 1.0 / (1.0 / one.scale + 1.0 / other.scale - 1.0 + u)

    def log_coefficients(mixture: GammaMixture) -> Floats:
        degree = np.arange(len(mixture.weights))[:, None]
        with np.errstate(divide="ignore"):
            logs = np.log(mixture.weights) - gammaln(degree + 1.0)
        return np.asarray(logs + degree * np.log(scale / mixture.scale))

    logs = np.full((len(one.weights) + len(other.weights), len(u)), -np.inf)
    longer = log_coefficients(other)
    for degree, coefficient in enumerate(log_coefficients(one)):
        span = logs[degree : degree + len(longer)]
        np.logaddexp(span, coefficient + longer, out=span)
    logs = np.where(event, np.roll(logs, 1, axis=0), logs)
    logs += gammaln(np.arange(1.0, len(logs) + 1))[:, None]
    weights = np.exp(logs - logs.max(axis=0))
    return GammaMixture(scale, weights / weights.sum(axis=0))
