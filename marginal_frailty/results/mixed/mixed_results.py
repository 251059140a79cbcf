"""A fit with random effects, and its costly results."""

import contextlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from scipy.special import chdtrc

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.test_outcome import Test
from marginal_frailty.estimation.mixed import covariance_search as search
from marginal_frailty.estimation.mixed.mixed_analysis import MixedAnalysis
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.estimation.progress import showing_progress
from marginal_frailty.inference.variance_profiles import parameters_of, variance_limits
from marginal_frailty.messages import NoMeaning, warn
from marginal_frailty.model_kinds.mixed import kinship_of
from marginal_frailty.results.cached import CachedResults, Memo
from marginal_frailty.results.mixed.level_errors import level_errors
from marginal_frailty.results.mixed.new_levels import prediction_notes
from marginal_frailty.threads import serial_blas


@dataclass
class MixedMemo(Memo):
    """Adds what only random effects have."""

    variance_limits: dict[float, Floats] = field(default_factory=dict)  # by alpha
    level_errors: list[Floats] | None = None


@dataclass(frozen=True)
class MixedResults(CachedResults):
    """Answers from the fit's own problem, and never from Cox's."""

    model: MixedFit
    memo: MixedMemo = field(default_factory=MixedMemo)

    @cached_property
    def analysis(self) -> Analysis:
        raise NoMeaning("This result is not available after MixedEffectsFitter.")

    def on_data(self, purpose: str) -> MixedAnalysis:
        """Return the fit put back on its data, or say that they were removed."""
        self.model.data(purpose)
        return self._on_data

    @cached_property
    def _on_data(self) -> MixedAnalysis:
        return MixedAnalysis.of(self.model, kinship_of(self.model), "This result")

    @property
    def partial_log_likelihood(self) -> float:
        return self.model.integrated_partial

    def notes_on_estimates(self, alpha: float, decimals: int) -> list[str]:
        return list(prediction_notes(self.model, alpha, decimals))

    @serial_blas
    def likelihood_ratio(self, chosen: Ints) -> Test:
        """Test that the chosen coefficients are all zero, with the covariances fitted again."""
        key = tuple(sorted(chosen.tolist()))
        if key not in self.memo.likelihood_ratios:
            analysis = self.on_data("The likelihood ratio test")
            best, kept = analysis.mode, ~np.isin(np.arange(len(self.model.coef)), chosen)
            laplace = analysis.problem.laplace.with_only(kept)
            near = laplace.solve(best.roots, np.delete(best.estimates, chosen))
            x, to_roots = search.free_parameters(analysis.problem.blocks, best.roots)
            summit = search.climb(laplace, to_roots, x, near, tolerance=1e-5)
            ratio, df = max(2.0 * (best.value - summit.value), 0.0), len(chosen)
            test = Test("log-likelihood ratio test", ratio, df, float(chdtrc(df, ratio)))
            self.memo.likelihood_ratios[key] = test
        return self.memo.likelihood_ratios[key]

    @serial_blas
    def variance_limits(self, alpha: float) -> Floats:
        """Return the limits and p-values of the standard deviations and correlations."""
        known = self.memo.variance_limits
        unknown = np.full((len(list(parameters_of(self.model.random))), 4), np.nan)
        if alpha in known or not self.model.converged:
            return known.get(alpha, unknown)
        analysis = self.on_data(f"variance_summary at alpha={alpha:g}")
        try:
            with showing_progress("Intervals of the variances", show=self.show_progress):
                known[alpha] = variance_limits(analysis, alpha)
        except ConvergenceError as error:
            known[alpha] = unknown
            warn(f"The random effects' variances have no intervals. {error}", ConvergenceWarning)
        return known[alpha]

    @property
    def level_errors(self) -> list[Floats]:
        """By grouping, as (levels, k): see `level_errors`."""
        if self.memo.level_errors is None:
            self.memo.level_errors = level_errors(self.on_data("plot_random_effects"))
        return self.memo.level_errors

    def without_data(self, alpha: float) -> "MixedResults":
        """Compute what the summary and the plots need, and then drop the training rows."""
        if self.model.observations is not None:
            _ = self.concordance, self.variance_limits(alpha), self.note_on_criterion
            with contextlib.suppress(ConvergenceError):
                _ = self.level_errors, self.overall_test
        return MixedResults(replace(self.model, observations=None, memberships=None), self.memo)
