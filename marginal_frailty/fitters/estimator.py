"""The scikit-learn interface."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.data import features
from marginal_frailty.data.columns import require_present
from marginal_frailty.data.frames import get_column, is_frame, to_pandas
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.data.outcomes.structured import split_outcome
from marginal_frailty.fitters.marginal_fitter import MarginalFrailtyFitter
from marginal_frailty.inference.importances import importances, lines_up
from marginal_frailty.messages import listing, show, silenced, warn
from marginal_frailty.results.curves.step_function import SmoothFunction, StepFunction
from marginal_frailty.results.goodness_of_fit.concordance import concordance


class MarginalFrailtyEstimator(BaseEstimator):  # type: ignore[misc]
    """The marginalizable frailty model, with the conventions of scikit-survival.

    Clusters arrive as ``groups``, which is requested by default under metadata routing, or as a
    column of ``X``. Predictions are marginal: for a subject of a new cluster.

    So that a search can cross them, parameters that belong to a choice which was not made are
    ignored: ``rho`` under ``corr="independence"``, for example, or ``knots`` without a spline.

    Parameters
    ----------
    corr : {"exchangeable", "ar1", "independence"} or Structure, default "exchangeable"
        The correlation inside clusters. A structure's columns must reach the estimator in ``X``.
    cluster_col : label, optional
        The column of ``X`` with the clusters; for an array, its position.
    order_col : label, optional
        The column of ``X`` with the positions for ``"ar1"``. Under any ``corr``, it is a covariate
        only if the formula names it.
    penalizer, l1_ratio : float or array-like, default 0.0
        The elastic net, as in `MarginalFrailtyFitter`.
    ties : {"breslow", "efron", "grouped"}, default "breslow"
        As in `MarginalFrailtyFitter.fit`. With ``margins="hazards"`` and ``corr="independence"``,
        the first two give the fits of scikit-survival's ``CoxPHSurvivalAnalysis``.
    formula, strata, rho, likelihood, solver, small_sample, fit_options
        As in `MarginalFrailtyFitter.fit`.
    margins, baseline_estimation_method, n_baseline_knots, knots, breakpoints
        As in `MarginalFrailtyFitter`.
    frailty, frailty_variance
        As in `MarginalFrailtyFitter.fit`.

    Attributes
    ----------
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
    _fitted_on_array = False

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
        margins: str | float = "odds",
        frailty: str = "exponential",
        frailty_variance: float | None = None,
        baseline_estimation_method: str | None = None,
        n_baseline_knots: int | None = None,
        knots: Any = None,
        breakpoints: Any = None,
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
        self.margins = margins
        self.frailty = frailty
        self.frailty_variance = frailty_variance
        self.baseline_estimation_method = baseline_estimation_method
        self.n_baseline_knots = n_baseline_knots
        self.knots = knots
        self.breakpoints = breakpoints

    def __sklearn_tags__(self) -> Tags:
        """Say that ``y`` is required, and that ``X`` may be sparse or hold text."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        """Tell whether the last fit succeeded."""
        return hasattr(self, "fitter_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give parameters that are newer than a stored estimator their defaults."""
        parameters = signature(MarginalFrailtyEstimator).parameters
        super().__setstate__({name: each.default for name, each in parameters.items()} | state)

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
            X = to_pandas(X) if reset else self._with_cluster_column(to_pandas(X))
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

    def _with_cluster_column(self, X: pd.DataFrame) -> pd.DataFrame:
        """Fill in for absent labels, which predictions for new clusters do not need."""
        name = self.cluster_col
        if name not in self._columns or X.shape[1] != len(self._columns) - 1:
            return X
        if self._fitted_on_array:
            X = X.set_axis([each for each in self._columns if each != name], axis=1)
        if name not in X:
            X = X.copy()
            X.insert(self._columns.index(name), name, 0)
        return X

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            The covariates, and any columns that the parameters name.
        y : structured array, or DataFrame or array with two columns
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
            del self.__dict__[name]
        frame = self._frame(X, reset=True)
        if groups is not None and self.cluster_col is not None:
            raise ValueError(
                f"groups cannot be combined with cluster_col={show(self.cluster_col)}. Under "
                "metadata routing, call set_fit_request(groups=False) on this estimator."
            )
        event, time = split_outcome(y, len(frame))
        events = features.attach(frame, "event", event)
        durations = features.attach(frame, "time", time)
        clusters = self.cluster_col if groups is None else features.attach(frame, "groups", groups)
        weights, robust = None, None
        if sample_weight is not None:
            weights = features.attach(frame, "sample_weight", sample_weight)
            frame = frame[(values := features.read_sample_weight(frame[weights])) > 0]
            robust = True if (values % 1).any() else None
        if clusters is None and self.corr != "independence":
            _report_no_clusters(self.corr)
        named = [self.cluster_col, self.order_col, *as_list(self.strata)]
        named += getattr(self.corr, "columns", [])
        for penalty in (self.penalizer, self.l1_ratio):
            if isinstance(penalty, pd.Series | Mapping):
                named += [label for label, _ in penalty.items() if str(label).isidentifier()]
        absent = [name for name in named if isinstance(name, str) and name not in frame]
        features.require_names(self._columns, absent, self.formula)

        # Each parameter goes by its name to the fitter's fit, or else to its constructor.
        options = self.get_params(deep=False)
        options.update(cluster_col=clusters, weights_col=weights, robust=robust)
        in_fit = signature(MarginalFrailtyFitter.fit).parameters
        options = _in_effect(options)
        if self.order_col is not None and options["order_col"] is None:
            roles = [clusters, *as_list(self.strata), *getattr(self.corr, "columns", [])]
            get_column(frame, self.order_col, "order_col")
            if self.order_col not in roles:
                frame, options["formula"] = features.set_aside(frame, self.order_col, self.formula)
        fitter = MarginalFrailtyFitter(**{k: v for k, v in options.items() if k not in in_fit})
        fitter.fit(frame, durations, events, **{k: v for k, v in options.items() if k in in_fit})
        self.coef_, self.unique_times_ = np.array(fitter.params_), np.array(fitter.timeline)
        self.n_iter_, self.fitter_ = fitter.n_iter_, fitter
        return self

    def _lines_up(self) -> bool:
        return lines_up(self.fitter_._model.schema.design, self._columns)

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
        """The name of each entry of `coef_`."""
        check_is_fitted(self)
        return np.fromiter(self.fitter_.params_.index, dtype=object)

    @property
    def feature_importances_(self) -> Floats:
        """A value for each column of ``X``: the size of its coefficient, or the norm of several.

        An unused column has 0. The columns of clusters, strata and the structure are put just above
        all others, so that a selector keeps them.
        """
        check_is_fitted(self)
        model = self.fitter_._model
        roles = model.schema.roles
        roles = replace(roles, structure=[*roles.structure, self.order_col])
        return importances(replace(model.schema, roles=roles), model.coef, self._columns)

    @property
    def rho_(self) -> float | pd.Series:
        """The frailties' correlation: a Series if there are several."""
        check_is_fitted(self)
        return self.fitter_.rho_

    def predict(self, X: Any) -> Floats:
        """Predict risk scores: the linear predictor, from the covariate means. Higher fails sooner.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            With the columns of the fit.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        frame = self._frame(X, reset=False)
        return np.array(self.fitter_.predict_log_partial_hazard(frame))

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
            for name in strata:
                require_present(frame[name])
            stratum = frame.groupby(strata, observed=True).ngroup().to_numpy()
        if sample_weight is not None:
            name = features.attach(frame, "sample_weight", sample_weight)
            weights = features.read_sample_weight(frame[name])
        value = concordance(time, event, risk, weights, stratum)
        if np.isnan(value):
            raise ValueError("There is no concordance: no event in y precedes another row's time.")
        return value

    def _curves(self, X: Any, method: str, start: float, *, return_array: bool) -> np.ndarray:
        frame = self._frame(X, reset=False)
        predict = getattr(self.fitter_, method)
        curves: Floats = predict(frame).to_numpy().T
        # pandas 3 hands out read-only views, but nothing else holds this table.
        curves.setflags(write=True)
        if return_array:
            return curves
        times = self.unique_times_
        if self.fitter_._model.settings.shape is None:
            return np.array([StepFunction(times, each, start) for each in curves])
        return np.array(
            [
                SmoothFunction(times, each, start, predict=partial(predict, frame.iloc[[row]]))
                for row, each in enumerate(curves)
            ]
        )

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


def _in_effect(options: dict[str, Any]) -> dict[str, Any]:
    """Give their defaults to the parameters that belong to a choice which was not made."""
    corr, method = options["corr"], options["baseline_estimation_method"]
    dependent = corr != "independence"
    applies = {
        "order_col": corr == "ar1",
        "rho": dependent,
        "likelihood": dependent or options["likelihood"] != "full",
        "frailty": dependent or options["frailty"] != "gamma",
        "frailty_variance": dependent and options["frailty"] != "exponential",
        "n_baseline_knots": method == "spline",
        "knots": method == "spline",
        "breakpoints": method == "piecewise",
        "ties": method in (None, "breslow") or options["ties"] != "efron",
    }
    defaults = signature(MarginalFrailtyEstimator).parameters
    return options | {name: defaults[name].default for name, used in applies.items() if not used}


def _report_no_clusters(corr: Any) -> None:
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
    message = (
        f"No clusters were given, though corr={corr!r}. Pass groups or set cluster_col. {cause}: "
        "with those, put the clusters in X and set cluster_col. For independent rows, set "
        "corr='independence'."
    )
    if corr != "exchangeable":
        raise ValueError(message)
    warn(f"{message} This fit takes all rows as independent.")
