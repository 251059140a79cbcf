"""Fine and Gray's model: a margin for the cumulative incidence of one cause among several."""

from dataclasses import dataclass

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.problem.plan import Plan
from marginal_frailty.estimation.problem.step_plan import StepPlan
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.subdistribution.incidence_plan import IncidencePlan
from marginal_frailty.messages import show
from marginal_frailty.model_kinds.marginal import MarginalModel

_RATIOS = {
    "odds": "the odds ratio of the cumulative incidence",
    "hazard": "the subdistribution hazard ratio",
}


@dataclass(frozen=True)
class SubdistributionModel(MarginalModel):
    """Those who fail from another cause stay at risk, weighted by the curve of censoring."""

    ordinary_hazard = False
    takes_grouped_ties = False
    ratio_prefix = "subdistribution "

    def extend(self, plan: Plan, weights: Floats) -> Plan:
        assert isinstance(plan, StepPlan)
        return IncidencePlan.of(plan, weights) or plan

    def is_true_likelihood(self, rows: Observations, settings: Settings) -> bool:
        return False

    def ratio_is_conditional(self, model: FittedModel) -> bool:
        return False

    def describe_outcomes(self, model: FittedModel) -> str:
        return f"{model.n_events:.10g} events of its cause"

    def meaning(self, model: FittedModel) -> str:
        return _RATIOS.get(model.margin.quantity) or super().meaning(model)

    def survival_means(self, model: FittedModel) -> str:
        return f"one minus the incidence of cause {show(model.schema.roles.statuses[0])}"
