"""The fitter for competing risks. A method reads arguments, and calls a part in `competing`."""

import copy
import html
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, Self, cast

import pandas as pd
from sklearn.exceptions import NotFittedError

from marginal_frailty.competing import cause_summary, incidence_plots, incidence_tables
from marginal_frailty.competing.cause_fits import CauseFits, common_alpha
from marginal_frailty.competing.cause_scores import score_causes
from marginal_frailty.competing.causes import for_each_cause
from marginal_frailty.competing.incidence_tables import IncidenceInterval, StandardizedIncidence
from marginal_frailty.competing.joint_bootstrap import by_cause
from marginal_frailty.competing.missing_results import refuse_result, refuse_utility
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.data.frames import as_frame
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.fitters import storage
from marginal_frailty.fitters.cause_fitting import fit_causes, read_fitters
from marginal_frailty.fitters.cause_options import (
    INNER_OPTIONS,
    SHOWN_OPTIONS,
    common_options,
    or_default,
    with_options,
)
from marginal_frailty.fitters.constructor_options import ConstructorOptions, unfitted_copy
from marginal_frailty.fitters.fit_arguments import FitArguments
from marginal_frailty.fitters.marginal_fitter import MarginalFrailtyFitter
from marginal_frailty.messages import listing
from marginal_frailty.results.bootstrap.bootstrap_tables import bootstrap, require_function
from marginal_frailty.results.bootstrap.replicates import BootstrapResult
from marginal_frailty.results.bootstrap.resample import Resample
from marginal_frailty.results.curves.at_risk import Extras
from marginal_frailty.results.display.render import as_html
from marginal_frailty.results.method_arguments import read_alpha, require_few_values
from marginal_frailty.results.summary.printing import show_report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CompetingRisksFitter(ConstructorOptions):
    """Regression for clustered subjects who can fail from one of several causes.

    It fits a copy of ``fitter`` for each cause, and turns the fits into real risks: the chance of
    a cause by some time, when another cause may come first. Counting the other causes as censored
    overstates that chance.

    Parameters
    ----------
    fitter : MarginalFrailtyFitter or dict of them by cause, optional
        The margins, baseline, penalty, strata and ``alpha``. By default proportional hazards, with
        a step baseline. It is not changed.
    approach : {"cause-specific", "subdistribution"}, default "cause-specific"
        The first models each cause's hazard among those still free of all causes. It takes every
        option, and its incidences and survival add up to 1. The second models each cause's
        incidence itself: Fine and Gray's model under hazards, and proportional odds of the
        incidence under odds.

    Attributes
    ----------
    max_prediction_cells : int
        A larger table of predictions is refused. It starts as that of ``fitter``.
    max_figures : int
        A plot is refused if it would open more figures than this for the strata, or stack more
        panels in one figure. It starts as that of ``fitter``, which is 20 by default.

    Examples
    --------
    >>> import pandas as pd
    >>> from marginal_frailty import simulate
    >>> df = simulate(300, coef={"z1": 1.0}, margins="hazards", seed=1)
    >>> df["cause"] = df["event"] * (1 + df.index % 2)
    >>> risks = CompetingRisksFitter().fit(df, "time", "cause", "cluster", formula="z1")
    >>> risks.predict_cumulative_incidence(pd.DataFrame({"z1": [0.0]}), 1, times=[2.0]).round(1)
           0
    2.0  0.4
    """

    max_prediction_cells: float = MarginalFrailtyFitter.max_prediction_cells
    max_figures: float = MarginalFrailtyFitter.max_figures
    _fit: CauseFits | None = None

    def __init__(
        self,
        fitter: MarginalFrailtyFitter | Mapping[Any, MarginalFrailtyFitter] | None = None,
        approach: str = "cause-specific",
    ) -> None:
        self.fitter = fitter
        self.approach = approach
        if given := read_fitters(fitter, approach):
            self.max_prediction_cells = min(each.max_prediction_cells for each in given)
            self.max_figures = min(each.max_figures for each in given)

    # Options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's options. The coefficients are in `params_`.

        Parameters
        ----------
        deep : bool, default True
            Also list the options that the causes' fitters share, as in ``fitter__penalizer``.

        Returns
        -------
        dict
        """
        inner = common_options(self.fitter) if deep else {}
        return super().get_params() | {f"fitter__{name}": x for name, x in inner.items()}

    def set_params(self, **params: Any) -> Self:
        """Set options. ``alpha`` and ``label`` act at once, and the rest in the next fit.

        Parameters
        ----------
        **params
            ``fitter``, ``approach``, or an option for the fitters of all the causes, written as
            ``penalizer`` or ``fitter__penalizer``. The fitter that was passed in is not changed.

        Returns
        -------
        self
        """
        own = {name: params.pop(name) for name in self._option_names() if name in params}
        inner = {name.removeprefix("fitter__"): value for name, value in params.items()}
        self._require_options(inner, INNER_OPTIONS)
        if len(inner) < len(params):
            twice = [name for name in inner if {name, f"fitter__{name}"} <= params.keys()]
            raise ValueError(f"{listing(twice)} is given both with and without 'fitter__'.")
        if "alpha" in inner:
            read_alpha(inner["alpha"])
        if inner:
            read_fitters(
                fitter := own.get("fitter", self.fitter), own.get("approach", self.approach)
            )
            own["fitter"] = with_options(fitter, inner)
        shown = {name: inner[name] for name in SHOWN_OPTIONS if name in inner}
        if shown and self._fit is not None:
            fitters = [each._with(**shown) for each in self.fitters_.values()]
            self._fit = replace(self._fit, fitters=fitters)
        return super().set_params(**own)

    @property
    def alpha(self) -> float:
        """Intervals have level ``1 - alpha``. Assign to it to change that for every cause."""
        if self._fit is None:
            return common_alpha(read_fitters(or_default(self.fitter), self.approach))
        return self._fit.alpha

    @alpha.setter
    def alpha(self, value: float) -> None:
        self.set_params(alpha=value)

    @property
    def label(self) -> str | None:
        """A name to show in summaries: that of ``fitter``, unless you assign another."""
        return common_options(self.fitter).get("label")

    @label.setter
    def label(self, value: str | None) -> None:
        self.set_params(label=value)

    if not TYPE_CHECKING:  # a type checker would take any name for an attribute

        def __setattr__(self, name: str, value: Any) -> None:
            """Refuse to keep an option of the causes' fitters where no fit would read it."""
            if name in INNER_OPTIONS and not hasattr(type(self), name):
                raise AttributeError(
                    f"{name} is an option of each cause's fitter. Call set_params({name}=...), "
                    "and fit again."
                )
            super().__setattr__(name, value)

        def __getattr__(self, name: str) -> NoReturn:
            """Name what to call instead. A property's own refusal arrives here too, and is kept."""
            if not hasattr(type(self), name) and not name.startswith("__") and self._fit:
                refuse_utility(self._fit.causes[0])
                if not name.startswith(("_", "fit_")) and name in dir(self._fit.fitters[0]):
                    refuse_result(name, self._fit.causes[0])
            return object.__getattribute__(self, name)

    # Fitting

    def fit(
        self,
        df: Any,
        duration_col: Hashable,
        event_col: Hashable,
        cluster_col: Hashable | None = None,
        corr: str | Structure = "independence",
        *,
        censored: Hashable = 0,
        causes: Any = None,
        censoring_strata: Any = None,
        order_col: Hashable | None = None,
        formula: Any = None,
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
        """Fit each cause.

        Parameters
        ----------
        df : pandas or Polars DataFrame
            A row per subject, in any order. It is not changed.
        duration_col : label
            The time of the first event of any cause, or of censoring.
        event_col : label
            The cause: numbers, strings or categories.
        cluster_col : label, optional
            Cluster labels. The errors allow for any dependence inside a cluster.
        corr : {"independence", "exchangeable", "ar1"} or Structure, default "independence"
            The correlation of each cause's frailties. They are not shared across causes.
        censored : label, default 0
            The label in ``event_col`` that means no event. None says that everyone had one.
        causes : label or list of labels, optional
            Under ``approach="subdistribution"``, the causes to fit. The others still compete.
        censoring_strata : label or list of labels, optional
            Under ``approach="subdistribution"``, columns whose combinations each get their own
            curve of censoring. Name those that censoring depends on. They are not among the default
            covariates, so name them in ``formula`` too if they belong in the model.
        formula : str or dict of str by cause, optional
            The covariates. By default, every column that has no other role.
        robust : bool, optional
            As in `MarginalFrailtyFitter.fit`, for the coefficients. The intervals of incidences
            come from the sandwich even without clusters, unless this is False.
        order_col, strata, weights_col, entry_col, rho, likelihood, ties, solver, small_sample
            As in `MarginalFrailtyFitter.fit`, for every cause.
        initial_point : array-like, optional
            Starting coefficients for every cause, or the `params_` of an earlier fit.
        timeline, show_progress, batch_mode, fit_options, frailty, frailty_variance
            As in `MarginalFrailtyFitter.fit`, for every cause.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            For data or options that cannot be fitted. The fitter is then left unfitted.
        lifelines.exceptions.ConvergenceError
            If no usable estimate was found for one of the causes.
        """
        arguments = FitArguments.gather(locals(), margins=None)
        self._fit = None
        self._fit = fit_causes(
            self.fitter,
            self.approach,
            arguments,
            {"duration_col": duration_col},
            censored,
            chosen=causes,
            censoring_strata=censoring_strata,
        )
        return self

    def fit_time_varying(
        self,
        df: Any,
        event_col: Hashable,
        start_col: Hashable = "start",
        stop_col: Hashable = "stop",
        *,
        id_col: Hashable,
        cluster_col: Hashable | None = None,
        corr: str | Structure = "independence",
        censored: Hashable = 0,
        recurrent: Hashable | None = None,
        order_col: Hashable | None = None,
        formula: Any = None,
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
        """Fit cause-specific hazards to start-stop rows.

        An incidence along a path of covariates is a risk only if the path is external: not driven
        by the subject's own health.

        Parameters
        ----------
        df : pandas or Polars DataFrame
            A row per period (start, stop], in any order, with the covariates in force during it.
        event_col : label
            The cause that ends the row, or ``censored``. For a death at the time of a ``recurrent``
            event, add a last row that starts and stops at that time.
        start_col, stop_col, id_col : label
            The ends of the period, and its subject.
        recurrent : label, optional
            A cause that may repeat, while the others end follow-up. Its "incidence" is then the
            mean count of events, which assumes nothing of how one subject's events depend on each
            other. It needs proportional hazards and no dependence to fit, and makes ``robust``
            True by default.
        cluster_col, corr, censored, order_col, formula, strata, weights_col, rho, likelihood, ties
            As in `fit`.
        solver, robust, small_sample, initial_point, timeline, show_progress, batch_mode
            As in `fit`.
        fit_options, frailty, frailty_variance
            As in `fit`.

        Returns
        -------
        self
        """
        arguments = FitArguments.gather(locals(), margins=None, entry_col=start_col)
        outcome = {"outcome": "start-stop", "duration_col": stop_col, "id_col": id_col}
        self._fit = None
        self._fit = fit_causes(
            self.fitter, self.approach, arguments, outcome, censored, recurrent=recurrent
        )
        return self

    # Estimates

    @property
    def _fits(self) -> CauseFits:
        if self._fit is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit() first.")
        self._fit.require_intact()
        return self._fit

    @property
    def causes_(self) -> list[Hashable]:
        """The labels of the fitted causes: sorted, or in the order of their categories."""
        return list(self._fits.causes)

    @property
    def fitters_(self) -> dict[Hashable, MarginalFrailtyFitter]:
        """Each cause's fitted model, for its tests, dependence and checks.

        They read ``event_col`` as it is. One minus a cause-specific fit's survival is not a risk,
        since it leaves out the other causes.
        """
        fitters = cast(list[MarginalFrailtyFitter], self._fits.fitters)
        return dict(zip(self._fits.causes, fitters, strict=True))

    @property
    def summary(self) -> pd.DataFrame:
        """The coefficients by cause and covariate. ``attrs["exp(coef)"]`` names each ratio."""
        return cause_summary.coefficient_table(self._fits)

    @property
    def params_(self) -> pd.Series:
        """The coefficients, by cause and covariate."""
        return self.summary["coef"]

    @property
    def converged_(self) -> bool:
        """Whether the fit of every cause converged."""
        return all(each.converged_ for each in self.fitters_.values())

    # Predictions

    def predict_cumulative_incidence(
        self,
        X: Any,
        event_of_interest: Hashable,
        times: Any = None,
        *,
        given: Any = None,
        conditional_after: Any = None,
    ) -> pd.DataFrame:
        """Predict the chance of having had a cause or, if it is ``recurrent``, the mean count.

        Parameters
        ----------
        X : DataFrame, Series or array
            Subjects or paths, as in `MarginalFrailtyFitter.predict_survival_function`.
        event_of_interest : label
            The cause.
        times : array-like, optional
            By default the ``timeline`` of the fit, or else the distinct durations.
        given : DataFrame, optional
            What has happened to other members of the subjects' clusters, with the training columns.
            It acts on each cause through that cause's frailties, so it needs a ``corr``.
        conditional_after : float or array-like, optional
            A time at which each subject is still free of every cause, other than a ``recurrent``
            one. ``times`` then count from it. It needs ``approach="cause-specific"``. Steps are
            flat after the last event, so from a later time the predicted risk is 0.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        return incidence_tables.incidence_table(
            self._fits,
            X,
            event_of_interest,
            times,
            given,
            self.max_prediction_cells,
            conditional_after,
        )

    def predict_incidence_interval(
        self,
        X: Any,
        event_of_interest: Hashable,
        times: Any = None,
        *,
        conditional_after: Any = None,
    ) -> IncidenceInterval:
        """Return pointwise confidence intervals of `predict_cumulative_incidence`.

        They are Wald intervals on ``log(-log(1 - F))``, or on the log of a count, and allow for the
        correlation of the causes' fits. Before the cause's first event, the upper limit is that at
        the first event. Each time costs up to one linear solve for each cause.

        Parameters
        ----------
        X, event_of_interest, conditional_after
            As in `predict_cumulative_incidence`.
        times : array-like, optional
            By default, up to 200 of the cause's event times.

        Returns
        -------
        lower, upper : DataFrame
            A named tuple of frames shaped like the incidence.
        """
        return incidence_tables.incidence_interval(
            self._fits, X, event_of_interest, times, self.max_prediction_cells, conditional_after
        )

    def predict_survival_function(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Predict the chance of being free of every cause, other than a ``recurrent`` one.

        Parameters
        ----------
        X, times, conditional_after
            As in `predict_cumulative_incidence`.

        Returns
        -------
        DataFrame
            A row per time and a column per subject. With the incidences it adds up to 1.
        """
        return incidence_tables.survival_table(
            self._fits, X, times, self.max_prediction_cells, conditional_after
        )

    def predict_joint_incidence(
        self, X: Any, event_of_interest: Hashable, times: Any = None
    ) -> pd.DataFrame:
        """Predict the chance that two members of one cluster have both had a cause.

        This is the concordance of twin studies. For the casewise concordance, divide each row by
        the first member's incidence: ``both.div(first.iloc[:, 0], axis="index")``. Fit with
        ``frailty="gamma"``: exponential frailties cap the dependence, and so can understate the
        concordance of a rare cause.

        Parameters
        ----------
        X : DataFrame
            The two members, with their covariates and the columns that the structure reads.
        event_of_interest : label
            The cause.
        times : array-like, optional
            By default, up to 200 of the cause's event times.

        Returns
        -------
        DataFrame
            The chance that the first has had it by the row's time and the second by the column's.
        """
        return incidence_tables.joint_incidence_table(
            self._fits, X, event_of_interest, times, self.max_prediction_cells
        )

    def standardize(
        self,
        training_df: Any,
        covariates: Any,
        values: Any,
        times: Any = None,
        *,
        event_of_interest: Hashable,
        population: Any = None,
    ) -> StandardizedIncidence:
        """Estimate adjusted incidences, risk differences and ratios, and the time lost to a cause.

        A difference is the whole effect on the cause's risk, including any through other causes:
        a treatment that kills early lowers the risk of relapse.

        Parameters
        ----------
        training_df, covariates, values, times, population
            As in `MarginalFrailtyFitter.standardize`, which also says when an effect is causal.
        event_of_interest : label
            The cause.

        Returns
        -------
        StandardizedIncidence
            It prints as a table, and ``plot()`` draws it.
        """
        require_few_values(
            self._fits.fitters[0]._model, covariates, values, self.max_prediction_cells
        )
        return incidence_tables.standardized_incidence(
            self._fits,
            self._training(training_df),
            covariates,
            values,
            times,
            event_of_interest,
            population,
        )

    # Scores and the bootstrap

    def score(
        self,
        df: Any,
        scoring_method: str = "log_likelihood",
        *,
        event_of_interest: Hashable | None = None,
    ) -> float:
        """Score the model on rows with outcomes. Higher is better.

        Parameters
        ----------
        df : DataFrame
            With the training columns, as in `MarginalFrailtyFitter.score`.
        scoring_method : {"log_likelihood", "concordance_index"}
            The first adds up the causes' scores, and needs ``approach="cause-specific"``. The
            second ranks subjects by the area under their incidence up to the fit's last event,
            across any strata. Each event of the cause is compared with those who outlast it, and
            with those who had another cause and so will never have this one. Like Harrell's
            concordance, it has no weights for censoring.
        event_of_interest : label, optional
            The cause of the concordance.

        Returns
        -------
        float
        """
        frame = as_frame(self._training(df))
        return score_causes(self._fits, frame, scoring_method, event_of_interest)

    def bootstrap(
        self,
        n_replicates: int = 1000,
        *,
        seed: int | None = None,
        n_jobs: int | None = None,
        show_progress: bool = True,
        statistic: Callable[[Self], Any] | None = None,
    ) -> BootstrapResult:
        """Resample whole clusters, and fit all the causes to each resample.

        Parameters
        ----------
        n_replicates, seed, n_jobs, show_progress
            As in `MarginalFrailtyFitter.bootstrap`.
        statistic : callable, optional
            As there, but it is given a fitted ``CompetingRisksFitter``. So it may use several
            causes, or `predict_joint_incidence`, which has no other interval.

        Returns
        -------
        BootstrapResult
            The coefficients and the dependence are labelled by cause first. A replicate fails if
            the fit of any cause does.
        """
        require_function(statistic)
        fits, derive = self._fits, statistic and partial(self._derive, statistic)
        models = [fits.model(cause) for cause in fits.causes]
        found = bootstrap(
            models, derive, n_replicates, seed, n_jobs, fits.alpha, show_progress=show_progress
        )
        return by_cause(fits.causes, found, of_statistic=statistic is not None)

    def _derive(
        self,
        statistic: Callable[[Self], Any],
        models: Sequence[FittedModel],
        samples: Sequence[Resample | None],
    ) -> Any:
        """Apply the user's function to a twin of this fitter, which holds other fits."""
        parts = zip(self.fitters_.values(), models, samples, strict=True)
        fitters = [fitter._holding(model, sample) for fitter, model, sample in parts]
        return statistic(self._with(_fit=replace(self._fits, fitters=fitters)))

    def _training(self, df: Any) -> Any:
        """Return the frame or, in a replicate of the bootstrap, its training rows as drawn."""
        drawn = [x._resample for x in self.fitters_.values() if x._resample is not None]
        return drawn[0].rows_of(df, [each.model for each in drawn[1:]]) if drawn else df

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
        """Plot each cause's coefficients with their confidence intervals.

        Parameters
        ----------
        columns, hazard_ratios, ax, show_values, **errorbar_kwargs
            As in `MarginalFrailtyFitter.plot`.

        Returns
        -------
        Axes
        """
        return incidence_plots.coefficients(
            self._fits, columns, ax, errorbar_kwargs, ratios=hazard_ratios, show_values=show_values
        )

    def plot_partial_effects_on_outcome(
        self,
        covariates: Any,
        values: Any,
        event_of_interest: Hashable | None = None,
        *,
        ci_show: bool | None = None,
        ax: Any = None,
        at_risk_counts: bool = False,
        show_censors: bool = False,
        show_held: bool = False,
        **kwargs: Any,
    ) -> "Axes | list[Axes]":
        """Plot incidences as some columns vary, with the rest at their median or mode.

        Parameters
        ----------
        covariates : label or list of labels
            Columns that a formula reads, or strata columns.
        values : array-like
            A value for each curve, or a row of values if there are several columns.
        event_of_interest : label, optional
            The cause to draw. Without it, each value gets a panel with all the causes stacked, and
            the space above them is survival.
        ci_show : bool, optional
            Shade pointwise confidence intervals: by default, if one cause is drawn.
        ax : Axes, or a sequence with one for each stacked panel, optional
            Where to draw. Without it, each stratum gets a figure, up to ``max_figures``.
        at_risk_counts, show_censors, show_held
            As in `MarginalFrailtyFitter.plot_partial_effects_on_outcome`. Those at risk are still
            free of every cause that ends follow-up, under either approach.
        **kwargs
            ``figsize``, ``title``, and others for pandas' ``plot`` or, when stacking, for
            Matplotlib's ``stackplot``.

        Returns
        -------
        Axes, or a list with one for each stratum or panel
        """
        require_few_values(
            self._fits.fitters[0]._model, covariates, values, self.max_prediction_cells
        )
        extras = Extras(at_risk_counts, show_censors, show_held)
        if event_of_interest is not None:
            shaded = ci_show is None or bool(ci_show)
            return incidence_plots.one_cause(
                self._fits,
                covariates,
                values,
                event_of_interest,
                ax,
                kwargs,
                extras,
                ci_show=shaded,
                most_figures=self.max_figures,
            )
        if ci_show:
            raise ValueError(
                "ci_show needs an event_of_interest: stacked causes have no intervals."
            )
        if show_censors:
            raise ValueError("show_censors needs an event_of_interest, whose curves it marks.")
        return incidence_plots.stacked(
            self._fits, covariates, values, ax, kwargs, extras, self.max_figures
        )

    # Display

    def __repr__(self) -> str:
        """Name the class, and the causes once they are fitted."""
        causes = "" if self._fit is None else f": causes {listing(self._fit.causes)}"
        label = "" if self.label is None else f':"{self.label}"'
        return f"<marginal_frailty.{type(self).__name__}{label}{causes}>"

    def _repr_html_(self) -> str:
        if self._fit is None:
            return f"<pre>{html.escape(repr(self))}</pre>"
        return as_html(cause_summary.report(self._fit, repr(self), 2, None, {}, dependence=False))

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: Any = None, **kwargs: Any
    ) -> None:
        """Print each cause's coefficients and dependence, and which ratio ``exp(coef)`` is.

        Parameters
        ----------
        decimals, style, columns, **kwargs
            As in `MarginalFrailtyFitter.print_summary`.
        """
        found = cause_summary.report(
            self._fits, repr(self), decimals, columns, kwargs, dependence=True
        )
        show_report(found, style)

    # Storage

    def remove_data(self) -> Self:
        """Drop the training rows from every cause's fit, to store or share the model.

        The summary and the predictions still work, but new intervals of incidences need a new fit.
        What each fit keeps is as in `MarginalFrailtyFitter.remove_data`.

        Returns
        -------
        self
        """
        fits = self._fits
        bare = for_each_cause(fits.causes, lambda x: copy.copy(fits.fitter(x)).remove_data())
        self._fit = replace(fits, fitters=bare)
        # The fitter that was passed in may itself have been fitted.
        self.fitter = unfitted_copy(self.fitter)
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Return plain data with a format version."""
        attributes = dict(vars(self))
        fits = attributes.pop("_fit", None)
        return storage.dump({"_fit": None if fits is None else vars(fits)}, attributes)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """Open a model stored by this release or an earlier one."""
        state = storage.load(stored)
        vars(self).update(state, _fit=state["_fit"] and CauseFits(**state["_fit"]))
