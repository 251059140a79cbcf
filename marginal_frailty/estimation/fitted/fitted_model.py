"""A fitted model, as data."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.correlation.dependence import Dependence
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.model_kind import ModelKind
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import (
    EffectiveClusters,
    critical_values,
)
from marginal_frailty.messages import NoMeaning
from marginal_frailty.model.baseline.base import Baseline
from marginal_frailty.model.correlated_gamma import EXPONENTIAL
from marginal_frailty.model.frailty import Frailty
from marginal_frailty.model.linear_predictor import ALL, Rows, Selection, linear_predictor
from marginal_frailty.model.margin import Margin


@dataclass(frozen=True)
class FittedModel:
    """The estimates, how they were made, and the data if they are still kept."""

    schema: Schema
    settings: Settings
    coef: Floats
    center: Floats
    dependence: Dependence | None
    rho: Floats  # in the order of the dependence's labels
    baseline: Baseline
    covariance: Floats  # of coef, the dependence's base and any variance; zero for what was held
    unbounded: Bools  # coefficients that run off to infinity
    log_likelihood: float
    true_likelihood: bool
    effective_parameters: float
    converged: bool
    n_iter: int
    n_rows: float  # counts stand for repeated rows, here and in n_events
    n_events: float
    n_clusters: int
    observations: Observations | None
    frailty: Frailty = EXPONENTIAL
    excess: float = 0.0  # the second stage's share of the log-likelihood
    assessed: EffectiveClusters | None = None  # None without the sandwich, and in stored format 1
    n_start_stop_rows: int = 0  # of start-stop rows, whose subjects n_rows then counts
    inverse_information: Floats | None = None  # of coef; None in stored format 1
    offset_center: float = 0.0
    proportional_in_population: bool = False  # whether a shared frailty leaves the hazards so
    stratum_ends: Floats | None = None  # each stratum's last time; None before stored format 4

    @property
    def kind(self) -> ModelKind:
        return self.settings.kind

    @property
    def margin(self) -> Margin:
        return self.kind.margin(self)

    @property
    def n_parameters(self) -> int:
        """Those that were estimated, without the steps of a baseline."""
        dependence = len(self.rho) * (self.settings.rho is None) + self.settings.estimates_variance
        return len(self.coef) + dependence + self.baseline.n_parameters

    @property
    def n_curve_parameters(self) -> int:
        """Those that a curve reads beside the baseline: the coefficients, and a shared variance."""
        return len(self.coef) + self.margin.n_parameters

    def with_variance_slope(self, in_coef: Floats, u: Floats) -> Floats:
        """Extend the (T, p) slopes of ``log u`` by what stands for that in a shared variance."""
        return np.column_stack([in_coef, *self.margin.parameter_shifts(u)])

    @property
    def grouping_columns(self) -> list[Hashable]:
        """Those whose levels have estimated effects that are not among the coefficients."""
        return []

    @property
    def rho_labels(self) -> list[Hashable]:
        return [] if self.dependence is None else self.dependence.labels

    @property
    def estimates_dependence(self) -> bool:
        held_at_zero = self.settings.rho is not None and not self.rho.any()
        return self.settings.estimates_dependence and not held_at_zero

    @property
    def has_cluster_effects(self) -> bool:
        """Whether all the members of a cluster share one effect."""
        return self.kind.has_cluster_effects(self)

    @property
    def at_cap(self) -> bool:
        """Whether the data may ask for more dependence than exponential frailties can give."""
        return self.kind.at_cap(self)

    @property
    def beyond_cap(self) -> str:
        """Name the fit that has no cap."""
        cure = "Fit with frailty='gamma', which has no cap"
        if self.settings.likelihood != "full":
            return f"{cure}."
        pairwise = self.dependence is not None and not self.dependence.is_uniform
        cure += ", and likelihood='pairwise'" * pairwise
        return f"{cure}. For gap times between repeated events, use SharedFrailtyFitter instead."

    @property
    def ratio_is_conditional(self) -> bool:
        """Whether ``exp(coef)`` is a hazard ratio given the frailty."""
        return self.kind.ratio_is_conditional(self)

    @property
    def degrees_of_freedom(self) -> float:
        """Those of an estimate that rests on all clusters alike; infinite for the normal."""
        return self.n_clusters - 1 if self.settings.small_sample else np.inf

    @property
    def effective_clusters(self) -> EffectiveClusters:
        """The degrees of freedom of coefficients, curves and other contrasts."""
        sizes = len(self.coef), len(self.schema.strata_labels)
        return self.assessed or EffectiveClusters.uniform(*sizes, self.degrees_of_freedom)

    def critical_value(self, alpha: float) -> float:
        """Return the half-width of a two-sided interval, in standard errors."""
        return float(critical_values(np.array(self.degrees_of_freedom), alpha))

    def at_dependence(self, values: Floats) -> "FittedModel":
        """Return the model for predictions at another `Dependence.base`, followed by a variance."""
        dependence = self.dependence and replace(self.dependence, base=values[:-1])
        frailty = replace(self.frailty, variance=float(values[-1]))
        return replace(self, dependence=dependence, frailty=frailty)

    def log_partial_hazard(self, rows: Rows, chosen: Selection = ALL) -> Floats:
        """Return the rows' linear predictor, relative to its mean in the fit."""
        return linear_predictor(self.coef, rows, chosen, self.center) - self.offset_center

    @property
    def log_partial_hazard_at_zero(self) -> float:
        """That of a row whose covariates and offset are all 0."""
        return -float(self.coef @ self.center) - self.offset_center

    def partial_hazard(self, rows: Rows, chosen: Selection = ALL) -> Floats:
        """Return its exponential, kept positive and finite so that no product with it is NaN."""
        return np.exp(np.clip(self.log_partial_hazard(rows, chosen), -700.0, 700.0))

    def centred(self, rows: Rows, chosen: Selection = ALL) -> Floats:
        """Return the (p, n) covariates less their means: the predictor's slopes in ``coef``."""
        return rows.covariates[:, chosen] - self.center[:, None]

    def require_times(self, purpose: str, instead: str) -> None:
        """Refuse what needs the order of the events, if that is not known."""
        if self.schema.roles.in_intervals:
            raise NoMeaning(
                f"{purpose} has no meaning under {self.schema.roles.outcome} censoring, where the "
                f"time of an event is not known. {instead}"
            )

    @property
    def has_concordance(self) -> bool:
        return self.kind.ordinary_hazard and not self.schema.roles.in_intervals

    def require_ordinary_hazard(self, purpose: str) -> None:
        """Refuse what takes a subject to be at risk only until its own time."""
        if not self.kind.ordinary_hazard:
            raise NoMeaning(
                f"{purpose} is not available under approach='subdistribution', where those who "
                "fail from another cause stay at risk, and no dependence is modelled. Use "
                "approach='cause-specific'."
            )

    def data(self, purpose: str) -> Observations:
        """Return the training data as the likelihood read them, or say that they were removed."""
        if self.observations is None:
            raise ValueError(
                f"{purpose} needs the training data, which remove_data() dropped. Fit again."
            )
        return self.observations.pieces
