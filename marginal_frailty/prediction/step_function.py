"""A curve in the form that scikit-survival's tools expect."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.data.times import last_at_or_before


@dataclass(frozen=True, eq=False)
class StepFunction:
    """A right-continuous curve: ``y[i]`` from time ``x[i]`` on, and ``start`` before ``x[0]``."""

    x: Floats
    y: Floats
    start: float
    # scikit-survival's curves are ``a * y + b``.
    a: float = 1.0
    b: float = 0.0

    @property
    def domain(self) -> tuple[float, float]:
        """The times that the training data cover."""
        return 0.0, float(self.x[-1])

    def __call__(self, times: Any) -> Any:
        """Evaluate at one time or at an array of them."""
        at = np.asarray(times, dtype=np.float64)
        if not ((at >= 0) & (at <= self.x[-1] * (1 + 1e-10))).all():
            raise ValueError(f"times must be within [0, {self.x[-1]:g}], the span of the fit.")
        step = last_at_or_before(self.x, at)
        return np.where(step < 0, self.start, self.y[step])[()]
