"""Survival curves and their summaries."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy.special import expit

from marginal_frailty.arrays import Floats
from marginal_frailty.data.arguments import read_time_argument
from marginal_frailty.data.schema import Subjects
from marginal_frailty.interface.clusters import ClusterPredictions
from marginal_frailty.messages import show
from marginal_frailty.prediction import marginal
from marginal_frailty.prediction.intervals import default_times, log_odds_limits


class SurvivalInterval(NamedTuple):
    """Limits of survival curves, each a frame of times by subjects."""

    lower: pd.DataFrame
    upper: pd.DataFrame


def _read_conditional_after(values: Any, subjects: Subjects) -> Floats | None:
    if values is None:
        return None
    index = subjects.index
    if isinstance(values, pd.Series) and index.is_unique and set(values.index) == set(index):
        values = values.loc[index]
    after = read_time_argument("conditional_after", values)
    if len(after) != len(index) and pd.api.types.is_list_like(values):
        raise ValueError(
            f"conditional_after has {len(after)} values, but X has {len(index)} subjects."
        )
    return np.broadcast_to(after, len(index))


class Predictions(ClusterPredictions):
    """Predictions: marginal, for a subject of a new cluster, unless ``given`` is passed."""

    def predict_log_partial_hazard(self, X: Any) -> pd.Series:
        """Return ``(x - mean) @ coef``: the log odds ratio against the covariate means.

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
        """Return the factor by which each subject's failure odds exceed the baseline's.

        Parameters
        ----------
        X : DataFrame, Series or array
            As in `predict_survival_function`. The strata columns are not needed.

        Returns
        -------
        Series
        """
        return np.exp(self.predict_log_partial_hazard(X))

    def _cumulative_hazard(
        self, X: Any, times: Any, conditional_after: Any, given: Any
    ) -> tuple[Floats, Floats, pd.Index]:
        model = self._model
        subjects = model.schema.subjects(X)
        at = self._default_times if times is None else read_time_argument("times", times)
        self._require_room(len(at), len(subjects.index))
        after = _read_conditional_after(conditional_after, subjects)
        survived = marginal.odds_survived(model, subjects, after)
        odds = marginal.odds_at(model, subjects, at, after)
        hazard = np.log1p(odds, out=odds if given is None else None)
        hazard -= np.log1p(survived)
        if given is not None:
            for rows, function in self._hazards_given(X, given):
                hazard[:, rows] = function(odds[:, rows]) - function(survived[rows])
        return hazard, at, subjects.index

    def predict_survival_function(
        self, X: Any, times: Any = None, conditional_after: Any = None, *, given: Any = None
    ) -> pd.DataFrame:
        """Predict survival curves: right-continuous steps, equal to 1 before the first event.

        Parameters
        ----------
        X : DataFrame, Series or array
            A row per subject; a Series or a 1-D array is one subject. An array holds the coded
            covariates, in the order of `params_`.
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

        They are Wald intervals on the log odds, with the joint uncertainty of the coefficients,
        the correlation and the baseline. Each new step of the curve costs one linear solve.

        Parameters
        ----------
        X : DataFrame, Series or array
            As in `predict_survival_function`.
        times : array-like, optional
            By default, up to 200 of the event times. A band then leaves out the first and last 20
            events (at most a quarter each), where it would be too narrow.
        simultaneous : bool, default False
            Return a band that covers each subject's curve at all of ``times`` at once.

        Returns
        -------
        lower, upper : DataFrame
            A named tuple of frames shaped like the survival function.
        """
        model = self._model
        subjects = model.schema.subjects(X)
        if times is None:
            times = default_times(model, simultaneous=simultaneous)
        at = read_time_argument("times", times)
        self._require_room(len(at), 2 * len(subjects.index))
        low, high = log_odds_limits(
            self._results, subjects, at, self._alpha, simultaneous=simultaneous
        )
        return SurvivalInterval(*(pd.DataFrame(expit(-x), at, subjects.index) for x in (high, low)))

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
        after = _read_conditional_after(conditional_after, subjects)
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
        after = _read_conditional_after(conditional_after, subjects)
        area = marginal.expectation(self._model, subjects, self._default_times[-1], after)
        return pd.Series(area, subjects.index)

    def predict_hazard(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error: a step function has no hazard rate. Use `predict_cumulative_hazard`."""
        raise NotImplementedError(
            "The baseline is a step function, so it has no hazard rate. Use "
            "predict_cumulative_hazard."
        )
