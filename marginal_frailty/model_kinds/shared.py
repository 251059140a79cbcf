"""Cox's model with one frailty for each cluster, of any `SharedDistribution`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.cluster_frailties import (
    ClusterFrailties,
    scaled_baseline_at_risk,
)
from marginal_frailty.estimation.fitted.dependence_intervals import (
    DependenceIntervals,
    variance_error,
)
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.history_slopes import HazardSlopes, HistorySums
from marginal_frailty.estimation.model_kind import HeldOut, ModelKind
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.problem.identification import check_shared_frailty
from marginal_frailty.estimation.problem.layout import Layout
from marginal_frailty.estimation.problem.pairing import Pairing
from marginal_frailty.estimation.problem.refusals import require_one_weight
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.variance.sandwich import Sandwich
from marginal_frailty.inference.dependence.agreement import with_variance_agreeing
from marginal_frailty.inference.dependence.variance_intervals import (
    narrow_intervals,
    profile_intervals,
)
from marginal_frailty.model.clusters.history import Curves, Frailties
from marginal_frailty.model.distributions.distribution import Averaged, SharedDistribution
from marginal_frailty.model.frailty import Frailty
from marginal_frailty.model.likelihood.objective import Evaluation
from marginal_frailty.model.likelihood.shared_clusters import Shared, share_at, variance_at
from marginal_frailty.model.likelihood.terms import Likelihood
from marginal_frailty.model.margin import Margin
from marginal_frailty.model_kinds import dependence_notes
from marginal_frailty.model_kinds.marginal import MarginalModel
from marginal_frailty.model_kinds.shared_variance import with_shared_frailty
from marginal_frailty.threads import thread_count


def distribution(frailty: Frailty) -> SharedDistribution:
    """Return the frailty of a shared model, with its own type."""
    assert isinstance(frailty, SharedDistribution)
    return frailty


def _is_steady(model: FittedModel) -> bool:
    """Tell whether every subject's linear predictor is known to be constant in time."""
    rows = model.data("A fit")
    if model.schema.periods is not None or model.schema.roles.outcome != "start-stop":
        return model.schema.periods is None
    # Without an id_col, all the rows of a cluster may be one subject's.
    owner = rows.cluster if model.schema.roles.id_col is None else rows.row_subject
    one_row = np.empty(owner.max() + 1, dtype=np.intp)
    one_row[owner] = np.arange(rows.n_rows)
    return all(np.allclose(z, z[one_row[owner]], 0.0, 1e-9 * np.ptp(z)) for z in rows.covariates)


