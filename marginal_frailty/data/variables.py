"""One column that covariates are made from: what the fit saw in it, and reading it again."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.data import columns
from marginal_frailty.data.labels import warn_of_lookalikes
from marginal_frailty.messages import show

_MOST_LEVELS_WITHOUT_REPEATS = 10
_MOST_DISCRETE, _MOST_DISCRETE_IN_C = 10, 100
_IMPUTE = (
    "No row with a NaN is left out silently. Drop those rows, or impute the values several times "
    "and combine the fits with marginal_frailty.pool: see docs/missing-data.md."
)


@dataclass(frozen=True)
class Variable:
    """A column that covariates are made from."""

    name: Hashable
    kind: str  # "float", "int" or "bool" as a formula sees it, or "levels"
    levels: list[Any]  # the first is the reference
    typical: Any  # the median, or the commonest level
    order: list[Any] = field(default_factory=list)  # of an ordered column, with unused levels
    seen: list[Any] = field(default_factory=list)  # numbers: all if discrete, or else the extremes
    discrete: bool = False

    def read(self, column: pd.Series) -> Any:
        """Return the column as a clean array, or as a categorical."""
        if self.kind == "levels":
            if len(self.levels) > 1:
                codes = columns.match_labels(column, self.levels)
            else:  # only under a penalty, which would give any other level a coefficient of 0
                columns.require_present(column)
                codes = np.zeros(len(column), dtype=np.intp)
            return pd.Categorical.from_codes(codes, pd.Index(self.levels, tupleize_cols=False))
        numbers = columns.read_numbers(column, "If these are categories, use .astype('category').")
        if self.kind == "float":
            return numbers
        converted = numbers.astype(self.kind)
        return converted if (converted == numbers).all() else numbers

    def in_order(self, values: Any) -> Any:
        """Give back to what `read` returned the order of an ordered column, for comparisons."""
        if not self.order:
            return values
        return values.set_categories(pd.Index(self.order, tupleize_cols=False), ordered=True)


def learn_variable(column: pd.Series, *, in_c: bool, allow_constant: bool) -> tuple[Variable, Any]:
    """Describe a training column, and return it as `Variable.read` would."""
    columns.require_present(column, _IMPUTE)
    is_text = column.dtype.kind not in "biufcmM"
    numeric = columns.holds_numbers(column)
    if numeric and in_c and is_text:
        numeric = bool(pd.to_numeric(column.astype(object), errors="coerce").notna().all())
    if numeric:
        kind = "bool" if isinstance(column.iloc[0], bool | np.bool_) else "float"
        # Whole numbers become floats, whose powers cannot wrap round, unless they are labels.
        if in_c and kind == "float" and pd.to_numeric(column).dtype.kind in "iu":
            kind = "int"
        values = Variable(column.name, kind, [], None).read(column)
        middle = (len(values) - 1) // 2
        typical = np.partition(values, middle)[middle].item()
        most = _MOST_DISCRETE_IN_C if in_c else _MOST_DISCRETE
        # The first rows settle it for most columns.
        discrete = all(len(seen := pd.unique(some)) <= most for some in (values[:500], values))
        seen = np.sort(seen) if discrete else np.array([values.min(), values.max()])
        if in_c and not allow_constant and len(seen) == 1:
            _refuse_constant(column.name, typical)
        return Variable(column.name, kind, [], typical, [], seen.tolist(), discrete), values

    codes, labels = columns.read_labels(column)
    if len(labels) == 1 and not allow_constant:
        _refuse_constant(column.name, labels[0])
    unrepeated = len(labels) > max(_MOST_LEVELS_WITHOUT_REPEATS, len(column) / 2)
    if unrepeated or (
        len(labels) > max(50, len(column) / 10)
        and not in_c
        and not isinstance(column.dtype, pd.CategoricalDtype)
    ):
        raise ValueError(
            f"Column {show(column.name)} has {len(labels)} different values in {len(column)} rows, "
            f"such as {show(labels[0])}, so it looks like an identifier and not a covariate. Drop "
            "it, name it as cluster_col, or give a formula that leaves it out."
            + " If it is a covariate, convert it with .astype('category')."
            * (not unrepeated)
        )
    warn_of_lookalikes(column.name, labels)
    order = column.cat.categories.tolist() if getattr(column.dtype, "ordered", False) else []
    commonest = labels[np.bincount(codes).argmax()]
    variable = Variable(column.name, "levels", labels.tolist(), commonest, order)
    return variable, pd.Categorical.from_codes(codes, labels)


def _refuse_constant(name: Hashable, value: Any) -> None:
    raise ValueError(
        f"Column {show(name)} is constant: every row holds {show(value)}. Drop it, or leave it out "
        "of the formula."
    )
