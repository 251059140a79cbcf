"""Reading scikit-survival's ``y``."""

from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.data.columns import read_events, read_times
from marginal_frailty.data.frames import is_frame, to_pandas

_NAMES_OF_TIMES, _NAMES_OF_CAUSES = {"duration", "time"}, {"event", "cause", "status"}


def split_outcome(y: Any, n_rows: int) -> tuple[Bools, Floats]:
    """Return the events and times. The events come first, unless only the second column can."""
    first, second = _two_columns(y, n_rows)
    if first.dtype.kind != "b" and (
        second.dtype.kind == "b" or (first.nunique() > 2 >= second.nunique())
    ):
        first, second = second, first
    return read_events(first), read_times(second)


def split_causes(y: Any, n_rows: int) -> tuple[pd.Series, Floats]:
    """Return the causes and times, told apart by their names, their types or their variety."""

    def like_a_time(column: pd.Series) -> tuple[int, bool, bool, int]:
        name, kind = str(column.name).lower(), column.dtype.kind
        by_name = (name in _NAMES_OF_TIMES) - (name in _NAMES_OF_CAUSES)
        fractions = kind == "m" or (kind == "f" and bool((column % 1).any()))
        return by_name, kind in "iufm", fractions, column.nunique()

    causes, times = sorted(_two_columns(y, n_rows), key=like_a_time)
    return causes, read_times(times)


def _two_columns(y: Any, n_rows: int) -> tuple[pd.Series, pd.Series]:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    table: Any = to_pandas(y) if is_frame(y) else np.asarray(y)
    if not is_frame(y) and table.ndim == (1 if table.dtype.names else 2):
        # RFE turns a DataFrame into a plain array.
        table = pd.DataFrame(table).infer_objects()
    if not is_frame(table) or table.shape[1] != 2:
        raise ValueError(
            "y must be a structured array, or a DataFrame or array with two columns: the event "
            "indicator and the time. sksurv.util.Surv.from_arrays makes one."
        )
    if len(table) != n_rows:
        raise ValueError(f"y has {len(table)} rows, but X has {n_rows}.")
    return table.iloc[:, 0], table.iloc[:, 1]
