"""The design matrix: how columns become covariates, in the fit and in every prediction."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data import columns
from marginal_frailty.data.dummies import find_exclusive_dummies
from marginal_frailty.data.formula.absorbed import find_absorbed
from marginal_frailty.data.formula.size import MAX_COEFFICIENTS, require_few_coefficients
from marginal_frailty.data.formula.state import (
    FormulaState,
    apply_formula,
    check_formula,
    columns_used,
    learn_formula,
    widths_of_older_fit,
)
from marginal_frailty.data.formula.syntax import Syntax, read_formula
from marginal_frailty.data.frames import get_column
from marginal_frailty.data.time_effects.time_functions import TimeTerm
from marginal_frailty.data.variables import Variable, learn_variable
from marginal_frailty.messages import listing, show, suggestion, warn


@dataclass(frozen=True)
class Term:
    """One term of the formula or, without a formula, one column."""

    label: str
    columns: list[Hashable]  # that it reads
    coefficients: range

    @property
    def is_offset(self) -> bool:
        return self.label.startswith("offset(") and not self.coefficients


@dataclass(frozen=True)
class FormulaColumns:
    """What becomes of a formula's columns, where they are not one for each coefficient."""

    names: list[str]
    of_coefficients: list[int]
    offsets: list[int]
    time_terms: list[TimeTerm] = field(default_factory=list)


