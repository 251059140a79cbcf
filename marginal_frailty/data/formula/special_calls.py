"""Reading the calls that say how a factor enters the model, and not how to compute it."""

import ast
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from marginal_frailty.data.time_effects.time_functions import (
    Breaks,
    Linear,
    Log,
    LogSpline,
    TimeFunction,
)
from marginal_frailty.messages import is_number

_DEFAULT_DF, _MOST_DF = 3, 20


def is_call(node: ast.AST, function: str) -> bool:
    """Tell whether some code is a call of this function."""
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == function


def inside_offset(call: ast.expr, label: str) -> ast.expr:
    """Return the argument of ``offset(...)``."""
    match call:
        case ast.Call(args=[argument], keywords=[]):
            return argument
    raise ValueError(f"Cannot use {label}: an offset takes one expression, as in offset(log(x)).")


def inside_tt(call: ast.expr, label: str) -> tuple[ast.expr, TimeFunction]:
    """Return the covariate of ``tt(...)``, and the function of time that multiplies it."""
    assert isinstance(call, ast.Call)
    try:
        shape = [ast.literal_eval(each) for each in call.args[1:]]
        options = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
    except ValueError:
        shape, options = [], {}
    function: TimeFunction
    match shape, [*options]:
        case ["linear"], []:
            function = Linear()
        case ["log"], []:
            function = Log()
        case ["spline"], [] | ["df"]:
            function = LogSpline(_read_df(options.get("df", _DEFAULT_DF), label))
        case [list() | tuple() as breaks], []:
            function = Breaks(_read_breaks(breaks, label))
        case _:
            raise ValueError(
                f"Cannot use {label}: tt takes a covariate and then a function of time, written "
                "out. That is tt(x, 'log'), tt(x, 'linear'), tt(x, 'spline', df=3), or "
                "tt(x, [90, 180]) with your own breaks."
            )
    return call.args[0], function


def _read_df(df: Any, label: str) -> int:
    if type(df) is not int or not 1 <= df <= _MOST_DF:
        raise ValueError(f"Cannot use {label}: df must be a whole number from 1 to {_MOST_DF}.")
    return df


def _read_breaks(breaks: Sequence[Any], label: str) -> list[float]:
    if not breaks or not all(is_number(each) and 0 < each < math.inf for each in breaks):
        raise ValueError(
            f"Cannot use {label}: its breaks must be one or more positive numbers. The first "
            "period starts at 0 and the last has no end, so leave those two out."
        )
    if any(later <= earlier for earlier, later in pairwise(breaks)):
        raise ValueError(f"Cannot use {label}: its breaks must be in rising order, each once.")
    return [float(each) for each in breaks]
