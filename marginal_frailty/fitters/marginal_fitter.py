"""The marginal frailty model's fitter: the ways to fit it, and the results that only it has."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import pandas as pd
from lifelines.statistics import StatisticalResult

from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.estimation.fitted.dependence_intervals import DependenceIntervals
from marginal_frailty.fitters.fit_arguments import FitArguments
from marginal_frailty.fitters.frailty_fitter import FrailtyFitter
from marginal_frailty.model.margin import as_margin
from marginal_frailty.results.curves import curve_tables
from marginal_frailty.results.summary import tables
from marginal_frailty.results.summary.hypothesis_tests import as_result
from marginal_frailty.results.summary.wording import require_ratio


class MarginalFrailtyFitter(FrailtyFitter):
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
    baseline_estimation_method : {"breslow", "spline", "piecewise", "weibull"}, optional
        A step function; the log of the cumulative baseline as a natural cubic spline in log time; a
        constant slope between breakpoints; or ``(t / scale) ** shape``, which under odds is the
        log-logistic model. By default steps for right-censored data, and else a spline.
    n_baseline_knots : int, optional
        As in lifelines, the spline then has one knot more than this, at quantiles of the event
        times from 5% to 95%. By default it has two to five knots, by the number of events.
    knots : array-like, optional
        The spline's knots, as times. Beyond the outer two, the cumulative baseline is a power of
        time. If everyone enters late, that is the time since the first entry.
    breakpoints : array-like, optional
        The times between the pieces; by default, quantiles of the event times. The last piece has
        no end.

    Attributes
    ----------
    max_prediction_cells : int, default 250,000,000
        A larger table of predictions is refused. Assign to it to change the limit.
    max_figures : int, default 20
        A plot is refused if one column's values would open more figures than this, as strata do.
        Assign to it to change the limit.

    Examples
    --------
    >>> from marginal_frailty import datasets
    >>> rats = datasets.load_rats().query("sex == 'f'")
    >>> model = MarginalFrailtyFitter().fit(rats, "time", "status", "litter", formula="rx")
    >>> print(f"{model.odds_ratios_['rx']:.3f} {model.rho_:.3f}")
    2.537 0.754
    """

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
        super().__init__(
            alpha=alpha,
            penalizer=penalizer,
            l1_ratio=l1_ratio,
            strata=strata,
            label=label,
            baseline_estimation_method=baseline_estimation_method,
            n_baseline_knots=n_baseline_knots,
            knots=knots,
            breakpoints=breakpoints,
        )
        self.margins = margins
        as_margin(margins)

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
            Weights count repeated rows if there are no clusters and ``robust`` is off. Otherwise
            they are sampling weights, which may vary inside a cluster only under
            ``corr="independence"``.
        entry_col : label, optional
            Delayed entry: a member is in the data only because it outlived this time. Each subject
            has one row; for start-stop rows, use `fit_time_varying`.
        rho : float or mapping, optional
            Hold the correlation at this value, or each parameter at the value of its label.
        likelihood : {"pairwise", "full"}, default "pairwise"
            The paper's composite likelihood, or the exact one of whole clusters. ``"full"`` takes
            ``corr="exchangeable"``, `ByGroup` and, with exponential frailties, ``"ar1"``; it needs
            exact times and no late entry. It is more efficient in large clusters. Use it, with
            exponential frailties, for gap times between repeated events, which bias ``"pairwise"``.
        ties : {"breslow", "efron", "grouped"}, default "breslow"
            How to read events at one time. ``"efron"`` takes them in an unknown order, as lifelines
            and R do, and suits lightly rounded times; it counts rows, whatever their weights. Use
            ``"grouped"`` for coarse times: an event then lies between the previous event time and
            its own.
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
            Print each iteration. Standard errors, and the intervals and tests that
            `print_summary` computes later, also show their progress if they take over two seconds.
        batch_mode : bool, optional
            Accepted for lifelines' sake. It has no effect.
        fit_options : dict, optional
            ``precision`` (1e-7): the gradient norm per row at which to stop.
            ``max_steps`` (200; 20,000 for EM). ``step_size`` (1.0): shortens early Newton steps.
            ``n_threads`` (the cores, up to 4; results do not depend on it). ``max_pairs``
            (100,000,000), ``max_coefficients`` (500 for any one term) and ``max_correlations``
            (200): a fit with more is refused. Large exchangeable, ``ByGroup`` and ``Nested``
            clusters usually do not count against ``max_pairs``.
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
        arguments = FitArguments.gather(locals(), margins=self.margins)
        return self._fit_to(arguments, duration_col=duration_col)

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
        order_col: Hashable | None = None,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Hashable | None = None,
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
        """Fit to start-stop rows, as lifelines' ``CoxTimeVaryingFitter`` does.

        With ``margins="hazards"`` and no dependence to fit, this is the Andersen-Gill model. A
        subject may then have gaps, several events, and strata and weights that change.

        In any other model the past matters. Rows must then follow on without gaps, only the last
        may end in an event, and the covariates before a late entry are taken to be those of the
        first row. The covariates must be external: not driven by the frailty or the coming event.

        Parameters
        ----------
        df : pandas or Polars DataFrame
            A row per period (start, stop], in any order, with the covariates in force during it.
        event_col : label
            Whether the row ends in an event.
        start_col, stop_col : label
            The ends of the period.
        id_col : label
            The subject. It is optional only in the
            Andersen-Gill model.
        cluster_col : label, optional
            The cluster of subjects. It may be ``id_col``, for robust errors alone.
        corr, order_col, formula, strata, weights_col, rho, likelihood, ties, solver, robust
            As in `fit`.
        small_sample, initial_point, timeline, show_progress, batch_mode, fit_options, frailty
            As in `fit`.
        frailty_variance
            As in `fit`. If a subject has several events or weights, ``robust`` defaults to True.

        Returns
        -------
        self
        """
        arguments = FitArguments.gather(locals(), margins=self.margins, entry_col=start_col)
        return self._fit_to(arguments, outcome="start-stop", duration_col=stop_col, id_col=id_col)

    def fit_interval_censoring(
        self,
        df: Any,
        lower_bound_col: Hashable,
        upper_bound_col: Hashable,
        event_col: Hashable | None = None,
        *,
        cluster_col: Hashable | None = None,
        corr: str | Structure = "exchangeable",
        order_col: Hashable | None = None,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Hashable | None = None,
        entry_col: Hashable | None = None,
        rho: float | Mapping[Any, float] | None = None,
        likelihood: str = "pairwise",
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
        """Fit to events that are only known to lie in (lower, upper], as between two visits.

        The baseline is a spline, unless the constructor names another. The visits must not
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
        cluster_col, corr, order_col, formula, strata, weights_col, entry_col, rho, likelihood
            As in `fit`.
        solver, robust, small_sample, initial_point, timeline, show_progress, batch_mode
            As in `fit`.
        fit_options, frailty, frailty_variance
            As in `fit`.

        Returns
        -------
        self
        """
        arguments = FitArguments.gather(locals(), margins=self.margins)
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
        order_col: Hashable | None = None,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Hashable | None = None,
        entry_col: Hashable | None = None,
        rho: float | Mapping[Any, float] | None = None,
        likelihood: str = "pairwise",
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
        """Fit to times that are exact, or else only known to lie below a limit.

        Parameters
        ----------
        df : pandas or Polars DataFrame
            A row per subject.
        duration_col : label
            The time of the event, or the time by which it had happened.
        event_col : label, optional
            1 for an exact time, and 0 for an event at or before it.
        cluster_col, corr, order_col, formula, strata, weights_col, entry_col, rho, likelihood
            As in `fit`.
        solver, robust, small_sample, initial_point, timeline, show_progress, batch_mode
            As in `fit`.
        fit_options, frailty, frailty_variance
            As in `fit`.

        Returns
        -------
        self
        """
        arguments = FitArguments.gather(locals(), margins=self.margins)
        return self._fit_to(arguments, outcome="left", duration_col=duration_col)

    @property
    def odds_ratios_(self) -> pd.Series:
        """``exp(coef)``, as the population's odds ratio of having failed by any time.

        It raises an error unless the margins are odds.
        """
        require_ratio(self._model, "odds")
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

        Under ``frailty="gamma"`` it adds tau's interval, and the ``cross ratio``: the factor by
        which one member's early event multiplies the other's hazard. If rho is held, ``p`` then
        tests a variance of zero.
        """
        return tables.correlation_table(
            self._model, self._results.intervals(self._alpha), self._alpha
        )

    @property
    def frailty_summary(self) -> pd.DataFrame:
        """The frailties' variance, with its interval and the test of the paper's variance of 1.

        With rho estimated the variance lies in [1, 100] and ``p`` is one-sided. With rho held it
        lies in [0, 100] and ``p`` is two-sided. A variance that is on a bound has no standard
        error, and one that was not estimated has no interval or test either.
        """
        model, alpha = self._model, self._alpha
        intervals = (
            self._results.intervals(alpha)
            if model.kind.has_variance
            else DependenceIntervals.unknown(0)
        )
        return tables.frailty_table(model, intervals, alpha)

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
            The odds and their confidence intervals, indexed by time, or by stratum and time.
        """
        return curve_tables.baseline_with_intervals(
            self._results, times, self._alpha, self.max_prediction_cells, centered=centered
        )

    @property
    def lower_bound_col(self) -> Hashable:
        """The ``lower_bound_col`` of `fit_interval_censoring`, or None."""
        return self._model.schema.roles.single.get("lower_bound_col")

    @property
    def upper_bound_col(self) -> Hashable:
        """The ``upper_bound_col`` of `fit_interval_censoring`, or None."""
        return self._model.schema.roles.single.get("upper_bound_col")

    def correlation_equality_test(self) -> StatisticalResult:
        """Test that all the correlation parameters are equal, as for two kinds of twins.

        It is a robust score test at the common value; under ``likelihood="full"`` a likelihood
        ratio; and under ``frailty="gamma"`` an adjusted one. Exponential frailties cannot tell two
        correlations apart at their cap, and ``p`` is then NaN.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        return as_result(self._results.equal_correlations())

    def _dependence_tables(self) -> list[pd.DataFrame]:
        variance = [self.frailty_summary] if self._model.kind.has_variance else []
        return [self.correlation_summary, *variance]
