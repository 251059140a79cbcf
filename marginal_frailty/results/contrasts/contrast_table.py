"""The ratio between two sets of covariates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data.columns import refuse, require_present
from marginal_frailty.data.frames import get_column, is_frame
from marginal_frailty.data.one_or_many import read_time_argument
from marginal_frailty.data.schema import Subjects, subject_frame
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.inference.coefficients import describe_contrasts
from marginal_frailty.messages import show, warn
from marginal_frailty.results.summary.tables import coefficient_table

_MOST_RATIOS = 5_000_000


def contrast_table(
    model: FittedModel, X: Any, reference: Any, alpha: float, times: Any = None
) -> pd.DataFrame:
    """Describe the linear predictor of each row of ``X``, less that of ``reference``."""
    base, own = _read(model, reference, "reference"), _read(model, X, "X")
    if len(base.index) not in {1, len(own.index)}:
        raise ValueError(
            f"reference has {len(base.index)} rows, but it needs one, or as many as X: "
            f"{len(own.index)}."
        )
    if not own.index.equals(base.index) and {*own.index} == {*base.index} and len(base.index) > 1:
        warn(
            "X and reference have the same index in different orders. Their rows are paired by "
            "position; to pair them by label, pass reference.loc[X.index]."
        )
    _require_same_strata(model, X, reference)
    _warn_of_other_levels(model, X, reference)
    difference = own.covariates - base.covariates
    # A spline's rounding may differ from one frame to another.
    difference[np.abs(difference) <= 1e-14 * np.abs(own.covariates).max(axis=1)[:, None]] = 0.0
    known = 0.0 if own.offset is None or base.offset is None else own.offset - base.offset
    index = own.index
    if times is not None:
        at = read_time_argument("times", times)
        if len(at) * len(index) > _MOST_RATIOS:
            raise ValueError(
                f"X has {len(index):,} rows and times has {len(at):,}, which is over the limit of "
                f"{_MOST_RATIOS:,} ratios. Ask for fewer of either."
            )
        difference = (difference[..., None] * _multipliers(model, at)[:, None]).reshape(
            len(difference), -1
        )
        known = np.broadcast_to(known, len(index)).repeat(len(at))
        index = pd.MultiIndex.from_product([index.to_flat_index(), at], names=[index.name, "time"])
    elif (periods := model.schema.periods) is not None and difference[periods.changing].any():
        raise ValueError(
            f"This ratio changes with time, through {periods.labels}. Say when to take it, as in "
            "contrast(X, reference, times=[...]), or draw it with plot_time_effect."
        )
    found = describe_contrasts(model, difference, alpha, known)
    return coefficient_table(model, found, alpha, index)


def _multipliers(model: FittedModel, times: Floats) -> Floats:
    if (periods := model.schema.periods) is None:
        return np.ones((len(model.coef), len(times)))
    for term in periods.terms:
        if term.function.takes_logs and not times.all():
            raise ValueError(
                f"times holds 0, where the term {show(term.label)} has no value, since it takes "
                "the logarithm of time. Ask for positive times."
            )
    return periods.multipliers(times)


def _read(model: FittedModel, table: Any, argument: str) -> Subjects:
    if not (is_frame(table) or isinstance(table, pd.Series | np.ndarray | list | tuple)):
        raise TypeError(
            f"{argument} must be a DataFrame, a Series or an array, not {type(table).__name__}."
        )
    try:
        subjects = model.schema.unsplit_subjects(table, with_strata=False)
    except ValueError as error:
        raise ValueError(f"Cannot read {argument}. {error}") from error
    if is_frame(table) and len(subjects.index) < len(table):
        raise ValueError(f"{argument} has an empty row. Drop it, so that the rows can be paired.")
    return subjects


def _require_same_strata(model: FittedModel, *tables: Any) -> None:
    """Refuse rows in different strata. One that does not name its stratum is in the other's."""
    for name in model.schema.roles.strata:
        columns = _columns_named(name, "strata", tables)
        if len(columns) < 2:
            continue
        for column in columns:
            require_present(column)
        if (differs := columns[0].to_numpy(object) != columns[1].to_numpy(object)).any():
            advice = (
                "Each stratum has its own baseline, so there is no ratio between two of them. "
                "Compare within a stratum, or compare their curves with standardize."
            )
            refuse(columns[0], differs, "value(s) in another stratum than reference", advice)


def _warn_of_other_levels(model: FittedModel, *tables: Any) -> None:
    """Warn if the rows seem to ask for the ratio between two levels of a random effect."""
    for name in (x for x in model.grouping_columns if x not in model.schema.design.typical):
        columns = [
            x.to_numpy(object, na_value=None) for x in _columns_named(name, "grouping", tables)
        ]
        if len(columns) == 2 and (columns[0] != columns[1]).any():
            warn(
                f"X and reference are in different levels of {show(name)}, but contrast leaves out "
                "the random effects: its ratio is that within the median level. To compare levels, "
                "use standardize with known_levels=True. Otherwise drop that column."
            )


def _columns_named(name: Hashable, role: str, tables: tuple[Any, ...]) -> list[pd.Series]:
    frames = [subject_frame(x) for x in tables if is_frame(x) or isinstance(x, pd.Series)]
    return [get_column(frame, name, role) for frame in frames if name in frame]
