"""The marginal model as a scikit-learn estimator, whose options are all its own parameters."""

from collections.abc import Hashable, Mapping
from inspect import signature
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.data import features
from marginal_frailty.data.frames import get_column
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.fitters.base_estimator import BaseSurvivalEstimator, report_no_clusters
from marginal_frailty.fitters.marginal_fitter import MarginalFrailtyFitter


class MarginalFrailtyEstimator(BaseSurvivalEstimator):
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give parameters that are newer than a stored estimator their defaults."""
        parameters = signature(MarginalFrailtyEstimator).parameters
        super().__setstate__({name: each.default for name, each in parameters.items()} | state)

    def _fit_fitter(self, frame: pd.DataFrame, columns: dict[str, Any]) -> MarginalFrailtyFitter:
        if (clusters := columns["cluster_col"]) is None:
            report_no_clusters(self.corr)
        self._require_names(frame, self.get_params(deep=False))

        # Each parameter goes by its name to the fitter's fit, or else to its constructor.
        options = _in_effect(self.get_params(deep=False) | columns)
        in_fit = signature(MarginalFrailtyFitter.fit).parameters
        if self.order_col is not None and options["order_col"] is None:
            roles = [clusters, *as_list(self.strata), *getattr(self.corr, "columns", [])]
            get_column(frame, self.order_col, "order_col")
            if self.order_col not in roles:
                frame, options["formula"] = features.set_aside(frame, self.order_col, self.formula)
        fitter = MarginalFrailtyFitter(**{k: v for k, v in options.items() if k not in in_fit})
        return fitter.fit(frame, **{k: v for k, v in options.items() if k in in_fit})

    @property
    def _set_aside(self) -> list[Hashable]:
        return [self.order_col]

    @property
    def rho_(self) -> float | pd.Series:
        """The frailties' correlation: a Series if there are several."""
        check_is_fitted(self)
        rho: float | pd.Series = self.fitter_.rho_
        return rho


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