@dataclass(frozen=True)
class Design:
    """The recipe for the covariates."""

    variables: list[Variable]
    names: list[Hashable]
    formula: FormulaState | None
    frame_order: list[Hashable] = field(default_factory=list)  # of the variables; [] if unknown
    # Each list is a dummy, then those that it excludes. None before stored format 3.
    exclusive_dummies: list[list[Hashable]] | None = None
    formula_columns: FormulaColumns | None = None

    @property
    def offset_columns(self) -> list[Hashable]:
        """The columns that an offset reads."""
        return [name for term in self.terms if term.is_offset for name in term.columns]

    @property
    def time_terms(self) -> list[TimeTerm]:
        """The terms with `tt`, as written. `Periods` has them with their knots."""
        return [] if self.formula_columns is None else self.formula_columns.time_terms

    @property
    def _matrix_names(self) -> Sequence[Hashable]:
        return self.names if self.formula_columns is None else self.formula_columns.names

    @property
    def typical(self) -> dict[Hashable, Any]:
        """A subject with each column at its median or its commonest level."""
        return {each.name: each.typical for each in self.variables}

    @cached_property
    def terms(self) -> list[Term]:
        """The map from terms to the columns that they read and the coefficients that they have."""
        known, state = {str(each.name): each.name for each in self.variables}, self.formula
        if state is None:
            parts = [(str(each.name), [each.name]) for each in self.variables]
            widths = [len(x.levels) - 1 if x.levels else 1 for x in self.variables]
        else:
            syntax = read_formula(state.text, frozenset(known), tuple(state.dot))
            parts = [
                (":".join(x.label for x in each), [known[c] for x in each for c in x.columns])
                for each in syntax.products
            ]
            row = [each.read(pd.Series([each.typical])) for each in self.variables]
            widths = state.widths or widths_of_older_fit(
                state, syntax, _formula_data(self.variables, row, 1)
            )
        if self.formula_columns is not None:
            ends = np.searchsorted(self.formula_columns.of_coefficients, np.cumsum(widths))
            widths = np.diff(ends, prepend=0).tolist()
        if sum(widths) != len(self.names):
            raise ValueError("This stored model cannot tell its terms apart. Fit it again.")
        return [
            Term(*part, range(end - width, end))
            for part, width, end in zip(parts, widths, accumulate(widths), strict=True)
        ]

    def coefficients_of(self, name: Hashable) -> list[int]:
        """Return the positions of the coefficients of a name: a coefficient, term or column."""
        if name in self.names:
            return [self.names.index(name)]
        named = [x for x in self.terms if x.label in {str(name), f"C({name})"}]
        if not named and "tt(" in str(name):
            named = [x for x in self.terms if _unspaced(x.label) == _unspaced(str(name))]
        terms = named or [x for x in self.terms if list(dict.fromkeys(x.columns)) == [name]]
        return [index for term in terms for index in term.coefficients]

    def by_coefficient(self, argument: str, values: Any) -> Floats:
        """Return numbers in the coefficients' order. A Series or a dict is matched by label."""
        names = self.names
        numbered = isinstance(values, pd.Series) and list(values.index) == list(range(len(values)))
        # An index 0, 1, 2, ... means positions, unless the coefficients have those names.
        if not isinstance(values, pd.Series | Mapping) or (
            numbered and {*values.keys()} != {*names}
        ):
            return np.array(values, dtype=np.float64)
        result, counts = np.empty(len(names)), np.zeros(len(names))
        for label, value in values.items():
            if not (found := self.coefficients_of(label)):
                raise ValueError(
                    f"{argument} has a value for {show(label)}, which is not a coefficient. "
                    f"{suggestion(label, names)}"
                )
            result[found] = value
            counts[found] += 1
        if len(wrong := np.flatnonzero(counts != 1)):
            raise ValueError(
                f"{argument} needs exactly one value for {listing(names[x] for x in wrong)}."
            )
        return result

    def warn_of_array_order(self) -> None:
        """Warn if an array cut from the training frame would be read in the wrong order."""
        if len(self.names) > 1 and self.frame_order not in ([], [x.name for x in self.variables]):
            warn(
                f"An array X is read in the order of the coefficients ({listing(self.names)}), but "
                f"the training frame had its columns in another order ({listing(self.frame_order)})"
                ". Pass a DataFrame, which is matched by name, or write the formula in the frame's "
                "order."
            )

    def matrix(self, df: pd.DataFrame) -> Floats:
        """Return the coded columns of new rows, one above another. See `separate`."""
        values = [each.read(get_column(df, each.name, "covariate")) for each in self.variables]
        if self.formula is None:
            return _code(self.variables, values, len(df))[1]
        # One row's 0.5 turns a column of booleans into floats, on which + and - act differently.
        whole = [
            column == column.astype(each.kind)
            for each, column in zip(self.variables, values, strict=True)
            if each.kind in {"bool", "int"} and column.dtype.kind == "f"
        ]
        if mixed := [rows for rows in whole if rows.any()]:
            matrix = np.empty((len(self._matrix_names), len(df)))
            for rows in (mixed[0], ~mixed[0]):
                matrix[:, rows] = self.matrix(df[rows])
            return matrix
        data = _formula_data(self.variables, values, len(df))
        typical = {str(name): value for name, value in self.typical.items()}
        matrix = apply_formula(self.formula, self._matrix_names, data, typical)
        _require_finite(self._matrix_names, matrix, df.index)
        return matrix

    def separate(self, matrix: Floats) -> tuple[Floats, Floats | None]:
        """Return the (p, n) covariates in a `matrix`, and the sum of its offsets if it has any."""
        if (own := self.formula_columns) is None:
            return matrix, None
        return matrix[own.of_coefficients], matrix[own.offsets].sum(axis=0) if own.offsets else None


def learn_design(
    df: pd.DataFrame,
    formula: str | None,
    reserved: Sequence[Hashable],
    *,
    allow_constant: bool = False,
    strata: Sequence[Hashable] = (),
    stratum: Ints | None = None,
    max_coefficients: float = MAX_COEFFICIENTS,
) -> tuple[Design, Floats]:
    """Code the formula or, without one, every column that is not ``reserved``.

    ``allow_constant`` is for a penalised fit. It accepts a spline whose columns add up to 1, and a
    column of one level, which is then the reference and has no coefficient. It also keeps what the
    ``strata`` absorb, whose code in each row is ``stratum``.
    """
    syntax = None if formula is None else check_formula(formula, df.columns, reserved)
    if syntax is None:
        # Names never reach a formula parser here, so none can be run as code.
        used = dict.fromkeys((name for name in df.columns if name not in reserved), False)
    else:
        used = columns_used(syntax, df.columns)
    learnt = [
        learn_variable(get_column(df, name, "covariate"), in_c=in_c, allow_constant=allow_constant)
        for name, in_c in used.items()
    ]
    variables, values = [each[0] for each in learnt], [each[1] for each in learnt]
    state, own = None, None
    names: Sequence[Hashable]
    if syntax is None:
        for each in variables:
            require_few_coefficients([each.name], len(each.levels) - 1, len(df), max_coefficients)
        names, matrix = _code(variables, values, len(df))
    else:
        data = _formula_data(variables, values, len(df))
        absorbed = [] if allow_constant else _absorbed(syntax, data, strata, stratum)
        state, names, matrix = learn_formula(
            syntax, data, absorbed, max_coefficients, allow_constant=allow_constant
        )
        _require_finite(names, matrix, df.index)
        names, own = _coefficients_of_formula(syntax, state, names)
    if len(set(names)) < len(names):
        repeated = Counter(names).most_common(1)[0][0]
        raise ValueError(f"Two covariates would both be named {show(repeated)}. Rename a column.")
    frame_order = [name for name in df.columns if name in used]
    exclusive_dummies = find_exclusive_dummies(
        {x.name: column for x, column in learnt if x.discrete and x.seen == [0, 1]}
    )
    return Design(variables, list(names), state, frame_order, exclusive_dummies, own), matrix


