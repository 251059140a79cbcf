"""From the arguments of the fitter and of its fitting methods to a fitted model."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol, Self

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.dependence import as_structure
from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.data.roles import Roles
from marginal_frailty.data.schema import Schema, learn_schema
from marginal_frailty.estimation.baseline_search import fit_with_baseline
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.settings import (
    Settings,
    check_combination,
    read_fit_options,
    read_penalty,
)
from marginal_frailty.estimation.time_effects import with_periods
from marginal_frailty.messages import is_number, require_choice, require_flag, show
from marginal_frailty.model.baseline.choice import BaselineChoice
from marginal_frailty.model.correlated_gamma import EXPONENTIAL
from marginal_frailty.model.frailty import Frailty
from marginal_frailty.model.margin import as_margin
from marginal_frailty.model_kinds.marginal import MarginalModel
from marginal_frailty.model_kinds.two_stage import TwoStageModel


class Constructed(Protocol):
    """What a fitter's constructor took."""

    penalizer: Any
    l1_ratio: Any
    _strata: Any
    baseline_estimation_method: str | None
    n_baseline_knots: int | None
    knots: Any
    breakpoints: Any


@dataclass(frozen=True, kw_only=True)
class FitArguments:
    """What every way to fit takes, as the user gave it."""

    margins: Any
    df: Any
    event_col: Hashable | None
    cluster_col: Hashable | None
    corr: Any
    order_col: Hashable | None = None
    formula: str | None
    strata: Any
    weights_col: Hashable | None
    entry_col: Hashable | None
    rho: Any = None
    likelihood: str = "pairwise"
    ties: str = "breslow"
    solver: str = "auto"
    robust: bool | None
    small_sample: bool
    initial_point: Any
    timeline: Any
    show_progress: bool
    fit_options: Mapping[str, Any] | None
    frailty: Any = "exponential"
    frailty_variance: float | None = None

    @classmethod
    def gather(cls, given: Mapping[str, Any], **others: Any) -> Self:
        """Take each field from the argument of that name, in a fitting method's ``locals()``.

        ``others`` holds the fields that the method has under another name, or not at all.
        """
        named = {each.name: given[each.name] for each in fields(cls) if each.name in given}
        return cls(**named | others)

    def _settings(self, fitter: Constructed, *, in_intervals: bool) -> Settings:
        if isinstance(self.cluster_col, bool | np.bool_):
            raise TypeError(
                f"The fourth argument is cluster_col, but it is {self.cluster_col}. lifelines has "
                "show_progress in this position; pass show_progress by name."
            )
        require_flag("small_sample", self.small_sample)
        require_choice("ties", self.ties, ["breslow", "efron", "grouped"])
        clustered = self.cluster_col is not None
        robust = clustered or self.small_sample if self.robust is None else self.robust
        require_flag("robust", robust)
        return Settings(
            structure=copy.deepcopy(as_structure(self.corr, self.order_col)),
            rho=copy.deepcopy(self.rho),
            likelihood=self.likelihood,
            ties="interval" if in_intervals else self.ties,
            solver=self.solver,
            robust=bool(robust),
            small_sample=bool(self.small_sample),
            weights_are_counts=not clustered and not robust,
            penalizer=read_penalty("penalizer", fitter.penalizer),
            l1_ratio=read_penalty("l1_ratio", fitter.l1_ratio, 1),
            margin=as_margin(self.margins),
            **_read_frailty(self.frailty, self.frailty_variance),
            **read_fit_options(self.fit_options),
        )

    def fit(self, fitter: Constructed, outcome: Mapping[str, Any]) -> FittedModel:
        """Fit, with the roles of the columns that hold the ``outcome``."""
        roles = Roles(
            event_col=self.event_col,
            cluster_col=self.cluster_col,
            weights_col=self.weights_col,
            entry_col=self.entry_col,
            strata=as_list(fitter._strata if self.strata is None else self.strata),
            structure=[],
            **outcome,
        )
        settings = self._settings(fitter, in_intervals=roles.in_intervals)
        if settings.structure is not None:
            roles = replace(roles, structure=list(settings.structure.columns))
        if roles.outcome == "start-stop":
            roles = _with_past(settings, roles)
        baseline = BaselineChoice.read(
            fitter.baseline_estimation_method,
            fitter.n_baseline_knots,
            fitter.knots,
            fitter.breakpoints,
            default="spline" if roles.in_intervals else "breslow",
        )
        check_combination(settings, roles, self.corr, baseline.method)
        schema, observations = learn_schema(
            as_frame(self.df),
            roles,
            self.formula,
            allow_constant=bool(settings.penalizer.any()),
            max_coefficients=settings.max_coefficients,
        )
        settings = self._allow_for_start_stop(settings, observations)
        by_coefficient = schema.design.by_coefficient
        settings = replace(
            settings,
            penalizer=by_coefficient("penalizer", fitter.penalizer),
            l1_ratio=by_coefficient("l1_ratio", fitter.l1_ratio),
            baseline=baseline,
        )
        schema, observations = with_periods(schema, observations, settings)
        start = self.initial_point
        start = None if start is None else by_coefficient("initial_point", start)
        return self._estimate(observations, schema, settings, start)

    def _estimate(
        self, rows: Observations, schema: Schema, settings: Settings, start: Floats | None
    ) -> FittedModel:
        return fit_with_baseline(rows, schema, settings, start, show_progress=self.show_progress)

    def _allow_for_start_stop(self, settings: Settings, rows: Observations) -> Settings:
        """Default to the sandwich where a subject has several events, or several weights."""
        if rows.start_stop is None or settings.robust:
            return settings
        reweighted = np.flatnonzero(rows.start_stop.varies(rows.row_weights))
        if self.robust is None and (len(reweighted) or rows.repeats_events):
            return replace(settings, robust=True, weights_are_counts=False)
        if len(reweighted):
            what = f"several weights in {show(self.weights_col)}"
            rows.start_stop.refuse(reweighted, what, "They cannot be counts, so leave robust out.")
        return settings


def _with_past(settings: Settings, roles: Roles) -> Roles:
    """Note whether the model is Andersen and Gill's: hazards, and no dependence to fit."""
    alone = roles.cluster_col in (None, roles.id_col) and settings.first_stage is settings
    memoryless, independent = settings.margin.memoryless, settings.structure is None or alone
    counting = memoryless and independent
    return replace(roles, counting=counting, memoryless=memoryless, independent=independent)


def _read_frailty(frailty: Any, variance: Any) -> dict[str, Any]:
    """Check ``frailty`` and ``frailty_variance``."""
    if not isinstance(frailty, Frailty):
        require_choice("frailty", frailty, ["exponential", "gamma"])
    if variance is not None and not (is_number(variance) and 1e-5 <= variance <= 100):
        raise ValueError(
            f"frailty_variance must be a number from 0.00001 to 100, not {show(variance)}. For "
            "none at all, use corr='independence' without frailty or frailty_variance."
        )
    return {
        "frailty": frailty if isinstance(frailty, Frailty) else EXPONENTIAL,
        "kind": MarginalModel() if frailty == "exponential" else TwoStageModel(),
        "frailty_variance": None if variance is None else float(variance),
    }
