"""Whether a factor's value in one row depends on the other rows.

The syntax tree settles this for the operations listed here. Any other is tried row by row.
"""

import ast
import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Ints
from marginal_frailty.data.formula.factors import NAMESPACE, STATEFUL, Factor, column_of, unwrap

_SPREAD = 32  # rows tried in the fit, besides the extremes


class Reads(IntEnum):
    """What an expression's value comes from. The highest of its parts usually decides."""

    SCALAR = 0  # one fixed value
    TABLE = 1  # any other fixed value, such as a list or a function
    OWN_ROW = 2
    UNKNOWN = 3
    OTHER_ROWS = 4


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# A leading full stop marks a method, whose first operand is the object that it is called on.
_ELEMENTWISE = _words(
    "I abs exp10 pow round np.around np.array np.asarray np.clip np.float32 np.float64 np.int32 "
    "np.int64 np.isclose np.nan_to_num np.round np.sinc .abs .add .between .clip .div .eq "
    ".floordiv .ge .gt .isna .le .lt .mask .mod .mul .ne .notna .pow .round .sub .to_numpy "
    ".truediv .where"
)
# The first operand is read a row at a time, and the others must be fixed.
_LOOKUPS = _words(
    "C hashed np.digitize np.interp np.isin .astype .isin .map .str.contains .str.endswith "
    ".str.len .str.lower .str.replace .str.slice .str.startswith .str.strip .str.upper"
)
_SUMMARIES = _words("all amax amin any average max mean median min prod std sum var")
_ACROSS_ROWS = _SUMMARIES | _words(
    "accumulate agg aggregate argmax argmin argsort at bfill bincount convolve corr corrcoef count "
    "cov cummax cummin cumprod cumsum describe diff duplicated ediff1d ewm expanding factorize "
    "ffill flip gradient groupby head histogram iat idxmax idxmin iloc index interpolate kurt lag "
    "loc mode nanmax nanmean nanmedian nanmin nanpercentile nanquantile nanstd nansum nanvar "
    "nlargest norm nsmallest nunique pct_change percentile ptp quantile rank roll rolling sample "
    "sem shift skew sort sort_values sorted tail unique value_counts"
)


def reads(factor: Factor) -> Reads:
    """Judge a factor by its syntax: OWN_ROW, OTHER_ROWS or UNKNOWN."""
    found = _judge(factor.tree)
    return found if found >= Reads.OWN_ROW else Reads.UNKNOWN


def _judge(node: ast.AST) -> Reads:
    match node:
        case ast.Call() if column_of(node) is not None:
            return Reads.OWN_ROW
        case ast.Call():
            return _judge_call(node)
        case (
            ast.Constant() | ast.Attribute(value=ast.Name(id="np"), attr="e" | "inf" | "nan" | "pi")
        ):
            return Reads.SCALAR
        case ast.Name(id="bool" | "float" | "int"):
            return Reads.SCALAR
        case ast.Attribute(value=ast.Attribute(value=column, attr="cat")) if column_of(column):
            # A column's levels are those of the fit, whichever of them the rows hold.
            return Reads.OWN_ROW if node.attr == "codes" else Reads.TABLE
        case ast.Attribute(value=value, attr="values"):
            return _judge(value)
        case ast.Attribute(value=value) if node.attr in _ACROSS_ROWS:
            return _across(_judge(value))
        case ast.Subscript(value=value, slice=ast.Constant()) if not isinstance(
            value, ast.Call
        ) or column_of(value):
            return _across(_judge(value))
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Invert()):
            return _judge(node.operand)
        case ast.BinOp() if not isinstance(node.op, ast.MatMult):
            return _elementwise(map(_judge, [node.left, node.right]))
        case ast.Compare(ops=[op]) if not isinstance(op, ast.In | ast.NotIn | ast.Is | ast.IsNot):
            return _elementwise(map(_judge, [node.left, *node.comparators]))
    return _opaque(map(_judge, ast.iter_child_nodes(node)))


def _judge_call(call: ast.Call) -> Reads:
    name, operands = _split(call)
    keywords = {each.arg: each.value for each in call.keywords}
    if name in STATEFUL and operands:
        # The other arguments, such as knots, are remembered from the fit.
        return _judge(operands[0])
    if name == ".fillna" and column_of(operands[0]) is not None:
        return Reads.OWN_ROW  # a column has no missing values to fill
    if _spans_columns(name, operands, keywords):
        lists = (each.elts if isinstance(each, ast.List) else [each] for each in operands)
        return _elementwise(_judge(each) for part in (*lists, keywords.values()) for each in part)
    parts = [_judge(each) for each in (*operands, *keywords.values())]
    first, rest = parts[0] if operands else Reads.TABLE, _opaque(parts[1:])
    if name == "C" and rest > Reads.TABLE:
        return Reads.OTHER_ROWS  # levels and contrasts, which no trial of the values would show
    if name in _ELEMENTWISE or (_is_ufunc(name) and not keywords):
        return _elementwise(parts)
    if name == "np.where" and len(parts) == 3:
        return _elementwise(parts)
    if _is_lookup(name, operands, keywords) and first is Reads.OWN_ROW:
        return max(first, rest)
    if _crosses_rows(name, operands, keywords):
        return max(_across(first), rest)
    return _opaque(parts if name.startswith(".") else [*parts, _judge(call.func)])


