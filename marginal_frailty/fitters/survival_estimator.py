"""Any of the fitters as a scikit-learn estimator."""

from collections.abc import Hashable, Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from marginal_frailty.data.formula.random_terms import split_formula
from marginal_frailty.data.groupings import Grouping
from marginal_frailty.fitters.base_estimator import (
    BaseSurvivalEstimator,
    report_no_clusters,
    where_clusters_went,
)
from marginal_frailty.fitters.base_fitter import BaseFitter
from marginal_frailty.fitters.competing_fitter import CompetingRisksFitter
from marginal_frailty.fitters.estimator_targets import OneCause, OneEvent, Target
from marginal_frailty.fitters.mixed_fitter import MixedEffectsFitter
from marginal_frailty.messages import show, suggestion

_GIVEN_ELSEWHERE = {
    "df": "X",
    "duration_col": "y",
    "event_col": "y",
    "cluster_col": "groups, or the estimator's own cluster_col",
    "formula": "the estimator's own formula",
    # A step function on other times than the data's would be wrong between them.
    "timeline": "the predicted curves, which are functions of time",
}


def _has_causes(estimator: "SurvivalEstimator") -> bool:
    return isinstance(getattr(estimator, "fitter_", estimator.fitter), CompetingRisksFitter)


class SurvivalEstimator(BaseSurvivalEstimator):
    """Any fitter of this package, with the conventions of scikit-survival.

    Clusters arrive as ``groups``, which is requested by default under metadata routing, or as a
    column of ``X``. Predictions are for a subject of a new cluster. A search reaches the fitter's
    options by names such as ``fitter__penalizer``.

    Parameters
    ----------
    fitter : a fitter of this package
        It is cloned for each fit, and so is not fitted itself.
    cluster_col : label, optional
        The column of ``X`` with the clusters; for an array, its position.
    formula : str, optional
        As in the fitter's ``fit``. By default, every column of ``X`` that has no other role.
        Random effects read their groupings from ``X``, and ``groups`` then only forms the folds.
    event_of_interest : label, optional
        For competing risks, the cause that `predict` and `score` are about.
    fit_params : dict, optional
        Further arguments of the fitter's ``fit``, such as ``{"ties": "efron"}``. Columns that they
        name, such as an ``entry_col``, must be in ``X``.

    Attributes
    ----------
    fitter_ : a fitter of this package
        The fitted clone, with its summary, tests and intervals. It knows ``y`` and ``groups`` as
        the columns ``"event"``, ``"time"`` and ``"groups"``.
    unique_times_, n_features_in_, feature_names_in_
        As in `MarginalFrailtyEstimator`.
    n_iter_ : int
        The number of the solver's iterations; for competing risks, the most of any cause.

    Examples
    --------
    >>> from marginal_frailty import SharedFrailtyFitter, datasets
    >>> rats = datasets.load_rats()
    >>> X, y = rats[["rx"]], rats[["status", "time"]]
    >>> SurvivalEstimator(SharedFrailtyFitter()).fit(X, y, groups=rats["litter"]).coef_.round(2)
    array([0.72])
    """

    def __init__(
        self,
        fitter: Any,
        *,
        cluster_col: Hashable | None = None,
        formula: Any = None,
        event_of_interest: Hashable | None = None,
        fit_params: Mapping[str, Any] | None = None,
    ) -> None:
        self.fitter = fitter
        self.cluster_col = cluster_col
        self.formula = formula
        self.event_of_interest = event_of_interest
        self.fit_params = fit_params

    def _choose_target(self) -> Target:
        if isinstance(self.fitter, CompetingRisksFitter):
            return OneCause(self.event_of_interest)
        if not isinstance(self.fitter, BaseFitter):
            raise TypeError(
                "fitter must be a fitter of this package, such as SharedFrailtyFitter(), not "
                f"{self.fitter!r}."
            )
        if self.event_of_interest is not None:
            raise ValueError(
                f"event_of_interest cannot be combined with {type(self.fitter).__name__}, which "
                "has one kind of event. Leave it out, or use CompetingRisksFitter."
            )
        return OneEvent()

    def _fit_fitter(self, frame: pd.DataFrame, columns: dict[str, Any]) -> Any:
        fitter, accepted = clone(self.fitter), signature(self.fitter.fit).parameters
        params = self._read_fit_params(accepted)
        if "weights_col" in columns and params.get("weights_col") is not None:
            raise ValueError("sample_weight cannot be combined with a weights_col in fit_params.")
        if "weights_col" in columns and "weights_col" not in accepted:
            raise ValueError(f"sample_weight cannot be combined with {type(fitter).__name__}.")
        options = {name: x for name, x in params.items() if x is not None or name not in columns}
        options = columns | options | {"formula": self.formula}
        if "cluster_col" not in accepted:
            frame = self._without_groups(frame, options.pop("cluster_col"))
        elif columns["cluster_col"] is None:
            if "corr" not in accepted:
                raise ValueError(
                    f"No clusters were given, and {type(fitter).__name__} needs them. "
                    f"{where_clusters_went()}"
                )
            report_no_clusters(params.get("corr", accepted["corr"].default))
        own = {name.removeprefix("fitter__"): x for name, x in fitter.get_params().items()}
        self._require_names(frame, own | options)
        return fitter.fit(frame, **options)

    def _without_groups(self, frame: pd.DataFrame, clusters: Hashable | None) -> pd.DataFrame:
        """Leave out ``groups``, which only form the folds where a formula names the groupings."""
        if self.cluster_col is None:
            return frame if clusters is None else frame.drop(columns=[clusters])
        terms = split_formula(self.formula, list(frame.columns))[1]
        if not any(self.cluster_col in term.columns for term in terms):
            raise ValueError(
                f"cluster_col={show(self.cluster_col)} cannot be combined with "
                f"{type(self.fitter).__name__}, unless it is a grouping of the formula. Add a term "
                f"such as (1 | {self.cluster_col}), or leave cluster_col out."
            )
        return frame

    @property
    def _groupings(self) -> list[Grouping]:
        mixed = isinstance(self.fitter_, MixedEffectsFitter)
        return self.fitter_._model.random.groupings if mixed else []

    @property
    def _cluster_columns(self) -> list[Hashable]:
        slopes = [name for each in self._groupings for name in each.typical]
        named = [self.cluster_col, *(name for each in self._groupings for name in each.columns)]
        return [name for name in named if name not in slopes]

    @property
    def _set_aside(self) -> list[Hashable]:
        return [name for each in self._groupings for name in (*each.columns, *each.typical)]

    def _read_fit_params(self, accepted: Mapping[str, Any]) -> dict[str, Any]:
        params = {} if self.fit_params is None else self.fit_params
        if not isinstance(params, Mapping):
            raise TypeError(f"fit_params must be a dict, not {show(params)}.")
        options = {name.removeprefix("fitter__") for name in self.fitter.get_params()}
        for name in params:
            if name in _GIVEN_ELSEWHERE:
                raise TypeError(f"fit_params cannot hold {name!r}. Use {_GIVEN_ELSEWHERE[name]}.")
            if name not in accepted:
                hint = suggestion(name, [x for x in accepted if x not in _GIVEN_ELSEWHERE])
                raise TypeError(
                    f"fit_params holds {show(name)}, which {type(self.fitter).__name__}.fit does "
                    f"not take. {f'Set fitter__{name} instead.' if name in options else hint}"
                )
        return dict(params)

    @available_if(_has_causes)  # type: ignore[untyped-decorator]
    def predict_cumulative_incidence(self, X: Any, return_array: bool = False) -> np.ndarray:
        """Predict the chance of having had the ``event_of_interest``, for competing risks.

        Parameters
        ----------
        X, return_array
            As in `predict_survival_function`.

        Returns
        -------
        ndarray
        """
        check_is_fitted(self)
        assert isinstance(self._target, OneCause)
        return self._curves(X, self._target.incidence, 0.0, return_array=return_array)
