"""Placing the rows of a fit on a smooth baseline."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.problem.plan import Plan
from marginal_frailty.estimation.solvers.rho_step import maximise_rho
from marginal_frailty.model.baseline.shape import Shapes
from marginal_frailty.model.baseline.smooth_basis import SmoothBasis


@dataclass(frozen=True)
class SmoothPlan(Plan):
    """The times at which each row reads a shape."""

    observations: Observations
    n_strata: int
    shape: Shapes

    sweep = staticmethod(maximise_rho)

    @property
    def events(self) -> Bools:
        return self.observations.events

    def basis(self, order: Ints, event_weight: Floats) -> SmoothBasis:
        """Lay the baseline out for the rows in this order."""
        data = self.observations
        lower, points, seen = data.durations, [data.durations], data.exits
        if data.lower is not None:
            lower, seen = data.lower, np.append(seen, data.lower)
            points.append(np.where(data.events, lower, -1.0))
        if data.truncated:
            points.append(data.starts)
        return SmoothBasis(
            shape=self.shape,
            at=np.array(points).take(order, axis=1),
            lower=lower[order],
            has_entry=data.truncated,
            stratum=data.stratum[order],
            n_strata=self.n_strata,
            event_weight=event_weight,
            seen=seen,
        )
