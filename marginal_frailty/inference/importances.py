"""Tracing coefficients back to the columns that they came from."""

import re
from collections.abc import Hashable

import numpy as np

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.data.design import Design
from marginal_frailty.data.schema import Schema

_LEVEL = r"\[.*?\](?=:|$)"


def _mention(name: str) -> str:
    """Return a pattern for a column's name within a coefficient's, as opposed to a function's."""
    if name.isidentifier():
        return rf"(?<![\w.]){name}(?![\w(]|=[^=])"
    return rf"(?<![^:`'\"]){re.escape(name)}(?![^:`'\"\[])"


def sources(design: Design, columns: list[Hashable]) -> Bools:
    """Mark, as (coefficients, columns), which columns each coefficient is made from."""
    position = {label: index for index, label in enumerate(columns)}
    used = {
        str(each.name): position[each.name] for each in design.variables if each.name in position
    }
    # The longest first, so that "age group" is not taken for "age".
    pattern = re.compile("|".join([*map(_mention, sorted(used, key=len, reverse=True)), _LEVEL]))
    marked = np.zeros((len(design.names), len(columns)), dtype=bool)
    for row, name in zip(marked, map(str, design.names), strict=True):
        row[[used[found] for found in pattern.findall(name) if found in used]] = True
    return marked


def lines_up(design: Design, columns: list[Hashable]) -> bool:
    """Tell whether each coefficient comes from the column at its own position, and no other."""
    marked = sources(design, columns)
    return len(marked) <= len(columns) and np.array_equal(marked, np.eye(*marked.shape))


def importances(schema: Schema, coef: Floats, columns: list[Hashable]) -> Floats:
    """Return the norm of each column's coefficients, with those that have a role put on top."""
    values: Floats = np.sqrt(coef**2 @ sources(schema.design, columns))
    roles = schema.roles
    needed = [label in (roles.cluster_col, *roles.strata, *roles.structure) for label in columns]
    # Were a selector to drop the clusters, the next column would take their position. Infinity
    # would spoil a threshold such as the mean.
    values[needed] = 1.001 * values.max() or 1.0
    return values
