"""``Lambda(t) = (t / scale) ** shape``, which is a spline with two knots that starts at time 0."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from marginal_frailty.arrays import Floats, counted_quantiles
from marginal_frailty.model.baseline.shape import NamedParameters
from marginal_frailty.model.baseline.spline import Spline


@dataclass(frozen=True, repr=False)
class Weibull(Spline):
    """The knots only say where the solver reads ``log Lambda``. They do not change the model."""

    starts_at_entry: ClassVar[bool] = False
    only_choice: bool = False  # whether the fit would refuse every other baseline

    def __repr__(self) -> str:
        return "Weibull"

    @classmethod
    def around(cls, times: Floats, counts: Floats, *, only_choice: bool = False) -> "Weibull":
        """Return one whose parameters are well determined by events at these times."""
        order, low, high = np.argsort(times), 1.0, 1.0
        if len(times):
            low, high = counted_quantiles(times[order], counts[order], np.array([0.05, 0.95]))
        return cls(
            np.array([low if low < 0.999 * high else high / 2.0, high]), only_choice=only_choice
        )

    @property
    def breaks(self) -> Floats:
        return np.empty(0)

    def named(self, parameters: Floats) -> NamedParameters:
        (first, last), rise = self._log_knots, parameters[1] - parameters[0]
        shape = rise / (last - first)
        values = np.array([first - parameters[0] / shape, np.log(shape)])
        slopes = np.array([[-parameters[1] / shape, parameters[0] / shape], [-1.0, 1.0]]) / rise
        return NamedParameters(["scale", "shape"], values, slopes)

    def fault(self, lower: Floats, upper: Floats) -> str:
        if (upper == 0).any():
            pieces = "; or use baseline_estimation_method='piecewise'" * (not self.only_choice)
            return (
                f"{(upper == 0).sum()} event(s) are at time 0, where the Weibull has no density. "
                "Give each a small positive time or, in fit_interval_censoring, an upper bound "
                f"above 0{pieces}."
            )
        return f"one event is too few for a scale and a shape. {self._cure}" * (len(upper) < 2)

    def advice(self, parameter: int) -> str:
        return f"the data do not determine the Weibull's scale and shape. {self._cure}"

    @property
    def _cure(self) -> str:
        if self.only_choice:
            return (
                "Merge any strata with few events. If all entries are late, count time from the "
                "latest moment before which nobody can fail. With these entries, "
                "truncation='cluster' takes no other baseline."
            )
        return "Merge any strata with few events, or use baseline_estimation_method='piecewise'."
