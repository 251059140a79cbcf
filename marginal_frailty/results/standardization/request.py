"""From a frame and some values of its columns to standardized effects."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, rows_by_group
from marginal_frailty.data.columns import read_numbers, read_weights
from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.one_or_many import as_list, read_time_argument
from marginal_frailty.data.outcomes.times import exceeds
from marginal_frailty.data.schema import Subjects
from marginal_frailty.data.variables import Variable
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import listing, show, warn
from marginal_frailty.results.curve_intervals.first_event import widen_early_effects
from marginal_frailty.results.method_arguments import read_rows, read_settings, warn_of_dummies
from marginal_frailty.results.standardization.effect_estimates import standardize
from marginal_frailty.results.standardization.effect_tables import (
    StandardizedEffects,
    label_effects,
)

Setting = dict[Hashable, Any]
_GRID_POINTS = 60


class _OnData(Protocol):
    """A model with its training rows."""

    @property
    def model(self) -> FittedModel: ...

    @property
    def observations(self) -> Observations: ...


OnData = TypeVar("OnData", bound=_OnData)


@dataclass(frozen=True)
class Request(Generic[OnData]):
    """The checked arguments of ``standardize``, for one or more fits to the same rows."""

    settings: dict[str, Setting]
    analyses: list[OnData]
    frame: pd.DataFrame  # of the population
    weights: Floats
    times: Floats
    sampled: bool

    def populations(self, model: FittedModel) -> Iterator[Subjects]:
        """Yield everyone, with each of the values in turn."""
        return map(model.schema.subjects, self.frames)

    @property
    def frames(self) -> Iterator[pd.DataFrame]:
        """The population, with each of the values in turn."""
        return (_assign(self.frame, each) for each in self.settings.values())

    @property
    def description(self) -> str:
        kind = "training rows, as a sample" if self.sampled else "rows, taken as fixed"
        return f"{len(self.frame):,} {kind}"


def standardized_effects(
    model: FittedModel,
    training_df: Any,
    covariates: Any,
    values: Any,
    times: Any,
    population: Any,
    alpha: float,
) -> StandardizedEffects:
    """Give everyone each of the values in turn, and average their curves."""
    asked = read_request([model], training_df, covariates, values, times, population)
    analysis, at = asked.analyses[0], asked.times

    def tables_at(times: Floats) -> dict[str, Floats]:
        everyone = asked.populations(model)
        return standardize(analysis, everyone, asked.weights, times, alpha, sampled=asked.sampled)

    tables = tables_at(at)
    widen_early_effects(model, asked.populations(model), at, tables, tables_at, of_survival=True)
    warn_of_decided(tables)
    return label_effects(model, asked.settings, at, tables, alpha, asked.description)


def read_request(
    models: Sequence[FittedModel],
    training_df: Any,
    covariates: Any,
    values: Any,
    times: Any,
    population: Any,
) -> Request[Analysis]:
    """Read the arguments. A covariate need only be in one of the models."""
    return read_request_with(_analyse, models, training_df, covariates, values, times, population)


def _analyse(model: FittedModel, training: pd.DataFrame) -> Analysis:
    analysis = Analysis.of(model, read_rows(model, training))
    analysis.require_same_clusters()
    return analysis


def read_request_with(
    analyse: Callable[[FittedModel, pd.DataFrame], OnData],
    models: Sequence[FittedModel],
    training_df: Any,
    covariates: Any,
    values: Any,
    times: Any,
    population: Any,
    others: Sequence[Hashable] = (),
) -> Request[OnData]:
    """Do the same with any check of the training frame, and ``others`` that may be varied."""
    for model in models:
        _require_fixed_and_finite(model)
    variables = {each.name: each for model in models for each in model.schema.design.variables}
    strata = [name for model in models for name in model.schema.roles.strata]
    labelled = read_settings(models[0], covariates, values, [*variables, *strata, *others])
    settings = list(labelled.values())
    if len(settings) < len(as_list(values)):
        raise ValueError("values holds the same entry twice. Give each once.")
    training = as_frame(training_df, "training_df")
    analyses = [analyse(model, training) for model in models]
    frame, weights = training, analyses[0].observations.whole.row_weights
    if population is not None:
        frame, name = as_frame(population, "population"), models[0].schema.roles.weights_col
        weights = read_weights(frame[name]) if name in frame.columns else np.ones(len(frame))
    # A first row shows any fault of the values before the work starts.
    for model, setting in product(models, settings):
        model.schema.subjects(_assign(frame.iloc[:1], setting))
    _warn_outside_data(variables.values(), training, settings)
    warn_of_dummies(models, settings)
    # A step baseline is the first to run out, and the more so in strata.
    strictest = max(
        analyses, key=lambda x: (x.model.settings.shape is None, x.observations.stratum.max())
    )
    model, rows = strictest.model, strictest.observations.whole
    at = _default_grid(rows) if times is None else _read_times(model, rows, times)
    return Request(labelled, analyses, frame, weights, at, sampled=population is None)


def warn_of_decided(tables: dict[str, Floats]) -> None:
    """Explain the errors that are NaN."""
    if any(np.isnan(table[..., 1][np.isfinite(table[..., 0])]).any() for table in tables.values()):
        warn(
            "One cluster alone decides some of these effects, through a coefficient or a stratum "
            "that rests on it, so their errors and confidence intervals are NaN."
        )


def _require_fixed_and_finite(model: FittedModel) -> None:
    if model.n_start_stop_rows:
        raise ValueError(
            "standardize needs fixed covariates, but after fit_time_varying each subject has a "
            "path, which is not known beyond its follow-up. Compare chosen paths with "
            "predict_survival_function and predict_survival_interval."
        )
    if not model.converged:
        raise ValueError(
            "standardize needs a fit that converged to finite coefficients. See the fit's warning."
        )


def _assign(frame: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    changed = frame.copy(deep=False)
    for name, value in setting.items():
        changed[name] = pd.Series([value]).array.repeat(len(frame))
    return changed


def _warn_outside_data(
    variables: Iterable[Variable], training: pd.DataFrame, settings: list[Setting]
) -> None:
    for variable in variables:
        if variable.name in settings[0] and variable.kind != "levels":
            seen = read_numbers(training[variable.name])
            asked = read_numbers(pd.Series([each[variable.name] for each in settings]))
            if len(outside := asked[(asked < seen.min()) | (asked > seen.max())]):
                warn(
                    f"values holds {listing(outside)}, outside the range of column "
                    f"{show(variable.name)} in the data, {seen.min():g} to {seen.max():g}. The "
                    "effects there rest on the model's form alone."
                )


def _follow_up(rows: Observations) -> Floats:
    """Return the last time seen in each stratum."""
    return np.array([rows.durations[own].max() for own in rows_by_group(rows.stratum)])


def _default_grid(rows: Observations) -> Floats:
    """Return round times, for as long as every stratum is followed and a twentieth of all rows."""
    end = min(_follow_up(rows).min(), np.quantile(rows.durations, 0.95)) or rows.durations.max()
    steps = np.array([1, 2, 2.5, 5, 10]) * 10.0 ** np.floor(np.log10((end or 1.0) / _GRID_POINTS))
    step = steps[np.searchsorted(steps, end / _GRID_POINTS)]
    return np.array([float(f"{step * k:.12g}") for k in range(int(end / step * (1 + 1e-12)) + 1)])


def _read_times(model: FittedModel, rows: Observations, times: Any) -> Floats:
    at, ends = np.unique(read_time_argument("times", times, model.baseline.times)), _follow_up(rows)
    beyond, smooth = exceeds(np.full(len(ends), at[-1]), ends), model.settings.shape is not None
    if beyond.all() and not smooth:
        cure = ", or extrapolate with baseline_estimation_method='spline'"
        raise ValueError(
            f"times holds {at[-1]:g}, beyond the end of follow-up at {ends.max():g}. The data say "
            "nothing of survival there. Ask for earlier times"
            f"{cure * model.kind.ordinary_hazard}."
        )
    if beyond.any():
        where = f" in stratum {show(model.schema.strata_labels[ends.argmin()])}"
        harm = "understates the incidence" if model.schema.roles.statuses else "overstates survival"
        warn(
            f"times holds {at[-1]:g}, beyond the end of follow-up at {ends.min():g}"
            f"{where * (len(ends) > 1)}. From there on the baseline is "
            f"{'extrapolated' if smooth else f'held flat, which {harm}'}."
        )
    return at