def _split(call: ast.Call) -> tuple[str, list[ast.expr]]:
    """Return the function's name and its operands."""
    function = call.func
    if re.fullmatch(r"\w+|np\.[\w.]+", name := ast.unparse(function)):
        return name, call.args
    if not isinstance(function, ast.Attribute):
        return "", call.args
    if isinstance(function.value, ast.Attribute) and function.value.attr == "str":
        return f".str.{function.attr}", [function.value.value, *call.args]
    return f".{function.attr}", [function.value, *call.args]


def _is_ufunc(name: str) -> bool:
    function = getattr(np, name[3:], None) if name.startswith("np.") else NAMESPACE.get(name)
    return isinstance(function, np.ufunc) and function.signature is None


def _spans_columns(name: str, operands: list[ast.expr], keywords: Mapping[Any, ast.expr]) -> bool:
    """Tell whether a call combines lists of columns row by row, as np.max([a, b], axis=0) does."""
    if name == "np.select":
        return True
    is_summary = name.startswith("np.") and name[3:] in _SUMMARIES
    along = {key: ast.unparse(value) for key, value in keywords.items()} == {"axis": "0"}
    return is_summary and along and len(operands) == 1 and isinstance(operands[0], ast.List)


def _is_lookup(name: str, operands: list[ast.expr], keywords: Mapping[Any, ast.expr]) -> bool:
    # In their other forms, these three take the whole column or fill a row from its neighbour.
    match name, operands[1:]:
        case (".apply", [ast.Lambda()]) | (".fillna", [ast.Constant()]):
            return not keywords
        case ".replace", [ast.Dict()] | [_, _]:
            return not keywords
    return name in _LOOKUPS


def _crosses_rows(name: str, operands: list[ast.expr], keywords: Mapping[Any, ast.expr]) -> bool:
    if name in {".apply", ".pipe", ".transform"}:  # they hand the column to another function
        return any(
            _ACROSS_ROWS & set(re.findall(r"[.'](\w+)", ast.unparse(x))) for x in operands[1:]
        )
    if operands and "poly(" in ast.unparse(operands[0]):  # a matrix, which has a second axis
        return False
    if name.startswith(".str.") or ("axis" in keywords and ast.unparse(keywords["axis"]) != "0"):
        return False
    return name.rpartition(".")[2] in _ACROSS_ROWS


def _elementwise(parts: Iterable[Reads]) -> Reads:
    found = set(parts)
    if Reads.TABLE in found:  # it would be matched to the rows by position
        return _opaque(found)
    return max(found, default=Reads.SCALAR)


def _opaque(parts: Iterable[Reads]) -> Reads:
    highest = max([Reads.TABLE, *parts])
    return Reads.UNKNOWN if highest is Reads.OWN_ROW else highest


def _across(operand: Reads) -> Reads:
    return Reads.OTHER_ROWS if operand is Reads.OWN_ROW else _opaque([operand])


def passes_in_fit(factor: Factor, values: Any, data: pd.DataFrame, states: dict[str, Any]) -> bool:
    """Judge a factor by its syntax, and by whether some training rows get the same values alone."""
    verdict, rows = reads(factor), [0, len(data) - 1]
    if verdict is Reads.OTHER_ROWS:
        return False
    if verdict is Reads.UNKNOWN:
        rows += np.linspace(0, len(data) - 1, _SPREAD, dtype=int).tolist()
        for column in (data[name] for name in factor.columns):
            order = column.cat.codes if isinstance(column.dtype, pd.CategoricalDtype) else column
            rows += [order.argmin(), order.argmax()]
    tried = np.unique(rows)
    return _same_alone(factor, values, data, states, tried, np.arange(len(tried)))


def passes_now(factor: Factor, values: Any, data: pd.DataFrame, states: dict[str, Any]) -> bool:
    """Tell whether every row gets the value that it would get alone."""
    if reads(factor) is Reads.OWN_ROW:
        return True
    group = np.zeros(len(data), dtype=np.intp)
    if factor.columns:
        group = data.groupby(factor.columns, observed=True, sort=False).ngroup().to_numpy()
    return _same_alone(factor, values, data, states, np.arange(len(data)), group)


def _same_alone(
    factor: Factor, values: Any, data: pd.DataFrame, states: dict[str, Any], rows: Ints, group: Ints
) -> bool:
    """Compare ``rows`` of ``values`` with the value that the first of each ``group`` gets alone."""
    columns = {name: data[name].array for name in factor.columns}

    def alone(row: int) -> np.ndarray:
        own = factor.evaluate(lambda x: pd.Series(columns[x][row : row + 1], name=x), states)
        return _table(own, slice(None))

    try:
        expected = np.concatenate([alone(row) for row in rows[np.unique(group, True)[1]]])
        found = _table(values, rows)
    except Warning:
        raise
    except Exception:  # The user's code may fail in any way when it has only one row.
        return False
    if expected.shape != (group.max() + 1, found.shape[1]):
        return False
    if expected.dtype.kind in "biuf" and found.dtype.kind in "biuf":
        return bool(np.allclose(expected[group], found, rtol=1e-9, atol=1e-12, equal_nan=True))
    return bool((expected[group] == found).all())


def _table(values: Any, rows: Ints | slice) -> np.ndarray:
    values = unwrap(values)
    if isinstance(values, dict):
        return np.hstack([_table(each, rows) for each in values.values()])
    is_pandas = isinstance(values, pd.Series | pd.DataFrame)
    part = np.asarray(values.iloc[rows]) if is_pandas else np.asarray(values)[rows]
    return part.reshape(len(part), -1)
