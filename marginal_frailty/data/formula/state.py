"""Formulas: what they learn from the training data, stored as plain data, and their columns."""

import copy
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor as FormulaicFactor
from formulaic.transforms import C

from marginal_frailty.arrays import Floats
from marginal_frailty.data.formula.absorbed import with_absorbed
from marginal_frailty.data.formula.factors import Factor, unlisted, unwrap
from marginal_frailty.data.formula.formula_errors import check_syntax, check_text
from marginal_frailty.data.formula.rows import is_row_wise
from marginal_frailty.data.formula.size import require_small_terms
from marginal_frailty.data.formula.syntax import Syntax, has_dot, read_formula
from marginal_frailty.messages import listing, show, silenced, suggestion, warn


@dataclass(frozen=True)
class FormulaState:
    """What a formula learnt from the training data: knots, centres and levels."""

    text: str
    transforms: dict[str, Any]
    levels: dict[str, list[Any]]
    row_wise: bool  # False if a row's value depends on the other rows, as in I(x - x.mean())
    dot: list[str] = field(default_factory=list)  # the columns that "." stood for
    constant: list[str] = field(default_factory=list)  # factors of one level, under a penalty
    across_rows: list[str] = field(default_factory=list)  # the factors that read other rows
    widths: list[int] | None = None  # each term's number of coefficients; None before format 3
    absorbed: list[list[str]] = field(default_factory=list)  # by the strata, out of interactions


def check_formula(text: str, columns: Sequence[Hashable], reserved: Sequence[Hashable]) -> Syntax:
    """Read the formula of a new fit, in which ``.`` is every column that is not ``reserved``."""
    check_text(text)
    names = Counter(map(str, columns))
    dot = [str(column) for column in columns if column not in reserved] if has_dot(text) else []
    for name in dot:
        if names[name] > 1:
            raise ValueError(f"Two columns are both written {show(name)}. Rename one.")
    syntax = read_formula(text, frozenset(names), tuple(dot))
    check_syntax(syntax, names)
    for name in (name for factor in syntax.written.values() for name in factor.columns):
        if dot and name not in names:  # or ". - agee" would keep age without a word
            raise ValueError(
                f"Column {show(name)} of the formula is not in the data. {suggestion(name, names)}"
            )
    return syntax


def columns_used(syntax: Syntax, columns: Iterable[Hashable]) -> dict[Hashable, bool]:
    """Map each column that a formula reads to whether ``C()`` makes it categorical."""
    known = {str(column): column for column in columns}
    used: dict[Hashable, bool] = {}
    for factor in syntax.factors.values():
        for column in (known.get(name, name) for name in factor.columns):
            used[column] = used.get(column, False) or factor.function == "C"
    return used


def learn_formula(
    syntax: Syntax,
    data: pd.DataFrame,
    absorbed: list[list[str]],
    max_coefficients: float,
    *,
    allow_constant: bool,
) -> tuple[FormulaState, list[str], Floats]:
    """Evaluate a formula on training data. Returns its state, names and (p, n) values."""
    states: dict[str, Any] = {key: {} for each in syntax.code.values() for key in each.state_keys}
    with np.errstate(all="ignore"):
        values = _evaluate(syntax, data, states)
        require_small_terms(syntax, values, len(data), max_coefficients)
        names, matrix, levels, widths = _encode(syntax, values, len(data), {}, absorbed)
        across = [x.label for x in syntax.code.values() if not is_row_wise(x, data, states, {})]
    for alias, factor in syntax.code.items():
        if factor.label in levels and (missing := int(np.sum(pd.isna(unwrap(values[alias]))))):
            raise ValueError(
                f"The term {factor.label} is missing in {missing} row(s), which would be coded as "
                "the reference. Give every row a level, also where the term reads other rows."
            )
    if not allow_constant:
        _refuse_uncentred_splines(syntax, widths, matrix)
    constant = [label for label, own in levels.items() if allow_constant and len(own) == 1]
    state = FormulaState(
        syntax.text, states, levels, not across, [*syntax.dot], constant, across, widths, absorbed
    )
    return state, names, matrix


def apply_formula(
    state: FormulaState, names: Sequence[Hashable], data: pd.DataFrame, typical: Mapping[str, Any]
) -> Floats:
    """Evaluate a formula on new data, with what it learnt in the fit that gave ``names``."""
    syntax = read_formula(state.text, frozenset(data.columns), tuple(state.dot))
    syntax = syntax.older if state.widths is None else syntax
    code = syntax.code
    if state.widths is None and any("exp10(" in each.label for each in code.values()):
        warn(
            "When this model was fitted, exp10(x) gave x**10 and not 10**x. New rows are coded in "
            "the same way, to suit its coefficients. Fit it again."
        )
    if not state.row_wise:
        _refuse_other_rows(state, state.across_rows or [each.label for each in code.values()])
    states = _recall(state, code.values())
    with np.errstate(all="ignore"):
        values = _evaluate(syntax, data, states)
        for alias, factor in code.items():
            # A single new row could not show this, so a typical row is added.
            if not is_row_wise(factor, data, states, typical):
                _refuse_other_rows(state, [factor.label])
            known = state.levels.get(factor.label, [])
            if factor.label in state.constant:
                # The penalty would give any other level a coefficient of 0.
                values[alias] = pd.Categorical(known).repeat(len(data))
            elif known and (unseen := unlisted(values[alias], known)):
                raise ValueError(
                    f"The data hold a level not seen in the fit, in {factor.label}: "
                    f"{listing(unseen)}."
                )
        found, matrix, levels, _ = _encode(syntax, values, len(data), state.levels, state.absorbed)
    if levels.keys() != state.levels.keys():
        _refuse_other_rows(state, [])
    # formulaic 1.1 could take one quoted name of a factor for another.
    quoted = [each.label for each in code.values() if each.label.count("`") > 2]
    if quoted and str(found).replace("`", "") != str(list(names)).replace("`", ""):
        raise ValueError(
            f"When this model was fitted, one column was taken for another in {' or '.join(quoted)}"
            ", so its coefficients are wrong. Fit it again."
        )
    return matrix


