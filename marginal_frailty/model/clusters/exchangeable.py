"""Posterior frailties in exchangeable clusters of any size, through the shared effect."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.model.clusters.mixture import GammaMixture
from marginal_frailty.model.clusters.shared_effect import SharedEffect, batches, legendre_rule


def shared_effects(
    cluster: Ints, rho: Floats, u: Floats, event: Bools
) -> Iterator[tuple[Ints, Ints, SharedEffect]]:
    """Yield clusters, their rows and their posteriors. ``rho`` holds a value for each cluster."""
    for value in np.unique(rho[cluster]):
        rows = np.flatnonzero(rho[cluster] == value)
        rows = rows[np.argsort(cluster[rows], kind="stable")]
        clusters, codes = np.unique(cluster[rows], return_inverse=True)
        for batch in batches(codes, event[rows]):
            own = rows[batch.rows]
            yield clusters[batch.clusters], own, SharedEffect.given(batch, u[own], np.sqrt(value))


def member_moments(effect: SharedEffect) -> tuple[Floats, Floats]:
    """Return the posterior mean and standard deviation of each member's frailty."""
    y, probability, _ = effect.quadrature()
    batch, failed = effect.batch, effect.batch.failed
    # Given y, the moments of the frailty are polynomials in g and h.
    g, h = (1.0 - effect.a) * effect.k, effect.a * effect.k**2 * batch.spread(y)
    first, second = g + h, 2.0 * g**2 + 4.0 * g * h + h**2
    g, h = g[failed], h[:, failed]
    third = 6.0 * g**3 + 18.0 * g**2 * h + 9.0 * g * h**2 + h**3
    first[:, failed], second[:, failed] = second[:, failed] / (g + h), third / (g + h)
    mean, square = ((batch.spread(probability) * each).sum(axis=0) for each in (first, second))
    return mean, np.sqrt(square - mean**2)


def effect_summary(effect: SharedEffect, alpha: float) -> Floats:
    """Return the mean and two quantiles of ``1 - a + a y``, as (3, clusters)."""
    y, probability, _ = effect.quadrature()
    mean = (y * probability).sum(axis=0)
    y, probability, _ = replace(effect, batch=replace(effect.batch, exact_nodes=0)).quadrature()
    x = 2.0 * legendre_rule(len(y))[0] - 1.0
    series = (legendre.legvander(x, len(y) - 1) * (np.arange(len(y)) + 0.5)).T @ probability
    distribution = legendre.legint(series, lbnd=-1)[:, None]
    levels, quantiles = np.array([[alpha / 2], [1 - alpha / 2]]), np.zeros((2, len(mean)))
    for halvings in range(1, 36):
        below = legendre.legval(quantiles, distribution, tensor=False) < levels
        quantiles += np.where(below, 0.5**halvings, -(0.5**halvings))
    quantiles = y[0] + (quantiles - x[0]) / (x[-1] - x[0]) * (y[-1] - y[0])
    return np.asarray(1.0 - effect.a + effect.a * np.vstack([mean, quantiles]))


def newcomer_hazards(effect: SharedEffect) -> Iterator[Callable[[Floats], Floats]]:
    """Yield, for each cluster, the cumulative hazard of a further member as a function of odds."""
    batch, a = effect.batch, effect.a
    y, probability, _ = effect.quadrature()
    slopes = np.split(effect.slope, np.searchsorted(batch.owner, np.arange(1, len(effect.rate))))
    for index, (rate, own) in enumerate(zip(effect.rate, slopes, strict=True)):
        if batch.exact_nodes:
            yield _through_effect(a, _exact_posterior(a, rate, own).cumulative_hazard)
        else:
            yield _through_effect(a, _quadrature_hazard(y[:, index], probability[:, index]))


def _through_effect(a: float, shared: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    def hazard(odds: Floats) -> Floats:
        odds = np.minimum(odds, 1e300)
        own = (1.0 - a) * odds
        return np.log1p(own) + shared(a * odds / (1.0 + own))

    return hazard


def _exact_posterior(a: float, rate: float, slopes: Floats) -> GammaMixture:
    weights = np.append(1.0, np.zeros(len(slopes)))
    for slope in slopes:
        raised = slope / rate * np.arange(1, len(weights)) * weights[:-1]
        weights *= 1.0 - a
        weights[1:] += raised
        weights /= weights.sum()
    return GammaMixture(np.array([1.0 / rate]), weights[:, None])


def _quadrature_hazard(y: Floats, probability: Floats) -> Callable[[Floats], Floats]:
    def hazard(odds: Floats) -> Floats:
        total = sum(
            weight * np.exp((y[0] - node) * odds)
            for node, weight in zip(y, probability, strict=True)
        )
        return np.where(odds == 0, 0.0, y[0] * odds - np.log(total))

    return hazard
