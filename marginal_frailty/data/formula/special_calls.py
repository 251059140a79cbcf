"""Reading the calls that say how a factor enters the model, and not how to compute it."""

import ast


def is_call(node: ast.AST, function: str) -> bool:
    """Tell whether some code is a call of this function."""
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == function


def inside_offset(call: ast.expr, label: str) -> ast.expr:
    """Return the argument of ``offset(...)``."""
    match call:
        case ast.Call(args=[argument], keywords=[]):
            return argument
    raise ValueError(f"Cannot use {label}: an offset takes one expression, as in offset(log(x)).")
