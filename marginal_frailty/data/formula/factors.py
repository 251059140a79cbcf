"""One factor of a formula, such as ``age`` or ``bs(np.log(age), df=4)``, and its values.

Factors are evaluated here because formulaic files a transform's state under a name with the symbols
blanked out, which two columns can share, and hands it to only one of two equal calls.
"""

import ast
import builtins
import copy
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import CodeType
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, C

from marginal_frailty.data.formula.special_calls import inside_offset, inside_tt, is_call
from marginal_frailty.data.formula.splines import b_spline
from marginal_frailty.data.formula.values import HELPERS, ByValue, as_term, in_use, keep_labels
from marginal_frailty.data.time_effects.time_functions import TimeFunction
from marginal_frailty.messages import listing

STATEFUL = frozenset({"bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize"})


def unlisted(values: Any, levels: Iterable[Any]) -> list[Any]:
    """Return the values that are not among ``levels``. formulaic codes them as the reference."""
    known = set(levels)
    return [value for value in pd.Series(unwrap(values)).unique() if value not in known]


def unwrap(values: Any) -> Any:
    """Return a factor's values without formulaic's proxy."""
    return getattr(values, "__wrapped__", values)


def _categorical(data: Any, *args: Any, levels: Any = None, **kwargs: Any) -> Any:
    if levels is not None and (extra := unlisted(data, levels)):
        raise ValueError(f"The data hold a level that is not listed: {listing(extra)}.")
    return C(in_use(data), *args, levels=levels, **kwargs)


NAMESPACE: dict[str, Any] = {**vars(builtins), **TRANSFORMS, "bs": b_spline}
_CORRECTED = {**HELPERS, "exp10": lambda x: np.power(10.0, x)}  # formulaic's is x**10


@dataclass(frozen=True)
class Factor:
    """An expression in which each column, however it was quoted, is written ``Q('name')``."""

    label: str  # as in the coefficients' names
    tree: ast.expr
    columns: list[str]
    undefined: list[str]  # names that are neither columns nor functions
    state_keys: dict[str, str]  # each stateful call's key, and the key that formulaic gave it
    older: bool = False  # coded as before format 3: by its columns' types, with formulaic's exp10
    is_offset: bool = False  # the tree is then what stands inside offset()
    in_time: TimeFunction | None = None  # that of tt(), whose covariate the tree then is

    @property
    def is_special(self) -> bool:
        """Whether it says how its values enter the model."""
        return self.is_offset or self.in_time is not None

    @property
    def is_code(self) -> bool:
        """Whether the factor is more than a column's name."""
        return column_of(self.tree) != self.label

    @property
    def function(self) -> str | None:
        """The name of the outermost function, such as C or bs."""
        return getattr(getattr(self.tree, "func", None), "id", None)

    @cached_property
    def _code(self) -> CodeType:
        tree = copy.deepcopy(self.tree)
        for call, key in [(x, ast.unparse(x)) for x in ast.walk(tree) if _is_stateful(x)]:
            call.keywords.append(ast.keyword("_state", _call("_state_of", key)))
        tree = tree if self.older else ByValue().visit(keep_labels(tree))
        return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")

    def evaluate(
        self,
        column: Callable[[str], pd.Series],
        states: Mapping[str, Any],
        categories: Callable[..., Any] = _categorical,
    ) -> Any:
        """Compute the values, with ``categories`` as C. A transform fills an empty state."""
        if not self.is_code:
            return in_use(column(self.label))
        # Code gets copies, so that it cannot write into the user's frame.
        own = {"Q": lambda x: column(x).copy(), "C": categories, "_state_of": states.__getitem__}
        if self.older:
            return eval(self._code, NAMESPACE | own)
        return as_term(eval(self._code, NAMESPACE | _CORRECTED | own))


def column_factor(name: str) -> Factor:
    """Return the factor that is one column."""
    return Factor(name, _call("Q", name), [name], [], {})


def code_factor(code: str, quoted: Mapping[str, str], columns: Collection[str]) -> Factor:
    """Read Python code in which the keys of ``quoted`` stand for names in backticks."""
    tree = ast.parse(code, mode="eval").body
    label = _substitute(ast.unparse(tree), {key: f"`{name}`" for key, name in quoted.items()})
    in_time = None
    if is_offset := is_call(tree, "offset"):
        tree = inside_offset(tree, label)
    elif is_call(tree, "tt"):
        tree, in_time = inside_tt(tree, label)
    resolver = _Resolver(quoted, columns)
    tree = resolver.visit(tree)
    used = list(dict.fromkeys(resolver.used))
    return Factor(
        label,
        tree,
        used,
        resolver.undefined,
        resolver.state_keys,
        is_offset=is_offset,
        in_time=in_time,
    )


def column_of(node: ast.AST) -> str | None:
    """Return the column's name if the node is ``Q('name')``."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def _call(function: str, argument: str) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), [ast.Constant(argument)], [])


def _is_stateful(node: ast.AST) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) in STATEFUL


def _substitute(text: str, words: Mapping[str, str]) -> str:
    return re.sub(r"\w+", lambda word: words.get(word[0], word[0]), text)


class _Resolver(ast.NodeTransformer):
    """Rewrites each reference to a column as ``Q('name')``."""

    def __init__(self, quoted: Mapping[str, str], columns: Collection[str]) -> None:
        self.quoted, self.columns = quoted, columns
        self.blanked = {key: re.sub(r"^(?=\d)|\W", "_", name) for key, name in quoted.items()}
        self.local: frozenset[str] = frozenset()
        self.used: list[str] = []
        self.undefined: list[str] = []
        self.state_keys: dict[str, str] = {}

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.local:
            return node
        if node.id in self.quoted or node.id in self.columns:
            self.used.append(self.quoted.get(node.id, node.id))
            return _call("Q", self.used[-1])
        if node.id not in NAMESPACE:
            self.undefined.append(node.id)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if (name := column_of(node)) is not None:
            self.used.append(name)
            return node
        written = ast.unparse(node)
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        elif node.func.id not in NAMESPACE and node.func.id not in self.local:
            self.undefined.append(node.func.id)
        node.args = [self.visit(each) for each in node.args]
        node.keywords = [self.visit(each) for each in node.keywords]
        if _is_stateful(node):
            self.state_keys[ast.unparse(node)] = _substitute(written, self.blanked)
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.expr:
        node.args, outer = self.visit(node.args), self.local
        self.local |= {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
        node.body, self.local = self.visit(node.body), outer
        return node

    def visit_comprehension(self, node: ast.comprehension) -> ast.comprehension:
        node.iter = self.visit(node.iter)
        self.local |= {each.id for each in ast.walk(node.target) if isinstance(each, ast.Name)}
        node.ifs = [self.visit(each) for each in node.ifs]
        return node

    def visit_ListComp(self, node: ast.ListComp | ast.GeneratorExp) -> ast.expr:
        outer = self.local
        node.generators = [self.visit(each) for each in node.generators]
        node.elt, self.local = self.visit(node.elt), outer
        return node

    def visit_GeneratorExp(self, node: ast.GeneratorExp) -> ast.expr:
        return self.visit_ListComp(node)
