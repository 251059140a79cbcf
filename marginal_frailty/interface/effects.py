"""From a frame and some values of its columns to standardized effects."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, rows_by_group
from marginal_frailty.data.arguments import as_list, read_time_argument
from marginal_frailty.data.columns import read_numbers, read_weights
from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.times import exceeds
from marginal_frailty.fitted.model import Model
from marginal_frailty.inference.analysis import Analysis
from marginal_frailty.interface.arguments import read_rows, read_settings
from marginal_frailty.messages import listing, show, warn
from marginal_frailty.prediction.standardization import standardize
from marginal_frailty.reporting.effects import StandardizedEffects, label_effects

Setting = dict[Hashable, Any]
_GRID_POINTS = 60


def standardized_effects(
    model: Model,
    training_df: Any,
    covariates: Any,
    values: Any,
    times: Any,
    population: Any,
    alpha: float,
) -> StandardizedEffects:
    """Give everyone each of the values in turn, and average their curves."""
    _require_fixed_and_finite(model)
    labelled = read_settings(model, covariates, values, model.schema.roles.strata)
    settings = list(labelled.values())
    if len(settings) < len(as_list(values)):
        raise ValueError("values holds the same entry twice. Give each once.")
    training = as_frame(training_df, "training_df")
    analysis = Analysis.of(model, rows := read_rows(model, training))
    analysis.require_same_clusters()
    frame, weights = training, rows.row_weights
    if population is not None:
        frame, name = as_frame(population, "population"), model.schema.roles.weights_col
        weights = read_weights(frame[name]) if name in frame.columns else np.ones(len(frame))
    # A first row shows any fault of the values before the work starts.
    for setting in settings:
        model.schema.subjects(_assign(frame.iloc[:1], setting))
    _warn_outside_data(model, training, settings)
    at = _default_grid(rows) if times is None else _read_times(model, rows, times)
    populations = (model.schema.subjects(_assign(frame, setting)) for setting in settings)
    tables = standardize(analysis, populations, weights, at, alpha, sampled=population is None)
    if any(np.isnan(table[..., 1][np.isfinite(table[..., 0])]).any() for table in tables.values()):
        warn(
            "One cluster alone decides some of these effects, through a coefficient or a stratum "
            "that rests on it, so their errors and limits are NaN."
        )
    kind = "training rows, as a sample" if population is None else "rows, taken as fixed"
    return label_effects(model, labelled, at, tables, alpha, f"{len(frame):,} {kind}")


def _require_fixed_and_finite(model: Model) -> None:
    if model.n_spells:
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


def _warn_outside_data(model: Model, training: pd.DataFrame, settings: list[Setting]) -> None:
    for variable in model.schema.design.variables:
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


def _read_times(model: Model, rows: Observations, times: Any) -> Floats:
    at, ends = np.unique(read_time_argument("times", times, model.baseline.times)), _follow_up(rows)
    beyond, smooth = exceeds(np.full(len(ends), at[-1]), ends), model.settings.shape is not None
    if beyond.all() and not smooth:
        raise ValueError(
            f"times holds {at[-1]:g}, beyond the end of follow-up at {ends.max():g}. The data say "
            "nothing of survival there. Ask for earlier times, or extrapolate with "
            "baseline_estimation_method='spline'."
        )
    if beyond.any():
        where = f" in stratum {show(model.schema.strata_labels[ends.argmin()])}"
        warn(
            f"times holds {at[-1]:g}, beyond the end of follow-up at {ends.min():g}"
            f"{where * (len(ends) > 1)}. From there on the baseline is "
            f"{'extrapolated' if smooth else 'held flat, which overstates survival'}."
        )
    return at
