"""The lifelines interface. A method reads arguments, calls a function and labels the result."""

import html
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd
from lifelines.exceptions import ProportionalHazardAssumptionError, StatError
from lifelines.statistics import StatisticalResult
from lifelines.utils import CensoringType
from sklearn.exceptions import NotFittedError

from marginal_frailty import storage
from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.data.arguments import as_list, read_time_argument
from marginal_frailty.fitted.limits import Limits
from marginal_frailty.fitted.model import Model
from marginal_frailty.fitting.results import Results
from marginal_frailty.inference import hypotheses
from marginal_frailty.inference.analysis import Analysis
from marginal_frailty.inference.bootstrap import BootstrapResult, bootstrap_replicates
from marginal_frailty.inference.coefficients import (
    describe_coefficients,
    information_criterion,
    variance_matrix,
)
from marginal_frailty.interface import assumptions, clusters, display, predictions
from marginal_frailty.interface.arguments import (
    choose_coefficients,
    read_alpha,
    read_rows,
    read_settings,
    require_room,
    with_defaults,
)
from marginal_frailty.interface.effects import standardized_effects
from marginal_frailty.interface.fit_arguments import FitArguments
from marginal_frailty.interface.hypothesis_tests import as_result, label_replicates
from marginal_frailty.interface.partial_effects import PartialEffects
from marginal_frailty.interface.predictions import SurvivalInterval
from marginal_frailty.interface.residuals import residual_table, score_rows
from marginal_frailty.messages import (
    require_count,
    show,
)
from marginal_frailty.model.baseline.choice import BaselineChoice
from marginal_frailty.model.margin import as_margin
from marginal_frailty.model.settings import (
    read_penalty,
)
from marginal_frailty.prediction import marginal
from marginal_frailty.reporting import plots, tables
from marginal_frailty.reporting.effects import StandardizedEffects
from marginal_frailty.reporting.summary import describe_counts, require_ratio

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MarginalFrailtyFitter:
    """Zhang and Chan's marginalizable frailty model, for clustered, censored times.

    Each subject has an exponential frailty, correlated within its cluster, which multiplies its
    hazard. A coefficient is at once a log hazard ratio given the frailty, and a log odds ratio of
    failure in the population. The interface follows lifelines' ``CoxPHFitter``.

    Parameters
    ----------
    alpha : float, default 0.05
        Intervals have level ``1 - alpha``.
    penalizer : float or array-like, default 0.0
        The strength of an elastic net on lifelines' scale: per row, and on standardised covariates.
        An array has a value for each coefficient; a Series or a dict is matched by label.
        With weights, the penalty is per unit of weight.
    l1_ratio : float or array-like, default 0.0
        The lasso's share of the penalty.
    strata : label or list of labels, optional
        Columns whose combinations each get their own baseline.
    label : str, optional
        A name to show in summaries.
    margins : {"odds", "hazards"} or float, default "odds"
        What the covariates multiply in the population: the odds of failure, as in the paper, or
        the hazard, as in Cox's model. A number r >= 0 gives ``S = (1 + r u) ** (-1 / r)``, where 1
        is odds and 0 is hazards. `AIC_partial_` compares them.
    baseline_estimation_method : {"breslow", "spline", "piecewise"}, optional
        A step function; ``log Lambda`` as a natural cubic spline in log time; or a constant slope
        of Lambda between breakpoints. By default steps for right-censored data, and else a spline.
    n_baseline_knots : int, optional
        As in lifelines, the spline then has one knot more than this, at quantiles of the event
        times from 5% to 95%. By default it has two to five knots, by the number of events.
    knots : array-like, optional
        The spline's knots, as times. Beyond the outer two, Lambda is a power of time. Two knots
        give the log-logistic model under odds, and the Weibull under hazards.
    breakpoints : array-like, optional
        The times between the pieces; by default, quantiles of the event times. The last piece has
        no end.

    Attributes
    ----------
    max_prediction_cells : int, default 250,000,000
        A larger table of predictions is refused. Assign to it to change the limit.

    Examples
    --------
    >>> from marginal_frailty import datasets
    >>> rats = datasets.load_rats().query("sex == 'f'")
    >>> model = MarginalFrailtyFitter().fit(rats, "time", "status", "litter", formula="rx")
    >>> print(f"{model.odds_ratios_['rx']:.3f} {model.rho_:.3f}")
    2.537 0.754
    """

    max_prediction_cells: float = 250_000_000
    _fit: Results | None = None
    _timeline: Floats | None = None

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        penalizer: Any = 0.0,
        l1_ratio: Any = 0.0,
        strata: Any = None,
        label: str | None = None,
        margins: str | float = "odds",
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
        self.margins = margins
        self.baseline_estimation_method = baseline_estimation_method
        self.n_baseline_knots = n_baseline_knots
        self.knots = knots
        self.breakpoints = breakpoints
        _ = self._alpha, read_penalty("penalizer", penalizer), read_penalty("l1_ratio", l1_ratio, 1)
        as_margin(margins)
        if baseline_estimation_method is not None:
            BaselineChoice.read(baseline_estimation_method, n_baseline_knots, knots, breakpoints)
        self._tell_lifelines()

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

    def fit(
        self,
        df: Any,
        duration_col: Hashable,
        event_col: Hashable | None = None,
        cluster_col: Hashable | None = None,
        corr: str | Structure = "exchangeable",
        *,
        order_col: Hashable | None = None,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Hashable | None = None,
        entry_col: Hashable | None = None,
        rho: float | Mapping[Any, float] | None = None,
        likelihood: str = "pairwise",
        ties: str = "breslow",
        solver: str = "auto",
        robust: bool | None = None,
        small_sample: bool = False,
        initial_point: Any = None,
        timeline: Any = None,
        show_progress: bool = False,
        batch_mode: bool | None = None,
        fit_options: Mapping[str, Any] | None = None,
        frailty: str = "exponential",
        frailty_variance: float | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        df : pandas or Polars DataFrame
            A row per subject, in any order. It is not changed.
        duration_col : label
            The time of the event or of censoring. Time spans are read in days.
        event_col : label, optional
            1, True or "yes" for an event. Without it, every row is an event.
        cluster_col : label, optional
            Cluster labels. Without it rows are independent: the ordinary proportional odds model.
        corr : {"exchangeable", "ar1", "independence"} or Structure, default "exchangeable"
            The correlation inside clusters. See `marginal_frailty.correlation` for more.
        order_col : label, optional
            Positions for ``"ar1"``, whose correlation is ``rho ** gap``: numbers, dates (in days)
            or an ordered categorical. By default, the order of the rows within each cluster.
        formula : str, optional
            The covariates, as a formulaic right-hand side. By default, every column that has no
            other role. A formula can run Python, so never take one from an untrusted source.
        strata : label or list of labels, optional
            Overrides the constructor's, for this fit.
        weights_col : label, optional
            Without clusters and ``robust``, counts of repeated rows. Otherwise sampling weights,
            which may vary inside a cluster only under ``corr="independence"``.
        entry_col : label, optional
            Delayed entry: a member is in the data only because it outlived this time. Each subject
            has one row; for start-stop rows, use `fit_time_varying`.
        rho : float or mapping, optional
            Hold the correlation at this value, or each parameter at the value of its label.
        likelihood : {"pairwise", "full"}, default "pairwise"
            The paper's composite likelihood, or the exact one for exchangeable clusters, which is
            faster and more efficient when they are large.
        ties : {"breslow", "grouped"}, default "breslow"
            Use ``"grouped"`` for coarse times: an event then lies between the previous event time
            and its own.
        solver : {"auto", "em"}, default "auto"
            ``"em"`` runs the paper's EM and rho steps to convergence. ``"auto"`` starts with them
            and finishes with Newton steps. The answer is the same.
        robust : bool, optional
            Use the sandwich; by default, if there are clusters. False needs a true likelihood.
        small_sample : bool, default False
            Correct the sandwich for each cluster's leverage, and use t quantiles with degrees of
            freedom for each estimate. Advised where the fit warns of few clusters.
        initial_point : array-like, optional
            Starting coefficients, in the units of `params_`.
        timeline : array-like, optional
            The default times of baselines and curves.
        show_progress : bool, default False
            Print each iteration.
        batch_mode : bool, optional
            Accepted for lifelines' sake. It has no effect.
        fit_options : dict, optional
            ``precision`` (1e-7): the gradient norm per row at which to stop.
            ``max_steps`` (200; 20,000 for EM). ``step_size`` (1.0): shortens early Newton steps.
            ``n_threads`` (the cores, up to 4; results do not depend on it). ``max_pairs``
            (100,000,000): a pairwise fit with more is refused.
        frailty : {"exponential", "gamma"}, default "exponential"
            The paper's frailties, with which a relative's event can at most double a hazard; or
            gamma frailties, whose variance is estimated too. Those are fitted in two stages, so the
            coefficients are exactly those of ``corr="independence"``. With ``rho=1`` they are the
            Clayton-Oakes model.
        frailty_variance : float, optional
            Hold the variance of gamma frailties at this value, of at most 100.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            For data or options that cannot be fitted. The fitter is then left unfitted.
        lifelines.exceptions.ConvergenceError
            If no usable estimate was found.
        """
        return self._fit_to(locals(), duration_col=duration_col)

    def _fit_to(self, arguments: dict[str, Any], **outcome: Any) -> Self:
        """Fit with a method's ``arguments``, and the roles of its outcome's columns."""
        self._fit = self._timeline = None
        timeline = arguments["timeline"]
        times = None if timeline is None else np.unique(read_time_argument("timeline", timeline))
        strata = self._strata if arguments["strata"] is None else arguments["strata"]
        model = FitArguments.among({**vars(self), **arguments, "strata": strata}).fit(outcome)
        self._fit, self._timeline = Results(model), times
        self._tell_lifelines()
        return self

    def _tell_lifelines(self) -> None:
        """Mark the kind of censoring, which lifelines' utilities read."""
        kinds = {"left": CensoringType.LEFT, "interval": CensoringType.INTERVAL}
        outcome = "" if self._fit is None else self._model.schema.roles.outcome
        CensoringType.set_censoring_type(self, kinds.get(outcome, CensoringType.RIGHT))

    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Call `fit`."""
        return self.fit(*args, **kwargs)

    def fit_time_varying(
        self,
        df: Any,
        event_col: Hashable,
        start_col: Hashable = "start",
        stop_col: Hashable = "stop",
        *,
        id_col: Hashable | None = None,
        cluster_col: Hashable | None = None,
        corr: str | Structure = "exchangeable",
        **options: Any,
    ) -> Self:
        """Fit to start-stop rows, as lifelines' ``CoxTimeVaryingFitter`` does.

        With ``margins="hazards"`` and no dependence to fit, this is the Andersen-Gill model. A
        subject may then have gaps, several events, and strata and weights that change.

        In any other model the past matters. Spells must then follow on without gaps, only the last
        may end in an event, and the covariates before a late entry are taken to be those of the
        first spell. The covariates must be external: not driven by the frailty or the coming event.

        Parameters
        ----------
        df : pandas or Polars DataFrame
            A row per spell (start, stop], in any order, with the covariates in force during it.
        event_col : label
            Whether the spell ends in an event.
        start_col, stop_col : label
            The ends of the spell.
        id_col : label
            The subject. Only the Andersen-Gill model can do without.
        cluster_col : label, optional
            The cluster of subjects. It may be ``id_col``, for robust errors alone.
        corr, **options
            As in `fit`, except that there is no ``entry_col``. If a subject has several events or
            weights, ``robust`` defaults to True.

        Returns
        -------
        self
        """
        arguments = self._like_fit("fit_time_varying", locals(), without="entry_col")
        arguments["entry_col"] = start_col
        return self._fit_to(arguments, outcome="spells", duration_col=stop_col, id_col=id_col)

    def fit_interval_censoring(
        self,
        df: Any,
        lower_bound_col: Hashable,
        upper_bound_col: Hashable,
        event_col: Hashable | None = None,
        *,
        cluster_col: Hashable | None = None,
        corr: str | Structure = "exchangeable",
        **options: Any,
    ) -> Self:
        """Fit to events that are only known to lie in (lower, upper], as between two visits.

        The baseline is a spline, unless the constructor asked for pieces. The visits must not
        depend on the unseen time of the event.

        Parameters
        ----------
        df : pandas or Polars DataFrame
            A row per subject.
        lower_bound_col : label
            The last time at which the subject was known to be free of the event; 0 if none.
        upper_bound_col : label
            The first time at which the event was known to have happened. If it never was, infinite
            or missing. Equal bounds are an exact time.
        event_col : label, optional
            As in lifelines, whether the time was *exactly* observed. It is only checked.
        cluster_col, corr, **options
            As in `fit`, except that there is no ``ties``.

        Returns
        -------
        self
        """
        arguments = self._like_fit("fit_interval_censoring", locals(), without="ties")
        return self._fit_to(
            arguments, outcome="interval", lower_col=lower_bound_col, duration_col=upper_bound_col
        )

    def fit_left_censoring(
        self,
        df: Any,
        duration_col: Hashable,
        event_col: Hashable | None = None,
        *,
        cluster_col: Hashable | None = None,
        corr: str | Structure = "exchangeable",
        **options: Any,
    ) -> Self:
        """Fit to times that are exact, or else only known to lie below a limit.

        Parameters
        ----------
        df : pandas or Polars DataFrame
            A row per subject.
        duration_col : label
            The time of the event, or the time by which it had happened.
        event_col : label, optional
            1 for an exact time, and 0 for an event at or before it.
        cluster_col, corr, **options
            As in `fit_interval_censoring`.

        Returns
        -------
        self
        """
        arguments = self._like_fit("fit_left_censoring", locals(), without="ties")
        return self._fit_to(arguments, outcome="left", duration_col=duration_col)

    def _like_fit(self, method: str, given: dict[str, Any], without: str) -> dict[str, Any]:
        """Complete a method's arguments with its ``options``, and else the defaults of `fit`."""
        self._fit = self._timeline = None
        return with_defaults(MarginalFrailtyFitter.fit, method, given["options"], without) | given

    # State

    @property
    def _results(self) -> Results:
        if self._fit is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit() first.")
        return self._fit

    @property
    def _model(self) -> Model:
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
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance matrix behind `standard_errors_`."""
        index = tables.covariate_index(self._model)
        return pd.DataFrame(variance_matrix(self._model), index, index)

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """The limits of `params_`, at level ``1 - alpha``."""
        level = tables.percent(self._alpha)
        limits = self.summary[[f"coef lower {level}", f"coef upper {level}"]]
        return limits.set_axis([f"{level} lower-bound", f"{level} upper-bound"], axis=1)

    @property
    def odds_ratios_(self) -> pd.Series:
        """``exp(coef)``, as the population's odds ratio of having failed by any time.

        It raises an error unless the margins are odds.
        """
        require_ratio(self._model, "odds")
        return self.summary["exp(coef)"]

    @property
    def hazard_ratios_(self) -> pd.Series:
        """``exp(coef)``, as a hazard ratio.

        Under ``margins="hazards"`` it is the population's. In the paper's model, and wherever the
        margins' r is the frailties' known variance, it compares subjects with the same frailty.
        Otherwise it raises an error.
        """
        require_ratio(self._model, "hazard")
        return self.summary["exp(coef)"]

    @property
    def rho_(self) -> float | pd.Series:
        """The frailties' correlation: a Series if there are several, and 0.0 under independence."""
        model = self._model
        if len(model.rho) <= 1:
            return float(model.rho.sum())
        order, index = tables.rho_order(model)
        return pd.Series(model.rho[order], index, name="rho")

    @property
    def correlation_summary(self) -> pd.DataFrame:
        """Each correlation with its interval, Kendall's tau, and the one-sided test of zero.

        On a bound, ``se(rho)`` is NaN and the interval is one-sided. A correlation that was held
        fixed has no error, interval or test. The first use takes a few short refits.

        Under ``frailty="gamma"`` it adds tau's limits, and the ``cross ratio``: the factor by which
        one member's early event multiplies the other's hazard. If rho is held, ``p`` then tests a
        variance of zero.
        """
        return tables.correlation_table(self._model, self._results.limits(self._alpha), self._alpha)

    @property
    def frailty_variance_(self) -> float:
        """The frailties' variance: 1.0 for exponential ones, and where rho is 0."""
        return float(self._model.frailty.variance)

    @property
    def frailty_summary(self) -> pd.DataFrame:
        """The frailties' variance, with its interval and the test of the paper's variance of 1.

        With rho estimated the variance lies in [1, 100] and ``p`` is one-sided. With rho held it
        lies in [0, 100] and ``p`` is two-sided. A variance that is on a bound has no standard
        error, and one that was not estimated has no interval or test either.
        """
        model, alpha = self._model, self._alpha
        limits = self._results.limits(alpha) if model.settings.two_stage else Limits.unknown(0)
        return tables.frailty_table(model, limits, alpha)

    @property
    def log_likelihood_(self) -> float:
        """The maximised objective, less any penalty. A pairwise one is not a true likelihood."""
        return self._model.log_likelihood

    @property
    def AIC_(self) -> float:
        """Akaike's criterion, where the objective is a true likelihood. Lower is better.

        A smooth baseline's parameters are counted, but a step function's jumps are not. So compare
        smooth fits with each other, and step fits only if they have the same strata.
        """
        model = self._model
        if not model.true_likelihood:
            raise StatError(
                "This fit maximises a composite likelihood, so it has no AIC_. Use AIC_partial_, "
                "the composite information criterion, or fit with likelihood='full'."
            )
        return information_criterion(model, composite=False)

    @property
    def AIC_partial_(self) -> float:
        """The composite information criterion. Lower is better.

        It is ``-2 * log_likelihood_`` plus twice the trace of the sandwich over the inverse
        information. It compares covariates, margins, knots or correlation structures, on the same
        data and strata, and with the same ``likelihood`` and ``ties``. Never compare a step
        baseline with a smooth one.
        """
        return information_criterion(self._model, composite=True)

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
        """Lambda at mean covariates: the failure odds, or the cumulative hazard, by ``margins``.

        Times `predict_partial_hazard` it is a subject's exposure u. In the paper's model it is
        also the cumulative hazard at frailty 1.
        """
        return self._baseline("cumulative hazard", self._model.baseline.at)

    @property
    def baseline_hazard_(self) -> pd.DataFrame:
        """The jumps of `baseline_cumulative_hazard_` or, if it is smooth, its slope."""
        return self._baseline("hazard", self._model.baseline.rise)

    @property
    def baseline_survival_(self) -> pd.DataFrame:
        """The marginal survival at mean covariates."""
        return np.exp(
            -self._model.margin.hazard(self._baseline("survival", self._model.baseline.at))
        )

    def baseline_odds(self, centered: bool = False, times: Any = None) -> pd.DataFrame:
        """Return the baseline failure odds, with pointwise intervals.

        Parameters
        ----------
        centered : bool, default False
            Give the odds at the covariate means, and not at zero covariates as the paper does.
        times : array-like, optional
            By default, up to 200 of the event times.

        Returns
        -------
        DataFrame
            The odds and their limits, indexed by time, or by stratum and time.
        """
        return predictions.baseline_with_limits(
            self._results, times, self._alpha, self.max_prediction_cells, centered=centered
        )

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
    def lower_bound_col(self) -> Hashable:
        """The ``lower_bound_col`` of `fit_interval_censoring`, or None."""
        return self._model.schema.roles.single.get("lower_bound_col")

    @property
    def upper_bound_col(self) -> Hashable:
        """The ``upper_bound_col`` of `fit_interval_censoring`, or None."""
        return self._model.schema.roles.single.get("upper_bound_col")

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
        assumptions.refuse_lifelines_test()
        data = self._model.data("This attribute")
        return pd.Series(getattr(data, field), data.index, name=name, copy=True)

    @property
    def durations(self) -> pd.Series:
        """The training durations, or the stops of spells."""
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
        """Return ``(x - mean) @ coef``: the change of ``log u`` from the covariate means.

        Parameters
        ----------
        X : DataFrame, Series or array
            As in `predict_survival_function`. The strata columns are not needed.

        Returns
        -------
        Series
        """
        subjects = self._model.schema.subjects(X, with_strata=False)
        return pd.Series(self._model.log_partial_hazard(subjects.covariates), subjects.index)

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
        hazard, index = predictions.cumulative_hazards(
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
        survival = np.exp(np.negative(hazard, out=hazard), out=hazard)
        return pd.DataFrame(survival, at, index, copy=False)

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
        return pd.DataFrame(
            *self._cumulative_hazard(X, times, conditional_after, given), copy=False
        )

    def predict_survival_interval(
        self, X: Any, times: Any = None, *, simultaneous: bool = False
    ) -> SurvivalInterval:
        """Return confidence limits of marginal survival curves.

        They are Wald intervals on ``log u``, with the joint uncertainty of the coefficients,
        the correlation and the baseline. Each new step of the curve costs one linear solve.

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

        Returns
        -------
        lower, upper : DataFrame
            A named tuple of frames shaped like the survival function.
        """
        return predictions.survival_interval(
            self._results,
            X,
            times,
            self._alpha,
            self.max_prediction_cells,
            simultaneous=simultaneous,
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
        after = predictions.read_conditional_after(self._model, conditional_after, subjects)
        times = marginal.percentile(self._model, subjects, p, after)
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
        after = predictions.read_conditional_after(self._model, conditional_after, subjects)
        area = marginal.expectation(self._model, subjects, self._default_times[-1], after)
        return pd.Series(area, subjects.index)

    def predict_hazard(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Predict the marginal hazard rate. It needs a spline or piecewise baseline.

        Parameters
        ----------
        X, times, conditional_after
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        return predictions.hazard_rates(
            self._model, X, self._times(times), conditional_after, self.max_prediction_cells
        )

    # Predictions that use the cluster

    def predict_frailty(self, df: Any) -> pd.DataFrame:
        """Predict each member's frailty, given all that happened in its cluster.

        A frailty multiplies the hazard, and is 1 on average. The estimates are taken as known.
        Exchangeable, `ByGroup` and AR(1) clusters may have any size. Under other structures a
        cluster may have up to 14 events.

        Parameters
        ----------
        df : DataFrame
            Whole clusters with the training columns. They need not have been in the fit.

        Returns
        -------
        DataFrame
            With the index of ``df``: the posterior mean ``frailty`` and ``sd(frailty)``. For
            exchangeable and `ByGroup` fits also ``cluster effect``, the mean frailty of a further
            member of the cluster, with its posterior interval.
        """
        return clusters.frailty_table(self._model, df, self._alpha)

    def predict_joint_survival(self, X: Any, times: Any = None) -> pd.DataFrame:
        """Predict the chance that two members of one cluster both survive.

        Parameters
        ----------
        X : DataFrame
            The two members, with their covariates and the columns that the structure reads.
        times : array-like, optional
            By default, up to 200 of the event times.

        Returns
        -------
        DataFrame
            The chance that the first outlives the row's time and the second the column's. The
            diagonal is the survival of both to the same time.
        """
        return clusters.joint_survival_table(self._model, X, times, self.max_prediction_cells)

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
        >>> from marginal_frailty import datasets
        >>> eyes = datasets.load_retinopathy()
        >>> model = MarginalFrailtyFitter().fit(eyes, "futime", "status", "id", formula="trt")
        >>> effects = model.standardize(eyes, "trt", [0, 1], times=[48])
        >>> print(f"{effects.difference['estimate'].item():.2f}")
        0.22
        """
        return standardized_effects(
            self._model, training_df, covariates, values, times, population, self._alpha
        )

    # Tests and the bootstrap

    def wald_test(self, columns: Any = None) -> StatisticalResult:
        """Test that several coefficients are all zero, with `variance_matrix_`.

        Parameters
        ----------
        columns : label or list of labels, optional
            Names in `params_`; a categorical column stands for all its levels. By default, all.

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

    def correlation_equality_test(self) -> StatisticalResult:
        """Test that all the correlation parameters are equal, as for two kinds of twins.

        It is a robust score test at the common value, or under ``frailty="gamma"`` an adjusted
        likelihood ratio. Both hold when an estimate is on a bound. Exponential frailties cannot
        tell two correlations apart at their cap, and ``p`` is then NaN.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        return as_result(self._results.equal_correlations())

    def bootstrap(
        self,
        n_replicates: int = 1000,
        *,
        seed: int | None = None,
        n_jobs: int | None = None,
        show_progress: bool = True,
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

        Returns
        -------
        BootstrapResult
            A row per replicate in ``params`` and ``rho``, NaN where it failed. Standard errors and
            percentile intervals in ``summary`` and ``correlation_summary``. The count ``n_failed``,
            and ``failures`` by cause. For gamma frailties, also ``frailty_variance`` and
            ``frailty_summary``.
        """
        model, alpha = self._model, self._alpha
        model.data("bootstrap")
        require_count("n_replicates", n_replicates, 2)
        draws, failures = bootstrap_replicates(
            model, n_replicates, seed, n_jobs, show_progress=show_progress
        )
        return label_replicates(model, draws, failures, alpha)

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
        return score_rows(self._model, df, scoring_method)

    def compute_residuals(self, training_dataframe: Any, kind: str) -> pd.DataFrame:
        """Return residuals, sorted by stratum and time as in lifelines.

        Parameters
        ----------
        training_dataframe : DataFrame
            The data of the fit. Martingale and deviance residuals take other data too.
        kind : str
            ``"martingale"`` or ``"deviance"``: events against the marginal cumulative hazard.
            ``"score"``: each row's weighted efficient score. ``"delta_beta"``: each row's influence
            on the coefficients; their sums by cluster give the sandwich. ``"schoenfeld"`` or
            ``"scaled_schoenfeld"``: for each event, its covariates less those expected given the
            frailties.

        Returns
        -------
        DataFrame
        """
        return residual_table(self._model, training_dataframe, kind)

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
        return assumptions.followup_ratios(self._model, training_df, followup_times)

    def proportional_odds_test(self, columns: Any = None) -> pd.DataFrame:
        """Test whether the coefficients change with time, by cluster-robust score tests.

        It tests the margins of the fit: proportional odds by default, and proportional hazards
        under ``margins="hazards"``.

        Parameters
        ----------
        columns : label or list of labels, optional
            The coefficients to test. By default, all.

        Returns
        -------
        DataFrame
            ``test_statistic``, ``df`` and ``p`` for each coefficient, and in the last row,
            ``"(global)"``, for all of them together.
        """
        chosen = choose_coefficients(self._model, columns)
        return assumptions.drift_table(self._results.analysis, chosen)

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

        The first is `proportional_odds_test`. The second compares the coefficients with those of
        ``corr="independence"``, which stay right when the dependence exceeds the model's cap.

        Parameters
        ----------
        training_df : DataFrame
            The data of the fit.
        advice : bool, default True
            Say what to do about each finding.
        show_plots : bool, default False
            Plot each coefficient against time, and observed against fitted dependence.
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
        analysis = Analysis.of(model, read_rows(model, training_df, "training_df"))
        failed = assumptions.report(analysis, chosen, p_value_threshold, advice=advice)
        axes = assumptions.draw(analysis, chosen, plot_n_bootstraps) if show_plots else []
        if failed and raise_on_fail:
            raise ProportionalHazardAssumptionError("A check failed: see the printed report.")
        return axes

    # Plots

    def plot(
        self,
        columns: Any = None,
        hazard_ratios: bool = False,
        ax: "Axes | None" = None,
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
        **errorbar_kwargs
            Passed to Matplotlib's ``errorbar``.

        Returns
        -------
        Axes
        """
        table = self.summary.iloc[choose_coefficients(self._model, columns)[::-1]]
        table = table.sort_values("coef") if columns is None else table
        level = tables.percent(self._alpha)
        return plots.coefficients(
            plots.current_axes(ax),
            table,
            level,
            self._model.margin.quantity,
            ratios=hazard_ratios,
            style=errorbar_kwargs,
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
        **kwargs: Any,
    ) -> "Axes | list[Axes]":
        """Plot marginal curves as some columns vary, with the rest at their median or mode.

        Parameters
        ----------
        covariates : label or list of labels
            Columns of the training data.
        values : array-like
            A value for each curve, or a row of values if there are several columns.
        plot_baseline : bool, default True
            Add the curve with every column at its median or mode.
        y : {"survival_function", "cumulative_hazard"}
            What to plot.
        ci_show : bool, default False
            Shade pointwise confidence intervals.
        ax : Axes, optional
            Where to draw. Without it, each stratum gets a figure.
        **kwargs
            Passed to pandas' ``plot``.

        Returns
        -------
        Axes, or a list with one for each stratum
        """
        settings = read_settings(self._model, covariates, values)
        curves = PartialEffects(self._results, self._default_times, y, self._alpha)
        return curves.plot(settings, ax, kwargs, plot_baseline=plot_baseline, ci_show=ci_show)

    def plot_cluster_effects(
        self, df: Any, ax: "Axes | None" = None, **errorbar_kwargs: Any
    ) -> "Axes":
        """Rank exchangeable clusters, such as centres, by their shared effect: a caterpillar plot.

        Parameters
        ----------
        df : DataFrame
            As in `predict_frailty`.
        ax : Axes, optional
            Where to draw.
        **errorbar_kwargs
            Passed to Matplotlib's ``errorbar``.

        Returns
        -------
        Axes
        """
        effects = clusters.cluster_effects(self._model, df, self._alpha)
        return plots.caterpillar(ax, effects, tables.percent(self._alpha), errorbar_kwargs)

    def plot_covariate_groups(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error: lifelines has renamed this to `plot_partial_effects_on_outcome`."""
        raise NotImplementedError("Use plot_partial_effects_on_outcome, the current name of this.")

    # Display

    def __repr__(self) -> str:
        """Name the class and the label, and count the observations."""
        name = f"marginal_frailty.{type(self).__name__}"
        name += "" if self.label is None else f':"{self.label}"'
        if self._fit is None:
            return f"<{name}>"
        return f"<{name}: {describe_counts(self._model)}>"

    def _repr_html_(self) -> str:
        if self._fit is None:
            return f"<pre>{html.escape(repr(self))}</pre>"
        return display.brief_html(self._model, repr(self), self.summary)

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: Any = None, **kwargs: Any
    ) -> None:
        """Print the coefficients, the correlations, and measures of fit.

        Parameters
        ----------
        decimals : int, default 2
            The decimal places to show.
        style : {"ascii", "html", "latex"}, optional
            By default, HTML in a notebook and plain text elsewhere. LaTeX holds the tables only.
        columns : list of str, optional
            The columns of `summary` to show.
        **kwargs
            Further lines for the header, such as ``dataset="rats"``.
        """
        parts = [display.choose_columns(self.summary, columns), self.correlation_summary]
        parts += [self.frailty_summary] if self._model.settings.two_stage else []
        display.print_report(self._results, repr(self), parts, self._alpha, decimals, style, kwargs)

    # Storage

    def remove_data(self) -> Self:
        """Drop the training rows, to store or share the model.

        The summary and all predictions still work. Confidence limits of curves remain only at the
        times already asked for, and the bootstrap and new tests need a new fit. The baseline keeps
        the distinct durations, and a `Kinship` structure keeps its relatedness.

        Returns
        -------
        self
        """
        self._fit = self._results.without_data(self._alpha)
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Return plain data with a format version."""
        attributes = {k: v for k, v in vars(self).items() if k != "_censoring_type"}
        own = {name: attributes.pop(name, None) for name in ("_fit", "_timeline")}
        return storage.dump(own, attributes)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """Open a model stored by this release or an earlier one."""
        vars(self).update(storage.load(stored))
        self._tell_lifelines()
