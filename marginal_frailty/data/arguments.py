"""Reading arguments that may hold one value or several."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data.columns import read_times
from marginal_frailty.messages import listing, show, suggestion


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


def coefficients_named(column: Hashable, names: list[Hashable]) -> list[int]:
    """Return the position of a coefficient, or those of a categorical column's levels."""
    prefixes = f"{column}[", f"C({column})["
    return [index for index, name in enumerate(names) if name == column] or [
        index
        for index, name in enumerate(map(str, names))
        if name.startswith(prefixes) and name.endswith("]") and "]:" not in name
    ]


def by_coefficient(argument: str, values: Any, names: list[Hashable]) -> Floats:
    """Return numbers in the order of the coefficients. A Series or a dict is matched by label."""
    numbered = isinstance(values, pd.Series) and list(values.index) == list(range(len(values)))
    # Labels that only count the entries are positions, unless they are the names too.
    if not isinstance(values, pd.Series | Mapping) or (numbered and {*values.keys()} != {*names}):
        return np.array(values, dtype=np.float64)
    result, counts = np.empty(len(names)), np.zeros(len(names))
    for label, value in values.items():
        if not (found := coefficients_named(label, names)):
            raise ValueError(
                f"{argument} has a value for {show(label)}, which is not a coefficient. "
                f"{suggestion(label, names)}"
            )
        result[found] = value
        counts[found] += 1
    if len(wrong := np.flatnonzero(counts != 1)):
        raise ValueError(
            f"{argument} needs exactly one value for {listing(names[index] for index in wrong)}."
        )
    return result
