"""The shared-frailty model's fitter: the ways to fit it, and the results that only it has."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from marginal_frailty.fitters.frailty_fitter import FrailtyFitter
from marginal_frailty.fitters.shared_arguments import SharedArguments
from marginal_frailty.inference.population_ratios import describe_population_ratios
from marginal_frailty.model_kinds.shared import distribution
from marginal_frailty.results.summary import tables


class SharedFrailtyFitter(FrailtyFitter):
    """Cox's model with one frailty for each cluster: gamma, inverse Gaussian, lognormal or stable.

    With the default gamma frailty it is R's ``coxph(... + frailty(id))``, and Stata's
    ``stcox, shared(id)``. ``exp(coef)`` is the hazard ratio within a cluster, between members with
    the same frailty. For the population's ratio, use `MarginalFrailtyFitter`. Curves are averaged
    over the frailty, unless they are ``given`` a cluster's history.

    Parameters
    ----------
    alpha, penalizer, l1_ratio, strata, label
        As in `MarginalFrailtyFitter`.
    baseline_estimation_method, n_baseline_knots, knots, breakpoints
        As in `MarginalFrailtyFitter`. The baseline is that at frailty 1.

    Attributes
    ----------
    max_prediction_cells, max_figures : int
        As in `MarginalFrailtyFitter`.

    Examples
    --------
    >>> from marginal_frailty import datasets
    >>> rats = datasets.load_rats()
    >>> model = SharedFrailtyFitter().fit(rats, "time", "status", "litter", formula="rx")
    >>> print(f"{model.hazard_ratios_['rx']:.3f} {model.frailty_variance_:.3f}")
    2.057 1.980
    """

    def fit(
        self,
        df: Any,
        duration_col: Hashable,
        event_col: Hashable | None = None,
        cluster_col: Hashable | None = None,
        *,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Hashable | None = None,
        entry_col: Hashable | None = None,
        ties: str = "breslow",
        frailty_variance: float | None = None,
        robust: bool | None = None,
        small_sample: bool = False,
        initial_point: Any = None,
        timeline: Any = None,
        show_progress: bool = False,
        batch_mode: bool | None = None,
        fit_options: Mapping[str, Any] | None = None,
        frailty: Any = "gamma",
        truncation: str | None = None,
    ) -> Self:
        """Maximise the likelihood in the coefficients, the baseline and the variance together.

        Parameters
        ----------
        df : pandas or Polars DataFrame
            A row per subject, or per gap time between a subject's events, in any order.
        duration_col, event_col, formula, strata
            As in `MarginalFrailtyFitter.fit`.
        cluster_col : label
            The clusters that share a frailty. For gap times, the subject.
        weights_col : label, optional
            Sampling weights, one for each cluster. Errors then come from the sandwich.
        entry_col : label, optional
            Delayed entry. ``truncation`` says what reaching it tells of the frailty.
        ties : {"breslow", "efron"}, default "breslow"
            R's default is ``"efron"``, and Stata's ``"breslow"``.
        frailty_variance : float, optional
            Hold the variance at this value, from 0 to 100. A stable frailty has none.
        robust : bool, optional
            Use the sandwich; by default, only with weights or ``small_sample``. Either kind of
            error allows for the estimated variance.
        small_sample, initial_point, timeline, show_progress, batch_mode, fit_options
            As in `MarginalFrailtyFitter.fit`.
        frailty : {"gamma", "inverse-gaussian", "lognormal", "stable"}, default "gamma"
            The frailty's distribution. The first two have mean 1. The lognormal's logarithm has
            mean 0, and its variance is the one reported. The stable has no mean or variance, and
            reports Kendall's tau. Each is integrated out exactly, so ``AIC_`` compares them.
        truncation : {"cluster", "member"}, optional
            With ``"cluster"``, a cluster is in the data only because all its members reached their
            entries, as with twins who must both be alive. The frailty then has its distribution at
            time 0. That needs subjects at risk from time 0, or a Weibull baseline. With
            ``"member"``, entry says nothing about the frailty, as in R's ``coxph``. The default
            fits ``"member"``, and warns where the choice matters.

        Returns
        -------
        self
        """
        arguments = SharedArguments.gather(locals())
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
        formula: str | None = None,
        strata: Any = None,
        weights_col: Hashable | None = None,
        ties: str = "breslow",
        frailty_variance: float | None = None,
        robust: bool | None = None,
        small_sample: bool = False,
        initial_point: Any = None,
        timeline: Any = None,
        show_progress: bool = False,
        batch_mode: bool | None = None,
        fit_options: Mapping[str, Any] | None = None,
        frailty: Any = "gamma",
    ) -> Self:
        """Fit to start-stop rows. A subject may have gaps, several events, and strata that change.

        Parameters
        ----------
        df, event_col, start_col, stop_col
            As in `MarginalFrailtyFitter.fit_time_varying`.
        id_col : label, optional
            The subject, whose rows must not overlap.
        cluster_col : label
            The clusters that share a frailty. For repeated events it is usually ``id_col``.
        formula, strata, weights_col, ties, frailty_variance, robust, small_sample
            As in `fit`.
        initial_point, timeline, show_progress, batch_mode, fit_options, frailty
            As in `fit`.

        Returns
        -------
        self
        """
        arguments = SharedArguments.gather(locals(), entry_col=start_col)
        return self._fit_to(arguments, outcome="start-stop", duration_col=stop_col, id_col=id_col)

    @property
    def frailty_summary(self) -> pd.DataFrame:
        """The variance with its profile-likelihood interval, and the test that it is zero.

        ``kendall tau`` is that between two members' times. The ``median hazard ratio`` compares the
        frailer of two clusters with the other. ``p`` comes from the likelihood ratio against Cox's
        model, with half a chi-squared's tail, and is 1 where the variance is 0. A variance on a
        bound has no standard error, and one that was held has no interval or test either. A stable
        frailty has no variance, so ``kendall tau`` takes the error and the interval.
        """
        intervals, frailty = self._results.intervals(self._alpha), distribution(self._model.frailty)
        return (
            tables.frailty_table(self._model, intervals, self._alpha)
            .drop(columns="p")
            .assign(
                **{
                    "kendall tau": frailty.kendall_tau(np.ones(1)),
                    "median hazard ratio": frailty.median_hazard_ratio,
                    "p": intervals.p_no_frailty,
                }
            )
        )

    @property
    def population_summary(self) -> pd.DataFrame:
        """The columns of `summary` for the population's hazard ratios, under a stable frailty.

        Each coefficient is that within a cluster times ``1 - tau``, and its error allows for that
        of tau. Other frailties have no such ratios, and neither has a fit in which a subject's
        covariates or effects change with time.
        """
        found = describe_population_ratios(self._model, self._alpha)
        return tables.coefficient_table(self._model, found, self._alpha)

    def _population_tables(self) -> list[pd.DataFrame]:
        return [self.population_summary] if self._model.proportional_in_population else []

    def _dependence_tables(self) -> list[pd.DataFrame]:
        return [self.frailty_summary]