def _coefficients_of_formula(
    syntax: Syntax, state: FormulaState, columns: list[str]
) -> tuple[list[str], FormulaColumns | None]:
    """Name the coefficients, and say which of the formula's columns each one reads."""
    assert state.widths is not None
    names: list[str] = []
    own = FormulaColumns(columns, [], [])
    for factors, width, end in zip(
        syntax.products, state.widths, accumulate(state.widths), strict=True
    ):
        places = range(end - width, end)
        if any(each.is_offset for each in factors):
            if width != 1 or factors[0].label in state.levels:
                raise ValueError(
                    f"{factors[0].label} must give one number for each row, and not a category or "
                    "several columns."
                )
            own.offsets.extend(places)
            continue
        function, suffixes = next((x.in_time for x in factors if x.in_time), None), [""]
        if function is not None and width:
            label, suffixes = ":".join(each.label for each in factors), function.suffixes
            own.time_terms.append(TimeTerm(label, function, len(names), width))
        names += [columns[place] + suffix for place in places for suffix in suffixes]
        own.of_coefficients.extend(place for place in places for _ in suffixes)
    return names, own if own.offsets or own.time_terms else None


def _unspaced(label: str) -> str:
    """Drop what Python's own way of writing a call may have changed."""
    return label.replace(" ", "").replace('"', "'")


def _absorbed(
    syntax: Syntax, data: pd.DataFrame, strata: Sequence[Hashable], stratum: Ints | None
) -> list[list[str]]:
    if stratum is None or not strata:
        return []
    first = np.unique(stratum, return_index=True)[1][stratum]

    def is_constant_in_strata(name: str) -> bool:
        codes = pd.factorize(data[name])[0]
        return np.array_equal(codes, codes[first])

    return find_absorbed(syntax, [str(name) for name in strata], is_constant_in_strata)


def _code(variables: list[Variable], values: list[Any], n: int) -> tuple[list[Hashable], Floats]:
    names: list[Hashable] = []
    rows = []
    for variable, column in zip(variables, values, strict=True):
        if variable.kind == "levels":
            names += [f"{variable.name}[T.{level}]" for level in variable.levels[1:]]
            rows += [column.codes == code for code in range(1, len(variable.levels))]
        else:
            names.append(variable.name)
            rows.append(column)
    return names, np.array(rows, dtype=np.float64).reshape(len(rows), n)


def _formula_data(variables: list[Variable], values: list[Any], n: int) -> pd.DataFrame:
    data = {str(x.name): x.in_order(column) for x, column in zip(variables, values, strict=True)}
    return pd.DataFrame(data, index=pd.RangeIndex(n), copy=False)


def _require_finite(names: Sequence[Hashable], matrix: Floats, index: pd.Index) -> None:
    for name, row in zip(names, matrix, strict=True):
        if not np.isfinite(row).all():
            column = pd.Series(row, index=index, name=name)
            advice = "The formula made them, as log(0) would, or a term that reads other rows."
            columns.refuse(column, ~np.isfinite(row), "missing or infinite value(s)", advice)
