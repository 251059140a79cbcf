"""A fitted model with its costly results, each computed once. Only this module writes the memo."""

import contextlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.dependence_intervals import DependenceIntervals
from marginal_frailty.estimation.fitted.effect_errors import EffectErrors
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.test_outcome import Test
from marginal_frailty.estimation.progress import showing_progress
from marginal_frailty.inference.criteria import (
    describe_handicap,
    handicap_from_ties,
    information_criterion,
)
from marginal_frailty.inference.dependence import common_errors
from marginal_frailty.inference.hypotheses import likelihood_ratio_test
from marginal_frailty.inference.partial_likelihood import (
    obstacle_to_partial_likelihood,
    partial_log_likelihood,
)
from marginal_frailty.messages import NoMeaning, listing, warn
from marginal_frailty.results.goodness_of_fit.held_out import concordance_of
from marginal_frailty.threads import serial_blas


@dataclass
class Memo:
    """What has been computed so far. It is stored with the model, and outlives its data."""

    concordance: float | None = None
    limits: dict[float, DependenceIntervals] = field(default_factory=dict)  # by alpha
    likelihood_ratios: dict[tuple[int, ...], Test] = field(default_factory=dict)  # by coefficients
    # By block of the baseline's parameters: its covariance with the coefficients, then itself.
    baseline_variances: dict[int, Floats] = field(default_factory=dict)
    handicap_from_ties: float | None = None
    effect_errors: EffectErrors | None = None
    estimates_as_known: bool = False  # in clusters' effects, as before stored format 4
    partial_log_likelihood: float | None = None


@dataclass(frozen=True)
class CachedResults:
    """Answers the questions that need the data again, or further fits."""

    model: FittedModel
    memo: Memo = field(default_factory=Memo)
    show_progress: bool = False

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis.of(self.model, self.model.data("This result"))

    @property
    def concordance(self) -> float:
        self.model.require_ordinary_hazard("concordance_index_")
        if self.memo.concordance is None:
            data = self.model.data("concordance_index_")
            self.memo.concordance = concordance_of(self.model, data)
        return self.memo.concordance

    @property
    def note_on_criterion(self) -> str:
        """Why the information criterion cannot compare margins, or nothing if it can."""
        if self.memo.handicap_from_ties is None:
            self.memo.handicap_from_ties = handicap_from_ties(self.model)
        return describe_handicap(self.model, self.memo.handicap_from_ties)

    def notes_on_estimates(self, alpha: float, decimals: int) -> list[str]:
        """Return the summary's notes that hold intervals of their own."""
        return []

    def criterion(self, *, composite: bool) -> float:
        """Return the information criterion, with a warning if ties bias it."""
        value = information_criterion(self.model, composite=composite)
        if self.note_on_criterion:
            warn(self.note_on_criterion)
        return value

    @property
    def partial_log_likelihood(self) -> float:
        if obstacle := obstacle_to_partial_likelihood(self.model):
            raise NoMeaning(
                f"This fit has no partial_log_likelihood_, since {obstacle}. Its own objective is "
                "log_likelihood_."
            )
        if self.memo.partial_log_likelihood is None:
            self.model.data("partial_log_likelihood_")
            self.memo.partial_log_likelihood = partial_log_likelihood(self.analysis)
        return self.memo.partial_log_likelihood

    def likelihood_ratio(self, chosen: Ints) -> Test:
        """Test that the chosen coefficients are all zero."""
        key = tuple(sorted(chosen.tolist()))
        if key not in self.memo.likelihood_ratios:
            with showing_progress("Likelihood ratio test", show=self.show_progress):
                test = likelihood_ratio_test(self.model, chosen, lambda: self.analysis)
            self.memo.likelihood_ratios[key] = test
        return self.memo.likelihood_ratios[key]

    @property
    def overall_test(self) -> Test | None:
        """The likelihood ratio test of all the coefficients, where there is one."""
        n_beta = len(self.model.coef)
        return self.likelihood_ratio(np.arange(n_beta)) if n_beta and self.model.converged else None

    def intervals(self, alpha: float) -> DependenceIntervals:
        """Return the intervals and tests of the dependence."""
        model, known = self.model, self.memo.limits
        if not model.estimates_dependence or not (model.converged or model.unbounded.any()):
            return DependenceIntervals.unknown(len(model.rho))
        if alpha in known:
            return known[alpha]
        if model.observations is None and known:
            warn(
                f"The intervals of the dependence at alpha={alpha:g} are lost: they need the data, "
                f"which remove_data() dropped. They were kept for alpha={listing(known)}; all else "
                "in the summary is at the new level."
            )
            return next(iter(known.values())).tests_only()
        try:
            known[alpha] = self._dependence_intervals(alpha)
        except ConvergenceError as error:
            known[alpha] = DependenceIntervals.unknown(len(model.rho))
            name = model.kind.dependence_name(model)
            warn(f"{name} has no interval or test. {error}", ConvergenceWarning)
        return known[alpha]

    @serial_blas
    def _dependence_intervals(self, alpha: float) -> DependenceIntervals:
        with showing_progress("Intervals of the dependence", show=self.show_progress):
            return self.model.kind.dependence_intervals(self.model, lambda: self.analysis, alpha)

    @property
    def effect_errors(self) -> EffectErrors | None:
        """What the estimates' errors add to those of clusters' effects, if it is worth adding."""
        model, memo = self.model, self.memo
        wanted = model.has_cluster_effects and not memo.estimates_as_known
        wanted = wanted and (model.converged or bool(model.unbounded.any()))
        wanted = wanted and memo.effect_errors is None and model.observations is not None
        if wanted and not common_errors.are_negligible(model):
            intervals = self.intervals(common_errors.LEVEL)
            with contextlib.suppress(ConvergenceError):  # the fit itself has warned
                memo.effect_errors = common_errors.summarise(self.analysis, intervals)
        return memo.effect_errors

    def equal_correlations(self) -> Test:
        """Test that all the correlations are equal."""
        if len(self.model.rho) < 2 or self.model.settings.rho is not None:
            raise ValueError(
                "correlation_equality_test needs at least two estimated correlations, as from "
                "corr=ByGroup(...) without rho=."
            )
        with showing_progress("Test of equal correlations", show=self.show_progress):
            return self.model.kind.equal_correlations(self.analysis)

    def baseline_variances(self, blocks: Ints) -> Floats:
        """Return the memo's entry for each of some blocks of the baseline."""
        known = self.memo.baseline_variances
        if new := [each for each in blocks.tolist() if each not in known]:
            with showing_progress("Errors of the baseline", show=self.show_progress):
                variances = self.analysis.baseline_variances(np.array(new))
            known.update(zip(new, variances, strict=True))
        return np.array([np.atleast_2d(known[each]) for each in blocks.tolist()])

    def without_data(self, alpha: float) -> "CachedResults":
        """Compute what the summary needs, and then drop the training rows."""
        if self.model.observations is not None:
            _ = self.model.has_concordance and self.concordance, self.intervals(alpha)
            _ = self.note_on_criterion, self.effect_errors
            with contextlib.suppress(ConvergenceError):
                _ = self.overall_test, self.baseline_variances(self.model.baseline.lasting_blocks)
            with contextlib.suppress(ConvergenceError, NoMeaning):
                _ = self.partial_log_likelihood
        assessed = self.model.assessed and self.model.assessed.without_clusters()
        return CachedResults(replace(self.model, observations=None, assessed=assessed), self.memo)
