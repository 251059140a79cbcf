"""One gamma frailty for each cluster, on Cox's hazard: its margin, and its variance's scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import fdtri

from marginal_frailty.arrays import Floats
from marginal_frailty.model.jets import Value
from marginal_frailty.model.margin import Hazards, Logarithmic, Margin

MOST_VARIANCE = 100.0
_BEND = 1.0 - 1.0 / MOST_VARIANCE
_SERIES = Polynomial([(-1) ** k / (k + 1) for k in range(12)])
_SMALL = 0.02


def variance_at(share: float) -> tuple[float, float, float]:
    """Return the variance at the solver's parameter in [0, 1], and its two derivatives."""
    stretch = 1.0 / (1.0 - _BEND * share)
    variance = MOST_VARIANCE if share == 1 else share * stretch
    return variance, stretch**2, 2.0 * _BEND * stretch**3


def share_at(variance: float) -> float:
    """Undo `variance_at`."""
    return 1.0 if variance == MOST_VARIANCE else variance / (1.0 + _BEND * variance)


def log1p_ratio(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return ``log(1 + x) / x`` and two derivatives, with all their digits down to 0."""
    small = x < _SMALL
    safe = np.where(small, 1.0, x)
    inverse = 1.0 / (1.0 + safe)
    value = np.log1p(safe) / safe
    slope = (inverse - value) / safe
    bend = -(inverse * inverse + 2.0 * slope) / safe
    near = x[small]
    for order, each in enumerate((value, slope, bend)):
        each[small] = _SERIES.deriv(order)(near)
    return value, slope, bend


def median_hazard_ratio(variance: float) -> float:
    """Return the median of the larger of two clusters' frailties over the smaller."""
    return float(fdtri(2.0 / variance, 2.0 / variance, 0.75)) if variance else 1.0


@dataclass(frozen=True, repr=False)
class Averaged(Margin):
    """Cox's model averaged over the frailty. Its variance is a parameter of every curve."""

    variance: float

    @property
    def _known(self) -> Margin:
        return Logarithmic(self.variance) if self.variance else Hazards()

    def hazard(self, u: Value) -> Value:
        return self._known.hazard(u)

    def log_slope(self, u: Value) -> Value:
        return self._known.log_slope(u)

    def exposure(self, hazard: Any) -> Any:
        return self._known.exposure(hazard)

    @property
    def quantity(self) -> str:
        return "hazard"

    @property
    def conjugate_variance(self) -> float:
        return self.variance

    def shift_by_variance(self, u: Floats) -> Floats:
        """Return the change of ``log u`` that moves H as far as a unit of the variance does."""
        u = np.minimum(u, 1e100)
        return u * (1.0 + self.variance * u) * log1p_ratio(self.variance * u)[1]

    def limit(self, log_u: Floats, reach: Floats) -> Floats:
        """Return a Wald limit of H on the scale of its logarithm, from a half-width in log u."""
        u = np.exp(np.minimum(log_u, 230.0))
        x = self.variance * u
        ratio = log1p_ratio(x)[0]
        return np.asarray(u * ratio * np.exp(reach / ((1.0 + x) * ratio)))
