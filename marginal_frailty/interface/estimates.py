"""The fitted attributes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatError

from marginal_frailty.data.arguments import read_time_argument
from marginal_frailty.data.schema import Subjects
from marginal_frailty.inference.coefficients import (
    describe_coefficients,
    information_criterion,
    variance_matrix,
)
from marginal_frailty.interface.base import FitterState
from marginal_frailty.prediction.intervals import default_times, log_odds_limits
from marginal_frailty.reporting import tables


class Estimates(FitterState):
    """Coefficients, correlations, the baseline, and the data behind them."""

    @property
    def summary(self) -> pd.DataFrame:
        """The coefficients with standard errors, intervals and tests, labelled as in lifelines."""
        return tables.coefficient_table(
            self._model, describe_coefficients(self._model, self._alpha), self._alpha
        )

    @property
    def params_(self) -> pd.Series:
        """The log odds ratios. A positive one means earlier failure."""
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
        """``exp(coef)``, as the population's odds ratio of having failed by any time."""
        return self.summary["exp(coef)"]

    @property
    def hazard_ratios_(self) -> pd.Series:
        """``exp(coef)``, as the hazard ratio between subjects with the same frailty."""
        return self.odds_ratios_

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
        """
        return tables.correlation_table(self._model, self._results.limits(self._alpha), self._alpha)

    @property
    def log_likelihood_(self) -> float:
        """The maximised objective, less any penalty. A pairwise one is not a true likelihood."""
        return self._model.log_likelihood

    @property
    def AIC_(self) -> float:
        """Akaike's criterion, where the objective is a true likelihood. Lower is better.

        The baseline's jumps are not counted, so compare only fits to the same data and strata.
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
        information. It compares covariates or correlation structures, on the same data and strata
        and with the same ``likelihood`` and ``ties``.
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

    def _baseline(self, name: str) -> pd.DataFrame:
        times = self._default_times
        self._require_room(len(times), len(self._model.schema.strata_labels))
        return tables.baseline_table(self._model, times, f"baseline {name}")

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazard at frailty 1 and mean covariates: the marginal failure odds."""
        return self._baseline("cumulative hazard")

    @property
    def baseline_hazard_(self) -> pd.DataFrame:
        """The jumps of `baseline_cumulative_hazard_`."""
        odds = self._baseline("hazard")
        before = odds.shift(fill_value=0.0)
        return (odds - before).where(odds != before, 0.0)

    @property
    def baseline_survival_(self) -> pd.DataFrame:
        """The marginal survival at mean covariates."""
        return 1.0 / (1.0 + self._baseline("survival"))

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
        model, labels = self._model, self._model.schema.strata_labels
        at = default_times(model) if times is None else read_time_argument("times", times)
        self._require_room(len(at), 3 * len(labels))
        z = model.center[:, None] * float(centered)
        if abs(shift := model.log_partial_hazard(z)[0]) > 600:
            raise ValueError(
                "Zero covariates lie so far from the data that their odds overflow. Use "
                "centered=True."
            )
        strata = Subjects(
            pd.RangeIndex(len(labels)), z.repeat(len(labels), 1), np.arange(len(labels))
        )
        limits = log_odds_limits(self._results, strata, at, self._alpha)
        odds = tables.baseline_table(model, at, "").to_numpy() * np.exp(shift)
        with np.errstate(over="ignore"):
            values = np.column_stack([each.T.ravel() for each in (odds, *np.exp(limits))])
        index, level = pd.Index(at, name="time"), tables.percent(self._alpha)
        if model.schema.roles.strata:
            index = pd.MultiIndex.from_product([tables.label_index(labels, "stratum"), index])
        return pd.DataFrame(values, index, ["odds", f"odds lower {level}", f"odds upper {level}"])

    @property
    def duration_col(self) -> Hashable:
        """The ``duration_col`` of the fit."""
        return self._model.schema.roles.duration_col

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
        data = self._model.data("This attribute")
        return pd.Series(getattr(data, field), data.index, name=name, copy=True)

    @property
    def durations(self) -> pd.Series:
        """The training durations."""
        return self._column("durations", self.duration_col)

    @property
    def event_observed(self) -> pd.Series:
        """The training events."""
        return self._column("events", "E" if self.event_col is None else self.event_col)

    @property
    def weights(self) -> pd.Series:
        """The training weights."""
        name = "weights" if self.weights_col is None else self.weights_col
        return self._column("row_weights", name)

    @property
    def entries(self) -> pd.Series | None:
        """The training entry times, if there are any."""
        return None if self.entry_col is None else self._column("entries", self.entry_col)
