"""Setting up a subdistribution, in which rows with a competing event stay at risk."""

from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.estimation.problem.layout import lay_out
from marginal_frailty.estimation.problem.plan import Plan
from marginal_frailty.estimation.problem.step_plan import StepPlan
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.subdistribution.censoring_curve import Censoring
from marginal_frailty.estimation.subdistribution.extended_risk_sets import ExtendedRiskSets
from marginal_frailty.estimation.subdistribution.incidence_objective import (
    IncidenceObjective,
    sweep,
)
from marginal_frailty.model.baseline.step_basis import StepBasis
from marginal_frailty.model.likelihood.objective import Objective

_GOLDEN = (np.sqrt(5.0) - 1.0) / 2.0


@dataclass(frozen=True)
class IncidencePlan(Plan):
    """A plan in which each row with a competing event has an imputed censoring time.

    Those times serve only for starting values and for checks of the design. The objective itself
    averages over all the possible times.
    """

    imputed: StepPlan
    censoring: Censoring
    rows: Ints

    sweep = staticmethod(sweep)

    @classmethod
    def of(cls, plan: StepPlan, weights: Floats) -> "IncidencePlan | None":
        """Return None unless some rows have a competing event."""
        data, rank = plan.observations, plan.rank.copy()
        if data.competing is None or data.censoring_stratum is None or not data.competing.any():
            return None
        censored, rows = ~(data.events | data.competing), np.flatnonzero(data.competing)
        censoring = Censoring.of(plan.rank, data.censoring_stratum, censored, weights)
        # These quantiles are evenly spread, and do not depend on the order of the rows.
        rank[rows] = censoring.draw(rows, (rank[rows] + 1) * _GOLDEN % 1.0)
        return cls(replace(plan, rank=rank), censoring, rows)

    @property
    def events(self) -> Bools:
        return self.imputed.events

    def basis(self, order: Ints, event_weight: Floats) -> StepBasis:
        return self.imputed.basis(order, event_weight)

    def complete(self, imputed: Objective, settings: Settings) -> Objective:
        """Replace the imputed rows' terms by their means."""
        data, weights = self.imputed.observations, self.censoring.weights.copy()
        weights[self.rows] = 0.0
        others = lay_out(data, settings, data.events, weights, None).likelihood
        assert isinstance(imputed.basis, StepBasis)
        risk_sets = ExtendedRiskSets.of(
            self.censoring, self.rows, data.stratum[self.rows], imputed.basis.grid
        )
        return IncidenceObjective.of(imputed, others, risk_sets, settings.margin)