@dataclass(frozen=True)
class SharedModel(ModelKind):
    """The coefficients, the baseline and the frailty's variance are fitted together."""

    has_variance = True
    takes_grouped_ties = takes_other_margins = False
    ratio_prefix = "within-cluster "
    to_small_sample = "small_sample=True"

    def check(self, problem: Problem, rows: Observations, roles: Roles, settings: Settings) -> None:
        require_one_weight(rows, roles, "have no meaning under a shared frailty")
        check_shared_frailty(problem, rows, roles, settings, distribution(settings.frailty))

    @property
    def without_frailties(self) -> ModelKind:
        return MarginalModel()

    def fits_dependence_jointly(self, settings: Settings) -> bool:
        return True

    def lay_out(
        self,
        rows: Observations,
        settings: Settings,
        events: Bools,
        weights: Floats,
        pairing: Pairing | None,
    ) -> Layout:
        by_cluster = np.empty(rows.n_clusters)
        by_cluster[rows.cluster] = weights
        n_events = np.bincount(rows.cluster[events], minlength=rows.n_clusters)
        frailty = distribution(settings.frailty)
        own = self._given_entry(Shared(frailty, rows.cluster, n_events, by_cluster))
        order, threads = np.arange(rows.n_rows), thread_count(settings.n_threads, rows.n_rows)
        return Layout(own, order, rows.cluster, weights * events, threads, lambda: own, 1)

    def _given_entry(self, clusters: Shared) -> Likelihood:
        """Allow for late entry, which here says nothing about the frailty."""
        return clusters

    def held_dependence(self, settings: Settings, pairing: Pairing | None) -> Floats | None:
        variance = settings.frailty_variance
        return None if variance is None else np.array([share_at(variance)])

    def is_true_likelihood(self, rows: Observations, settings: Settings) -> bool:
        return rows.weights is None or settings.weights_are_counts

    def finish(
        self, model: FittedModel, problem: Problem, at: Evaluation, sandwich: Sandwich | None
    ) -> FittedModel:
        model = with_shared_frailty(model, float(at.parameters.dependence[0]))
        proportional = model.frailty.population_factor is not None and _is_steady(model)
        return replace(model, proportional_in_population=proportional)

    def solver_dependence(self, model: FittedModel, problem: Problem | None = None) -> Floats:
        return np.array([share_at(model.frailty.variance)])

    def held_out(self, model: FittedModel, rows: Observations, u: Floats) -> HeldOut:
        layout = self.lay_out(rows, model.settings, rows.events, rows.row_weights, None)
        return HeldOut(layout, self.solver_dependence(model))

    def margin(self, model: FittedModel) -> Margin:
        return Averaged(distribution(model.frailty))

    def margin_scale(self, at: Evaluation) -> Floats:
        return np.array([1.0 / variance_at(at.parameters.dependence[0])[1]])

    def ratio_is_conditional(self, model: FittedModel) -> bool:
        return True

    def dependence_intervals(
        self, model: FittedModel, analyse: Callable[[], Analysis], alpha: float
    ) -> DependenceIntervals:
        level = model.critical_value(alpha)
        found = narrow_intervals(model, level) or profile_intervals(analyse(), level)
        return with_variance_agreeing(model, found, alpha)

    def pair_correlations(
        self, model: FittedModel, members: Callable[[], pd.DataFrame], first: Ints, second: Ints
    ) -> Floats:
        return np.ones(len(first))

    def has_cluster_effects(self, model: FittedModel) -> bool:
        return True

    def posterior_frailties(
        self, model: FittedModel, rows: Observations, alpha: float, factors: Floats | None = None
    ) -> Frailties:
        own = ClusterFrailties.of(model, rows)
        own = own if factors is None else replace(own, total=own.total * factors)
        (mean, sd), cluster = own.moments, rows.subjects.cluster
        effect = np.array([mean, *own.interval(alpha)])
        return Frailties(mean[cluster], sd[cluster], effect[:, cluster])

    def conditional_hazards(
        self, model: FittedModel, rows: Observations, cluster: Ints, members: pd.DataFrame
    ) -> Curves:
        subjects = np.flatnonzero(cluster >= 0)
        own = ClusterFrailties.of(model, rows).take(cluster[subjects])
        yield subjects, lambda hazard: own.hazard(model.margin.exposure(hazard))

    def history_sums(self, model: FittedModel, rows: Observations) -> HistorySums:
        ends, one_each = np.array([rows.starts, rows.durations]), np.ones(rows.n_clusters, np.intp)
        return HistorySums(np.arange(rows.n_rows), ends, rows.cluster, one_each)

    def conditional_slopes(
        self,
        model: FittedModel,
        rows: Observations,
        cluster: Ints,
        members: pd.DataFrame,
        u: Floats,
    ) -> HazardSlopes:
        own = ClusterFrailties.of(model, rows).take(cluster)
        in_own, in_variance, in_total = own.hazard_slopes(u)
        return HazardSlopes(own.hazard(u), in_own, in_variance[..., None], in_total[..., None])

    def martingale_residuals(self, model: FittedModel, rows: Observations) -> Floats:
        frailty = ClusterFrailties.of(model, rows).moments[0][rows.cluster]
        gains = scaled_baseline_at_risk(model, rows)
        # The mean frailty of a cluster that was never at risk may be infinite.
        return np.asarray(rows.events - np.where(gains > 0, frailty, 0.0) * gains)

    def draw(
        self,
        model: FittedModel,
        members: pd.DataFrame,
        cluster: Ints,
        survived: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        # The frailty has its distribution among those who entered, as in the fit.
        frailty, shock, _ = model.frailty.draw(None, members, cluster, rng)
        with np.errstate(divide="ignore"):
            return np.asarray(survived + shock / frailty)

    def allows_gap_times(self, settings: Settings) -> bool:
        return True

    def hazard_is_mean_count(self) -> bool:
        return False

    def doubts_distribution(self, model: FittedModel, level: float) -> bool:
        own = ClusterFrailties.of(model, model.data("A fit"))
        return bool(ndtr(-own.frailty.right_skew(own.events, own.total)) < level)

    def dependence_name(self, model: FittedModel) -> str:
        return f"The frailty's {model.frailty.parameter_word}"

    def frailty_name(self, model: FittedModel) -> str:
        return distribution(model.frailty).name

    def describe(self, model: FittedModel) -> list[tuple[str, str]]:
        words = f"{self.frailty_name(model)}, shared within clusters"
        return [("frailty", words + dependence_notes.on_holding(model))]

    def meaning(self, model: FittedModel) -> str:
        words = "the hazard ratio within a cluster, between members with the same frailty"
        return words + ". It is not the population's ratio" * bool(model.frailty.variance)

    def model_notes(self, model: FittedModel) -> list[str]:
        lines = [note] if (note := distribution(model.frailty).note) else []
        if model.proportional_in_population and len(model.coef):
            lines.append(
                "The population's hazard ratios, in population_summary, are exp((1 - tau) coef). "
                "Their intervals allow for the error of tau."
                + " Where events repeat, they are those of a first event."
                * bool(model.n_start_stop_rows)
            )
        return lines

    def dependence_notes(self, model: FittedModel, intervals: DependenceIntervals) -> list[str]:
        lines = dependence_notes.on_missing(model, [intervals.variance])
        word = model.frailty.parameter_word
        if not model.frailty.variance:
            lines.append(
                f"The {word} is on its bound of 0, with no standard error: this is Cox's model."
            )
        elif np.isnan(variance_error(model)):
            lines.append(dependence_notes.on_spread_at_bound(model))
        if not np.isnan(intervals.p_no_frailty):
            lines.append(f"Beside the {word}, p tests that there is no frailty (one-sided).")
        return lines
