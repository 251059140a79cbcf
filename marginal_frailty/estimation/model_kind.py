"""The object that says which model is fitted. Other code asks it, and never branches on its class.

The models themselves are in ``model_kinds/``, since they use everything that a fit is made of.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    import pandas as pd

    from marginal_frailty.arrays import Bools, Floats, Ints
    from marginal_frailty.data.observations import Observations
    from marginal_frailty.data.roles import Roles
    from marginal_frailty.estimation.analysis import Analysis
    from marginal_frailty.estimation.fitted.dependence_intervals import DependenceIntervals
    from marginal_frailty.estimation.fitted.fitted_model import FittedModel
    from marginal_frailty.estimation.fitted.history_slopes import HazardSlopes, HistorySums
    from marginal_frailty.estimation.fitted.test_outcome import Test
    from marginal_frailty.estimation.problem.build import Problem
    from marginal_frailty.estimation.problem.layout import Layout
    from marginal_frailty.estimation.problem.pairing import Pairing
    from marginal_frailty.estimation.problem.plan import Plan
    from marginal_frailty.estimation.settings import Settings
    from marginal_frailty.estimation.variance.sandwich import Sandwich
    from marginal_frailty.model.clusters.history import Curves, Frailties
    from marginal_frailty.model.likelihood.objective import Evaluation
    from marginal_frailty.model.margin import Margin


class HeldOut(NamedTuple):
    """The likelihood of rows that need not have been in the fit."""

    layout: Layout
    dependence: Floats  # the parameters at which to evaluate it
    excess: float = 0.0  # what a second stage adds


@dataclass(frozen=True)
class ModelKind(ABC):
    """One of the library's models. It holds no data, and its options are in `Settings`."""

    # Whether the frailties' variance is a parameter, which may be estimated or held.
    has_variance: ClassVar[bool] = False
    # Whether a subject is at risk only until its own time. Residuals and scores need that.
    ordinary_hazard: ClassVar[bool] = True
    # Whether a cluster is in the data only because all its members reached their entries.
    truncates_clusters: ClassVar[bool] = False
    takes_grouped_ties: ClassVar[bool] = True
    takes_other_margins: ClassVar[bool] = True
    # The structures that ``likelihood="full"`` can take.
    whole_structures: ClassVar[tuple[type, ...]] = ()

    # What it combines with

    def conflicts(self, settings: Settings, roles: Roles) -> Iterator[str]:
        """Yield the reasons why this model cannot take some options."""
        return iter(())

    @abstractmethod
    def check(self, problem: Problem, rows: Observations, roles: Roles, settings: Settings) -> None:
        """Refuse data that cannot show this model's dependence."""

    # Fitting

    @property
    def without_frailties(self) -> ModelKind:
        """The model that is left when the members of a cluster are taken as independent."""
        return self

    def first_stage(self, settings: Settings) -> Settings:
        """Return the settings under which the coefficients and the baseline are fitted."""
        return settings

    def fits_dependence_jointly(self, settings: Settings) -> bool:
        """Tell whether the coefficients rest on a model of the dependence."""
        return self.first_stage(settings).structure is not None

    def forgets_past(self, settings: Settings) -> bool:
        """Tell whether a row's likelihood ignores all that came before its entry."""
        alone = settings.structure is None and not self.truncates_clusters
        return settings.margin.memoryless and alone

    def extend(self, plan: Plan, weights: Floats) -> Plan:
        """Change who is at risk when, if the model needs that."""
        return plan

    @abstractmethod
    def lay_out(
        self,
        rows: Observations,
        settings: Settings,
        events: Bools,
        weights: Floats,
        pairing: Pairing | None,
    ) -> Layout:
        """Return the likelihood, and the order of its rows."""

    @abstractmethod
    def held_dependence(self, settings: Settings, pairing: Pairing | None) -> Floats | None:
        """Return the values at which the user holds the dependence, if any."""

    @abstractmethod
    def is_true_likelihood(self, rows: Observations, settings: Settings) -> bool:
        """Tell whether the objective is the likelihood of the data, and not a composite one."""

    def finish(
        self, model: FittedModel, problem: Problem, at: Evaluation, sandwich: Sandwich | None
    ) -> FittedModel:
        """Add the dependence to a model that has its coefficients and its baseline."""
        return model

    @abstractmethod
    def solver_dependence(self, model: FittedModel, problem: Problem) -> Floats | None:
        """Return the fitted dependence as the solver holds it, or None if it has other labels."""

    @abstractmethod
    def held_out(self, model: FittedModel, rows: Observations, u: Floats) -> HeldOut:
        """Return the likelihood of other rows, whose scaled baselines are ``u``."""

    # The population's curves

    def margin(self, model: FittedModel) -> Margin:
        """Return the link from a scaled baseline to the population's cumulative hazard."""
        return model.settings.margin

    def margin_scale(self, at: Evaluation) -> Floats:
        """Return the solver's units in one of the user's, for the margin's own parameters."""
        return np.empty(0)

    @abstractmethod
    def ratio_is_conditional(self, model: FittedModel) -> bool:
        """Tell whether ``exp(coef)`` is a hazard ratio given the frailty."""

    # The dependence

    @abstractmethod
    def dependence_intervals(
        self, model: FittedModel, analyse: Callable[[], Analysis], alpha: float
    ) -> DependenceIntervals:
        """Return the confidence intervals and the tests of the dependence."""

    def later_influence(self, analysis: Analysis) -> Floats:
        """Return how much each cluster moves any parameters that are fitted after the margins."""
        return np.empty((0, analysis.problem.objective.n_clusters))

    def equal_correlations(self, analysis: Analysis) -> Test:
        """Test that several estimated correlations are equal."""
        raise NotImplementedError

    def at_cap(self, model: FittedModel) -> bool:
        """Tell whether the data may ask for more dependence than the model can give."""
        return False

    def dependence_columns(
        self, model: FittedModel, intervals: DependenceIntervals, level: str
    ) -> dict[str, Floats]:
        """Return any further columns of the table of correlations."""
        return {}

    @abstractmethod
    def pair_correlations(
        self, model: FittedModel, members: Callable[[], pd.DataFrame], first: Ints, second: Ints
    ) -> Floats:
        """Return the correlation of the frailties of some pairs of members."""

    # Given a cluster's history

    @abstractmethod
    def has_cluster_effects(self, model: FittedModel) -> bool:
        """Tell whether all the members of a cluster share one effect."""

    @abstractmethod
    def posterior_frailties(
        self, model: FittedModel, rows: Observations, alpha: float, factors: Floats | None = None
    ) -> Frailties:
        """Summarise the frailty of each of ``rows.subjects``, given its whole cluster.

        Each cluster's scaled baselines may first be multiplied by one of the ``factors``.
        """

    @abstractmethod
    def conditional_hazards(
        self, model: FittedModel, rows: Observations, cluster: Ints, members: pd.DataFrame
    ) -> Curves:
        """Yield subjects, and their cumulative hazard as a function of their marginal one.

        ``cluster`` is each subject's cluster in ``rows``, or -1. ``members`` holds the subjects'
        structure columns. Subjects that are not yielded have the marginal hazard.
        """

    @abstractmethod
    def history_sums(self, model: FittedModel, rows: Observations) -> HistorySums:
        """Say through which sums of u the `conditional_hazards` read a history."""

    @abstractmethod
    def conditional_slopes(
        self,
        model: FittedModel,
        rows: Observations,
        cluster: Ints,
        members: pd.DataFrame,
        u: Floats,
    ) -> HazardSlopes:
        """Differentiate the `conditional_hazards` of subjects whose own u is (times, subjects).

        Every subject has a cluster in ``rows``, and those all have the same number of members.
        """

    @abstractmethod
    def martingale_residuals(self, model: FittedModel, rows: Observations) -> Floats:
        """Return each row's events less those expected."""

    # New outcomes

    @abstractmethod
    def draw(
        self,
        model: FittedModel,
        members: pd.DataFrame,
        cluster: Ints,
        survived: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Draw the u at which each member of some new clusters fails.

        ``survived`` is the u that each has outlived on entering.
        """

    # What the checks of the data ask

    @abstractmethod
    def allows_gap_times(self, settings: Settings) -> bool:
        """Tell whether the fit is unbiased where frail people have more rows."""

    def hazard_is_mean_count(self) -> bool:
        """Tell whether, for repeated events, the predicted cumulative hazard counts them."""
        return True

    def doubts_distribution(self, model: FittedModel, level: float) -> bool:
        """Tell whether a test finds the frailties more skewed than the model has them."""
        return False

    # Wording, which comes last: no code reads it

    ratio_prefix: ClassVar[str] = ""  # before "hazard ratio" on an axis
    chosen_by: ClassVar[str] = "frailty, truncation or approach"  # the arguments of the fit
    harm_of_ties: ClassVar[str] = ""
    cure_for_gap_times: ClassVar[str] = ""
    to_small_sample: ClassVar[str] = "small_sample=True, in place of robust=False"

    def dependence_name(self, model: FittedModel) -> str:
        """Name the dependence's parameters, at the start of a sentence."""
        return "rho"

    def frailty_name(self, model: FittedModel) -> str:
        """Name the family of the frailties."""
        return "exponential"

    @abstractmethod
    def describe(self, model: FittedModel) -> list[tuple[str, str]]:
        """Return the summary's facts on the model. The first is what gives curves their form."""

    def describe_outcomes(self, model: FittedModel) -> str:
        """Count the outcomes, in lifelines' words."""
        return f"{model.n_rows - model.n_events:.10g} right-censored observations"

    @abstractmethod
    def meaning(self, model: FittedModel) -> str:
        """Say what ``exp(coef)`` is, as the rest of a sentence."""

    def survival_means(self, model: FittedModel) -> str | None:
        """Say what a survival curve is, if it is not the chance of being alive."""
        return None

    def model_notes(self, model: FittedModel) -> list[str]:
        """Say what the parameters mean, where that is not the usual."""
        return []

    @abstractmethod
    def dependence_notes(self, model: FittedModel, intervals: DependenceIntervals) -> list[str]:
        """Say how to read the tables of the dependence."""
