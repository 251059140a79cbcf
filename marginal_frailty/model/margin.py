"""Stage 3, the margin: from a subject's exposure u to its cumulative hazard H = -log S."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.messages import show
from marginal_frailty.model.jets import Value, value_of, where

# Over a narrower interval, relative to u, a difference of H loses more digits than two nodes do.
_NARROW = 2e-3
_NODES = 0.5 - np.sqrt(1 / 12), 0.5 + np.sqrt(1 / 12)


class Margin(ABC):
    """A link between exposure and survival. Its formulas take arrays or jets."""

    n_parameters: ClassVar[int] = (
        0  # those that were estimated, so that curves inherit their errors
    )

    @abstractmethod
    def hazard(self, u: Value) -> Value:
        """Return H, which rises from 0 at u = 0."""

    @abstractmethod
    def log_slope(self, u: Value) -> Value:
        """Return the logarithm of dH/du."""

    @abstractmethod
    def exposure(self, hazard: Any) -> Any:
        """Return the u with this H."""

    @property
    def quantity(self) -> str:
        """What ``exp(coef)`` is a ratio of."""
        return "exposure"

    @property
    def conjugate_variance(self) -> float | None:
        """The variance of the gamma frailty given which ``exp(coef)`` is a hazard ratio, if any."""
        return None

    @property
    def memoryless(self) -> bool:
        """Whether H is u, so that a subject's hazard does not depend on its past."""
        return self.conjugate_variance == 0

    def log_mean_slope(self, low: Value, high: Value) -> Value:
        """Return ``log((H(high) - H(low)) / (high - low))``, or its limit where the two meet."""
        width = high - low
        narrow = value_of(width) <= _NARROW * value_of(high)
        left, right = (self.log_slope(low + node * width) for node in _NODES)
        rise = where(narrow, 1.0, self.hazard(high) - self.hazard(low))
        return where(
            narrow,
            left + np.log1p(np.expm1(right - left) / 2.0),
            np.log(rise) - np.log(where(narrow, 1.0, width)),
        )

    def parameter_shifts(self, u: Floats) -> Floats:
        """Return, for each parameter, the change of ``log u`` that moves H as a unit of it does."""
        return np.empty((0, *u.shape))

    def limit(self, log_u: Floats, reach: Floats) -> Floats:
        """Return a confidence limit of H, from the signed half-width of one of ``log u``."""
        return np.asarray(self.hazard(np.exp(log_u + reach)))

    def __repr__(self) -> str:
        return type(self).__name__


@dataclass(frozen=True, repr=False)
class Logarithmic(Margin):
    """``S = (1 + r u) ** (-1 / r)``. Proportional odds are r = 1."""

    r: float

    def hazard(self, u: Value) -> Value:
        return np.log1p(u) if self.r == 1 else np.log1p(self.r * u) / self.r

    def log_slope(self, u: Value) -> Value:
        return -np.log1p(self.r * u)

    def exposure(self, hazard: Any) -> Any:
        return np.expm1(self.r * hazard) / self.r

    @property
    def quantity(self) -> str:
        return "odds" if self.r == 1 else "exposure"

    @property
    def conjugate_variance(self) -> float:
        return self.r

    def __repr__(self) -> str:
        return "proportional odds" if self.r == 1 else f"S = (1 + r u)^(-1/r), r = {self.r:g}"


@dataclass(frozen=True, repr=False)
class Hazards(Margin):
    """Cox's proportional hazards, the limit at r = 0."""

    def hazard(self, u: Value) -> Value:
        return u

    def log_slope(self, u: Value) -> Value:
        return 0.0

    def log_mean_slope(self, low: Value, high: Value) -> Value:
        return 0.0

    def exposure(self, hazard: Any) -> Any:
        return hazard

    @property
    def quantity(self) -> str:
        return "hazard"

    @property
    def conjugate_variance(self) -> float:
        return 0.0

    def __repr__(self) -> str:
        return "proportional hazards"


ODDS = Logarithmic(1.0)


def as_margin(margins: Any) -> Margin:
    """Interpret the ``margins`` argument."""
    if isinstance(margins, Margin):
        return margins
    r = {"odds": 1, "hazards": 0}.get(margins) if isinstance(margins, str) else margins
    if isinstance(r, bool) or not isinstance(r, int | float | np.number) or not 0 <= r < np.inf:
        raise ValueError(
            f"margins must be 'odds', 'hazards' or a number r >= 0, not {show(margins)}."
        )
    return Logarithmic(float(r)) if r else Hazards()
