"""The marginal model with correlated gamma frailties, whose dependence is fitted second."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.structures import AR1, ByGroup, Exchangeable
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.dependence_intervals import (
    DependenceIntervals,
    variance_error,
)
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.test_outcome import Test
from marginal_frailty.estimation.model_kind import HeldOut, ModelKind
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.problem.layout import lay_out
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.two_stage.add_dependence import add_dependence
from marginal_frailty.estimation.two_stage.excess import Request
from marginal_frailty.estimation.two_stage.second_stage import SecondStage, row_multiples
from marginal_frailty.estimation.variance.sandwich import Sandwich
from marginal_frailty.inference.dependence.agreement import with_two_stages_agreeing
from marginal_frailty.inference.dependence.two_stage_profile import Profile
from marginal_frailty.model.correlated_gamma import Gamma
from marginal_frailty.model.likelihood.objective import Evaluation
from marginal_frailty.model_kinds import dependence_notes
from marginal_frailty.model_kinds.marginal import MarginalModel


@dataclass(frozen=True)
class TwoStageModel(MarginalModel):
    """The margins come from a fit under independence. Rho and the variance are fitted at those."""

    has_variance = True
    whole_structures = (Exchangeable, ByGroup)
    harm_of_ties = " and inflates the dependence"
    cure_for_gap_times = (
        "Use SharedFrailtyFitter, or likelihood='full' with frailty='exponential'. Gamma frailties "
        "do not help, as their first stage assumes independence."
    )

    def conflicts(self, settings: Settings, roles: Roles) -> Iterator[str]:
        full = settings.likelihood == "full"
        if full and isinstance(settings.structure, AR1):
            yield (
                "likelihood='full' with corr='ar1' cannot be combined with frailty='gamma'. Use "
                "frailty='exponential' or, if the clusters' sizes do not depend on their events, "
                "likelihood='pairwise'."
            )
        if roles.cluster_col is None or settings.structure is None:
            yield (
                "frailty='gamma' needs a cluster_col, and cannot be combined with "
                "corr='independence'. To fit no dependence, leave frailty out."
            )
        if not settings.robust:
            yield (
                "frailty='gamma' cannot be combined with robust=False: only the sandwich allows "
                "for its two stages."
            )
        if full and type(settings.frailty) is not Gamma:
            yield (
                f"likelihood='full' cannot be combined with frailty={settings.frailty!r}, which "
                "defines only pairs."
            )

    @property
    def without_frailties(self) -> ModelKind:
        return MarginalModel()

    def first_stage(self, settings: Settings) -> Settings:
        return settings.independent

    def is_true_likelihood(self, rows: Observations, settings: Settings) -> bool:
        return False

    def finish(
        self, model: FittedModel, problem: Problem, at: Evaluation, sandwich: Sandwich | None
    ) -> FittedModel:
        return add_dependence(model, problem, at, sandwich)

    def solver_dependence(self, model: FittedModel, problem: Problem) -> Floats:
        return np.empty(0)

    def held_out(self, model: FittedModel, rows: Observations, u: Floats) -> HeldOut:
        settings, weights, excess = model.settings, rows.row_weights, 0.0
        pairing, rho = self._known_pairs(model, rows)
        if pairing is not None:
            stage = SecondStage.of(rows, settings, pairing, rows.events, u, weights)
            excess = stage.likelihood(Request(rho, model.frailty.variance, 0)).value
            weights = weights * row_multiples(rows, pairing)
        return HeldOut(lay_out(rows, settings, rows.events, weights, None), rho, excess)

    def dependence_intervals(
        self, model: FittedModel, analyse: Callable[[], Analysis], alpha: float
    ) -> DependenceIntervals:
        found = Profile(model, analyse().two_stage).limits(alpha)
        return with_two_stages_agreeing(model, found, alpha)

    def later_influence(self, analysis: Analysis) -> Floats:
        return analysis.two_stage.natural_influence

    def equal_correlations(self, analysis: Analysis) -> Test:
        return Profile(analysis.model, analysis.two_stage).equality_test()

    def at_cap(self, model: FittedModel) -> bool:
        return False

    def dependence_columns(
        self, model: FittedModel, intervals: DependenceIntervals, level: str
    ) -> dict[str, Floats]:
        return {
            f"kendall tau lower {level}": intervals.tau[:, 0],
            f"kendall tau upper {level}": intervals.tau[:, 1],
            "cross ratio": model.frailty.cross_ratio(model.rho),
        }

    def allows_gap_times(self, settings: Settings) -> bool:
        return False

    def frailty_name(self, model: FittedModel) -> str:
        return type(model.frailty).__name__.lower()

    def describe(self, model: FittedModel) -> list[tuple[str, str]]:
        words = f"{self.frailty_name(model)}, in two stages{dependence_notes.on_holding(model)}"
        return [*super().describe(model), ("frailty", words)]

    def dependence_notes(self, model: FittedModel, intervals: DependenceIntervals) -> list[str]:
        settings, lines = model.settings, dependence_notes.on_rho_at_bound(model)
        ends = [intervals.tau, *[intervals.rho] * (settings.rho is None)]
        if settings.estimates_variance:
            ends.append(intervals.variance)
            if not model.rho.any():
                lines.append("With rho at 0 the data say nothing of the frailties' variance.")
            elif np.isnan(variance_error(model)):
                lines.append(dependence_notes.on_spread_at_bound(model))
        lines += dependence_notes.on_missing(model, ends) + dependence_notes.on_tests(intervals)
        if intervals.variance_is_vague and settings.rho is None:
            steadier = " Kendall's tau is far steadier: report that."
            lines.append(
                "The data say little about the frailties' variance, or rho and the cross ratio, "
                f"which trade off against it.{steadier * (not dependence_notes.on_tau(model))}"
            )
        elif intervals.variance_is_vague:
            lines.append("The data say little about the frailties' variance or the cross ratio.")
        return lines