def widths_of_older_fit(state: FormulaState, syntax: Syntax, row: pd.DataFrame) -> list[int]:
    """Count each term's coefficients, for a model stored without the counts, by coding a row."""

    def stand_in(factor: Factor) -> Any:
        known = state.levels.get(factor.label)
        first = pd.Series(known[:1], dtype=object) if known else np.zeros(1)
        if not known or factor.function == "C":
            # A factor that reads other rows may fail on one. The caller checks the total.
            with suppress(Exception), silenced(), np.errstate(all="ignore"):
                states = _recall(state, syntax.code.values())
                return factor.evaluate(
                    row.__getitem__, states, lambda _, *a, **k: C(first, *a, **k)
                )
        return first

    values = {alias: stand_in(factor) for alias, factor in syntax.older.factors.items()}
    return _encode(syntax, values, 1, state.levels, [])[3]


def _refuse_other_rows(state: FormulaState, culprits: list[str]) -> NoReturn:
    where = f", in {' or '.join(culprits)}" if culprits else ""
    raise ValueError(
        f"The formula {show(state.text)} computes a row's value from other rows{where}, so new "
        "data would be coded differently from the fit. Use center(), scale(), fixed numbers or a "
        "column made beforehand, and fit again."
    )


def _recall(state: FormulaState, factors: Iterable[Factor]) -> dict[str, Any]:
    """Return each transform's state. Older models have it under the key that formulaic gave it."""
    stored = state.transforms
    keys = {
        key: key if key in stored else older
        for factor in factors
        for key, older in factor.state_keys.items()
    }
    # When names clashed, formulaic made up a key, and no one can tell whose state that is.
    if not {key for key in stored if stored[key]} <= set(keys.values()) <= stored.keys():
        _refuse_other_rows(state, [])
    return {key: copy.deepcopy(stored[found]) for key, found in keys.items()}


def _evaluate(syntax: Syntax, data: pd.DataFrame, states: dict[str, Any]) -> dict[str, Any]:
    values = {}
    for alias, factor in syntax.factors.items():
        try:
            values[alias] = factor.evaluate(data.__getitem__, states)
        except Warning:
            raise
        except Exception as error:
            hint = " For a power, write ** and not ^." if "^" in factor.label else ""
            if "Unordered" in str(error):
                hint = ". Make the column an ordered categorical, or list levels with .isin()."
            raise ValueError(
                f"Cannot evaluate the formula {show(syntax.text)}, in {factor.label}. "
                f"{type(error).__name__}: {error}{hint}"
            ) from error
        own = unwrap(values[alias])
        if not isinstance(own, dict) and np.shape(own)[:1] != (len(data),):
            raise ValueError(
                f"The term {factor.label} does not give a value for each row. If it reads other "
                "rows, make it a column beforehand."
            )
    return values


def _encode(
    syntax: Syntax,
    values: dict[str, Any],
    n: int,
    levels: dict[str, list[Any]],
    absorbed: list[list[str]],
) -> tuple[list[str], Floats, dict[str, list[Any]], list[int]]:
    """Code levels and multiply out interactions. Returns names, values, levels and widths."""
    encoders = {
        alias: (FormulaicFactor.Kind.CATEGORICAL, {"categories": levels[factor.label]})
        for alias, factor in syntax.factors.items()
        if factor.label in levels
    }
    terms, kept = with_absorbed(syntax, absorbed)
    spec = ModelSpec(terms, na_action="ignore", encoder_state=encoders)
    try:
        rows = pd.DataFrame(index=pd.RangeIndex(n))
        coded = spec.get_model_matrix(rows, context=values, output="numpy")
        matrix = np.asarray(coded, dtype=np.float64)
    except (FormulaicError, TypeError, ValueError) as error:
        raise ValueError(
            f"Cannot evaluate the formula {show(syntax.text)}. {syntax.reveal(str(error))}"
        ) from error
    fitted: Any = coded.model_spec
    names = [syntax.reveal(name) for name in fitted.column_names]
    found = {
        syntax.reveal(alias): list(state["categories"])
        for alias, (_, state) in fitted.encoder_state.items()
        if "categories" in state
    }
    counts = {term: len(fitted.term_indices[term]) for term in kept}
    widths = [counts.get(term, 0) for term in syntax.terms if term.degree]
    start = len(names) - sum(widths)  # after any intercept, and what the strata absorb
    matrix = np.ascontiguousarray(matrix.reshape(n, len(names))[:, start:].T)
    return names[start:], matrix, found, widths


def _refuse_uncentred_splines(syntax: Syntax, widths: list[int], matrix: Floats) -> None:
    for factors, rows in zip(syntax.products, np.split(matrix, np.cumsum(widths)), strict=False):
        for label in (each.label for each in factors if each.function in {"cc", "cr", "cs"}):
            if "constraints=" not in label and np.allclose(rows.sum(axis=0), 1, rtol=1e-9):
                raise ValueError(
                    f"The columns of {label} add up to 1, so they are collinear with the baseline. "
                    f"Write {label[:-1]}, constraints='center'), or set a penalizer."
                )
