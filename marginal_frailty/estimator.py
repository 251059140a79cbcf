"""The scikit-learn interface."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.data import columns
from marginal_frailty.data.arguments import as_list
from marginal_frailty.data.frames import is_blank, is_frame, to_pandas
from marginal_frailty.data.outcome import split_outcome
from marginal_frailty.fitter import MarginalFrailtyFitter
from marginal_frailty.inference.concordance import concordance
from marginal_frailty.messages import show, warn
from marginal_frailty.prediction.step_function import StepFunction


class MarginalFrailtyEstimator(BaseEstimator):  # type: ignore[misc]
    """The marginalizable frailty model, with the conventions of scikit-survival.

    Clusters arrive as ``groups``, which is requested by default under metadata routing, or as a
    column of ``X``. Predictions are marginal: for a subject of a new cluster.

    Parameters
    ----------
    corr : {"exchangeable", "ar1", "independence"} or Structure, default "exchangeable"
        The correlation inside clusters. A structure's columns must reach the estimator in ``X``.
    cluster_col : label, optional
        The column of ``X`` with the clusters; for an array, its position.
    order_col : label, optional
        The column of ``X`` with the positions for ``"ar1"``.
    penalizer, l1_ratio : float or array-like, default 0.0
        The elastic net, as in `MarginalFrailtyFitter`.
    formula, strata, rho, likelihood, ties, solver, small_sample, fit_options
        As in `MarginalFrailtyFitter.fit`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_coefficients,)
        The log odds ratios, in the order of ``fitter_.params_``.
    unique_times_ : ndarray
        The distinct training times, at which curves are given.
    fitter_ : MarginalFrailtyFitter
        The same fit, with its summary, tests and intervals. It knows ``y`` and ``groups`` as the
        columns ``"event"``, ``"time"`` and ``"groups"``.
    n_iter_ : int
        The number of the solver's iterations.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if they are all strings.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    _columns: list[Hashable]

    def __init__(
        self,
        corr: str | Structure = "exchangeable",
        cluster_col: Hashable | None = None,
        order_col: Hashable | None = None,
        penalizer: Any = 0.0,
        *,
        l1_ratio: Any = 0.0,
        formula: str | None = None,
        strata: Any = None,
        rho: float | Mapping[Any, float] | None = None,
        likelihood: str = "pairwise",
        ties: str = "breslow",
        solver: str = "auto",
        small_sample: bool = False,
        fit_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.corr = corr
        self.cluster_col = cluster_col
        self.order_col = order_col
        self.penalizer = penalizer
        self.l1_ratio = l1_ratio
        self.formula = formula
        self.strata = strata
        self.rho = rho
        self.likelihood = likelihood
        self.ties = ties
        self.solver = solver
        self.small_sample = small_sample
        self.fit_options = fit_options

    def __sklearn_tags__(self) -> Tags:
        """Say that ``y`` is required, and that ``X`` may be sparse or hold text."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        """Tell whether the last fit succeeded."""
        return hasattr(self, "fitter_")

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        if not reset:
            check_is_fitted(self)
        if is_frame(X):
            X = to_pandas(X)
            if not reset and self.cluster_col in self._columns and self.cluster_col not in X:
                # Predictions are for new clusters, so their labels are not needed.
                X = X.copy()
                X.insert(
                    min(self._columns.index(self.cluster_col), X.shape[1]), self.cluster_col, 0
                )
        else:
            X = X.toarray() if issparse(X) else X
            X = check_array(X, dtype=None, ensure_all_finite=False, ensure_min_samples=1 + reset)
        validate_data(self, X, skip_check_array=True, reset=reset)
        frame = pd.DataFrame(X).reset_index(drop=True)
        if reset:
            self._columns = frame.columns.tolist()
        # The fitter would skip an empty row, and leave the results out of step with y.
        if np.all([is_blank(column) for _, column in frame.items()], axis=0).any():
            columns.require_present(frame.iloc[:, 0])
        if set(frame) == set(self._columns):
            return frame
        return frame.set_axis(self._columns, axis=1)

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            The covariates, and any columns that the parameters name.
        y : structured array or two-column DataFrame
            The event indicator and the time, as from ``sksurv.util.Surv``.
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
            delattr(self, name)
        frame = self._frame(X, reset=True)
        if groups is not None and self.cluster_col is not None:
            raise ValueError(
                f"groups cannot be combined with cluster_col={show(self.cluster_col)}. Under "
                "metadata routing, call set_fit_request(groups=False) on this estimator."
            )
        event, time = split_outcome(y, len(frame))
        events, durations = _attach(frame, "event", event), _attach(frame, "time", time)
        clusters = self.cluster_col if groups is None else _attach(frame, "groups", groups)
        weights, robust = None, None
        if sample_weight is not None:
            weights = _attach(frame, "sample_weight", sample_weight)
            frame = frame[(values := _read_weights(frame[weights])) > 0]
            robust = True if (values % 1).any() else None
        if clusters is None and self.corr != "independence":
            _report_no_clusters(self.corr)
        fitter = MarginalFrailtyFitter(penalizer=self.penalizer, l1_ratio=self.l1_ratio)
        options = self.get_params(deep=False)
        del options["penalizer"], options["l1_ratio"], options["cluster_col"]
        fitter.fit(
            frame, durations, events, clusters, weights_col=weights, robust=robust, **options
        )
        self.coef_, self.unique_times_ = fitter.params_.to_numpy(), fitter.timeline.to_numpy()
        self.n_iter_, self.fitter_ = fitter.n_iter_, fitter
        return self

    @property
    def rho_(self) -> float | pd.Series:
        """The frailties' correlation: a Series if there are several."""
        check_is_fitted(self)
        return self.fitter_.rho_

    def predict(self, X: Any) -> Floats:
        """Predict risk scores: log odds ratios against the covariate means. Higher fails sooner.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            With the columns of the fit.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        frame = self._frame(X, reset=False)
        return np.asarray(self.fitter_.predict_log_partial_hazard(frame))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance of `predict` with ``y``, within any strata.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`. A pair's weight is the product of its members'.

        Returns
        -------
        float
        """
        frame = self._frame(X, reset=False)
        event, time = split_outcome(y, len(frame))
        risk = np.asarray(self.fitter_.predict_log_partial_hazard(frame))
        weights, stratum = np.ones(len(frame)), np.zeros(len(frame), dtype=np.intp)
        if strata := as_list(self.fitter_.strata):
            stratum = frame.groupby(strata, observed=True).ngroup().to_numpy()
        if sample_weight is not None:
            weights = _read_weights(frame[_attach(frame, "sample_weight", sample_weight)])
        value = concordance(time, event, risk, weights, stratum)
        if np.isnan(value):
            raise ValueError("There is no concordance: no event in y precedes another row's time.")
        return value

    def _curves(self, X: Any, method: str, start: float, *, return_array: bool) -> np.ndarray:
        frame = self._frame(X, reset=False)
        curves: Floats = getattr(self.fitter_, method)(frame).to_numpy().T
        if return_array:
            return curves
        return np.array([StepFunction(self.unique_times_, each, start) for each in curves])

    def predict_survival_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """Predict marginal survival curves.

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
        return self._curves(X, "predict_survival_function", 1.0, return_array=return_array)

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
        return self._curves(X, "predict_cumulative_hazard", 0.0, return_array=return_array)


def _attach(frame: pd.DataFrame, name: str, values: Any) -> str:
    """Add a column by position, under a name that the frame does not use yet."""
    values = values.array if isinstance(values, pd.Series) else values
    values = values if isinstance(values, list) or hasattr(values, "dtype") else np.asarray(values)
    if np.shape(values)[:1] != (len(frame),) or getattr(values, "ndim", 1) != 1:
        raise ValueError(f"{name} has shape {np.shape(values)}, but X has {len(frame)} rows.")
    while name in frame.columns:
        name += "_"
    frame[name] = values
    return name


def _read_weights(column: pd.Series) -> Floats:
    weights = columns.read_numbers(column)
    if (weights < 0).any():
        columns.refuse(column, weights < 0, "negative value(s)")
    if not weights.any():
        raise ValueError("sample_weight must hold at least one non-zero weight.")
    return weights


def _report_no_clusters(corr: Any) -> None:
    message = (
        f"No clusters were given, though corr={corr!r}. Pass groups or set cluster_col. "
        "GridSearchCV and cross_validate keep groups for the splitter unless you call "
        "sklearn.set_config(enable_metadata_routing=True). For independent rows, set "
        "corr='independence'."
    )
    if corr != "exchangeable":
        raise ValueError(message)
    warn(f"{message} This fit takes all rows as independent.")
