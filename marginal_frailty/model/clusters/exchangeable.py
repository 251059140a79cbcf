"""Posterior frailties in exchangeable clusters of any size, through the shared effect."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial import legendre

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, rows_by_group
from marginal_frailty.model.clusters.history import Curves
from marginal_frailty.model.clusters.mixture import GammaMixture, log_expm1
from marginal_frailty.model.clusters.shared_effect import Batch, SharedEffect, batches

_BRACKETS, _SECANTS = 256, 5


@dataclass(frozen=True)
class Centres:
    """A batch of exchangeable clusters, given what happened in them.

    With ``a = sqrt(rho)``, ``b = 1 - a`` and ``s = exp(-variance * hazard)``, each row has
    ``m = b + a s`` and ``k = s / m``, and each cluster the rate ``R = 1 + a sum (1 - s) / m``.
    The shared frailty is the y of `effect` over R.
    """

    batch: Batch
    variance: float
    a: float
    b: float
    log_m: Floats
    log_k: Floats
    log_rate: Floats

    @classmethod
    def given(cls, batch: Batch, hazard: Floats, rho: float, variance: float) -> "Centres":
        """Condition on the marginal cumulative hazards of the batch's rows."""
        a, z = float(np.sqrt(rho)), variance * hazard
        b, risk = (1.0 - rho) / (1.0 + a), -a * np.expm1(-z)
        if b:
            m = b + a * np.exp(-z)
            log_m = np.where(risk < 0.5, np.log1p(-np.minimum(risk, 0.5)), np.log(m))
            return cls(batch, variance, a, b, log_m, -z - log_m, np.log1p(batch.total(risk / m)))
        # Only at rho = 1 can the rate overflow.
        top = np.maximum.reduceat(z, offsets(batch.sizes)[:-1])
        rest = np.expm1(-top) + batch.total(risk * np.exp(z - batch.spread(top)))
        return cls(batch, variance, a, b, -z, np.zeros(len(z)), top + np.log1p(rest))

    @cached_property
    def _slopes(self) -> Floats:
        """Return ``a k / R``. At rho = 1 that may underflow, and y does not depend on it."""
        if not self.b:
            return np.ones(len(self.log_k))
        return np.asarray(self.a * np.exp(self.log_k - self.batch.spread(self.log_rate)))

    @cached_property
    def effect(self) -> SharedEffect:
        """The posterior of y. At rho = 1 each event's factor is left multiplied by R."""
        return SharedEffect(self.batch, self.variance, self.b, self._slopes[self.batch.event_index])

    def member_moments(self) -> tuple[Floats, Floats]:
        """Return the posterior mean and standard deviation of each member's frailty."""
        nodes, batch, b, variance = self.effect.quadrature(), self.batch, self.b, self.variance
        # Given y, these are the cumulants of the frailty over k. An event biases it by its size.
        h, failed = self._slopes * batch.spread(nodes.y), batch.event_index
        first, second = b + h, variance * b * (b + 2.0 * h)
        third = 2.0 * (variance * b) ** 2 * (b + 3.0 * h[:, failed])
        shift = second[:, failed] / nodes.factors
        second[:, failed] += third / nodes.factors - shift**2
        first[:, failed] += shift
        probability = batch.spread(nodes.probability)
        mean = (probability * first).sum(axis=0)
        sd = np.sqrt((probability * (second + (first - mean) ** 2)).sum(axis=0))
        scale = np.exp(self.log_k if b else -batch.spread(self.log_rate))
        return scale * mean, scale * sd

    def effect_summary(self, alpha: float) -> Floats:
        """Return the mean and two quantiles of a further member's mean, as (3, clusters)."""
        effect, nodes = self.effect, self.effect.quadrature()
        mean = (nodes.y * nodes.probability).sum(axis=0)
        positions, weights, to_series = _legendre(2 * effect.window_nodes)
        nodes = effect.integrate(effect.window.rule(positions, weights, self.variance))
        x = _invert(to_series @ nodes.probability, np.array([[alpha / 2], [1 - alpha / 2]]))
        y = np.vstack([mean, np.exp(effect.window.locate((x + 1.0) / 2.0)[0])])
        return np.asarray(self.b + self.a * np.exp(-self.log_rate) * y)

    def newcomer_hazards(self, place: Ints) -> Curves:
        """Yield further members, from the ``place`` of each one's cluster in the batch."""
        batch, variance, everyone = self.batch, self.variance, np.arange(len(place))
        if self.b and not batch.exact_nodes:
            grids = list(self._grids())
            for members in rows_by_group(place):
                on_grid = partial(_grid_transform, variance, *grids[own := place[members[0]]])
                yield members, partial(self._through_effect, self.log_rate[own], on_grid)
            return
        counts = np.bincount(batch.owner, minlength=len(batch.sizes))
        transform: Callable[[Floats], Floats]
        if self.b:
            mixture = GammaMixture(variance, np.zeros(len(place)), self._weights(counts)[:, place])
            transform = mixture.minus_log_laplace
        else:
            transform = partial(_gamma_transform, np.add(1.0 / variance, counts[place]))
        yield everyone, partial(self._through_effect, self.log_rate[place], transform)

    def _weights(self, counts: Ints) -> Floats:
        """Return the gamma mixture that is each cluster's y, as (components, clusters)."""
        weights, firsts = np.zeros((counts.max() + 1, len(counts))), offsets(counts)[:-1]
        weights[0], moments = 1.0, 1.0 + self.variance * np.arange(counts.max())[:, None]
        for event in range(counts.max()):
            own = np.flatnonzero(counts > event)
            grown = self.b * weights[:, own]
            grown[1:] += self.effect.slope[firsts[own] + event] * moments * weights[:-1, own]
            weights[:, own] = grown / grown.sum(axis=0)
        return weights

    def _grids(self) -> Iterator[tuple[float, Floats, Floats]]:
        """Yield the posterior's part that is the prior, and nodes and weights for the rest."""
        nodes = self.effect.on_grid(2 * self.effect.window_nodes)
        log_level = self.batch.total_of_events(np.full(len(self.batch.failed), np.log(self.b)))
        log_shares = self.batch.total_of_events(np.log(self.b / nodes.factors))
        rest = -np.expm1(np.minimum(log_shares, 0.0)) * nodes.probability
        return zip(log_level - nodes.log_mean, nodes.rule.log_y.T, rest.T, strict=True)

    def _through_effect(
        self, log_rate: Floats, transform: Callable[[Floats], Floats], hazard: Floats
    ) -> Floats:
        log_load = log_expm1(self.variance * np.minimum(hazard, 1e300))
        with np.errstate(divide="ignore"):
            log_a, log_b = np.log(self.a), np.log(self.b)
        own = np.logaddexp(0.0, log_b + log_load)
        shared = log_a - np.logaddexp(-log_load, log_b) - log_rate
        return np.where(hazard == 0, 0.0, own / self.variance + transform(shared))


