"""A curve in the form that scikit-survival's tools expect."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data.columns import read_times
from marginal_frailty.data.outcomes.times import last_at_or_before


@dataclass(eq=False)
class StepFunction:
    """A right-continuous curve: ``y[i]`` from time ``x[i]`` on, and ``start`` before ``x[0]``.

    As in scikit-survival, a call returns ``a`` times that value plus ``b``.
    """

    x: Floats
    y: Floats
    start: float
    a: float = 1.0
    b: float = 0.0

    @property
    def domain(self) -> tuple[float, float]:
        """The times that the training data cover."""
        return 0.0, float(self.x[-1])

    def __call__(self, times: Any) -> Any:
        """Evaluate at one time or at an array of them."""
        at = np.asarray(times)
        if at.size and at.dtype != np.float64 and at.dtype.kind not in "iu":
            # Single precision and time spans are read as the fitter reads them.
            at = read_times(pd.Series(at.ravel(), name="times"), self.x).reshape(at.shape)
        if not np.isfinite(at := at.astype(np.float64, copy=False)).all():
            raise ValueError("times must be finite, and within the span of the fit.")
        if not ((at >= 0) & (at <= self.x[-1] * (1 + 1e-10))).all():
            raise ValueError(f"times must be within [0, {self.x[-1]:g}], the span of the fit.")
        return self.a * self._at(at)[()] + self.b

    def _at(self, times: Floats) -> Floats:
        step = last_at_or_before(self.x, times)
        return np.where(step < 0, self.start, self.y[step])

    def __eq__(self, other: object) -> bool:
        """Compare by value."""
        if not isinstance(other, StepFunction):
            return NotImplemented
        names = [each.name for each in fields(StepFunction)]
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def __hash__(self) -> int:
        """Agree with equality, so that curves can be keys."""
        return hash(float(self.y[-1]))


@dataclass(eq=False)
class SmoothFunction(StepFunction):
    """The same for a smooth baseline. A call is exact between the times ``x`` too."""

    predict: Callable[[Floats], pd.DataFrame] = field(kw_only=True, repr=False)

    def _at(self, times: Floats) -> Floats:
        return np.reshape(self.predict(times.ravel()), times.shape) if times.size else times
