"""What both estimators share: from scikit-learn's arrays to a fitter, and back."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from marginal_frailty.arrays import Floats
from marginal_frailty.data import features
from marginal_frailty.data.columns import read_times
from marginal_frailty.data.frames import is_frame, to_pandas
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.fitters.estimator_targets import OneEvent, Target
from marginal_frailty.inference.importances import importances, lines_up
from marginal_frailty.messages import listing, show, silenced, warn
from marginal_frailty.results.curves.step_function import SmoothFunction, StepFunction


class BaseSurvivalEstimator(BaseEstimator):  # type: ignore[misc]
    """Follows the conventions of scikit-survival. A subclass says which fitter to fit, and how."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    cluster_col: Hashable | None
    formula: Any
    _columns: list[Hashable]
    _fitted_on_array = False
    _target: Target = OneEvent()

    def _choose_target(self) -> Target:
        """Return what ``y`` holds."""
        return OneEvent()

    def _fit_fitter(self, frame: pd.DataFrame, columns: dict[str, Any]) -> Any:
        """Return a new fitter, fitted with the arguments in ``columns`` and the parameters."""
        raise NotImplementedError

    @property
    def _cluster_columns(self) -> list[Hashable]:
        """The columns of ``X`` that only label clusters."""
        return [self.cluster_col]

    @property
    def _set_aside(self) -> list[Hashable]:
        """Columns that the next fit needs, though they have no role and may have no coefficient."""
        return []

    def __sklearn_tags__(self) -> Tags:
        """Say that ``y`` is required, and that ``X`` may be sparse or hold text."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        """Tell whether the last fit succeeded."""
        return hasattr(self, "fitter_")

    def __dir__(self) -> Iterable[str]:
        """Leave out a ``coef_`` that would warn, since a notebook's display reads all names."""
        hidden = {"coef_"} if self.__sklearn_is_fitted__() and not self._lines_up() else set()
        with silenced():  # scikit-learn reads each attribute to see whether it exists
            return set(super().__dir__()) - hidden

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        if not reset:
            check_is_fitted(self)
        if is_array := not is_frame(X):
            X = X.toarray() if issparse(X) else X
            X = check_array(X, dtype=None, ensure_all_finite=False, ensure_min_samples=1 + reset)
        else:
            X = to_pandas(X) if reset else self._with_cluster_columns(to_pandas(X))
        validate_data(self, X, skip_check_array=True, reset=reset)
        frame = pd.DataFrame(X).reset_index(drop=True)
        if reset:
            self._columns, self._fitted_on_array = frame.columns.tolist(), is_array
        elif is_array or self._fitted_on_array:
            frame.columns = pd.Index(self._columns, tupleize_cols=False)
        else:
            frame = features.match_columns(frame, self._columns)
        features.require_no_empty_row(frame)
        return frame

    def _with_cluster_columns(self, X: pd.DataFrame) -> pd.DataFrame:
        """Fill in for absent labels, which predictions for new clusters do not need."""
        if X.shape[1] >= len(self._columns):
            return X
        schemas = [each._model.schema for each in self._target.fits(self.fitter_)]
        read = [name for x in schemas for name in (*x.design.typical, *x.roles.strata)]
        labels = [x for x in self._columns if x in self._cluster_columns and x not in read]
        if self._fitted_on_array and X.shape[1] == len(self._columns) - len(labels):
            X = X.set_axis([each for each in self._columns if each not in labels], axis=1)
        absent = [name for name in labels if name not in X]
        if X.shape[1] + len(absent) == len(self._columns):
            X = X.copy()
            for name in absent:
                X.insert(self._columns.index(name), name, 0)
        return X

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            The covariates, and any columns that the parameters name.
        y : structured array, or DataFrame or array with two columns
            The event indicator and the time, as from ``sksurv.util.Surv``. For competing risks the
            event is a cause, or 0 for censoring.
        groups : array-like of shape (n_samples,), optional
            Cluster labels.
        sample_weight : array-like of shape (n_samples,), optional
            Rows of weight zero are left out. Weights that vary inside a cluster need
            ``corr="independence"``.

        Returns
        -------
        self
        """
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            del self.__dict__[name]
        frame = self._frame(X, reset=True)
        if groups is not None and self.cluster_col is not None:
            raise ValueError(
                f"groups cannot be combined with cluster_col={show(self.cluster_col)}. Under "
                "metadata routing, call set_fit_request(groups=False) on this estimator."
            )
        target = self._choose_target()
        event, time = target.split(y, len(frame))
        columns: dict[str, Any] = {
            "event_col": features.attach(frame, "event", event),
            "duration_col": features.attach(frame, "time", time),
            "cluster_col": self.cluster_col,
        }
        if groups is not None:
            columns["cluster_col"] = features.attach(frame, "groups", groups)
        if sample_weight is not None:
            columns["weights_col"] = features.attach(frame, "sample_weight", sample_weight)
            weights = features.read_sample_weight(frame[columns["weights_col"]])
            frame, columns["robust"] = frame[weights > 0], True if (weights % 1).any() else None
        fitter = self._fit_fitter(frame, columns)
        self._target = target.after_fit(fitter)
        fits = self._target.fits(fitter)
        self.coef_, self.unique_times_ = np.array(fitter.params_), np.array(fits[0].timeline)
        self.n_iter_, self.fitter_ = max(each.n_iter_ for each in fits), fitter
        return self

    def _require_names(self, frame: pd.DataFrame, options: Mapping[str, Any]) -> None:
        """Say so if an earlier step of a pipeline lost a name that the ``options`` use."""
        named = [x for name, x in options.items() if name.endswith("_col")]
        named += [x for name in ("strata", "censoring_strata") for x in as_list(options.get(name))]
        named += [
            x for name in ("corr", "kinship") for x in getattr(options.get(name), "columns", [])
        ]
        for penalty in (options.get("penalizer"), options.get("l1_ratio")):
            if isinstance(penalty, pd.Series | Mapping):
                named += [label for label, _ in penalty.items() if str(label).isidentifier()]
        absent = [name for name in named if isinstance(name, str) and name not in frame]
        for formula in (
            self.formula.values() if isinstance(self.formula, Mapping) else [self.formula]
        ):
            features.require_names(self._columns, absent, formula)

    def _lines_up(self) -> bool:
        first, *others = self._target.fits(self.fitter_)
        return not others and lines_up(first._model.schema.design, self._columns)

    @property
    def coef_(self) -> Floats:
        """The coefficients, in the order of `coef_names_`.

        Reading it warns if they are out of step with the columns of ``X``.
        """
        check_is_fitted(self)
        if not self._lines_up():
            warn(
                f"coef_ does not line up with the columns of X: it is for "
                f"{listing(self.coef_names_)}, and X has {listing(self._columns)}. Label it with "
                "coef_names_, or read fitter_.params_. For a value per column use "
                "feature_importances_; in RFE and SelectFromModel, pass "
                "importance_getter='feature_importances_'."
            )
        return np.asarray(self.__dict__["coef_"])

    @coef_.setter
    def coef_(self, values: Floats) -> None:
        self.__dict__["coef_"] = values

    @property
    def coef_names_(self) -> np.ndarray:
        """The name of each entry of `coef_`. For competing risks, a pair of cause and name."""
        check_is_fitted(self)
        return np.fromiter(self.fitter_.params_.index, dtype=object)

    @property
    def feature_importances_(self) -> Floats:
        """A value for each column of ``X``: the size of its coefficient, or the norm of several.

        An unused column has 0. The columns of clusters, strata and the structure are put just above
        all others, so that a selector keeps them.
        """
        check_is_fitted(self)
        models = [each._model for each in self._target.fits(self.fitter_)]
        return importances(models, self._columns, self._set_aside)

    def predict(self, X: Any) -> Floats:
        """Predict risk scores. Higher fails sooner.

        A score is the linear predictor, from the covariate means. With ``tt`` terms or competing
        risks it is the area under the risk curve, up to the last event time of the fit.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            With the columns of the fit.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        frame = self._frame(X, reset=False)
        return self._target.risk(self.fitter_, frame)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance of `predict` with ``y``, within any strata.

        For competing risks it is that of `CompetingRisksFitter.score`.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`. A pair's weight is the product of its members'.

        Returns
        -------
        float
        """
        frame = self._frame(X, reset=False)
        event, time = self._target.split(y, len(frame))
        roles, weights = self._target.fits(self.fitter_)[0]._model.schema.roles, np.ones(len(frame))
        if sample_weight is not None:
            name = features.attach(frame, "sample_weight", sample_weight)
            weights = features.read_sample_weight(frame[name])
        elif roles.weights_col in self._columns:
            weights = features.read_sample_weight(frame[roles.weights_col])
        entries = None if roles.entry_col is None else read_times(frame[roles.entry_col])
        value = self._target.concordance(self.fitter_, frame, event, time, weights, entries)
        if np.isnan(value):
            raise ValueError("There is no concordance: no event in y precedes another row's time.")
        return value

    def _curves(
        self, X: Any, method: Callable[..., pd.DataFrame], start: float, *, return_array: bool
    ) -> np.ndarray:
        """Turn the table of ``method(fitter, frame, times=None)`` into scikit-survival's forms."""
        frame = self._frame(X, reset=False)
        predict = partial(method, self.fitter_)
        curves: Floats = predict(frame).to_numpy().T
        # pandas 3 hands out read-only views, but nothing else holds this table.
        curves.setflags(write=True)
        if return_array:
            return curves
        times = self.unique_times_
        if all(x._model.settings.shape is None for x in self._target.fits(self.fitter_)):
            return np.array([StepFunction(times, each, start) for each in curves])
        return np.array(
            [
                SmoothFunction(times, each, start, predict=partial(predict, frame.iloc[[row]]))
                for row, each in enumerate(curves)
            ]
        )

    def predict_survival_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """Predict marginal survival curves: for competing risks, of being free of every cause.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            With the columns of the fit.
        return_array : bool, default False
            Return the values at `unique_times_`, as (n_samples, n_times).

        Returns
        -------
        ndarray
            By default, a callable step function for each row, with ``x``, ``y`` and ``domain``.
        """
        return self._curves(X, self._target.survival, 1.0, return_array=return_array)

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """Predict minus the logarithm of survival.

        Parameters
        ----------
        X, return_array
            As in `predict_survival_function`.

        Returns
        -------
        ndarray
        """
        return self._curves(X, self._target.cumulative_hazard, 0.0, return_array=return_array)


def where_clusters_went() -> str:
    """Say how to pass clusters, and what may have dropped them."""
    if get_config()["enable_metadata_routing"]:
        cause = (
            "Metadata routing is on, so groups were not passed, not requested, or dropped by a "
            "wrapper that does not route them. scikit-survival's as_*_scorer wrappers do not"
        )
    else:
        cause = (
            "GridSearchCV and cross_validate keep groups for the splitter unless you call "
            "sklearn.set_config(enable_metadata_routing=True). Even then, scikit-survival's "
            "as_*_scorer wrappers drop them"
        )
    return (
        f"Pass groups or set cluster_col. {cause}: with those, put the clusters in X and set "
        "cluster_col."
    )


def report_no_clusters(corr: Any) -> None:
    """Warn of a default correlation that has no clusters to act on, and refuse any other."""
    if corr == "independence":
        return
    message = (
        f"No clusters were given, though corr={corr!r}. {where_clusters_went()} For independent "
        "rows, set corr='independence'."
    )
    if corr != "exchangeable":
        raise ValueError(message)
    warn(f"{message} This fit takes all rows as independent.")
