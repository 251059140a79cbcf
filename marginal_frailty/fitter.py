"""The lifelines interface. Its fitted methods are in the package `interface`, by purpose."""

import copy
from collections.abc import Hashable, Mapping
from typing import Any, NoReturn, Self

import numpy as np
from lifelines.utils import CensoringType

from marginal_frailty import storage
from marginal_frailty.correlation.dependence import as_structure
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.data.arguments import as_list, read_time_argument
from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.schema import Roles, learn_schema
from marginal_frailty.fitting.fit import fit_model
from marginal_frailty.fitting.results import Results
from marginal_frailty.interface.display import Display
from marginal_frailty.interface.plotting import Plotting
from marginal_frailty.messages import require_flag
from marginal_frailty.model.settings import (
    Settings,
    check_combination,
    read_fit_options,
    read_penalty,
)

_ONLY_RIGHT_CENSORING = (
    "This model takes right-censored data only. For times known up to a common grid of visits, use "
    "fit(..., ties='grouped'); otherwise see lifelines' LogLogisticAFTFitter, which also has "
    "proportional odds."
)


class MarginalFrailtyFitter(Display, Plotting):
    """Zhang and Chan's marginalizable frailty model, for clustered right-censored times.

    Each subject has an exponential frailty, correlated within its cluster, which multiplies its
    hazard. A coefficient is at once a log hazard ratio given the frailty, and a log odds ratio of
    failure in the population. The interface follows lifelines' ``CoxPHFitter``.

    Parameters
    ----------
    alpha : float, default 0.05
        Intervals have level ``1 - alpha``.
    penalizer : float or array-like, default 0.0
        The strength of an elastic net on lifelines' scale: per row, and on standardised covariates.
        An array has a value for each coefficient.
    l1_ratio : float or array-like, default 0.0
        The lasso's share of the penalty.
    strata : label or list of labels, optional
        Columns whose combinations each get their own baseline.
    label : str, optional
        A name to show in summaries.

    Attributes
    ----------
    max_prediction_cells : int, default 250,000,000
        A larger table of predictions is refused. Assign to it to change the limit.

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
    ) -> None:
        self.alpha = alpha
        self.penalizer = penalizer
        self.l1_ratio = l1_ratio
        self.strata = strata
        self.label = label
        _ = self._alpha, read_penalty("penalizer", penalizer), read_penalty("l1_ratio", l1_ratio, 1)
        CensoringType.set_censoring_type(self, CensoringType.RIGHT)

    @property
    def strata(self) -> Any:
        """The strata of the current fit, or else those for the next."""
        if self._fit is None:
            return self._strata
        names = self._model.schema.roles.strata
        if as_list(self._strata) == names:
            return self._strata
        return names[0] if len(names) == 1 else list(names)

    @strata.setter
    def strata(self, names: Any) -> None:
        self._strata = names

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
            Without clusters and ``robust``, counts of repeated rows. Otherwise sampling weights,
            which may vary inside a cluster only under ``corr="independence"``.
        entry_col : label, optional
            Delayed entry: a member is in the data only because it outlived this time. Each subject
            has one row; start-stop rows are not supported.
        rho : float or mapping, optional
            Hold the correlation at this value, or each parameter at the value of its label.
        likelihood : {"pairwise", "full"}, default "pairwise"
            The paper's composite likelihood, or the exact one for exchangeable clusters, which is
            faster and more efficient when they are large.
        ties : {"breslow", "grouped"}, default "breslow"
            Use ``"grouped"`` for coarse times: an event then lies between the previous event time
            and its own.
        solver : {"auto", "em"}, default "auto"
            ``"em"`` runs the paper's EM and rho steps to convergence. ``"auto"`` starts with them
            and finishes with Newton steps. The answer is the same.
        robust : bool, optional
            Use the sandwich; by default, if there are clusters. False needs a true likelihood.
        small_sample : bool, default False
            Correct the sandwich for each cluster's leverage, and use t quantiles. Advised below 30
            clusters.
        initial_point : array-like, optional
            Starting coefficients, in the units of `params_`.
        timeline : array-like, optional
            The default times of baselines and curves.
        show_progress : bool, default False
            Print each iteration.
        batch_mode : bool, optional
            Accepted for lifelines' sake. It has no effect.
        fit_options : dict, optional
            ``precision`` (1e-7): the gradient norm per row at which to stop.
            ``max_steps`` (200; 20,000 for EM). ``step_size`` (1.0): shortens early Newton steps.
            ``n_threads`` (the cores, up to 4; results do not depend on it). ``max_pairs``
            (100,000,000): a pairwise fit with more is refused.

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
        self._fit = self._timeline = None
        if isinstance(cluster_col, bool | np.bool_):
            raise TypeError(
                f"The fourth argument is cluster_col, but it is {cluster_col}. lifelines has "
                "show_progress in this position; pass show_progress by name."
            )
        require_flag("small_sample", small_sample)
        robust = cluster_col is not None or small_sample if robust is None else robust
        require_flag("robust", robust)
        structure = copy.deepcopy(as_structure(corr, order_col))
        roles = Roles(
            duration_col,
            event_col,
            cluster_col,
            weights_col,
            entry_col,
            strata=as_list(self._strata if strata is None else strata),
            structure=[] if structure is None else list(structure.columns),
        )
        settings = Settings(
            structure=structure,
            rho=copy.deepcopy(rho),
            likelihood=likelihood,
            ties=ties,
            solver=solver,
            robust=bool(robust),
            small_sample=bool(small_sample),
            weights_are_counts=cluster_col is None and not robust,
            penalizer=read_penalty("penalizer", self.penalizer),
            l1_ratio=read_penalty("l1_ratio", self.l1_ratio, 1),
            **read_fit_options(fit_options),
        )
        check_combination(settings, roles, corr)
        times = None if timeline is None else np.unique(read_time_argument("timeline", timeline))
        schema, observations = learn_schema(as_frame(df), roles, formula)
        model = fit_model(
            observations, schema, settings, initial_point, show_progress=show_progress
        )
        self._fit, self._timeline = Results(model), times
        return self

    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Call `fit`."""
        return self.fit(*args, **kwargs)

    def fit_left_censoring(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error: only right censoring is supported."""
        raise NotImplementedError(_ONLY_RIGHT_CENSORING)

    def fit_interval_censoring(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error: only right censoring is supported, but see ``ties="grouped"``."""
        raise NotImplementedError(_ONLY_RIGHT_CENSORING)

    def remove_data(self) -> Self:
        """Drop the training rows, to store or share the model.

        The summary and all predictions still work. Confidence limits of curves remain only at the
        times already asked for, and the bootstrap and new tests need a new fit. The baseline keeps
        the distinct durations, and a `Kinship` structure keeps its relatedness.

        Returns
        -------
        self
        """
        self._fit = self._results.without_data(self._alpha)
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Return plain data with a format version."""
        attributes = {k: v for k, v in vars(self).items() if k != "_censoring_type"}
        own = {name: attributes.pop(name, None) for name in ("_fit", "_timeline")}
        return storage.dump(own, attributes)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """Open a model stored by this release or an earlier one."""
        CensoringType.set_censoring_type(self, CensoringType.RIGHT)
        vars(self).update(storage.load(stored))
