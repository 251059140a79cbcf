"""Finding the rows and columns of whatever table the user passed."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools
from marginal_frailty.data.labels import visible
from marginal_frailty.messages import show, suggestion


def is_frame(table: Any) -> bool:
    """Tell whether this is a pandas or Polars data frame."""
    return isinstance(table, pd.DataFrame) or nw.dependencies.is_polars_dataframe(table)


def to_pandas(table: Any, argument: str = "df") -> pd.DataFrame:
    """Accept a pandas or Polars data frame."""
    if not is_frame(table):
        hint = " Call its collect() first." if nw.dependencies.is_polars_lazyframe(table) else ""
        raise TypeError(
            f"{argument} must be a pandas or Polars DataFrame, not {type(table).__name__}.{hint}"
        )
    if isinstance(table, pd.DataFrame):
        return table
    # Column by column, since to_pandas needs PyArrow, and fails whole on one type that it lacks.
    columns = nw.from_native(table, eager_only=True).iter_columns()
    return pd.DataFrame({series.name: _convert(series) for series in columns})


@dataclass
class _Opaque:
    """Stands for a value of a type that no model can use. Like a list, it cannot be hashed."""

    dtype: object

    def __repr__(self) -> str:
        return f"a {self.dtype}"


def _convert(series: nw.Series[Any]) -> Any:
    dtype = series.dtype
    if isinstance(dtype, nw.Enum):
        return pd.Categorical(series.to_list(), dtype.categories, ordered=True)
    if dtype == nw.Categorical:
        return pd.Categorical(series.to_list())
    if dtype.is_nested() or dtype == nw.Unknown:
        return np.where(series.is_null().to_numpy(), np.nan, np.array(_Opaque(dtype)))
    if dtype.is_integer() and (series.null_count() or dtype in (nw.Int128, nw.UInt128)):
        # As floats, long ids would merge.
        return np.array(series.to_list(), dtype=object)
    return series.to_numpy()


def as_frame(table: Any, argument: str = "df") -> pd.DataFrame:
    """Return the table without its wholly empty rows, and refuse one with no others."""
    df = to_pandas(table, argument)
    # In a single column, an empty row is a missing value.
    if df.shape[1] > 1:
        empty = np.flatnonzero(is_blank(df.iloc[:, 0]))
        for position in range(1, df.shape[1]):
            if not len(empty):
                break
            empty = empty[is_blank(df.iloc[empty, position])]
        if len(empty):
            df = df.iloc[np.delete(np.arange(len(df)), empty)]
            # The empty rows alone had turned whole numbers into floats, which would show in labels.
            whole = [name for name, values in df.items() if _holds_whole_floats(values)]
            df = df.astype(dict.fromkeys(whole, np.int64)) if df.columns.is_unique else df
    if not len(df):
        raise ValueError(f"{argument} has no rows.")
    return df


def _holds_whole_floats(values: pd.Series) -> bool:
    return values.dtype == np.float64 and bool(((values % 1 == 0) & (values.abs() < 2**53)).all())


def is_blank(values: pd.Series) -> Bools:
    """Mark the missing values, and text that shows nothing."""
    if values.dtype.kind in "biufmM":
        return np.asarray(values.array.isna(), dtype=bool)
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):  # lists or records, which may never be used
        return np.asarray(values.isna(), dtype=bool)
    blank = [isinstance(value, str) and not visible(value) for value in distinct.tolist()]
    return np.asarray(np.array([*blank, True])[codes])


def get_column(df: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """Return the one column of this name."""
    if not isinstance(name, Hashable):
        raise TypeError(f"{role} must be the name of one column, not a {type(name).__name__}.")
    if name not in df.columns:
        hint = suggestion(name, df.columns)
        if name in df.index.names:
            hint = "It is in the index; use df.reset_index()."
        elif df.shape[1] == 1 and any(mark in str(df.columns[0]) for mark in ";\t|,"):
            hint = (
                f"The only column is {show(df.columns[0])}: was the file read with the wrong "
                "separator?"
            )
        elif "Did you" not in hint and (df.shape[1] == 1 or "Unnamed: " in str(df.columns)):
            hint += " If this was read from a file, is the header its first line?"
        raise ValueError(f"Column {show(name)} ({role}) is not in the data. {hint}")
    column = df[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(
            f"Column {show(name)} ({role}) appears {column.shape[1]} times in the data. "
            "Give each column its own name."
        )
    return column


def select(df: pd.DataFrame, names: Sequence[Hashable], role: str) -> pd.DataFrame:
    """Copy some columns into a frame with a default index."""
    columns = {name: get_column(df, name, role).array for name in names}
    return pd.DataFrame(columns or None, index=pd.RangeIndex(len(df)))
