"""The shared gamma frailty."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import digamma, fdtri, gammaincinv, polygamma

from marginal_frailty.arrays import Floats
from marginal_frailty.model.distributions.distribution import SharedDistribution
from marginal_frailty.model.jets import Value, compose, unary, value_of
from marginal_frailty.model.margin import Hazards, Logarithmic, Margin
from marginal_frailty.model.special import log1p_ratio


@dataclass(frozen=True)
class SharedGamma(SharedDistribution):
    """Gamma with mean 1. Given a cluster's history, it is again a gamma variable."""

    name: ClassVar[str] = "gamma"
    least_variance: ClassVar[float] = -np.inf

    def log_moment(self, events: Any, total: Value) -> Value:
        """Return ``sum_{k < D} log(1 + k theta) - (1 / theta + D) log(1 + theta U)``.

        The derivatives are written out, since that is faster and keeps their digits at theta = 0.
        """
        theta, u = value_of(self.variance), value_of(total)
        x, k = theta * u, np.arange(np.max(events))
        ratio, ratio_slope, ratio_bend = log1p_ratio(x)
        each = k / (1.0 + k * theta)
        sums = np.cumsum([np.log1p(k * theta), each, -each * each], axis=1)
        rising, slope, bend = np.hstack([np.zeros((3, 1)), sums]).take(events, axis=1)

        def partials() -> Any:
            shrink = 1.0 / (1.0 + x)
            kept, mean = u * shrink, (1.0 + theta * events) * shrink
            return [slope - u * u * ratio_slope - events * kept, -mean], {
                (0, 0): bend + events * kept * kept - u * u * u * ratio_bend,
                (0, 1): (u - events) * shrink * shrink,
                (1, 1): theta * mean * shrink,
            }

        return compose(rising - (u + events * x) * ratio, [self.variance, total], partials)

    def hazard_given(self, events: Any, total: Value, u: Value) -> Value:
        theta = self.variance
        shrunk = u / (1.0 + theta * total)
        if isinstance(shrunk, np.ndarray):
            return (1.0 / theta + events) * np.log1p(theta * shrunk) if theta else shrunk
        ratio, *slopes = log1p_ratio(value_of(x := theta * shrunk))
        return (1.0 + theta * events) * shrunk * unary(x, ratio, lambda: (slopes[0], slopes[1]))

    @property
    def known_margin(self) -> Margin:
        return Logarithmic(self.variance) if self.variance else Hazards()

    def kendall_tau(self, rho: Floats) -> Floats:
        return np.full(len(rho), self.variance / (self.variance + 2.0))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return rng.gamma(1.0 / self.variance, self.variance, n)

    def posterior_quantiles(self, events: Any, total: Floats, shares: Floats) -> Floats:
        if not self.variance:
            return np.ones((len(shares), len(total)))
        prior = 1.0 / self.variance
        return np.asarray(gammaincinv(prior + events, shares) / (prior + total))

    @property
    def median_hazard_ratio(self) -> float:
        return float(fdtri(*[2.0 / self.variance] * 2, 0.75)) if self.variance else 1.0

    def right_skew(self, events: Any, total: Floats) -> float:
        """Return the score statistic towards the family that holds the gamma and the lognormal."""
        if not self.variance:
            return 0.0

        def moments(shape: Floats, rate: Floats) -> Floats:
            log = digamma(shape) - np.log(rate)
            return np.array([shape / rate, log, log**2 + polygamma(1, shape)])

        prior = np.array([1.0 / self.variance])
        scores = moments(prior + events, prior + total) - moments(prior, prior)
        efficient = scores[2] - np.linalg.lstsq(scores[:2].T, scores[2], None)[0] @ scores[:2]
        return float(-efficient.sum() / max(np.linalg.norm(efficient), 1e-300))
