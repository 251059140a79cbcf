"""The margin: from a subject's scaled baseline u to its cumulative hazard H = -log S.

The scaled baseline is the cumulative baseline Lambda times the partial hazard ``exp(z'beta)``.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.messages import is_number, show
from marginal_frailty.model.jets import Value, value_of, where

# Over a narrower interval, relative to u, two-point Gauss quadrature of the slope is more accurate
# than a difference of H.
_NARROW = 2e-3
_NODES = 0.5 - np.sqrt(1 / 12), 0.5 + np.sqrt(1 / 12)


class Margin(ABC):
    """A link between the scaled baseline u and survival.

    Write its formulas with NumPy's functions. They are also called with jets, which are arrays that
    carry their own derivatives: see `marginal_frailty.model.jets`.
    """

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
        """Invert `hazard`: return the scaled baseline u that has this H."""

    @property
    def quantity(self) -> str:
        """What ``exp(coef)`` is a ratio of."""
        return "exposure"

    @property
    def conjugate_variance(self) -> float | None:
        """The frailty variance that makes ``exp(coef)`` a conditional hazard ratio, if any."""
        return None

    @property
    def memoryless(self) -> bool:
        """Whether H is u, so that a subject's hazard does not depend on its past."""
        return self.conjugate_variance == 0

    @property
    def starts_vertically(self) -> bool:
        """Whether dH/du is infinite at u = 0."""
        return False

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
        """Return one end of a confidence interval of H, from a signed half-width in ``log u``."""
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
    if not is_number(r) or not 0 <= r < np.inf:
        raise ValueError(
            f"margins must be 'odds', 'hazards' or a number r >= 0, not {show(margins)}."
        )
    return Logarithmic(float(r)) if r else Hazards()
