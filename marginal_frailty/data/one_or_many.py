"""Reading arguments that may hold one value or several."""

from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data.columns import read_times


def as_list(names: Any) -> list[Any]:
    """Accept nothing, one name, or several."""
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


def read_time_argument(argument: str, values: Any, known: Floats | None = None) -> Floats:
    """Accept one time or several, as numbers or time spans, to look up among ``known`` ones."""
    values = values if isinstance(values, np.ndarray | pd.Series | pd.Index) else as_list(values)
    values = np.atleast_1d(values) if isinstance(values, np.ndarray) else values
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"{argument} must be one time, or a flat sequence of at least one.")
    return read_times(pd.Series(values, name=argument), known).copy()