def centres(
    cluster: Ints, rho: Floats, hazard: Floats, event: Bools, variance: float
) -> Iterator[tuple[Ints, Ints, Centres]]:
    """Yield clusters, their rows and their posteriors. ``rho`` holds a value for each cluster."""
    rows = np.argsort(cluster, kind="stable")
    clusters, codes = np.unique(cluster[rows], return_inverse=True)
    values, kinds = np.unique(rho[clusters], return_inverse=True)
    for batch in batches(codes, event[rows], kinds[codes]):
        own, value = rows[batch.rows], values[batch.kind]
        yield clusters[batch.clusters], own, Centres.given(batch, hazard[own], value, variance)


@cache
def _legendre(nodes: int) -> tuple[Floats, Floats, Floats]:
    """Return a rule on [0, 1], and the map from its masses to their distribution function."""
    x, weights = legendre.leggauss(nodes)
    density = (legendre.legvander(x, len(x) - 1) * (np.arange(len(x)) + 0.5)).T
    return (x + 1.0) / 2.0, weights / 2.0, np.asarray(legendre.legint(density, lbnd=-1))


def _invert(series: Floats, levels: Floats) -> Floats:
    """Return where rising Legendre series reach some levels, as (levels, series)."""
    value = partial(legendre.legval, c=series[:, None], tensor=False)
    grid, columns = np.linspace(-1.0, 1.0, _BRACKETS + 1), np.arange(series.shape[1])
    table = legendre.legvander(grid, len(series) - 1) @ series
    cell = (table[1:-1] < levels[..., None]).sum(axis=1)
    ends = x, other = grid[cell], grid[cell + 1]
    miss, other_miss = table[cell, columns] - levels, table[cell + 1, columns] - levels
    for step in range(_SECANTS):
        miss = value(x) - levels if step else miss
        move = np.divide(miss * (x - other), miss - other_miss, out=0 * x, where=miss != other_miss)
        x, other, other_miss = np.clip(x - move, *ends), x, miss
    return np.asarray(x)


# Each transform is -log E exp(-load y / variance), over the posterior of y.


def _gamma_transform(shape: Floats | float, log_load: Floats) -> Floats:
    return np.asarray(shape * np.logaddexp(0.0, log_load))


def _grid_transform(
    variance: float, log_prior_part: float, log_y: Floats, weights: Floats, log_load: Floats
) -> Floats:
    # The nodes thin out towards zero, where only the prior's part has mass.
    total = log_prior_part - _gamma_transform(1.0 / variance, log_load)
    load, y = np.exp(log_load) / variance, np.exp(log_y[weights > 0])
    if len(y):
        terms = zip(y, weights[weights > 0], strict=True)
        rest = sum(weight * np.exp((y[0] - node) * load) for node, weight in terms)
        total = np.logaddexp(total, np.log(rest) - y[0] * load)
    return np.asarray(np.maximum(-total, 0.0))
