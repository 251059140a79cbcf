"""Mixtures of gamma distributions, which is what a frailty's posterior always is: equation (18)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from marginal_frailty.arrays import Floats


def log_expm1(z: Floats) -> Floats:
    """Return ``log(exp(z) - 1)`` without overflow."""
    with np.errstate(divide="ignore"):
        return np.asarray(z + np.log(-np.expm1(-z)))


@dataclass(frozen=True)
class GammaMixture:
    """For each of several frailties, ``weights[m]`` on the gamma of shape ``1 / variance + m``."""

    variance: float  # of the prior
    log_scale: Floats  # (n,) over the prior's scale
    weights: Floats  # (components, n), each column adding up to one

    @classmethod
    def prior(cls, variance: float, n: int) -> "GammaMixture":
        """Return gammas with mean 1."""
        return cls(variance, np.zeros(n), np.ones((1, n)))

    def moments(self) -> tuple[Floats, Floats]:
        """Return the means and standard deviations."""
        extra = self.variance * np.arange(len(self.weights))[:, None]
        mean = (self.weights * extra).sum(axis=0)
        spread = self.variance * (1.0 + mean) + (self.weights * (extra - mean) ** 2).sum(axis=0)
        scale = np.exp(self.log_scale)
        return scale * (1.0 + mean), scale * np.sqrt(spread)

    def cumulative_hazard(self, hazard: Floats) -> Floats:
        """Turn marginal cumulative hazards of shape (..., n) into those under the mixtures."""
        return self.minus_log_laplace(log_expm1(self.variance * hazard))

    def minus_log_laplace(self, log_load: Floats) -> Floats:
        """Return ``-log E exp(-load W / variance)``."""
        step = np.logaddexp(0.0, self.log_scale + log_load)
        ratio, series = np.exp(-step), np.zeros(step.shape)
        for weight in self.weights[::-1]:
            series *= ratio
            series += weight
        logs = np.log(np.clip(series, 1e-290, 1.0))
        if (lost := (series < 1e-290) & (step < np.inf)).any():
            column = np.broadcast_to(np.arange(len(self.log_scale)), step.shape)[lost]
            with np.errstate(divide="ignore"):
                log_weights = np.log(self.weights[:, column])
            powers = np.arange(len(self.weights))[:, None] * step[lost]
            logs[lost] = logsumexp(log_weights - powers, axis=0)
        return np.where(step == 0, 0.0, step / self.variance - logs)
