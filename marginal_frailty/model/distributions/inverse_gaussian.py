"""The shared inverse Gaussian frailty."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln

from marginal_frailty.arrays import Floats
from marginal_frailty.model.distributions.densities import LogFrailtyDensity
from marginal_frailty.model.distributions.distribution import SharedDistribution
from marginal_frailty.model.distributions.mixtures import by_events, normalise
from marginal_frailty.model.jets import Value, unary, value_of
from marginal_frailty.model.margin import Hazards, Margin


@dataclass(frozen=True, repr=False)
class SquareRoot(Margin):
    """``H = (sqrt(1 + 2 theta u) - 1) / theta``."""

    theta: float

    def hazard(self, u: Any) -> Any:
        finite = np.minimum(u, 1e300)
        hazard = 2.0 * finite / (1.0 + np.sqrt(1.0 + 2.0 * self.theta * finite))
        return np.where(np.isinf(u), u, hazard)

    def log_slope(self, u: Any) -> Any:
        return -np.log1p(2.0 * self.theta * np.minimum(u, 1e300)) / 2.0

    def exposure(self, hazard: Any) -> Any:
        with np.errstate(over="ignore"):
            return hazard * (1.0 + self.theta * hazard / 2.0)


@dataclass(frozen=True)
class SharedInverseGaussian(SharedDistribution):
    """Inverse Gaussian with mean 1. Its dependence fades as the frail fail."""

    name: ClassVar[str] = "inverse-gaussian"

    def log_moment(self, events: Any, total: Value) -> Value:
        """Return ``(1 - s) / theta - D log s + log P``, where ``s = sqrt(1 + 2 theta U)``.

        P is a ratio of Bessel functions of half-integer order: a polynomial in ``theta / 2 s``.
        """
        s = np.sqrt(1.0 + 2.0 * self.variance * total)
        log_s = np.log1p(2.0 * self.variance * total) / 2.0
        polynomial = _log_polynomial(events, np.log(self.variance / 2.0) - log_s)
        return polynomial - events * log_s - 2.0 * total / (1.0 + s)

    @property
    def known_margin(self) -> Margin:
        return SquareRoot(self.variance) if self.variance else Hazards()

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return rng.wald(1.0, 1.0 / self.variance, n)

    @property
    def density(self) -> LogFrailtyDensity:
        def log_density(b: Any) -> Any:
            return -b / 2.0 - 2.0 * np.sinh(b / 2.0) ** 2 / self.variance

        return LogFrailtyDensity(log_density, 0.0, min(self.variance**0.5, 1.0))


def _log_polynomial(events: Any, log_x: Value) -> Value:
    """Return the log of the sum over k < D of ``x ** k (D - 1 + k)! / (k! (D - 1 - k)!)``."""
    counts, logs = np.broadcast_arrays(events, value_of(log_x))
    found, flat = np.zeros((3, logs.size)), logs.ravel()
    for count, places in by_events(counts.ravel()):
        k = np.arange(count)[:, None]
        log_terms = gammaln(count + k) - gammaln(k + 1) - gammaln(count - k) + k * flat[places]
        value, shares = normalise(log_terms)
        mean = (k * shares).sum(axis=0)
        found[:, places] = value, mean, ((k - mean) ** 2 * shares).sum(axis=0)
    value, slope, bend = found.reshape(3, *logs.shape)
    return unary(log_x, value, lambda: (slope, bend))
