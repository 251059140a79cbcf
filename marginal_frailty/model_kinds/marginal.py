"""The paper's model: a margin of the population, and correlated exponential frailties."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import ClassVar

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.correlation.dependence import read_rho
from marginal_frailty.correlation.structures import AR1, ByGroup, Exchangeable
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.dependence_intervals import DependenceIntervals
from marginal_frailty.estimation.fitted.fitted_hazards import marginal_residuals
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.history_slopes import HazardSlopes, HistorySums
from marginal_frailty.estimation.fitted.test_outcome import Test
from marginal_frailty.estimation.model_kind import HeldOut, ModelKind
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.problem.layout import Layout, lay_out
from marginal_frailty.estimation.problem.pairing import Pairing, pair_up
from marginal_frailty.estimation.problem.refusals import check_correlations
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.variance.sandwich import Sandwich
from marginal_frailty.inference.dependence.agreement import with_rho_agreeing
from marginal_frailty.inference.dependence.rho_intervals import intervals_and_tests, wald_intervals
from marginal_frailty.inference.hypotheses import equality_test
from marginal_frailty.messages import NoMeaning, listing, show, warn
from marginal_frailty.model.clusters.history import Curves, Frailties
from marginal_frailty.model.likelihood.objective import Evaluation
from marginal_frailty.model_kinds import correlated_posteriors, correlated_slopes, dependence_notes

_RATIOS = {"odds": "the marginal odds ratio of failure", "hazard": "the marginal hazard ratio"}


@dataclass(frozen=True)
class MarginalModel(ModelKind):
    """The coefficients, the baseline and rho are fitted together. Independence is rho = 0."""

    whole_structures: ClassVar[tuple[type, ...]] = (Exchangeable, ByGroup, AR1)

    def conflicts(self, settings: Settings, roles: Roles) -> Iterator[str]:
        if settings.frailty_variance is None:
            return
        if roles.cluster_col is not None and settings.structure is not None:
            yield "frailty_variance needs frailty='gamma': exponential frailties have variance 1."
        yield (
            "frailty_variance needs frailty='gamma' with clusters and a correlation. Without "
            "those there are no frailties, so leave it out."
        )

    def check(self, problem: Problem, rows: Observations, roles: Roles, settings: Settings) -> None:
        check_correlations(problem, problem.pairing, rows, settings)

    def lay_out(
        self,
        rows: Observations,
        settings: Settings,
        events: Bools,
        weights: Floats,
        pairing: Pairing | None,
    ) -> Layout:
        return lay_out(rows, settings, events, weights, pairing)

    def held_dependence(self, settings: Settings, pairing: Pairing | None) -> Floats | None:
        if settings.rho is None or pairing is None:
            return None
        return read_rho(settings.rho, pairing.labels, decreasing=pairing.decreasing)

    def is_true_likelihood(self, rows: Observations, settings: Settings) -> bool:
        sampled = rows.weights is not None and not settings.weights_are_counts
        if sampled or (rows.repeats_events and settings.robust):
            return False
        largest = np.bincount(rows.subjects.cluster).max()
        if largest == 1 or settings.likelihood == "full":
            return True
        return bool(largest == 2 and settings.structure is not None and not rows.subjects.truncated)

    def finish(
        self, model: FittedModel, problem: Problem, at: Evaluation, sandwich: Sandwich | None
    ) -> FittedModel:
        if model.at_cap:
            _warn_at_cap(model)
        return model

    def solver_dependence(self, model: FittedModel, problem: Problem) -> Floats | None:
        if set(problem.labels) != set(model.rho_labels):
            return None
        dependence = model.dependence
        return np.empty(0) if dependence is None else dependence.at_labels(problem.labels)

    def held_out(self, model: FittedModel, rows: Observations, u: Floats) -> HeldOut:
        pairing, rho = self._known_pairs(model, rows)
        return HeldOut(lay_out(rows, model.settings, rows.events, rows.row_weights, pairing), rho)

    def _known_pairs(self, model: FittedModel, rows: Observations) -> tuple[Pairing | None, Floats]:
        """Pair up other rows, and return the parameters that give them the fitted correlations."""
        settings, dependence = model.settings, model.dependence
        pairing = pair_up(rows.subjects, settings, rows.events[rows.last_rows], dependence)
        whole = settings.likelihood == "full"
        return pairing, dependence.base if dependence and whole else np.ones(1)

    def ratio_is_conditional(self, model: FittedModel) -> bool:
        matched = bool(model.margin.conjugate_variance == model.frailty.variance)
        return matched and not model.settings.estimates_variance

    def dependence_intervals(
        self, model: FittedModel, analyse: Callable[[], Analysis], alpha: float
    ) -> DependenceIntervals:
        found = wald_intervals(model, alpha) or intervals_and_tests(analyse(), alpha)
        return with_rho_agreeing(model, found, alpha)

    def equal_correlations(self, analysis: Analysis) -> Test:
        return equality_test(analysis)

    def at_cap(self, model: FittedModel) -> bool:
        return model.estimates_dependence and bool((model.rho == 1).any())

    def pair_correlations(
        self, model: FittedModel, members: Callable[[], pd.DataFrame], first: Ints, second: Ints
    ) -> Floats:
        if model.dependence is None:
            return np.zeros(len(first))
        return model.dependence.of_pairs(members(), first, second)

    def has_cluster_effects(self, model: FittedModel) -> bool:
        return model.dependence is not None and model.dependence.is_uniform

    def posterior_frailties(
        self, model: FittedModel, rows: Observations, alpha: float, factors: Floats | None = None
    ) -> Frailties:
        return correlated_posteriors.posterior_frailties(model, rows, alpha, factors)

    def conditional_hazards(
        self, model: FittedModel, rows: Observations, cluster: Ints, members: pd.DataFrame
    ) -> Curves:
        return correlated_posteriors.conditional_hazards(model, rows, cluster, members)

    def history_sums(self, model: FittedModel, rows: Observations) -> HistorySums:
        return correlated_slopes.history_sums(model, rows)

    def conditional_slopes(
        self,
        model: FittedModel,
        rows: Observations,
        cluster: Ints,
        members: pd.DataFrame,
        u: Floats,
    ) -> HazardSlopes:
        return correlated_slopes.conditional_slopes(model, rows, cluster, members, u)

    def martingale_residuals(self, model: FittedModel, rows: Observations) -> Floats:
        return marginal_residuals(model, rows)

    def draw(
        self,
        model: FittedModel,
        members: pd.DataFrame,
        cluster: Ints,
        survived: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        if survived.any() and model.settings.structure is not None:
            raise NoMeaning(
                f"simulate cannot take the late entries in column "
                f"{show(model.schema.roles.entry_col)}: with correlated frailties, who survives to "
                "enter depends on the cluster. Simulate without that column, put it back, and keep "
                "the rows whose new time is after their entry."
            )
        hazard = model.frailty.draw(model.dependence, members, cluster, rng).hazard
        return np.asarray(model.margin.exposure(model.margin.hazard(survived) + hazard))

    def allows_gap_times(self, settings: Settings) -> bool:
        return settings.likelihood == "full"

    def describe(self, model: FittedModel) -> list[tuple[str, str]]:
        settings, facts = model.settings, [("margins", repr(model.margin))]
        if model.schema.roles.cluster_col is not None:
            structure = "independence" if settings.structure is None else repr(settings.structure)
            held = " (rho held fixed)" * (settings.rho is not None)
            facts.append(("correlation", structure + held))
        return facts

    def meaning(self, model: FittedModel) -> str:
        margin = model.margin
        words = _RATIOS.get(margin.quantity, f"the ratio of the scaled baselines u in {margin!r}")
        words += ", and the hazard ratio given frailty" * model.ratio_is_conditional
        if model.schema.roles.is_cause_specific:
            words += (
                ". It is cause-specific: other causes count as censored, so it is not a "
                "ratio of risks"
            )
        return words

    def survival_means(self, model: FittedModel) -> str | None:
        roles = model.schema.roles
        if roles.is_cause_specific:
            return f"net of cause {show(roles.statuses[0])}, as if others were absent: no real risk"
        return None

    def dependence_notes(self, model: FittedModel, intervals: DependenceIntervals) -> list[str]:
        return [
            *dependence_notes.on_rho_at_bound(model),
            *dependence_notes.on_missing(model, [intervals.rho]),
            *dependence_notes.on_tests(intervals),
        ]


def _warn_at_cap(model: FittedModel) -> None:
    labels = compress(model.rho_labels, model.rho == 1)
    warn(
        f"rho is at its upper bound of 1 ({listing(labels)}). The model caps dependence there, at "
        "Kendall's tau = 1/3. This often happens by chance, and the standard errors allow for it; "
        "but if the true dependence exceeds the cap, the correlations and the predictions given "
        f"the cluster are too weak, and the coefficients are biased. {model.beyond_cap}"
        + " Its coefficients are those of corr='independence'."
        * (model.settings.likelihood != "full")
    )
