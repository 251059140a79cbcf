"""The fitter of Cox's model with normal random effects."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.kinship import Kinship
from marginal_frailty.data.frames import as_frame, get_column
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.fitters.base_fitter import BaseFitter
from marginal_frailty.fitters.fit_arguments import FitArguments
from marginal_frailty.fitters.mixed_arguments import MixedArguments
from marginal_frailty.messages import NoMeaning, require_flag, show
from marginal_frailty.model_kinds.mixed import MixedModel, mixed_fit
from marginal_frailty.results.curve_intervals import wald_intervals
from marginal_frailty.results.curves.curve_tables import SurvivalInterval, read_conditional_after
from marginal_frailty.results.method_arguments import (
    choose_coefficients,
    require_few_values,
    require_room,
)
from marginal_frailty.results.mixed import mixed_curves, mixed_diagnostics, variance_tables
from marginal_frailty.results.mixed.effect_plot import plot_effects
from marginal_frailty.results.mixed.level_subjects import LevelSubjects
from marginal_frailty.results.mixed.mixed_intervals import hazard_intervals
from marginal_frailty.results.mixed.mixed_partial_effects import MixedPartialEffects
from marginal_frailty.results.mixed.mixed_results import MixedResults
from marginal_frailty.results.mixed.mixed_scores import log_likelihood_in_new_levels
from marginal_frailty.results.mixed.mixed_standardization import standardized_effects
from marginal_frailty.results.planning.new_outcomes import draw_outcomes
from marginal_frailty.results.standardization.effect_tables import StandardizedEffects

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _refuse(name: str, instead: str) -> NoReturn:
    raise NoMeaning(f"{name} is not available after MixedEffectsFitter. {instead}")


class MixedEffectsFitter(BaseFitter):
    """Cox's model with normal random intercepts and slopes, nested, crossed or related.

    It is R's ``coxme``. ``exp(coef)`` is the hazard ratio given the random effects. Curves are
    averaged over new levels of each grouping, unless they are asked for with ``known_levels=True``.

    Parameters
    ----------
    alpha, penalizer, strata, label
        As in `MarginalFrailtyFitter`. The penalty is a ridge on the coefficients.
    l1_ratio, baseline_estimation_method, n_baseline_knots, knots, breakpoints
        The fit refuses a lasso and a smooth baseline.

    Attributes
    ----------
    max_prediction_cells, max_figures : int
        As in `MarginalFrailtyFitter`.

    Examples
    --------
    >>> from marginal_frailty import datasets
    >>> trial = datasets.load_eortc()
    >>> model = MixedEffectsFitter().fit(trial, "days", "event", formula="trt + (1 | centre)")
    >>> print(f"{model.hazard_ratios_['trt']:.2f} {model.covariances_['centre'].iloc[0, 0]:.3f}")
    2.03 0.108
    """

    _partial_effects = MixedPartialEffects

    # Fitting

    def fit(
        self,
        df: Any,
        duration_col: Hashable,
        event_col: Hashable | None = None,
        *,
        formula: str | None = None,
        strata: Any = None,
        entry_col: Hashable | None = None,
        ties: str = "breslow",
        kinship: Kinship | None = None,
        small_sample: bool = False,
        timeline: Any = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
    ) -> Self:
        """Maximise Laplace's approximation to the partial likelihood, integrated over the effects.

        Parameters
        ----------
        df : pandas or Polars DataFrame
            A row per subject, or per gap time between a subject's events, in any order.
        duration_col, event_col, strata, timeline, show_progress
            As in `MarginalFrailtyFitter.fit`.
        formula : str
            Ordinary terms, and at least one random term as in lme4: ``(1 | a)``, ``(1 | a/b)``,
            ``(1 | a:b)``, ``(x | a)``, ``(0 + x | a)`` or ``(x || a)``. A random slope varies about
            0, unless its covariate is an ordinary term too. ``||`` makes all of a term's effects
            independent, also those of a category's levels.
        entry_col : label, optional
            Delayed entry. As in R, the effects are normal among those who entered.
        ties : {"breslow", "efron"}, default "breslow"
            The default of ``coxme`` is ``"efron"``.
        kinship : correlation.Kinship, optional
            Correlates the intercepts of its ``id_col`` by their relatedness.
        small_sample : bool, default False
            Use t intervals and Wald tests, with degrees of freedom from the number of levels.
        fit_options : dict, optional
            ``max_steps`` of the search for the variances, which stops when a step would add less
            than ``precision`` to the log-likelihood; and ``max_coefficients``.

        Returns
        -------
        self
        """
        return self._fit_to(MixedArguments.gather(locals()), duration_col=duration_col)

    def fit_time_varying(
        self,
        df: Any,
        event_col: Hashable,
        start_col: Hashable = "start",
        stop_col: Hashable = "stop",
        *,
        id_col: Hashable | None = None,
        formula: str | None = None,
        strata: Any = None,
        ties: str = "breslow",
        kinship: Kinship | None = None,
        small_sample: bool = False,
        timeline: Any = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
    ) -> Self:
        """Fit to start-stop rows. A subject may have gaps, several events, and levels that change.

        Parameters
        ----------
        df, event_col, start_col, stop_col
            As in `MarginalFrailtyFitter.fit_time_varying`.
        id_col : label, optional
            The subject, whose rows must not overlap. For repeated events, give it a random
            intercept in the formula too.
        formula, strata, ties, kinship, small_sample, timeline, show_progress, fit_options
            As in `fit`.

        Returns
        -------
        self
        """
        arguments = MixedArguments.gather(locals(), entry_col=start_col)
        return self._fit_to(arguments, outcome="start-stop", duration_col=stop_col, id_col=id_col)

    def _fit_to(self, arguments: FitArguments, **outcome: Any) -> Self:
        fitted = super()._fit_to(arguments, **outcome)._fit
        assert fitted is not None
        self._fit = MixedResults(mixed_fit(fitted.model), show_progress=fitted.show_progress)
        return self

    @property
    def _results(self) -> MixedResults:
        results = super()._results
        assert isinstance(results, MixedResults)
        return results

    @property
    def _model(self) -> MixedFit:
        return self._results.model

    # Estimates

    @property
    def formula(self) -> str:
        """The ``formula`` of the fit."""
        kind = self._model.kind
        assert isinstance(kind, MixedModel)
        return kind.formula

    @property
    def covariances_(self) -> dict[str, pd.DataFrame]:
        """The covariance of each grouping's effects, in the formula's order.

        Terms with one grouping share a block-diagonal frame. ``a/b`` gives ``"a"`` and ``"a:b"``.
        """
        return variance_tables.covariance_frames(self._model.random)

    @property
    def random_effects_(self) -> dict[str, pd.DataFrame]:
        """Each grouping's estimated effects, with levels down and ``Intercept`` and slopes across.

        They are the mode given the data, on the scale of the log hazard, and are shrunk towards 0.
        """
        return variance_tables.effect_frames(self._model.random)

    @property
    def variance_summary(self) -> pd.DataFrame:
        """Each standard deviation and correlation, with its profile-likelihood interval.

        ``p`` is from the likelihood ratio test that an effect does not vary, with its correlations
        left out too, and allows for the bound at 0. An interval reaches 0 wherever ``p`` is at
        least ``alpha``. In a term's first row, ``p(term)`` tests all its effects at once; with
        several, it errs on the large side. Beside a variance of 0, a correlation is NaN. The table
        takes many refits, so it is computed when first asked for.
        """
        limits = self._results.variance_limits(self._alpha)
        return variance_tables.variance_table(self._model.random, limits, self._alpha)

    def _dependence_tables(self) -> list[pd.DataFrame]:
        return [variance_tables.for_printing(self.variance_summary)]

    @property
    def partial_log_likelihood_(self) -> float:
        """The partial log-likelihood integrated over the effects, as ``coxme`` prints it.

        `log_likelihood_` adds the baseline's constant to it, as in the other fitters.
        """
        return self._results.partial_log_likelihood

    @property
    def naive_standard_errors_(self) -> pd.Series:
        """The same as `standard_errors_`, which come from the inverse information."""
        return self.standard_errors_.rename("naive se")

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazard at mean covariates, and at random effects of 0."""
        return super().baseline_cumulative_hazard_

    @property
    def baseline_survival_(self) -> pd.DataFrame:
        """The survival at mean covariates, and at random effects of 0: that of the median level."""
        return super().baseline_survival_

    @property
    def baseline_summary(self) -> NoReturn:
        """Raise an error: the baseline is a step function, with no parameters."""
        _refuse("baseline_summary", "Read baseline_cumulative_hazard_.")

    # Predictions

    def _read(
        self, X: Any, conditional_after: Any, known_levels: bool, given: Any = None
    ) -> tuple[LevelSubjects, Floats | None]:
        if given is not None:
            _refuse("given", "Fit with those rows too, and pass known_levels=True.")
        subjects = LevelSubjects.read(self._model, X, known_levels)
        return subjects, read_conditional_after(self._model, conditional_after, subjects.fixed)

    def predict_log_partial_hazard(self, X: Any, *, known_levels: bool = False) -> pd.Series:
        """Return ``(x - mean) @ coef`` and any offset: the linear predictor in the median level.

        Parameters
        ----------
        X : DataFrame, Series or array
            As in `predict_survival_function`. The strata columns are not needed.
        known_levels : bool, default False
            Add the estimated effects of levels that were in the fit.

        Returns
        -------
        Series
        """
        require_flag("known_levels", known_levels)
        if not known_levels:
            return super().predict_log_partial_hazard(X)
        model = self._model
        subjects = LevelSubjects.read(model, X, True, with_strata=False).with_effects(model)
        return pd.Series(model.log_partial_hazard(subjects), subjects.index)

    def predict_partial_hazard(self, X: Any, *, known_levels: bool = False) -> pd.Series:
        """Return the factor by which each subject's hazard exceeds the baseline's.

        Parameters
        ----------
        X, known_levels
            As in `predict_log_partial_hazard`.

        Returns
        -------
        Series
        """
        return np.exp(self.predict_log_partial_hazard(X, known_levels=known_levels))

    def predict_survival_function(
        self,
        X: Any,
        times: Any = None,
        conditional_after: Any = None,
        *,
        given: Any = None,
        known_levels: bool = False,
    ) -> pd.DataFrame:
        """Predict survival curves, averaged over new levels of every grouping.

        Parameters
        ----------
        X, times, conditional_after
            As in `MarginalFrailtyFitter.predict_survival_function`. X also needs the covariates of
            the random slopes. Along a path they must not change, unless the level is known.
        given : None
            It is refused. What is known of a level comes from the fit.
        known_levels : bool, default False
            Give each level that was in the fit its estimated effects, and average only over the
            others. X then needs the grouping columns.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        hazard = self.predict_cumulative_hazard(
            X, times, conditional_after, given=given, known_levels=known_levels
        )
        return np.exp(-hazard)

    def predict_cumulative_hazard(
        self,
        X: Any,
        times: Any = None,
        conditional_after: Any = None,
        *,
        given: Any = None,
        known_levels: bool = False,
    ) -> pd.DataFrame:
        """Predict minus the logarithm of survival.

        For repeated events it is the mean count only where all the levels are known.

        Parameters
        ----------
        X, times, conditional_after, given, known_levels
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        at, (subjects, after) = (
            self._times(times),
            self._read(X, conditional_after, known_levels, given),
        )
        require_room(len(at), len(subjects.fixed.index), self.max_prediction_cells)
        hazard = mixed_curves.cumulative_hazard(self._model, subjects, at, after)
        return pd.DataFrame(hazard, at, subjects.fixed.index, copy=False)

    def predict_survival_interval(
        self,
        X: Any,
        times: Any = None,
        *,
        simultaneous: bool = False,
        conditional_after: Any = None,
        given: Any = None,
        known_levels: bool = False,
    ) -> SurvivalInterval:
        """Return confidence intervals of the curves of `predict_survival_function`.

        They are Wald intervals for the log of the cumulative hazard. They allow for the errors of
        the coefficients, the baseline, the covariances and the effects of known levels. For new
        levels they cover the average curve, and not that of each level.

        Parameters
        ----------
        X, conditional_after, given, known_levels
            As in `predict_survival_function`.
        times, simultaneous
            As in `MarginalFrailtyFitter.predict_survival_interval`.

        Returns
        -------
        lower, upper : DataFrame
            A named tuple of frames shaped like the survival function.
        """
        model, analysis = self._model, self._results.on_data("predict_survival_interval")
        subjects, after = self._read(X, conditional_after, known_levels, given)
        if times is None and not simultaneous:
            times = wald_intervals.default_times(model)
        elif times is None and after is None:
            times = wald_intervals.band_times(model, subjects.fixed.stratum)
        elif times is None and after is not None:
            times = wald_intervals.band_times_after(model, subjects.fixed, after)
        at, index = self._times(times), subjects.fixed.index
        require_room(len(at), 2 * len(index), self.max_prediction_cells)
        low, high = hazard_intervals(analysis, subjects, at, after, self._alpha, band=simultaneous)
        return SurvivalInterval(*(pd.DataFrame(np.exp(-x), at, index) for x in (high, low)))

    def predict_percentile(
        self, X: Any, p: float = 0.5, conditional_after: Any = None, *, known_levels: bool = False
    ) -> Any:
        """Predict the first time at which survival is at most ``p``; infinite if it never is.

        Parameters
        ----------
        X, conditional_after, known_levels
            As in `predict_survival_function`.
        p : float, default 0.5
            A survival probability.

        Returns
        -------
        Series, or float for one subject
        """
        subjects, after = self._read(X, conditional_after, known_levels)
        if not isinstance(p, int | float | np.number) or not 0 <= p <= 1:
            raise ValueError(f"p must be a probability, not {show(p)}.")
        times = mixed_curves.percentile(self._model, subjects, p, after)
        return pd.Series(times, subjects.fixed.index, name=p).squeeze()

    def predict_median(
        self, X: Any, conditional_after: Any = None, *, known_levels: bool = False
    ) -> Any:
        """Predict the median time to failure; infinite if the curve stays above one half.

        Parameters
        ----------
        X, conditional_after, known_levels
            As in `predict_survival_function`.

        Returns
        -------
        Series, or float for one subject
        """
        return self.predict_percentile(X, 0.5, conditional_after, known_levels=known_levels)

    def predict_expectation(
        self, X: Any, conditional_after: Any = None, *, known_levels: bool = False
    ) -> pd.Series:
        """Predict the area under the survival curve, from 0 to the end of `timeline`.

        Parameters
        ----------
        X, conditional_after, known_levels
            As in `predict_survival_function`.

        Returns
        -------
        Series
        """
        subjects, after = self._read(X, conditional_after, known_levels)
        area = mixed_curves.expectation(self._model, subjects, self._default_times[-1], after)
        return pd.Series(area, subjects.fixed.index)

    def predict_hazard(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error: the baseline is a step function, with no hazard rate."""
        _refuse("predict_hazard", "Its baseline is a step function: use predict_cumulative_hazard.")

    def standardize(
        self,
        training_df: Any,
        covariates: Any,
        values: Any,
        times: Any = None,
        *,
        population: Any = None,
        known_levels: bool = False,
    ) -> StandardizedEffects:
        """Estimate adjusted survival curves, risk differences and ratios, and restricted means.

        Everyone is given each value in turn, and their curves are averaged, over new levels too.

        Parameters
        ----------
        training_df, covariates, values, times, population
            As in `MarginalFrailtyFitter.standardize`.
        known_levels : bool, default False
            Keep everyone in their own levels, so that the effects are those in these very centres.
            A grouping may then be among the ``covariates``, to compare levels on the same subjects.

        Returns
        -------
        StandardizedEffects
            It prints as a table, and ``plot()`` draws it.
        """
        require_flag("known_levels", known_levels)
        require_few_values(self._model, covariates, values, self.max_prediction_cells)
        arguments = covariates, values, times, population
        return standardized_effects(
            self._results, training_df, arguments, self._alpha, known_levels=known_levels
        )

    def simulate(
        self,
        X: Any,
        *,
        censoring: Any = None,
        seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """Draw new times and events from the fitted model, whose estimates are taken as the truth.

        Every level gets new random effects, even one that was in the fit.

        Parameters
        ----------
        X : DataFrame
            A row per subject, with the covariates, the strata and the groupings. With a
            ``kinship``, its people must be in that.
        censoring, seed
            As in `MarginalFrailtyFitter.simulate`.

        Returns
        -------
        DataFrame
            A copy of ``X``, with the new outcomes in the fit's ``duration_col`` and ``event_col``.
        """
        model, df = self._model, as_frame(X, "X")
        names = [x for each in model.random.groupings for x in [*each.columns, *each.typical]]
        for name in names:
            get_column(df, name, "random term")
        # The model's draw is handed the columns that have this role.
        roles = replace(model.schema.roles, structure=list(dict.fromkeys(names)))
        model = replace(model, schema=replace(model.schema, roles=roles))
        return draw_outcomes(model, df, censoring, np.random.default_rng(seed))

    # Tests and diagnostics

    def score(self, df: Any, scoring_method: str = "log_likelihood") -> float:
        """Score the model on rows with outcomes, whose levels are all taken as new.

        Parameters
        ----------
        df : DataFrame
            With the training columns.
        scoring_method : {"log_likelihood", "concordance_index"}
            The first is the log-likelihood per subject, integrated over the random effects, with
            the baseline joined by straight lines. It can be compared with that of
            `SharedFrailtyFitter`. The second, like `concordance_index_`, ranks by the covariates.

        Returns
        -------
        float
        """
        if isinstance(scoring_method, str) and scoring_method == "log_likelihood":
            return log_likelihood_in_new_levels(self._model, as_frame(df))
        return super().score(df, scoring_method)

    def compute_residuals(self, training_dataframe: Any, kind: str) -> pd.DataFrame:
        """Return residuals given the estimated random effects, sorted by stratum and time.

        Parameters
        ----------
        training_dataframe : DataFrame
            The data of the fit.
        kind : {"martingale", "deviance"}
            The other kinds are refused.

        Returns
        -------
        DataFrame
        """
        return mixed_diagnostics.residual_table(self._model, training_dataframe, kind)

    def proportional_odds_test(
        self, columns: Any = None, *, time_transform: str | None = None
    ) -> pd.DataFrame:
        """Test whether the hazard ratios given the random effects change with time, by score tests.

        Parameters
        ----------
        columns : label or list of labels, optional
            The coefficients to test. By default, all.
        time_transform : {"km", "rank", "log", "identity"}, optional
            The scale of time on which a trend is sought. By default ``"km"``.

        Returns
        -------
        DataFrame
            ``test_statistic``, ``df`` and ``p`` for each coefficient, and in the last row,
            ``"(global)"``, for all of them together.
        """
        chosen, clock = choose_coefficients(self._model, columns), time_transform
        analysis = self._results.on_data("proportional_odds_test")
        return mixed_diagnostics.proportionality_table(
            analysis, chosen, "km" if clock is None else clock
        )

    def check_assumptions(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error that names the checks that this model has."""
        _refuse("check_assumptions", "Use proportional_odds_test and plot_random_effects.")

    def score_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error: the robust score test needs independent clusters."""
        _refuse("score_test", "Use log_likelihood_ratio_test or wald_test.")

    def bootstrap(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error: crossed or related levels leave no clusters to resample."""
        _refuse("bootstrap", "For a parametric bootstrap, fit again to frames from simulate.")

    def compute_followup_hazard_ratios(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error that says how to get these ratios."""
        _refuse("compute_followup_hazard_ratios", "Censor the data at each time, and fit again.")

    # Plots

    def plot_random_effects(
        self,
        group: Hashable | None = None,
        covariate: Hashable | None = None,
        ax: "Axes | None" = None,
        **errorbar_kwargs: Any,
    ) -> "Axes":
        """Rank the levels of a grouping by their intercepts, or by their ratios for a covariate.

        Each level's interval allows for the errors of all the estimates.

        Parameters
        ----------
        group : str, optional
            A key of `random_effects_`. By default, the first that has the effect.
        covariate : label, optional
            One with a random slope. The plot then shows each level's own hazard ratio, and shades
            the prediction interval for that of a new level. Any random slope in another grouping,
            and any interaction, is left at 0.
        ax : Axes, optional
            Where to draw.
        **errorbar_kwargs
            Passed to Matplotlib's ``errorbar``.

        Returns
        -------
        Axes
        """
        return plot_effects(self._results, group, covariate, self._alpha, ax, errorbar_kwargs)

    def plot_time_effect(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error: this fitter takes no ``tt`` terms."""
        _refuse("plot_time_effect", "It takes no tt(). Use proportional_odds_test.")
