"""The shared positive stable frailty."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.model.distributions.densities import LogFrailtyDensity
from marginal_frailty.model.distributions.distribution import SharedDistribution
from marginal_frailty.model.distributions.mixtures import by_events, normalise
from marginal_frailty.model.distributions.stable_density import kanter, stable_density
from marginal_frailty.model.jets import Value, compose, value_of, where
from marginal_frailty.model.margin import Margin

_LEAST_TAU = 1e-12  # stands for 0 in derivatives, since the coefficients' logarithms are kept


@dataclass(frozen=True, repr=False)
class Power(Margin):
    """``H = u ** alpha``, so that hazards stay proportional."""

    alpha: float

    def hazard(self, u: Value) -> Value:
        return u**self.alpha

    def log_slope(self, u: Value) -> Value:
        return np.log(self.alpha) + (self.alpha - 1.0) * np.log(np.clip(u, 1e-300, 1e300))

    def exposure(self, hazard: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.power(hazard, 1.0 / self.alpha)

    @property
    def starts_vertically(self) -> bool:
        return bool(self.alpha < 1)


@dataclass(frozen=True)
class SharedStable(SharedDistribution):
    """Its Laplace transform is ``exp(-s ** alpha)``, and Kendall's tau is ``1 - alpha``.

    It has no mean and no variance. Its field ``variance`` holds that of the gamma frailty with the
    same tau, so that all distributions share one search. That number is never reported.
    """

    name: ClassVar[str] = "stable"
    least_variance: ClassVar[float] = -np.inf
    parameter_name: ClassVar[str] = "kendall tau"
    parameter_word: ClassVar[str] = "tau"
    one_is: ClassVar[str] = "the baseline"
    has_moments: ClassVar[bool] = False
    most_events: ClassVar[float] = 30_000  # the coefficients take time with the square of it
    note: ClassVar[str] = (
        "A stable frailty has no mean and no variance, so Kendall's tau describes its spread."
    )

    def parameter(self, variance: Value) -> Value:
        return variance / (2.0 + variance)

    def with_parameter(self, value: float) -> Self:
        return replace(self, variance=2.0 * value / (1.0 - value))

    @property
    def alpha(self) -> Value:
        return 2.0 / (2.0 + self.variance)

    population_factor = alpha

    def log_moment(self, events: Any, total: Value) -> Value:
        """Return ``-U ** alpha + log sum_m c[D, m] alpha ** m U ** (m alpha - D)``.

        A cluster that was never at risk contributes nothing.
        """
        at_risk, alpha = value_of(total) > 0, self.alpha
        log_total = np.log(where(at_risk, total, 1.0))
        log_load = np.log(alpha) + alpha * log_total
        tau = max(self.parameter(value_of(self.variance)), _LEAST_TAU)
        counts, logs = np.broadcast_arrays(events, value_of(log_load))
        value, *slopes = _log_sum(counts.ravel(), logs.ravel(), tau).reshape(6, *logs.shape)
        if not value_of(self.variance):
            value, slopes[1], slopes[4] = counts * logs, 1.0 * counts, 0.0 * logs
        bends = dict(zip([(0, 0), (0, 1), (1, 1)], slopes[2:], strict=True))
        log_sum = compose(value, [alpha, log_load], lambda: (slopes[:2], bends))
        return where(at_risk, log_sum - events * log_total - np.exp(alpha * log_total), 0.0)

    def posterior_moments(self, events: Any, total: Floats) -> tuple[Floats, Floats]:
        """Without any history, both are infinite."""
        mean, sd = super().posterior_moments(events, total)
        prior = (np.inf, np.inf) if self.variance else (1.0, 0.0)
        return np.where(total > 0, mean, prior[0]), np.where(total > 0, sd, prior[1])

    @property
    def known_margin(self) -> Margin:
        return Power(self.alpha)

    def kendall_tau(self, rho: Floats) -> Floats:
        return np.full(len(rho), self.parameter(self.variance))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        alpha = self.alpha
        log_z = kanter(alpha, np.pi * (1.0 - rng.random(n)) * (1.0 - 1e-12))
        log_z -= (1.0 - alpha) / alpha * np.log(rng.standard_exponential(n))
        return np.exp(np.clip(log_z, -700.0, 700.0))

    @property
    def density(self) -> LogFrailtyDensity:
        return stable_density(self.alpha)

    @property
    def median_hazard_ratio(self) -> float:
        """The upper quartile of the ratio of two, which has Lamperti's distribution."""
        angle = np.pi * self.alpha / 4.0
        return float((np.sin(3.0 * angle) / np.sin(angle)) ** (1.0 / self.alpha))


def _log_sum(events: Any, log_load: Floats, tau: float) -> Floats:
    """Return ``log sum_m c[D, m] load ** m``, with derivatives in alpha and in ``log load``."""
    found = np.zeros((6, len(events)))
    table = _coefficients(tuple(np.flatnonzero(np.bincount(events)).tolist()), tau)
    for count, places in by_events(events):
        (logs, first, second), m = table[count][..., None], np.arange(1, count + 1)[:, None]
        value, shares = normalise(logs + m * log_load[places])
        by_alpha, by_load = (first * shares).sum(axis=0), (m * shares).sum(axis=0)
        spread = (m - by_load) * shares
        found[:, places] = (
            value,
            by_alpha,
            by_load,
            (second * shares).sum(axis=0) - by_alpha**2,
            (first * spread).sum(axis=0),
            ((m - by_load) * spread).sum(axis=0),
        )
    return found


@lru_cache(maxsize=2)
def _coefficients(wanted: tuple[int, ...], tau: float) -> dict[int, Floats]:
    """Return, for some D, ``log c[D, m]`` for m from 1, and two derivatives in alpha over c.

    The recursion is ``c[D + 1, m] = c[D, m - 1] + (D - m alpha) c[D, m]``, with no negative term.
    It is run on the ratios ``c[D, m - 1] / c[D, m]``, which cannot overflow and need no logarithms.
    """
    most, kept, table = max(wanted, default=0), set(wanted), {}
    # Place 0 stands for c[D, 0], which is 0. The last coefficient, c[D, D], is 1.
    ratios, first, second = np.zeros((3, most + 2))
    orders = np.arange(1.0, most + 1)
    spare, doubled = orders * tau, 2.0 * orders
    for count in range(1, most + 1):
        own = slice(1, count + 1)
        if count in kept:
            logs = np.append(np.cumsum(np.log(ratios[count:1:-1]))[::-1], 0.0)
            table[count] = np.array([logs, first[own], second[own]])
        m, ratio = orders[:count], ratios[own]
        factor = (count - m) + spare[:count]
        growth = ratio + factor
        second[own] = (
            ratio * second[:count] + factor * second[own] - doubled[:count] * first[own]
        ) / growth
        first[own] = (ratio * first[:count] + factor * first[own] - m) / growth
        ratio[1:] *= growth[:-1] / growth[1:]
        ratios[count + 1] = growth[-1]
    return table
