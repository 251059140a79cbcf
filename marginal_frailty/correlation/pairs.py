"""The correlation of each pair, as a function of the parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marginal_frailty.arrays import Floats, Ints


@dataclass(frozen=True)
class PairCorrelation:
    """``factor * rho[parameter] ** power`` for each pair: equation (6).

    None stands for the first parameter, or for a power or a factor of 1.
    """

    parameter: Ints | None = None
    power: Floats | None = None
    factor: Floats | None = None

    def at(self, rho: Floats, pairs: slice) -> tuple[Floats | float, Floats | None, Floats | None]:
        """Return the correlations and two derivatives. None is a slope of 1, or no curvature."""
        base = rho[0] if self.parameter is None else rho[self.parameter[pairs]]
        value, slope, curvature = base, None, None
        if self.power is not None:
            value, slope, curvature = _power_with_derivatives(base, self.power[pairs])
        if self.factor is not None:
            factor = self.factor[pairs]
            value = factor * value
            slope = factor if slope is None else factor * slope
            curvature = None if curvature is None else factor * curvature
        return value, slope, curvature

    def take(self, pairs: Ints) -> "PairCorrelation":
        """Return the rule for some of the pairs."""
        parts: list[Any] = [self.parameter, self.power, self.factor]
        return PairCorrelation(*(None if each is None else each[pairs] for each in parts))


def _power_with_derivatives(base: Floats, power: Floats) -> tuple[Floats, Floats, Floats]:
    at_zero = base == 0
    safe = np.where(at_zero, 1.0, base)
    value = np.exp(power * np.log(safe))
    slope = power * value
    slope *= 1.0 / safe
    curvature = (power - 1.0) * slope
    curvature *= 1.0 / safe
    if at_zero.any():
        # Powers are at least 1. Between 1 and 2 the curvature is infinite; zero stands in.
        value = np.where(at_zero, 0.0, value)
        slope = np.where(at_zero, np.isclose(power, 1.0, rtol=1e-9), slope)
        curvature = np.where(at_zero, 2.0 * np.isclose(power, 2.0, rtol=1e-9), curvature)
    return value, slope, curvature
