"""Reading a column's values back from the coded covariates, which are all that a fit keeps."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.design import Design
from marginal_frailty.data.variables import Variable
from marginal_frailty.messages import silenced

_POINTS, _MOST_HALVINGS, _LARGEST_STEP = 1_001, 20, 0.01


def decode(design: Design, name: Hashable, covariates: Floats) -> tuple[list[Any], Ints] | None:
    """Return the values that a column may take, and each row's place among them.

    A continuous column is read to a thousandth of its range. The result is None if the terms that
    read only this column do not tell its values apart, as with ``I(age > 50)``.
    """
    variable = next((each for each in design.variables if each.name == name), None)
    own = [x for term in design.terms if set(term.columns) == {name} for x in term.coefficients]
    if variable is None or not own or not (variable.levels or variable.seen):
        return None
    scale = np.ptp(covariates[own], axis=1)
    scale[scale == 0] = 1.0

    def code(values: Any) -> Floats:
        frame = pd.DataFrame([design.typical]).iloc[np.zeros(len(values), dtype=np.intp)]
        frame = frame.reset_index(drop=True)
        frame[name] = values
        with silenced():
            return np.asarray(design.separate(design.matrix(frame))[0][own].T / scale)

    try:
        values = variable.levels or (variable.seen if variable.discrete else _grid(variable, code))
        codes = code(values)
    except ValueError:  # the formula has no value between the data's, or reads other rows
        return None
    tree = KDTree(codes)
    distance, nearest = (each[:, 1] for each in tree.query(codes, k=2))
    folded = np.abs(nearest - np.arange(len(values))) > 1
    if (distance < 1e-12).any() or (folded.any() and not (variable.levels or variable.discrete)):
        return None
    return values, tree.query(covariates[own].T / scale)[1]


def _grid(variable: Variable, code: Callable[[Floats], Floats]) -> list[float]:
    """Return points across the range, and more wherever the coding changes fast."""
    points = np.linspace(variable.seen[0], variable.seen[-1], _POINTS)
    for _ in range(_MOST_HALVINGS):
        fast = np.abs(np.diff(code(points), axis=0)).max(axis=1) > _LARGEST_STEP
        if not fast.any() or len(points) > 10 * _POINTS:
            break
        points = np.union1d(points, (points[:-1] + points[1:])[fast] / 2.0)
    return list(points.tolist())
