"""Giving a term the type of its values, and not that of the columns that it reads.

Code sees a column of labels as a pandas categorical, which keeps the order of its levels. But a
categorical does no arithmetic, and what is mapped from it stays categorical, even numbers.
"""

import ast
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_MAPS = {"apply", "map", "transform"}
_EDITS = {"mask", "replace", "where"}


def _is_categorical(values: Any) -> bool:
    return isinstance(values, pd.Series) and isinstance(values.dtype, pd.CategoricalDtype)


def _plain(values: Any) -> Any:
    return pd.Series(np.asarray(values), values.index) if _is_categorical(values) else values


def _are_numbers(values: pd.Series) -> bool:
    labels = values.cat.categories if _is_categorical(values) else values.dropna().unique()
    return all(isinstance(each, Real | np.bool_) for each in labels)


def in_use(values: Any) -> Any:
    """Drop the levels that an ordered column only declares. Comparisons alone need them."""
    is_ordered = _is_categorical(values) and values.cat.ordered
    return values.cat.remove_unused_categories() if is_ordered else values


def as_term(values: Any) -> Any:
    """Return a factor's values as numbers if they all are, and otherwise as labels."""
    if hasattr(values, "__wrapped__") or np.ndim(values) != 1:  # formulaic's own, or a matrix
        return values
    values = pd.Series(values)
    if _is_categorical(values) or values.dtype.kind in "biufc":
        return in_use(values)
    return pd.to_numeric(values) if _are_numbers(values) else values.astype(object)


def _relabel(method: Any, stays_categorical: bool) -> Callable[..., Any]:
    """Wrap a method such as ``grade.map``, so that it may give new labels, or scores."""
    column = getattr(method, "__self__", None)
    if not _is_categorical(column):
        return method  # type: ignore[no-any-return]
    # To merge levels that are numbers is not to score them.
    stays_categorical |= method.__name__ in _EDITS and _are_numbers(column)

    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            values = method(*args, **kwargs)
        except (KeyError, TypeError):  # a new label, or a declared one that no row holds
            values = getattr(_plain(column), method.__name__)(*args, **kwargs).astype("category")
        if _is_categorical(values) and not stays_categorical and _are_numbers(values):
            return pd.to_numeric(_plain(values))
        return values

    return call


HELPERS = {"_plain": _plain, "_relabel": _relabel, "_wide": lambda codes: codes.astype(np.int64)}


def _call(helper: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(helper, ast.Load()), list(args), [])


def keep_labels(tree: ast.expr) -> ast.expr:
    """Read a term that ends in ``astype(object)`` as categories, which is what it asks for."""
    match tree:
        case ast.Call(func=ast.Name(id="I"), args=[inner]):
            tree.args = [keep_labels(inner)]
        case ast.Call(func=ast.Attribute(attr="astype"), args=[kind]):
            if ast.unparse(kind) in {"object", "'object'", "'O'"}:
                cast = ast.Attribute(tree, "astype", ast.Load())
                return ast.Call(cast, [ast.Constant("category")], [])
    return tree


class ByValue(ast.NodeTransformer):
    """Puts the `HELPERS` into a factor's code."""

    def __init__(self) -> None:
        self.categorical: list[ast.expr] = []  # what the code goes on to use as categories

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if getattr(node.func, "id", None) == "C":
            self.categorical += node.args[:1]
        self.generic_visit(node)
        if getattr(node.func, "attr", None) in _MAPS | _EDITS:
            node.func = _call("_relabel", node.func, ast.Constant(node in self.categorical))
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if node.attr == "cat":
            self.categorical.append(node.value)
        self.generic_visit(node)
        # pandas keeps codes in one byte, where 2 * 100 is -56.
        return _call("_wide", node) if node.attr == "codes" else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        node.left, node.right = (_call("_plain", self.visit(x)) for x in (node.left, node.right))
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        match node:
            case ast.Compare(ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Call() as other]):
                node.left, node.comparators = _call("_plain", node.left), [_call("_plain", other)]
        return node
