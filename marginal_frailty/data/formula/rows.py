"""Whether a factor's value in one row depends on the other rows.

The rows are coded together and then in parts, and must get the same values. The parts are cut along
each column, so that no mean, quantile or rank of one part is that of the whole.
"""

import pickle
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Ints
from marginal_frailty.data.formula.factors import Factor, unwrap
from marginal_frailty.messages import silenced

_MOST_ROWS = 20_000  # besides each column's extremes
_CUTS = 5


def is_row_wise(
    factor: Factor, data: pd.DataFrame, states: dict[str, Any], extra_row: Mapping[str, Any]
) -> bool:
    """Tell whether a factor codes each row of ``data`` without reading the others.

    Unless ``extra_row`` is empty, it is added to the data first.
    """
    whole = {name: data[name].array for name in factor.columns}
    extremes = [end for x in map(_ranks, whole.values()) for end in (x.argmin(), x.argmax())]
    rows = np.union1d(np.arange(0, len(data), len(data) // _MOST_ROWS + 1), [0, *extremes])
    columns = {name: each[rows] for name, each in whole.items()}
    if extra_row:
        columns = {name: each.insert(len(rows), extra_row[name]) for name, each in columns.items()}
    codings = set()

    def code(part: Ints | slice) -> np.ndarray:
        # The levels and contrasts of C() do not show in its values, so they are compared apart.
        options: list[Any] = []

        def categories(data: Any, *args: Any, levels: Any = None, **kwargs: Any) -> Any:
            options.append((args, levels is None or list(levels), kwargs))
            return data

        values = factor.evaluate(lambda x: pd.Series(columns[x][part], name=x), states, categories)
        codings.add(pickle.dumps(options))
        return _table(values)

    try:
        with silenced():
            together = code(slice(None))
            same = all(_same(code(part), together[part]) for part in _parts(columns))
    except Exception:  # The user's code may fail in any way when it has only some of the rows.
        return False
    return same and len(codings) == 1


def _ranks(column: Any) -> np.ndarray:
    return np.asarray(column.codes if isinstance(column, pd.Categorical) else column)


def _parts(columns: Mapping[str, Any]) -> Iterator[Ints]:
    """Yield runs of each column's sorted values. The least and the greatest stand alone."""
    for ranks in [*map(_ranks, columns.values())] or [np.zeros(1)]:
        order = np.argsort(ranks)
        rises = np.flatnonzero(ranks[order[1:]] != ranks[order[:-1]]) + 1
        cuts = rises[np.linspace(0, len(rises) - 1, min(len(rises), _CUTS), dtype=int)]
        yield from filter(len, np.split(order, np.union1d(cuts, [1])))


def _table(values: Any) -> np.ndarray:
    values = unwrap(values)
    if isinstance(values, dict):
        return np.hstack([_table(each) for each in values.values()])
    return np.asarray(values).reshape(len(values), -1)


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    if one.shape != other.shape:
        return False
    if one.dtype.kind in "biuf" and other.dtype.kind in "biuf":
        return np.allclose(one, other, rtol=1e-9, atol=1e-12, equal_nan=True)
    return bool(((one == other) | pd.isna(one) & pd.isna(other)).all())
