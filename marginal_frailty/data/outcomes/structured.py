"""Reading scikit-survival's ``y``."""

from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.data.columns import read_events, read_times
from marginal_frailty.data.frames import is_frame, to_pandas


def split_outcome(y: Any, n_rows: int) -> tuple[Bools, Floats]:
    """Return the events and times. The events come first, unless only the second column can."""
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
    first, second = table.iloc[:, 0], table.iloc[:, 1]
    if first.dtype.kind != "b" and (
        second.dtype.kind == "b" or (first.nunique() > 2 >= second.nunique())
    ):
        first, second = second, first
    return read_events(first), read_times(second)
