"""What `pool` returns for the fitters of one kind of event."""

from operator import attrgetter
from typing import TYPE_CHECKING, Any

import pandas as pd
from lifelines.statistics import StatisticalResult

from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.fitters.base_fitter import BaseFitter
from marginal_frailty.fitters.imputations import Imputations
from marginal_frailty.messages import NoMeaning
from marginal_frailty.results.curves.curve_tables import SurvivalInterval
from marginal_frailty.results.display import render
from marginal_frailty.results.method_arguments import choose_coefficients
from marginal_frailty.results.pooling import pooled_coefficients, pooled_report
from marginal_frailty.results.pooling.pooled_curves import hazard_scale, survival_scale
from marginal_frailty.results.pooling.pooled_dependence import pool_dependence, with_mean_dependence
from marginal_frailty.results.standardization.effect_tables import StandardizedEffects
from marginal_frailty.results.summary import forest_plot, printing, tables, wording
from marginal_frailty.results.summary.hypothesis_tests import as_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PooledFit(Imputations[BaseFitter]):
    """The fits of one model to multiply imputed data, as `pool` combines them.

    Whatever else a fitter has, such as its likelihood or its residuals, is refused by name.
    """

    @property
    def _models(self) -> list[FittedModel]:
        return [fitter._model for fitter in self._fitters]

    @property
    def _model(self) -> FittedModel:
        return self._fitters[0]._model

    @property
    def _alpha(self) -> float:
        return self._fitters[0]._alpha

    @property
    def alpha(self) -> float:
        """The ``alpha`` of the fits, which sets the level of all intervals."""
        return self._alpha

    # Estimates

    @property
    def summary(self) -> pd.DataFrame:
        """The fitter's table, with t intervals and tests, and two more columns.

        ``df`` holds Barnard and Rubin's degrees of freedom. ``missing information`` is the share of
        the information that the missing values cost, which R's mice calls ``fmi``.
        """
        found = list(self._each(attrgetter("summary")))
        return pooled_coefficients.pool_coefficients(self._model, found, self._alpha)

    @property
    def params_(self) -> pd.Series:
        """The means of the fits' coefficients."""
        return self.summary["coef"]

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors of `params_`."""
        return self.summary["se(coef)"].rename("se")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of `params_`, within and between the imputations."""
        index = tables.covariate_index(self._model)
        return pd.DataFrame(pooled_coefficients.pooled_covariance(self._models), index, index)

    @property
    def correlation_summary(self) -> pd.DataFrame:
        """The fitter's table of the correlations, without the test.

        Each estimate is the mean over the fits. Each side of an interval is pooled by itself, from
        the fits' own limits. If any fit has rho on a bound, ``se(rho)`` is NaN.
        """
        return self._dependence("correlation_summary")

    @property
    def frailty_summary(self) -> pd.DataFrame:
        """The fitter's table of the frailties' variance, pooled as `correlation_summary` is."""
        return self._dependence("frailty_summary")

    @property
    def population_summary(self) -> pd.DataFrame:
        """The population's hazard ratios under a stable frailty, pooled as `summary` is."""
        if not hasattr(kind := type(self._fitters[0]), "population_summary"):
            raise NoMeaning(f"A {kind.__name__} has no population_summary. Read summary.")
        found = list(self._each(attrgetter("population_summary")))
        return pooled_coefficients.pool_coefficients(self._model, found, self._alpha)

    def _dependence(self, name: str) -> pd.DataFrame:
        if not hasattr(kind := type(self._fitters[0]), name):
            raise NoMeaning(f"A {kind.__name__} has no {name}. Read frailty_summary.")
        return pool_dependence(self._model, list(self._each(attrgetter(name))), self._alpha)

    def _dependence_tables(self) -> list[pd.DataFrame]:
        found = zip(*self._each(lambda fitter: fitter._dependence_tables()), strict=True)
        return [pool_dependence(self._model, own, self._alpha) for own in found]

    # Tests

    def contrast(self, X: Any, reference: Any, times: Any = None) -> pd.DataFrame:
        """Estimate the ratio between each row of ``X`` and a reference, with interval and test.

        Parameters
        ----------
        X, reference, times
            As in `MarginalFrailtyFitter.contrast`.

        Returns
        -------
        DataFrame
            The columns of `summary`, with the index of ``X``.
        """
        found = list(self._each(lambda fitter: fitter.contrast(X, reference, times)))
        return pooled_coefficients.pool_coefficients(self._model, found, self._alpha)

    def wald_test(self, columns: Any = None) -> StatisticalResult:
        """Test that several coefficients are all zero, as ``D1`` does in R's mice.

        Parameters
        ----------
        columns : label or list of labels, optional
            As in `MarginalFrailtyFitter.wald_test`.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            The statistic is an F, so it is near a chi-squared over its degrees of freedom.
        """
        chosen = choose_coefficients(self._model, columns)
        return as_result(pooled_coefficients.pooled_wald_test(self._models, chosen))

    # Curves

    def predict_survival_function(
        self, X: Any, times: Any = None, conditional_after: Any = None, *, given: Any = None
    ) -> pd.DataFrame:
        """Predict survival curves, averaged over the fits on the scale of their intervals.

        Parameters
        ----------
        X, times, conditional_after
            As in `MarginalFrailtyFitter.predict_survival_function`. X has no missing values.
        given : DataFrame or list of DataFrame, optional
            The relatives, as there: one complete frame, or an imputed one for each fit.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        scale = survival_scale(hazard_scale(self._model))
        return self._curves(
            lambda own, at, seen: own.predict_survival_function(
                X, at, conditional_after, given=seen
            ),
            times,
            scale,
            self._histories(given),
        )

    def predict_cumulative_hazard(
        self, X: Any, times: Any = None, conditional_after: Any = None, *, given: Any = None
    ) -> pd.DataFrame:
        """Predict minus the logarithm of survival.

        Parameters
        ----------
        X, times, conditional_after, given
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        scale = hazard_scale(self._model)
        return self._curves(
            lambda own, at, seen: own.predict_cumulative_hazard(
                X, at, conditional_after, given=seen
            ),
            times,
            scale,
            self._histories(given),
        )

    def predict_survival_interval(
        self,
        X: Any,
        times: Any = None,
        *,
        simultaneous: bool = False,
        conditional_after: Any = None,
        given: Any = None,
    ) -> SurvivalInterval:
        """Return pointwise confidence intervals of `predict_survival_function`.

        Parameters
        ----------
        X, times
            As in `MarginalFrailtyFitter.predict_survival_interval`.
        simultaneous : bool, default False
            True is refused, since Rubin's rules pool one time at a time.
        conditional_after, given
            As in `predict_survival_function`.

        Returns
        -------
        lower, upper : DataFrame
            A named tuple of frames shaped like the survival function.
        """
        if simultaneous:
            raise NoMeaning(
                "simultaneous=True is not available for pooled fits, since Rubin's rules pool one "
                "time at a time. Leave it out for pointwise intervals."
            )
        limits = self._intervals(
            lambda own, at, seen: own.predict_survival_function(
                X, at, conditional_after, given=seen
            ),
            lambda own, at, seen: own.predict_survival_interval(
                X, at, conditional_after=conditional_after, given=seen
            ),
            times,
            survival_scale(hazard_scale(self._model)),
            self._histories(given),
        )
        return SurvivalInterval(*limits)

    def standardize(
        self,
        training_dfs: Any,
        covariates: Any,
        values: Any,
        times: Any = None,
        *,
        population: Any = None,
    ) -> StandardizedEffects:
        """Estimate adjusted survival curves, risk differences and ratios, and restricted means.

        Each fit is standardized over its own frame. Each table is then pooled on the scale of its
        intervals, so a difference is close to that of the pooled curves, but not equal to it.

        Parameters
        ----------
        training_dfs : list of DataFrame
            The imputed frames, in the order of the fits.
        covariates, values, times
            As in `MarginalFrailtyFitter.standardize`.
        population : DataFrame or list of DataFrame, optional
            Other subjects to average over: one complete frame, or an imputed one for each fit.

        Returns
        -------
        StandardizedEffects
            It prints as a table, and ``plot()`` draws it.
        """
        effects: StandardizedEffects = self._standardize(
            training_dfs, covariates, values, times, population
        )
        return effects

    # Display

    def plot(
        self,
        columns: Any = None,
        hazard_ratios: bool = False,
        ax: "Axes | None" = None,
        *,
        show_values: bool = False,
        **errorbar_kwargs: Any,
    ) -> "Axes":
        """Plot the pooled coefficients with their confidence intervals.

        Parameters
        ----------
        columns, hazard_ratios, ax, show_values, **errorbar_kwargs
            As in `MarginalFrailtyFitter.plot`.

        Returns
        -------
        Axes
        """
        return forest_plot.of_model(
            ax,
            self._model,
            self.summary,
            columns,
            self._alpha,
            ratios=hazard_ratios,
            style=errorbar_kwargs,
            show_values=show_values,
        )

    def _report(
        self, decimals: int, columns: Any, further: dict[str, Any], *, dependence: bool
    ) -> render.Report:
        models, others = self._models, self._dependence_tables() if dependence else []
        notes = pooled_report.notes(models, dependence=dependence)
        texts = pooled_report.texts(self.summary, others, columns, decimals)
        if dependence and all(model.proportional_in_population for model in models):
            (population,) = printing.of_population([self.population_summary])
            texts[1:1] = pooled_report.texts(population, [], columns, decimals)
        return render.Report(
            repr(self),
            pooled_report.header([wording.header(model) for model in models], further),
            texts,
            [],
            [pooled_report.ON_POOLING, *notes, wording.meaning(with_mean_dependence(models))],
        )
