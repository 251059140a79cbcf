"""From a frame of subjects to labelled curves."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data.one_or_many import read_time_argument
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.results.cached import CachedResults
from marginal_frailty.results.clusters.cluster_tables import hazards_given, read_relatives
from marginal_frailty.results.curve_intervals.given_intervals import hazard_intervals_given
from marginal_frailty.results.curve_intervals.wald_intervals import (
    band_times,
    band_times_after,
    default_times,
    hazard_intervals,
    require_short_band,
)
from marginal_frailty.results.curves import survival
from marginal_frailty.results.curves.reference_subjects import reference_subjects
from marginal_frailty.results.method_arguments import require_room, times_or_default
from marginal_frailty.results.summary import tables

_SUMMARIES = " For one number for each subject, use predict_median or predict_expectation."


class SurvivalInterval(NamedTuple):
    """Confidence intervals of survival curves, each a frame of times by subjects."""

    lower: pd.DataFrame
    upper: pd.DataFrame


def read_conditional_after(model: FittedModel, values: Any, subjects: Subjects) -> Floats | None:
    """Return the time that each subject is known to have outlived."""
    if values is None:
        return None
    model.require_ordinary_hazard("conditional_after")
    index = subjects.index
    if isinstance(values, pd.Series) and index.is_unique and set(values.index) == set(index):
        values = values.loc[index]
    after = read_time_argument("conditional_after", values, model.baseline.times)
    if len(after) != len(index) and pd.api.types.is_list_like(values):
        raise ValueError(
            f"conditional_after has {len(after)} values, but X has {len(index)} subjects."
        )
    return np.broadcast_to(after, len(index))


def cumulative_hazards(
    model: FittedModel, X: Any, at: Floats, conditional_after: Any, given: Any, most_cells: float
) -> tuple[Floats, pd.Index]:
    """Return the cumulative hazards as (times, subjects), and the subjects' labels."""
    subjects = model.schema.subjects(X)
    require_room(len(at), len(subjects.index), most_cells, _SUMMARIES)
    after = read_conditional_after(model, conditional_after, subjects)
    history = () if given is None else hazards_given(model, X, subjects.first_rows, given)
    return survival.cumulative_hazard(model, subjects, at, after, history), subjects.index


def hazard_rates(
    model: FittedModel, X: Any, at: Floats, conditional_after: Any, most_cells: float
) -> pd.DataFrame:
    """Return the marginal hazards, as times by subjects."""
    model.require_ordinary_hazard("predict_hazard")
    subjects = model.schema.subjects(X)
    require_room(len(at), len(subjects.index), most_cells)
    after = read_conditional_after(model, conditional_after, subjects)
    rates = survival.hazard_rate(model, subjects, at, after)
    if (periods := model.schema.periods) is not None and periods.exact_events:
        rates *= survival.within_periods(model, model.schema.unsplit_subjects(X), at, after)
    return pd.DataFrame(rates, at, subjects.index, copy=False)


def survival_interval(
    results: CachedResults,
    X: Any,
    times: Any,
    alpha: float,
    most_cells: float,
    *,
    simultaneous: bool,
    conditional_after: Any = None,
    given: Any = None,
) -> SurvivalInterval:
    """Return the intervals of the curves that `cumulative_hazards` gives."""
    model = results.model
    subjects = model.schema.subjects(X)
    after, exact = read_conditional_after(model, conditional_after, subjects), times is not None
    survival.scaled_baseline_survived(model, subjects, after)  # refuses a time that no one outlives
    if times is None and not simultaneous:
        times = default_times(model)
    elif times is None and after is None:
        times = band_times(model, subjects.stratum)
    elif times is None and after is not None:
        times = band_times_after(model, subjects, after)
    at = read_time_argument("times", times, model.baseline.times)
    require_room(len(at), 2 * len(subjects.index), most_cells)
    relatives = read_relatives(model, X, subjects.first_rows, given)
    if relatives is None and after is None:
        low, high = hazard_intervals(
            results, subjects, at, alpha, simultaneous=simultaneous, exact=exact
        )
    else:
        require_short_band(len(at) * simultaneous)
        if relatives is not None:
            # The curves' own refusals and warnings, once for the whole table.
            deque(model.kind.conditional_hazards(model, *relatives), maxlen=0)
        low, high = hazard_intervals_given(
            results.analysis, subjects, relatives, at, after, alpha, band=simultaneous
        )
    ends = (np.exp(np.negative(each, out=each), out=each) for each in (high, low))
    return SurvivalInterval(*(pd.DataFrame(x, at, subjects.index, copy=False) for x in ends))


def baseline_with_intervals(
    results: CachedResults, times: Any, alpha: float, most_cells: float, *, centered: bool
) -> pd.DataFrame:
    """Return the baseline failure odds, with pointwise intervals."""
    model, labels = results.model, results.model.schema.strata_labels
    at = times_or_default(model, times)
    require_room(len(at), 3 * len(labels), most_cells)
    strata = reference_subjects(model, np.arange(len(labels)), centered=centered)
    if np.abs(model.log_partial_hazard(strata)).max() > 600:
        raise ValueError(
            "Zero covariates lie so far from the data that their odds overflow. Use centered=True."
        )
    intervals = hazard_intervals(results, strata, at, alpha, exact=times is not None)
    u = survival.scaled_baseline_at(model, strata, at)
    with np.errstate(over="ignore"):
        values = np.expm1(
            np.column_stack([x.T.ravel() for x in (model.margin.hazard(u), *intervals)])
        )
    index, level = pd.Index(at, name="time"), tables.percent(alpha)
    if model.schema.roles.strata:
        index = pd.MultiIndex.from_product([tables.label_index(labels, "stratum"), index])
    return pd.DataFrame(values, index, ["odds", f"odds lower {level}", f"odds upper {level}"])
