"""Formulas, evaluated by formulaic and stored as plain data."""

import copy
import re
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor

from marginal_frailty.arrays import Floats
from marginal_frailty.messages import show, suggestion

_NAME = re.compile(
    r"`([^`]*)`|\bQ\(\s*(['\"])(.*?)\2\s*\)|'[^']*'|\"[^\"]*\"|([^\W\d][\w.]*)(\(|=(?!=))?"
)


@dataclass(frozen=True)
class FormulaState:
    """What a formula learnt from the training data: knots, centres and levels."""

    text: str
    transforms: dict[str, Any]
    levels: dict[str, list[Any]]
    row_wise: bool  # False if a row's value depends on the other rows, as in I(x - x.mean())


@lru_cache(maxsize=32)
def _parse(text: str) -> SimpleFormula:
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"Cannot read the formula {show(text)}. Put backticks round a column name with spaces "
            f"or symbols. {error}"
        ) from error
    if not isinstance(formula, SimpleFormula):
        raise ValueError(
            f"The formula {show(text)} must be a right-hand side only, such as 'age + sex'."
        )
    return formula


def columns_used(text: str, columns: Iterable[Hashable]) -> dict[Hashable, bool]:
    """Map each column that a formula reads to whether ``C()`` makes it categorical."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string, not {type(text).__name__}.")
    if not text.strip():
        raise ValueError("formula is empty. Use None for every column, or '1' for no covariates.")
    known = {str(column): column for column in columns}
    used: dict[Hashable, bool] = {}
    for factor in (factor for term in _parse(text) for factor in term.factors):
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            used.setdefault(known.get(factor.expr, factor.expr), False)
        elif factor.eval_method is Factor.EvalMethod.PYTHON:
            for quoted, _, in_q, bare, suffix in _NAME.findall(factor.expr):
                root, dot, _ = bare.partition(".")
                name = quoted or in_q or (root if dot or not suffix else "")
                if name in known or quoted or in_q:
                    column = known.get(name, name)
                    used[column] = used.get(column, False) or factor.expr.startswith("C(")
    return used


def learn_formula(
    text: str, data: pd.DataFrame, columns: Iterable[Hashable]
) -> tuple[FormulaState, list[str], Floats]:
    """Evaluate a formula on training data. Returns its state, names and (p, n) values."""
    formula = _parse(text)
    try:
        names, values, spec = _evaluate(ModelSpec(formula, na_action="ignore"), data)
    except FormulaicError as error:
        unknown = re.search(r"name '(.*?)' is not defined", str(error))
        hint = f" {suggestion(unknown[1], columns)}" if unknown else ""
        if unknown and any(str(name).startswith(f"{unknown[1]}.") for name in columns):
            hint = " Inside a function, put backticks round a column name with a dot."
        raise ValueError(f"Cannot evaluate the formula {show(text)}. {error}{hint}") from error
    levels = {
        expression: list(state["categories"])
        for expression, (_, state) in spec.encoder_state.items()
        if "categories" in state
    }
    state = FormulaState(text, copy.deepcopy(dict(spec.transform_state)), levels, row_wise=True)
    factors = [factor for term in formula for factor in term.factors]
    if any(factor.eval_method is Factor.EvalMethod.PYTHON for factor in factors):
        state = FormulaState(text, state.transforms, levels, _is_row_wise(state, data, values))
    return state, names, values


def _is_row_wise(state: FormulaState, data: pd.DataFrame, values: Floats) -> bool:
    if not values.size:
        return True
    for row in {int(np.argmax(values.sum(axis=0))), int(np.argmin(values.sum(axis=0)))}:
        try:
            alone = apply_formula(state, data.iloc[[row]])
        except ValueError:
            return False
        if not np.allclose(alone[:, 0], values[:, row], rtol=1e-9, atol=1e-12):
            return False
    return True


def apply_formula(state: FormulaState, data: pd.DataFrame) -> Floats:
    """Evaluate a formula on new data, with what it learnt in the fit."""
    if not state.row_wise:
        raise ValueError(
            f"The formula {show(state.text)} computes a row's value from other rows, so new data "
            "would be coded differently from the fit. Use center(), scale() or a column made "
            "beforehand, and fit again."
        )
    spec = ModelSpec(
        _parse(state.text),
        na_action="ignore",
        transform_state=copy.deepcopy(state.transforms),
        encoder_state={
            expression: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for expression, levels in state.levels.items()
        },
    )
    try:
        return _evaluate(spec, data)[1]
    except FormulaicError as error:
        raise ValueError(f"Cannot evaluate the formula {show(state.text)}. {error}") from error


def _evaluate(spec: ModelSpec, data: pd.DataFrame) -> tuple[list[str], Floats, Any]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # formulaic would code an unknown level as the reference.
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            matrix = spec.get_model_matrix(data, context={}, output="numpy")
        except DataMismatchWarning as mismatch:
            terms = [str(term) for term in spec.terms if str(term).count("C(")]
            found = re.search(r"\{.*\}", str(mismatch))
            raise ValueError(
                f"The data hold a level not seen in the fit, or not listed, in {' or '.join(terms)}"
                f": {found[0] if found else mismatch}."
            ) from None
    fitted: Any = matrix.model_spec
    names = list(fitted.column_names)
    intercept = int(any(str(term) == "1" for term in fitted.terms))
    values = np.asarray(matrix, dtype=np.float64).reshape(len(data), len(names))
    return names[intercept:], np.ascontiguousarray(values[:, intercept:].T), fitted
