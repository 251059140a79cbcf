"""Terms that do not mean here what they mean in R or in Python, and what to write instead."""

import ast
import re
from collections.abc import Collection
from typing import Any, NoReturn

import numpy as np
from formulaic.parser.types import ASTNode

from marginal_frailty.data.formula.factors import NAMESPACE, Factor, column_of
from marginal_frailty.data.formula.syntax import QUOTED, Syntax
from marginal_frailty.messages import show, suggestion, warn

_FRAILTY = (
    "For a shared frailty, leave the term out and fit SharedFrailtyFitter with cluster_col={name}. "
    "Its argument frailty chooses the distribution, and its hazard ratios hold within a cluster, "
    "as R's do. MarginalFrailtyFitter also takes cluster_col, but estimates the population's "
    "ratios, which can differ widely."
)
_FROM_R = {
    "strata strat": "Leave the term out, and pass strata={name}.",
    "cluster": "Leave the term out, and pass cluster_col={name}.",
    "frailty frailty.gamma frailty.gaussian frailty.t": _FRAILTY,
    "factor as.factor ordered as.ordered as.character": "Write C({x}).",
    "relevel": "Write C({x}, contr.treatment(base='the reference level')).",
    "ns nsk rcs pspline s": (
        "Write cr({x}, df=4, constraints='center') for a natural cubic spline, or bs({x}, df=4)."
    ),
    "ridge": "Write the covariates as ordinary terms, and set penalizer.",
    "Surv": "Leave it out, and pass duration_col and event_col.",
    "interaction": "Write a:b, or a*b with the main effects.",
    "ifelse": "Write np.where(condition, a, b).",
    "pmin": "Write np.minimum(a, b).",
    "pmax": "Write np.maximum(a, b).",
    "as.numeric as.integer": "Write I({x}.astype(float)).",
    "c": "Write a list, such as [1, 2].",
    "cut qcut pd.cut pd.qcut pandas.cut pandas.qcut": (
        "Write C(np.digitize({x}, [50, 65])) with your own cut points. Those found from other rows "
        "would differ in new data."
    ),
}
_INSTEAD = {name: advice for names, advice in _FROM_R.items() for name in names.split()}
_CALL = re.compile(rf"{QUOTED.pattern}|([\w.]+)\s*\((?=\s*(?:(`[^`]*`|[\w.]+)\s*[,)])?)")
_CROSSED_IN_TT = re.compile(
    r"(?<![\w.])tt\s*\(((?:[^():,\[]|\([^()]*\))+):((?:[^(),]|\([^()]*\))+),([^()]*)\)"
)
_RANDOM_EFFECT = re.compile(r"\|\s*(`[^`]*`|[\w.]+)")


def _refuse(text: str, problem: str) -> NoReturn:
    raise ValueError(f"Cannot use the formula {show(text)}. {problem}") from None


def _fill(advice: str, argument: str) -> str:
    return advice.format(x=argument or "x", name=show(argument.strip("`") or "the column"))


def check_text(text: str) -> None:
    """Refuse an outcome, a random effect or a function of R's, before they confuse the parser."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string, not {type(text).__name__}.")
    if not text.strip():
        raise ValueError("formula is empty. Use None for every column, or '1' for no covariates.")
    operators = outside_code(text)
    problems = [
        f"There is no {function}() in a formula. {_fill(_INSTEAD[function], argument)}"
        for function, argument in _CALL.findall(text)
        if function in _INSTEAD
    ]
    if "|" in operators:
        group = _RANDOM_EFFECT.match(text, operators.rindex("|"))
        advice = _fill(_FRAILTY, group[1] if group else "")
        problems.append(
            "A random effect written with | needs MixedEffectsFitter, which takes such a formula "
            f"as it is. {advice}"
        )
    if crossed := _CROSSED_IN_TT.search(QUOTED.sub(lambda x: x[0].replace(":", " "), text)):
        first, second, shape = (each.strip() for each in crossed.groups())
        problems.append(
            f"An interaction goes outside tt(). Write {first}:tt({second}, {shape}) or, for "
            f"numbers, tt({first} * {second}, {shape})."
        )
    if "~" in operators.lstrip()[1:]:
        problems.insert(0, "It must be a right-hand side only, such as 'age + sex'.")
    if problems:
        _refuse(text, " ".join(dict.fromkeys(problems)))


def outside_code(text: str) -> str:
    """Blank out quotations and Python code, which leaves the formula's own operators in place."""
    text = QUOTED.sub(lambda match: "_" * len(match[0]), text)
    kept, depth = [], 0
    for before, char in zip(f" {text}", text, strict=False):
        if char == "{" or (char in "([" and (depth or re.match(r"[\w)\]]", before))):
            depth += 1
        kept.append("_" if depth else char)
        if depth and char in ")]}":
            depth -= 1
    return "".join(kept)


def check_syntax(syntax: Syntax, columns: Collection[str]) -> None:
    """Refuse powers that are not powers, and names that mean nothing."""
    nodes = [syntax.tree]
    while nodes:
        if isinstance(node := nodes.pop(), ASTNode):
            nodes += node.args
            _check_operator(syntax, node)
    for factor in syntax.factors.values():
        if any(map(_is_power_with_a_caret, ast.walk(factor.tree))):
            _refuse(syntax.text, f"In {factor.label}, ^ is not a power. Write **, as in I(x**2).")
        for function in filter(None, map(_overfed_function, ast.walk(factor.tree))):
            _refuse(
                syntax.text,
                f"In {factor.label}, {function.__name__} takes {function.nin} argument(s), and "
                "NumPy would write its result into the next. Nest the calls, as in "
                "np.maximum(a, np.maximum(b, c)), or for a base write I(log(x) / log(2)).",
            )
        for name in factor.undefined:
            _refuse(syntax.text, _explain_name(name, factor, columns))
    _check_offsets(syntax)
    for factors in syntax.products:
        if len(timed := [each.label for each in factors if each.in_time is not None]) > 1:
            _refuse(
                syntax.text,
                f"{' and '.join(timed)} are in one interaction, but a term can have only one "
                "function of time. Keep tt() round one of them, as in a:tt(b, 'log').",
            )


