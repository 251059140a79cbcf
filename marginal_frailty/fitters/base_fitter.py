"""What every fitter shares. A method reads arguments, calls a function and labels the result."""

import html
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from lifelines.exceptions import ProportionalHazardAssumptionError, StatError
from lifelines.statistics import StatisticalResult
from lifelines.utils import CensoringType
from sklearn.exceptions import NotFittedError

from marginal_frailty.arrays import Floats
from marginal_frailty.data.one_or_many import as_list, read_time_argument
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.data_checks.repeated_events import warn_of_pauses
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.settings import read_penalty
from marginal_frailty.fitters import storage
from marginal_frailty.fitters.constructor_options import ConstructorOptions
from marginal_frailty.fitters.fit_arguments import FitArguments
from marginal_frailty.inference import hypotheses
from marginal_frailty.inference.coefficients import (
    describe_coefficients,
    naive_errors,
    variance_matrix,
)
from marginal_frailty.inference.score_test import score_test
from marginal_frailty.messages import (
    NoMeaning,
    require_count,
    show,
)
from marginal_frailty.model.baseline.choice import BaselineChoice
from marginal_frailty.results.assumptions import assumption_plots, assumption_report
from marginal_frailty.results.bootstrap.bootstrap_tables import bootstrap, require_function
from marginal_frailty.results.bootstrap.replicates import BootstrapResult
from marginal_frailty.results.bootstrap.resample import Resample
from marginal_frailty.results.cached import CachedResults
from marginal_frailty.results.contrasts.contrast_plot import plot_contrast
from marginal_frailty.results.contrasts.contrast_table import contrast_table
from marginal_frailty.results.contrasts.time_effect_plot import plot_time_effect
from marginal_frailty.results.curves import curve_tables, survival
from marginal_frailty.results.curves.at_risk import Extras
from marginal_frailty.results.curves.curve_tables import SurvivalInterval
from marginal_frailty.results.curves.partial_effects import PartialEffects
from marginal_frailty.results.curves.reference_subjects import (
    baseline_at_means,
    baseline_rise_at_means,
)
from marginal_frailty.results.goodness_of_fit.residual_tables import residual_table, score_rows
from marginal_frailty.results.method_arguments import (
    choose_coefficients,
    read_alpha,
    read_rows,
    require_few_values,
    require_room,
)
from marginal_frailty.results.planning.new_outcomes import draw_outcomes
from marginal_frailty.results.standardization.effect_tables import StandardizedEffects
from marginal_frailty.results.standardization.request import standardized_effects
from marginal_frailty.results.summary import forest_plot, printing, tables
from marginal_frailty.results.summary.baseline_parameters import baseline_summary
from marginal_frailty.results.summary.hypothesis_tests import as_result
from marginal_frailty.results.summary.wording import describe_counts, require_ratio

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BaseFitter(ConstructorOptions):
    """The lifelines interface of one fitted model. A subclass adds the ways to fit it."""

    max_prediction_cells: float = 250_000_000
    max_figures: float = 20
    _fit: CachedResults | None = None
    _timeline: Floats | None = None
    _resample: Resample | None = None
    _partial_effects: ClassVar[type[PartialEffects]] = PartialEffects

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        penalizer: Any = 0.0,
        l1_ratio: Any = 0.0,
        strata: Any = None,
        label: str | None = None,
        baseline_estimation_method: str | None = None,
        n_baseline_knots: int | None = None,
        knots: Any = None,
        breakpoints: Any = None,
    ) -> None:
        self.alpha = alpha
        self.penalizer = penalizer
        self.l1_ratio = l1_ratio
        self.strata = strata
        self.label = label
        self.baseline_estimation_method = baseline_estimation_method
        self.n_baseline_knots = n_baseline_knots
        self.knots = knots
        self.breakpoints = breakpoints
        _ = self._alpha, read_penalty("penalizer", penalizer), read_penalty("l1_ratio", l1_ratio, 1)
        if baseline_estimation_method is not None:
            BaselineChoice.read(baseline_estimation_method, n_baseline_knots, knots, breakpoints)

    @property
    def strata(self) -> Any:
        """The strata of the current fit, or else those for the next."""
        if self._fit is None:
            return self._strata
        names = self._model.schema.roles.strata
        if as_list(self._strata) == names:
            return self._strata
        return names[0] if len(names) == 1 else list(names)

    @strata.setter
    def strata(self, names: Any) -> None:
        self._strata = names

    # Fitting

    fit: Callable[..., Self]

    def _fit_to(self, arguments: FitArguments, **outcome: Any) -> Self:
        """Fit with a method's ``arguments``, and the roles of its outcome's columns."""
        self._fit = self._timeline = None
        vars(self).pop("_resample", None)
        timeline = arguments.timeline
        times = None if timeline is None else np.unique(read_time_argument("timeline", timeline))
        model = arguments.fit(self, outcome)
        self._fit = CachedResults(model, show_progress=arguments.show_progress)
        self._timeline = times
        return self

    @property
    def _censoring_type(self) -> CensoringType:
        """The kind of censoring, which lifelines' utilities ask before they read the events."""
        if self._fit is None:
            return CensoringType.RIGHT
        roles = self._model.schema.roles
        if roles.statuses not in ([], [1, 0], [1, None]):
            raise NoMeaning(
                f"lifelines would read every cause in column {show(roles.event_col)} as the event, "
                f"but this is the fit of cause {show(roles.statuses[0])} alone. To check its "
                "calibration, group the subjects by predict_cumulative_incidence, and compare each "
                "group's mean with lifelines' AalenJohansenFitter."
            )
        kinds = {"left": CensoringType.LEFT, "interval": CensoringType.INTERVAL}
        return kinds.get(roles.outcome, CensoringType.RIGHT)

    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Call `fit`."""
        return self.fit(*args, **kwargs)

    # State

    @property
    def _results(self) -> CachedResults:
        if self._fit is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit() first.")
        return self._fit

    @property
    def _model(self) -> FittedModel:
        return self._results.model

    @property
    def _alpha(self) -> float:
        return read_alpha(self.alpha)

    @property
    def timeline(self) -> pd.Index:
        """The default times of curves: those given to `fit`, or else the distinct durations."""
        return pd.Index(self._default_times)

    @property
    def _default_times(self) -> Floats:
        times = self._model.baseline.times
        return (times if self._timeline is None else self._timeline).copy()

    # Estimates

    @property
    def summary(self) -> pd.DataFrame:
        """The coefficients with standard errors, intervals and tests, labelled as in lifelines."""
        return tables.coefficient_table(
            self._model, describe_coefficients(self._model, self._alpha), self._alpha
        )

    @property
    def params_(self) -> pd.Series:
        """The log odds ratios, or log hazard ratios. A positive one means earlier failure."""
        model = self._model
        return pd.Series(model.coef, tables.covariate_index(model), name="coef", copy=True)

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors of `params_`."""
        return self.summary["se(coef)"].rename("se")

    @property
    def naive_standard_errors_(self) -> pd.Series:
        """The errors from the inverse information, which R prints beside the robust ones.

        They are valid only where the objective is the true likelihood of the data. Elsewhere they
        show what the sandwich changes, and `standard_errors_` are the ones to report.
        """
        errors = naive_errors(self._model, lambda: self._results.analysis)
        return pd.Series(errors, tables.covariate_index(self._model), name="naive se")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance matrix behind `standard_errors_`."""
        index = tables.covariate_index(self._model)
        return pd.DataFrame(variance_matrix(self._model), index, index)

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """The confidence intervals of `params_`, at level ``1 - alpha``."""
        level = tables.percent(self._alpha)
        intervals = self.summary[[f"coef lower {level}", f"coef upper {level}"]]
        return intervals.set_axis([f"{level} lower-bound", f"{level} upper-bound"], axis=1)

    @property
    def hazard_ratios_(self) -> pd.Series:
        """``exp(coef)``, as a hazard ratio.

        Under ``margins="hazards"`` it is the population's. In the paper's model, and wherever the
        margins' r is the frailties' known variance, it compares subjects with the same frailty.
        After `SharedFrailtyFitter` it holds within a cluster. Otherwise it raises an error.
        """
        require_ratio(self._model, "hazard")
        return self.summary["exp(coef)"]

    @property
    def log_likelihood_(self) -> float:
        """The maximised objective, less any penalty. A pairwise one is not a true likelihood."""
        return self._model.log_likelihood

    @property
    def partial_log_likelihood_(self) -> float:
        """Cox's partial log-likelihood, or its integral over a shared frailty, as R prints it.

        It leaves out any penalty. It exists for hazards with a step baseline, unless the times are
        grouped or the coefficients rest on correlated frailties.
        """
        return self._results.partial_log_likelihood

    @property
    def AIC_(self) -> float:
        """Akaike's criterion, where the objective is a true likelihood. Lower is better.

        A smooth baseline's parameters are counted, but a step function's jumps are not. So compare
        smooth fits with each other, and step fits only if they have the same strata.
        """
        model = self._model
        model.require_ordinary_hazard("AIC_")
        if not model.true_likelihood:
            settings, roles = model.settings, model.schema.roles
            plain = (
                roles.weights_col is None
                and roles.entry_col is None
                and not model.kind.has_variance
            )
            cure = ", or fit with likelihood='full'" * (plain and settings.allows_full)
            raise StatError(
                "This fit maximises a composite likelihood, so it has no AIC_. Use AIC_partial_, "
                f"the composite information criterion{cure}."
            )
        return self._results.criterion(composite=False)

    @property
    def AIC_partial_(self) -> float:
        """The composite information criterion. Lower is better.

        It is ``-2 * log_likelihood_`` plus twice the trace of the sandwich over the inverse
        information. It compares covariates, margins, knots or correlation structures, on the same
        data and strata, and with the same ``likelihood`` and ``ties``. Never compare a step
        baseline with a smooth one. Under Breslow's rule, tied times favour ``margins="hazards"``,
        so compare margins with ``ties="efron"``. It warns where that matters.
        """
        return self._results.criterion(composite=True)

    @property
    def converged_(self) -> bool:
        """Whether the gradient fell below the precision at a finite maximum."""
        return self._model.converged

    @property
    def n_iter_(self) -> int:
        """The number of the solver's iterations."""
        return self._model.n_iter

    def _baseline(self, name: str, of: Callable[[int, Floats], Floats]) -> pd.DataFrame:
        times = self._default_times
        require_room(len(times), len(self._model.schema.strata_labels), self.max_prediction_cells)
        return tables.baseline_table(self._model, times, f"baseline {name}", of)

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative baseline at mean covariates: failure odds, or hazard, by ``margins``.

        Multiplied by `predict_partial_hazard`, it gives a subject's scaled baseline u. In the
        paper's model it is also the cumulative hazard at frailty 1, as under a shared frailty.
        """
        return self._baseline("cumulative hazard", partial(baseline_at_means, self._model))

    @property
    def baseline_hazard_(self) -> pd.DataFrame:
        """The jumps of `baseline_cumulative_hazard_` or, if it is smooth, its slope."""
        return self._baseline("hazard", partial(baseline_rise_at_means, self._model))

    @property
    def baseline_survival_(self) -> pd.DataFrame:
        """The marginal survival at mean covariates."""
        margin, at = self._model.margin, partial(baseline_at_means, self._model)
        return self._baseline("survival", lambda own, t: np.exp(-margin.hazard(at(own, t))))

    @property
    def baseline_summary(self) -> pd.DataFrame:
        """The Weibull's ``scale`` and ``shape``, or the rates of pieces, at covariates of 0.

        The columns are ``estimate``, ``se`` and the confidence interval, which is symmetric on the
        log scale. Each stratum has its own rows.
        """
        return baseline_summary(self._results, self._alpha)

    @property
    def duration_col(self) -> Hashable:
        """The ``duration_col`` of the fit."""
        return self._model.schema.roles.duration_col

    @property
    def start_col(self) -> Hashable:
        """The ``start_col`` of `fit_time_varying`, or None."""
        return self._model.schema.roles.single.get("start_col")

    @property
    def stop_col(self) -> Hashable:
        """The ``stop_col`` of `fit_time_varying`, or None."""
        return self._model.schema.roles.single.get("stop_col")

    @property
    def id_col(self) -> Hashable:
        """The ``id_col`` of `fit_time_varying`, or None."""
        return self._model.schema.roles.single.get("id_col")

    @property
    def event_col(self) -> Hashable:
        """The ``event_col`` of the fit."""
        return self._model.schema.roles.event_col

    @property
    def cluster_col(self) -> Hashable:
        """The ``cluster_col`` of the fit."""
        return self._model.schema.roles.cluster_col

    @property
    def weights_col(self) -> Hashable:
        """The ``weights_col`` of the fit."""
        return self._model.schema.roles.weights_col

    @property
    def entry_col(self) -> Hashable:
        """The ``entry_col`` of the fit."""
        return self._model.schema.roles.entry_col

    @property
    def formula(self) -> str | None:
        """The ``formula`` of the fit."""
        state = self._model.schema.design.formula
        return None if state is None else state.text

    @property
    def robust(self) -> bool:
        """Whether the standard errors come from the sandwich."""
        return self._model.settings.robust

    def _column(self, field: str, name: Hashable) -> pd.Series:
        assumption_report.refuse_lifelines_test()
        data = self._model.data("This attribute").whole
        return pd.Series(getattr(data, field), data.index, name=name, copy=True)

    @property
    def durations(self) -> pd.Series:
        """The training durations, or the stops of start-stop rows."""
        if self._model.schema.roles.outcome == "interval":
            self._model.require_times("durations", "Read the bounds from the training frame.")
        return self._column("durations", self.duration_col)

    @property
    def event_observed(self) -> pd.Series:
        """The training events. Under interval or left censoring, those that were seen exactly."""
        return self._column("seen_exactly", "E" if self.event_col is None else self.event_col)

    @property
    def weights(self) -> pd.Series:
        """The training weights."""
        name = "weights" if self.weights_col is None else self.weights_col
        return self._column("row_weights", name)

    @property
    def entries(self) -> pd.Series | None:
        """The training entry times, if there are any."""
        return None if self.entry_col is None else self._column("entries", self.entry_col)

    # Predictions

    def predict_log_partial_hazard(self, X: Any) -> pd.Series:
        """Return ``(x - mean) @ coef``: the linear predictor, centred at the covariate means.

        Any offset is added, less its own mean.

        Parameters
        ----------
        X : DataFrame, Series or array
            As in `predict_survival_function`. The strata columns are not needed.

        Returns
        -------
        Series
        """
        subjects = self._model.schema.subjects(X, with_strata=False)
        return pd.Series(self._model.log_partial_hazard(subjects), subjects.index)

    def predict_partial_hazard(self, X: Any) -> pd.Series:
        """Return the factor by which each subject's odds, or hazard, exceed the baseline's.

        Parameters
        ----------
        X : DataFrame, Series or array
            As in `predict_survival_function`. The strata columns are not needed.

        Returns
        -------
        Series
        """
        return np.exp(self.predict_log_partial_hazard(X))

    def _times(self, times: Any) -> Floats:
        if times is None:
            return self._default_times
        return read_time_argument("times", times, self._model.baseline.times)

    def _cumulative_hazard(
        self, X: Any, times: Any, conditional_after: Any, given: Any
    ) -> tuple[Floats, Floats, pd.Index]:
        at = self._times(times)
        hazard, index = curve_tables.cumulative_hazards(
            self._model, X, at, conditional_after, given, self.max_prediction_cells
        )
        return hazard, at, index

    def predict_survival_function(
        self, X: Any, times: Any = None, conditional_after: Any = None, *, given: Any = None
    ) -> pd.DataFrame:
        """Predict survival curves.

        With the step baseline they are right-continuous, 1 before the first event, and flat after
        the last.

        Parameters
        ----------
        X : DataFrame, Series or array
            A row per subject; a Series or a 1-D array is one subject. An array holds the coded
            covariates, in the order of `params_`. After `fit_time_varying`, a frame with the start
            and stop columns holds a path for each value of ``id_col``, or else one path. Its first
            covariates hold from time 0, and its last for ever.
        times : array-like, optional
            By default `timeline`.
        conditional_after : float or array-like, optional
            The time that each subject is known to have outlived. ``times`` then count from it.
        given : DataFrame, optional
            What has happened to other members of the subjects' clusters, with the training columns.
            It is matched to ``X`` by the cluster column. A subject whose cluster is not there gets
            the marginal curve.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        hazard, at, index = self._cumulative_hazard(X, times, conditional_after, given)
        curves = np.exp(np.negative(hazard, out=hazard), out=hazard)
        return pd.DataFrame(curves, at, index, copy=False)

    def predict_cumulative_hazard(
        self, X: Any, times: Any = None, conditional_after: Any = None, *, given: Any = None
    ) -> pd.DataFrame:
        """Predict minus the logarithm of survival.

        For repeated events it is the mean count only in the Andersen-Gill model. Under a shared
        frailty that count is `baseline_cumulative_hazard_` times `predict_partial_hazard`.

        Parameters
        ----------
        X, times, conditional_after, given
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        rows, roles = self._model.observations, self._model.schema.roles
        if rows is not None and rows.repeats_events and self._model.kind.hazard_is_mean_count():
            warn_of_pauses(rows, roles)
        return pd.DataFrame(
            *self._cumulative_hazard(X, times, conditional_after, given), copy=False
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
        """Return confidence intervals of the curves of `predict_survival_function`.

        They are Wald intervals with the joint uncertainty of the coefficients, the baseline and the
        dependence. Their scale is the log odds or the log cumulative hazard, by ``margins``, and
        the latter under a shared frailty. Each new step of the curve costs one linear solve.

        Parameters
        ----------
        X : DataFrame, Series or array
            As in `predict_survival_function`.
        times : array-like, optional
            By default, up to 200 of the event times. A band then leaves out the first and last 20
            events (at most a quarter each), where it would be too narrow. With over 100,000 event
            times, pointwise errors at the default times are interpolated, to within about 0.5%.
        simultaneous : bool, default False
            Return a band that covers each subject's curve at all of ``times`` at once.
        conditional_after, given
            As in `predict_survival_function`. The intervals are those of that curve, which averages
            over what the history leaves unknown of the frailty. A correlation or a variance that
            was estimated on a bound is taken as known.

        Returns
        -------
        lower, upper : DataFrame
            A named tuple of frames shaped like the survival function.
        """
        return curve_tables.survival_interval(
            self._results,
            X,
            times,
            self._alpha,
            self.max_prediction_cells,
            simultaneous=simultaneous,
            conditional_after=conditional_after,
            given=given,
        )

    def predict_percentile(self, X: Any, p: float = 0.5, conditional_after: Any = None) -> Any:
        """Predict the first time at which survival is at most ``p``; infinite if it never is.

        Parameters
        ----------
        X, conditional_after
            As in `predict_survival_function`.
        p : float, default 0.5
            A survival probability.

        Returns
        -------
        Series, or float for one subject
        """
        subjects = self._model.schema.subjects(X)
        if not isinstance(p, int | float | np.number) or not 0 <= p <= 1:
            raise ValueError(f"p must be a probability, not {show(p)}.")
        after = curve_tables.read_conditional_after(self._model, conditional_after, subjects)
        times = survival.percentile(self._model, subjects, p, after)
        return pd.Series(times, subjects.index, name=p).squeeze()

    def predict_median(self, X: Any, conditional_after: Any = None) -> Any:
        """Predict the median time to failure; infinite if the curve stays above one half.

        Parameters
        ----------
        X, conditional_after
            As in `predict_survival_function`.

        Returns
        -------
        Series, or float for one subject
        """
        return self.predict_percentile(X, 0.5, conditional_after)

    def predict_expectation(self, X: Any, conditional_after: Any = None) -> pd.Series:
        """Predict the area under the survival curve, from 0 to the end of `timeline`.

        This is a restricted mean. It is less than the mean unless the curve reaches zero.

        Parameters
        ----------
        X, conditional_after
            As in `predict_survival_function`.

        Returns
        -------
        Series
        """
        subjects = self._model.schema.subjects(X)
        after = curve_tables.read_conditional_after(self._model, conditional_after, subjects)
        area = survival.expectation(self._model, subjects, self._default_times[-1], after)
        return pd.Series(area, subjects.index)

    def predict_hazard(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Predict the marginal hazard rate. It needs a smooth baseline, and not steps.

        Parameters
        ----------
        X, times, conditional_after
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        return curve_tables.hazard_rates(
            self._model, X, self._times(times), conditional_after, self.max_prediction_cells
        )

    # Population effects

    def standardize(
        self,
        training_df: Any,
        covariates: Any,
        values: Any,
        times: Any = None,
        *,
        population: Any = None,
    ) -> StandardizedEffects:
        """Estimate adjusted survival curves, risk differences and ratios, and restricted means.

        Everyone is given each value in turn, and their curves are averaged, with any weights. The
        errors allow for the coefficients, the baseline and the sampled covariates.

        A difference is causal if the model's covariates include all common causes of the treatment
        and the outcome, and of censoring and the outcome, and the model is right. Everyone must
        also have had some chance of each value, and no one's treatment may affect another member.

        Parameters
        ----------
        training_df : DataFrame
            The data of the fit.
        covariates : label or list of labels
            Columns that the formula reads, or strata columns.
        values : array-like
            A value for each curve, or a row of values if there are several columns. The others are
            compared with the first.
        times : array-like, optional
            By default, a grid of round times from 0 until a twentieth of the subjects are left.
        population : DataFrame, optional
            Other subjects to average over, taken as fixed. They are weighted if they have the
            fit's ``weights_col``. Under delayed entry the training rows are survivors, so pass the
            people who started, if you have them.

        Returns
        -------
        StandardizedEffects
            It prints as a table, and ``plot()`` draws it.

        Examples
        --------
        >>> from marginal_frailty import MarginalFrailtyFitter, datasets
        >>> eyes = datasets.load_retinopathy()
        >>> model = MarginalFrailtyFitter().fit(eyes, "futime", "status", "id", formula="trt")
        >>> effects = model.standardize(eyes, "trt", [0, 1], times=[48])
        >>> print(f"{effects.difference['estimate'].item():.2f}")
        0.22
        """
        require_few_values(self._model, covariates, values, self.max_prediction_cells)
        return standardized_effects(
            self._model,
            self._training(training_df),
            covariates,
            values,
            times,
            population,
            self._alpha,
        )

    # Planning a study

    def simulate(
        self,
        X: Any,
        *,
        censoring: Any = None,
        seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """Draw new times and events from the fitted model, whose estimates are taken as the truth.

        Every cluster gets new frailties, even one that was in the fit. A step baseline is joined by
        straight lines, so that the new times are not tied; under ``ties="grouped"`` events keep to
        the fit's visits. Fits to start-stop rows, to intervals or of one competing cause refuse.

        Parameters
        ----------
        X : DataFrame
            A row per subject, with the covariates, the strata, the clusters and the structure's
            columns. If it has the fit's ``entry_col``, each subject is known to outlive its entry;
            correlated frailties refuse that. Sampling weights are copied, and counts must be 1.
        censoring : float, array-like or callable, optional
            The mean of exponential censoring times, or a time for each row, or
            ``censoring(rng, n)`` to draw your own. In any case follow-up ends where the baseline
            does, at the last time in the training data.
        seed : int, SeedSequence or Generator, optional
            Makes the draw reproducible.

        Returns
        -------
        DataFrame
            A copy of ``X``, with the new outcomes in the fit's ``duration_col`` and ``event_col``.

        Examples
        --------
        >>> from marginal_frailty import MarginalFrailtyFitter, datasets
        >>> eyes = datasets.load_retinopathy()
        >>> model = MarginalFrailtyFitter().fit(eyes, "futime", "status", "id", formula="trt")
        >>> model.simulate(eyes[["id", "trt"]], seed=1).columns.tolist()
        ['id', 'trt', 'futime', 'status']
        """
        return draw_outcomes(self._model, X, censoring, np.random.default_rng(seed))

    # Tests and the bootstrap

    def contrast(self, X: Any, reference: Any, times: Any = None) -> pd.DataFrame:
        """Estimate the ratio between each row of ``X`` and a reference, with interval and test.

        This gives a treatment's ratio inside a subgroup, or the ratio along a spline. It is the
        kind of ratio that ``exp(coef)`` is, with the errors and degrees of freedom of the fit.

        Parameters
        ----------
        X : DataFrame, Series or array
            As in `predict_survival_function`. The strata columns are not needed, but if
            ``reference`` has them too they must agree: there is no ratio between strata.
        reference : DataFrame, Series or array
            One row, or as many as ``X``, paired by position.
        times : float or array-like, optional
            Give each ratio at each of these times. A ratio that changes through ``tt`` needs them.

        Returns
        -------
        DataFrame
            The columns of `summary`, with the index of ``X`` and then any times. ``coef`` is the
            row's linear predictor less the reference's. A row that equals its reference has no
            test.

        Examples
        --------
        >>> from marginal_frailty import MarginalFrailtyFitter, datasets
        >>> eyes = datasets.load_retinopathy()
        >>> model = MarginalFrailtyFitter(margins="hazards").fit(
        ...     eyes, "futime", "status", "id", "independence", formula="trt * type"
        ... )
        >>> treated = eyes[["type"]].drop_duplicates().assign(trt=1)
        >>> model.contrast(treated, treated.assign(trt=0))["exp(coef)"].round(2).tolist()
        [0.28, 0.65]
        """
        return contrast_table(self._model, X, reference, self._alpha, times)

    def wald_test(self, columns: Any = None) -> StatisticalResult:
        """Test that several coefficients are all zero, with `variance_matrix_`.

        Parameters
        ----------
        columns : label or list of labels, optional
            Names in `params_`. A term, or a column with no coefficient of its own name, stands for
            all the coefficients of its own terms, without interactions. By default, all.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        return as_result(
            hypotheses.wald_test(self._model, choose_coefficients(self._model, columns))
        )

    def log_likelihood_ratio_test(self, columns: Any = None) -> StatisticalResult:
        """Test that several coefficients are all zero, by fitting again without them.

        A composite likelihood ratio is not chi-squared, so it is rescaled with the sandwich, and
        the result's ``test_name`` says so.

        Parameters
        ----------
        columns : label or list of labels, optional
            As in `wald_test`.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        return as_result(self._results.likelihood_ratio(choose_coefficients(self._model, columns)))

    def score_test(self, columns: Any = None) -> StatisticalResult:
        """Test that several coefficients are all zero, by the cluster-robust score test.

        The statistic is R's ``rscore``. With one factor under hazards and ``corr="independence"``,
        it is the clustered log-rank test. It needs no finite estimate. It cannot exceed the number
        of clusters, and with several coefficients the p-value allows for that, unlike R's.

        Parameters
        ----------
        columns : label or list of labels, optional
            As in `wald_test`. The other coefficients are fitted again, and must have no penalty.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        chosen = choose_coefficients(self._model, columns)
        self._model.data("score_test")
        return as_result(score_test(self._results.analysis, chosen))

    def bootstrap(
        self,
        n_replicates: int = 1000,
        *,
        seed: int | None = None,
        n_jobs: int | None = None,
        show_progress: bool = True,
        statistic: Callable[[Self], Any] | None = None,
    ) -> BootstrapResult:
        """Resample whole clusters, and fit each resample. The fitter itself is not changed.

        Parameters
        ----------
        n_replicates : int, default 1000
            The number of resamples.
        seed : int, optional
            With a seed, the result is the same for any ``n_jobs``.
        n_jobs : int, optional
            As in joblib. Inside ``joblib.parallel_config(backend="dask")``, Dask does the work.
        show_progress : bool, default True
            Show a progress bar.
        statistic : callable, optional
            A function from a fitted model to a number or a Series, to summarise in place of the
            coefficients. A resample on which it fails, or is not finite, counts as a failure. Where
            it passes training rows to a method that judges or averages over the data, such as
            `score` or `standardize`, they are resampled too. The rows of a prediction stay fixed.

        Returns
        -------
        BootstrapResult
            A row per replicate in ``params`` and ``rho``, NaN where it failed. Standard errors and
            percentile intervals in ``summary`` and ``correlation_summary``. The count ``n_failed``,
            and ``failures`` by cause. For gamma and shared frailties, also ``frailty_variance`` and
            ``frailty_summary``.
        """
        require_function(statistic)
        derive = statistic and partial(self._derive, statistic)
        return bootstrap(
            [self._model],
            derive,
            n_replicates,
            seed,
            n_jobs,
            self._alpha,
            show_progress=show_progress,
        )[0]

    def _derive(
        self,
        statistic: Callable[[Self], Any],
        models: Sequence[FittedModel],
        samples: Sequence[Resample | None],
    ) -> Any:
        """Apply the user's function to a twin of this fitter, which holds another fit."""
        return statistic(self._holding(models[0], samples[0]))

    def _holding(self, model: FittedModel, sample: Resample | None) -> Self:
        return self._with(_fit=CachedResults(model), _resample=sample)

    def _training(self, df: Any) -> Any:
        """Return the frame or, in a replicate of the bootstrap, its training rows as drawn."""
        return df if self._resample is None else self._resample.rows_of(df)

    # Diagnostics

    @property
    def concordance_index_(self) -> float:
        """Harrell's concordance in the training data, weighted and within strata."""
        return self._results.concordance

    def score(self, df: Any, scoring_method: str = "log_likelihood") -> float:
        """Score the model on rows with outcomes. Higher is better.

        Parameters
        ----------
        df : DataFrame
            With the training columns. Clusters may be partial; without the cluster column, the
            rows are taken as independent.
        scoring_method : {"log_likelihood", "concordance_index"}
            The first is the model's objective per row, with the baseline joined by straight lines
            so that it is finite between the jumps. Compare it between models with the same
            ``likelihood`` and ``ties``.

        Returns
        -------
        float
        """
        return score_rows(self._model, self._training(df), scoring_method)

    def compute_residuals(self, training_dataframe: Any, kind: str) -> pd.DataFrame:
        """Return residuals, sorted by stratum and time as in lifelines.

        Parameters
        ----------
        training_dataframe : DataFrame
            The data of the fit. Martingale and deviance residuals take other data too.
        kind : str
            ``"martingale"`` or ``"deviance"``: events against the marginal cumulative hazard or,
            as in R, against that given a shared frailty's posterior mean.
            ``"score"``: each row's weighted efficient score. ``"delta_beta"``: each row's influence
            on the coefficients; their sums by cluster give the sandwich. ``"schoenfeld"`` or
            ``"scaled_schoenfeld"``: for each event, its covariates less those expected given the
            frailties.

        Returns
        -------
        DataFrame
        """
        return residual_table(self._model, self._training(training_dataframe), kind)

    def compute_followup_hazard_ratios(self, training_df: Any, followup_times: Any) -> pd.DataFrame:
        """Return ``exp(coef)`` as it would have been had follow-up ended at each of some times.

        Parameters
        ----------
        training_df : DataFrame
            The data of the fit.
        followup_times : array-like
            The times at which everyone still at risk is censored.

        Returns
        -------
        DataFrame
            A row per time and a column per coefficient.
        """
        return assumption_report.followup_ratios(
            self._model, self._training(training_df), followup_times
        )

    def proportional_odds_test(
        self, columns: Any = None, *, time_transform: str | None = None
    ) -> pd.DataFrame:
        """Test whether the coefficients change with time, by score tests.

        It tests the margins of the fit: proportional odds by default, and proportional hazards
        under ``margins="hazards"``. Under a shared frailty it tests the ratio within clusters.

        Parameters
        ----------
        columns : label or list of labels, optional
            The coefficients to test. By default, all.
        time_transform : {"km", "rank", "log", "identity"}, optional
            Test for a trend in the hazard ratio on this scale of time; under other margins, in the
            ratio given the frailty. For a Cox fit with no clusters this is R's ``cox.zph`` with
            ``terms=FALSE``. With clusters or sampling weights its variance is robust. It needs a
            step baseline. By default the trend is in the cumulative ratio, on the baseline's own
            scale, and the variance is always robust.

        Returns
        -------
        DataFrame
            ``test_statistic``, ``df`` and ``p`` for each coefficient, and in the last row,
            ``"(global)"``, for all of them together.
        """
        chosen = choose_coefficients(self._model, columns)
        return assumption_report.proportionality_table(
            self._results.analysis, chosen, time_transform
        )

    def check_assumptions(
        self,
        training_df: Any,
        advice: bool = True,
        show_plots: bool = False,
        p_value_threshold: float = 0.01,
        plot_n_bootstraps: int = 15,
        columns: Any = None,
        raise_on_fail: bool = False,
    ) -> "list[list[Axes]]":
        """Print checks of proportional odds, or hazards, and of the dependence model.

        The first is `proportional_odds_test`, which under hazards is also shown with
        ``time_transform="km"``. The second compares the coefficients with those of
        ``corr="independence"``, which stay right when the dependence exceeds the model's cap.

        Parameters
        ----------
        training_df : DataFrame
            The data of the fit.
        advice : bool, default True
            Say what to do about each finding.
        show_plots : bool, default False
            Plot each coefficient against time, and observed against fitted dependence. A hazard
            ratio is drawn at each time, and an odds ratio is that of failure by each time.
        p_value_threshold : float, default 0.01
            A smaller p-value counts as a finding.
        plot_n_bootstraps : int, default 15
            The number of resampled curves that show the uncertainty in each plot against time.
        columns : label or list of labels, optional
            The coefficients to check. By default, all.
        raise_on_fail : bool, default False
            Raise lifelines' ``ProportionalHazardAssumptionError`` after any finding.

        Returns
        -------
        list of list of Axes
            A list for each figure.
        """
        model, chosen = self._model, choose_coefficients(self._model, columns)
        require_count("plot_n_bootstraps", plot_n_bootstraps, 0)
        if show_plots:
            assumption_plots.require_few_plots(model, chosen, self.max_figures)
        analysis = Analysis.of(model, read_rows(model, self._training(training_df), "training_df"))
        failed = assumption_report.report(analysis, chosen, p_value_threshold, advice=advice)
        axes = assumption_plots.draw(analysis, chosen, plot_n_bootstraps) if show_plots else []
        if failed and raise_on_fail:
            raise ProportionalHazardAssumptionError("A check failed: see the printed report.")
        return axes

    # Plots

    def plot(
        self,
        columns: Any = None,
        hazard_ratios: bool = False,
        ax: "Axes | None" = None,
        *,
        show_values: bool = False,
        **errorbar_kwargs: Any,
    ) -> "Axes":
        """Plot the coefficients with their confidence intervals.

        Parameters
        ----------
        columns : label or list of labels, optional
            The coefficients to show, from the top. By default all, in order of size.
        hazard_ratios : bool, default False
            Show ``exp(coef)``.
        ax : Axes, optional
            Where to draw.
        show_values : bool, default False
            Print each estimate and its interval in a column on the right, and name a level with its
            reference: "type=juvenile vs adult" for ``type[T.juvenile]``.
        **errorbar_kwargs
            Passed to Matplotlib's ``errorbar``.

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

    def plot_partial_effects_on_outcome(
        self,
        covariates: Any,
        values: Any,
        plot_baseline: bool = True,
        y: str = "survival_function",
        *,
        ci_show: bool = False,
        ax: "Axes | None" = None,
        at_risk_counts: bool = False,
        show_censors: bool = False,
        show_held: bool = False,
        **kwargs: Any,
    ) -> "Axes | list[Axes]":
        """Plot marginal curves as some columns vary, with the rest at their median or mode.

        Parameters
        ----------
        covariates : label or list of labels
            Columns of the training data. Name a strata column to compare strata, or to choose some.
        values : array-like
            A value for each curve, or a row of values if there are several columns.
        plot_baseline : bool, default True
            Add each stratum's curve with every covariate at its median or mode, unless only the
            strata vary.
        y : {"survival_function", "cumulative_hazard"}
            What to plot.
        ci_show : bool, default False
            Shade pointwise confidence intervals.
        ax : Axes, optional
            Where to draw. Without it, each stratum gets a figure, up to ``max_figures``.
        at_risk_counts : bool, default False
            Below each tick, print how many training subjects with the curve's values are at risk,
            without any sampling weights. Curves that differ in a continuous column share a row.
        show_censors : bool, default False
            Mark on each curve the times at which those subjects were censored.
        show_held : bool, default False
            Say in the title at which values the other covariates are held.
        **kwargs
            Passed to pandas' ``plot``, such as ``figsize``, ``title`` and ``xticks``.

        Returns
        -------
        Axes, or a list with one for each stratum that ``covariates`` leaves open
        """
        require_few_values(self._model, covariates, values, self.max_prediction_cells)
        times = self._default_times
        curves = self._partial_effects(self._results, times, y, self._alpha, self.max_figures)
        extras = Extras(at_risk_counts, show_censors, show_held)
        return curves.plot(
            covariates, values, ax, kwargs, extras, plot_baseline=plot_baseline, ci_show=ci_show
        )

    def plot_contrast(
        self,
        covariate: Hashable,
        reference: Any,
        *,
        values: Any = None,
        ax: "Axes | None" = None,
        rug: bool = True,
        **kwargs: Any,
    ) -> "Axes":
        """Plot the ratio of `contrast` against one column, with pointwise intervals, on a log axis.

        Parameters
        ----------
        covariate : label
            A column of the training data.
        reference : value, dict, Series or DataFrame
            The value of ``covariate`` at which the ratio is 1. One row that holds it may also set
            other columns, such as a subgroup. The rest are at their median or mode.
        values : array-like, optional
            Where to draw. By default, the column's levels or its range in the training data.
        ax : Axes, optional
            Where to put the plot.
        rug : bool, default True
            Under a curve, mark the column's training values. There are no marks after
            `remove_data`, or if the formula gives several values one code, as ``I(age > 50)`` does.
        **kwargs
            Passed to Matplotlib's ``plot``.

        Returns
        -------
        Axes
        """
        return plot_contrast(
            self._model, covariate, reference, values, self._alpha, ax, kwargs, rug=rug
        )

    def plot_time_effect(
        self,
        covariate: Hashable,
        *,
        reference: Any = None,
        values: Any = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> "Axes":
        """Draw a covariate's ratio against time, with pointwise intervals, on a logarithmic axis.

        By default that is each level against the first, or the ratio for one unit. A column that
        enters through a curve has its least and greatest values compared with its median.

        Parameters
        ----------
        covariate : label
            A column of the data. Its ratio is flat unless the formula has it inside ``tt``.
        reference : value, dict, Series or DataFrame, optional
            As in `plot_contrast`. A row also sets the columns with which ``covariate`` interacts.
        values : value or list, optional
            The values to compare with the reference, such as 70 with a reference of 60.
        ax : Axes, optional
            Where to draw.
        **kwargs
            Passed to Matplotlib's ``plot``.

        Returns
        -------
        Axes
        """
        return plot_time_effect(self._model, covariate, reference, values, self._alpha, ax, kwargs)

    def plot_covariate_groups(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error: lifelines has renamed this to `plot_partial_effects_on_outcome`."""
        raise NotImplementedError("Use plot_partial_effects_on_outcome, the current name of this.")

    # Display

    @property
    def _name(self) -> str:
        label = "" if self.label is None else f':"{self.label}"'
        return f"marginal_frailty.{type(self).__name__}{label}"

    def __repr__(self) -> str:
        """Name the class and the label, and count the observations."""
        if self._fit is None:
            return f"<{self._name}>"
        return f"<{self._name}: {describe_counts(self._model)}>"

    def _repr_html_(self) -> str:
        if self._fit is None:
            return f"<pre>{html.escape(repr(self))}</pre>"
        return printing.brief_html(self._model, repr(self), self.summary)

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: Any = None, **kwargs: Any
    ) -> None:
        """Print the coefficients, the dependence, and measures of fit.

        Parameters
        ----------
        decimals : int, default 2
            The decimal places to show.
        style : {"ascii", "html", "latex"}, optional
            By default, HTML in a notebook and plain text elsewhere. LaTeX holds the tables and
            their notes.
        columns : list of str, optional
            The columns of `summary` to show. By default, those that a paper prints.
        **kwargs
            Further lines for the header, such as ``dataset="rats"``.
        """
        ratios = [self.summary, *printing.of_population(self._population_tables())]
        parts = [printing.choose_columns(x, columns) for x in ratios], self._dependence_tables()
        printing.print_report(
            self._results, f"<{self._name}>", parts, self._alpha, decimals, style, kwargs
        )

    def _population_tables(self) -> list[pd.DataFrame]:
        """Return the population's ratios, if the model has some beside those of `summary`."""
        return []

    def _dependence_tables(self) -> list[pd.DataFrame]:
        """Return what a summary prints below the coefficients."""
        raise NotImplementedError

    # Storage

    def remove_data(self) -> Self:
        """Drop the training rows, to store or share the model.

        The summary and all predictions still work. Confidence intervals of curves remain only at
        the times already asked for, and the bootstrap and new tests need a new fit. The baseline
        keeps the distinct durations, and a `Kinship` structure keeps its relatedness. With
        ``small_sample=True`` and over 30 coefficients and small strata, intervals of curves,
        contrasts and joint tests are then refused.

        Returns
        -------
        self
        """
        self._fit = self._results.without_data(self._alpha)
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Return plain data with a format version."""
        attributes = {k: v for k, v in vars(self).items() if k != "_resample"}
        own = {name: attributes.pop(name, None) for name in ("_fit", "_timeline")}
        return storage.dump(own, attributes)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """Open a model stored by this release or an earlier one."""
        vars(self).update(storage.load(stored))
