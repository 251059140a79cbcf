"""Reading the ``censoring`` argument of a simulation."""

from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.messages import is_number, show


def censoring_times(
    censoring: Any, rng: np.random.Generator, index: pd.Index, starts: Floats | float = 0.0
) -> Floats:
    """Return a time for each row. Exponential times, which have no memory, run from ``starts``."""
    n = len(index)
    if censoring is None:
        return np.full(n, np.inf)
    if callable(censoring):
        return as_times(censoring(rng, n), n, "censoring must return")
    if np.ndim(censoring):
        if isinstance(censoring, pd.Series):
            censoring = _by_label(censoring, index)
        return as_times(censoring, n, "censoring must hold, with one for each row,")
    if not (is_number(np.asarray(censoring).item()) and censoring > 0):
        raise ValueError(
            f"censoring must be a positive mean time, a time for each row, a function or None, not "
            f"{show(censoring)}."
        )
    return starts + rng.exponential(censoring, n)


def _by_label(times: pd.Series, index: pd.Index) -> pd.Series:
    """Return the time of each row's label. Further labels are left out."""
    if times.index.equals(index):
        return times
    by_position = "To match the times by position instead, pass censoring.to_numpy()."
    labels, wanted = times.index.to_flat_index(), index.to_flat_index()
    if len(missing := wanted[~wanted.isin(labels)]):
        raise ValueError(
            f"censoring is a Series, which is matched to the rows by label, but it has no time for "
            f"{len(missing)} of the {len(index)} rows, such as {show(missing[0])}. {by_position}"
        )
    times = times.set_axis(labels)[labels.isin(wanted)]
    if len(repeated := times.index[times.index.duplicated()]):
        raise ValueError(
            f"censoring is a Series, which is matched to the rows by label, but it has several "
            f"times for the label {show(repeated[0])}. {by_position}"
        )
    return times.iloc[times.index.get_indexer(wanted)]


def as_times(values: Any, n: int, rule: str) -> Floats:
    """Check n times, which may be infinite. Time spans are read in days."""
    times = np.asarray(values)
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "D")
    try:
        times = times.astype(np.float64) if times.dtype.kind != "M" else np.array(np.nan)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if times.shape != (n,) or not (times >= 0).all():
        raise ValueError(f"{rule} {n} times, none of them negative or NaN.")
    return times