def _check_offsets(syntax: Syntax) -> None:
    for factors in (each for each in syntax.products if len(each) > 1):
        for offset in (each for each in factors if each.is_offset):
            others = " + ".join(each.label for each in factors if each is not offset)
            _refuse(
                syntax.text,
                f"An offset has no coefficient, so it cannot interact. Write {others} + "
                f"{offset.label}, or put a product inside it, as in offset(a * b).",
            )
    for removed in (x for alias, x in syntax.written.items() if alias not in syntax.factors):
        if removed.is_offset:
            _refuse(
                syntax.text,
                f"A minus sign removes a term, so {removed.label} would do nothing. To subtract "
                f"it, write + offset(-({removed.label[len('offset(') : -1]})).",
            )


def _check_operator(syntax: Syntax, node: Any) -> None:
    symbol, operands = node.operator.symbol, node.args
    if symbol in {"^", "**"}:
        terms = [term for term in operands[0].to_terms(context={}) if term.degree]
        power = str(operands[1]) if re.fullmatch(r"[\d.]+", str(operands[1])) else "k"
        if power != "1" and (len(terms) < 2 or not power.isdigit()):
            x = _as_code(syntax, operands[0])
            _refuse(
                syntax.text,
                f"Between terms, {symbol} makes interactions, so {x}{symbol}{power} is not a "
                f"power. Write I({x}**{power}), or poly({x}, 2) for a parabola.",
            )
    elif symbol in {"*", ":"} and str(operands[0]) == str(operands[1]) in syntax.written:
        x = _as_code(syntax, operands[0])
        warn(f"{x}{symbol}{x} in a formula is the term {x} alone. For a square, write I({x}**2).")


def _as_code(syntax: Syntax, node: Any) -> str:
    if isinstance(node, ASTNode) or (factor := syntax.written.get(str(node))) is None:
        return "(...)"
    needs_quotes = not factor.is_code and not factor.label.isidentifier()
    return f"`{factor.label}`" if needs_quotes else factor.label


def _is_power_with_a_caret(node: ast.AST) -> bool:
    """Tell ``x ^ 2`` from an exclusive or of two conditions."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)):
        return False
    logical = ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert
    return any(
        (isinstance(side, ast.Constant) and side.value != 1)
        or (isinstance(side, ast.BinOp | ast.UnaryOp) and not isinstance(side.op, logical))
        for side in (node.left, node.right)
    )


def _overfed_function(node: ast.AST) -> np.ufunc | None:
    """Return the NumPy function that a call gives more arguments than it has inputs."""
    if not isinstance(node, ast.Call):
        return None
    name = ast.unparse(node.func)
    function = getattr(np, name[3:], None) if name.startswith("np.") else NAMESPACE.get(name)
    return function if isinstance(function, np.ufunc) and len(node.args) > function.nin else None


def _explain_name(name: str, factor: Factor, columns: Collection[str]) -> str:
    calls = [ast.unparse(x.func) for x in ast.walk(factor.tree) if isinstance(x, ast.Call)]
    called = next((call for call in calls if call.partition(".")[0] == name), None)
    if any(column.startswith(f"{name}.") and column in factor.label for column in columns):
        return "Inside a function, put backticks round a column name with a dot."
    if name in {"TRUE", "FALSE", "T", "F"} and f"={name}" in factor.label:
        return f"Write {name[0] == 'T'} for {name}."
    if called is None:
        return (
            f"{show(name)} is not a column. {suggestion(name, columns)} A formula cannot see your "
            "own variables or functions: write out a value, or compute a column beforehand."
        )
    if called in {"offset", "tt"}:
        return f"{called}() must be a whole term, with any other function inside it."
    if called != name and (nearest := suggestion(name, columns)).startswith("Did you mean"):
        return f"{show(name)} is not a column. {nearest}"
    last = called.rpartition(".")[2]
    in_numpy = f" NumPy's is np.{last}()." if isinstance(getattr(np, last, None), np.ufunc) else ""
    return (
        f"There is no {called}() in a formula, which cannot see your own functions or imports."
        f"{in_numpy} Compute any other as a column beforehand, as with df.assign(), and name that "
        "column. A formula knows NumPy as np, and I, C, center, scale, poly, bs, cr and cc."
    )


def warn_of_added_flags(syntax: Syntax, flags: Collection[str]) -> None:
    """Warn of a sum of two booleans, which R counts and NumPy takes for "or"."""

    def is_flag(node: ast.expr) -> bool:
        return isinstance(node, ast.Compare) or column_of(node) in flags

    for factor in syntax.code.values():
        sums = (x for x in ast.walk(factor.tree) if isinstance(x, ast.BinOp))
        if any(isinstance(x.op, ast.Add) and is_flag(x.left) and is_flag(x.right) for x in sums):
            warn(
                f"The term {factor.label} adds two booleans, which gives their logical or and not "
                "their count. Write 1*a + 1*b for the count, or a | b for either."
            )
