"""Mixtures of gamma distributions, which is what a frailty's posterior always is: equation (18)."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats


@dataclass(frozen=True)
class GammaMixture:
    """For each of several frailties, ``weights[m]`` on the gamma of shape ``m + 1``."""

    scale: Floats  # (n,)
    weights: Floats  # (components, n), each column adding up to one

    @classmethod
    def prior(cls, n: int) -> "GammaMixture":
        """Return standard exponentials."""
        return cls(np.ones(n), np.ones((1, n)))

    def moments(self) -> tuple[Floats, Floats]:
        """Return the means and standard deviations."""
        shape = np.arange(1.0, len(self.weights) + 1)[:, None]
        mean = (self.weights * shape).sum(axis=0)
        variance = mean + (self.weights * (shape - mean) ** 2).sum(axis=0)
        return self.scale * mean, self.scale * np.sqrt(variance)

    def cumulative_hazard(self, odds: Floats) -> Floats:
        """Return ``-log E exp(-odds W)``, for odds of shape (..., n)."""
        scaled = self.scale * odds
        ratio, series = 1.0 / (1.0 + scaled), np.zeros(scaled.shape)
        for weight in self.weights[::-1]:
            series *= ratio
            series += weight
        with np.errstate(divide="ignore"):
            hazard = np.log1p(scaled) - np.log(np.minimum(series, 1.0))
        return np.where(scaled == 0, 0.0, hazard)
