"""Refusing a term with too many coefficients, before any of its columns is made."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.data.formula.factors import Factor, unwrap
from marginal_frailty.data.formula.syntax import Syntax
from marginal_frailty.messages import listing

MAX_COEFFICIENTS = 500


def require_few_coefficients(
    columns: Sequence[Hashable], count: int, n_rows: int, most: float, term: str | None = None
) -> None:
    """Refuse a column, or a ``term`` made from some columns, that has too many coefficients."""
    if count <= most:
        return
    subject = f"Column {listing(columns)} has so many different values that it"
    cure = "Drop it, or list the covariates in formula"
    if term is not None:
        subject = f"The term {term}, of column{'s' * (len(columns) > 1)} {listing(columns)},"
        cure = "Leave the term out, or merge levels"
    raise ValueError(
        f"{subject} would have up to {count:,} coefficients, over the limit of {most:,.0f} for one "
        f"term. {cure}. Dates and measurements belong in a model as numbers, and groups such as "
        "centres as strata or cluster_col. To fit it as it is, raise "
        f"fit_options={{'max_coefficients': ...}}; each copy of these covariates takes "
        f"{count * n_rows * 8e-9:,.2f} GB, and a fit makes several."
    )


def require_small_terms(
    syntax: Syntax, values: Mapping[str, Any], n_rows: int, most: float
) -> None:
    """Check each term of a formula, from the ``values`` of its factors."""
    sizes = {x.label: _size(x, values[alias]) for alias, x in syntax.factors.items()}
    for factors in syntax.products:
        own = [sizes[each.label] for each in factors]
        # Alone, a category has a reference level. In an interaction it may have none.
        count = math.prod(size - (has_levels and len(own) == 1) for size, has_levels in own)
        columns = list(dict.fromkeys(name for each in factors for name in each.columns))
        require_few_coefficients(columns, count, n_rows, most, ":".join(x.label for x in factors))


def _size(factor: Factor, values: Any) -> tuple[int, bool]:
    """Return a factor's number of columns or of levels, and whether they are levels."""
    own = unwrap(values)
    if isinstance(own, dict):
        return len(own), False
    if np.ndim(own) > 1:
        return np.shape(own)[1], False
    is_c = factor.function == "C" or (factor.function == "I" and own is not values)
    column = pd.Series(own)
    return (column.nunique(), True) if is_c or column.dtype.kind not in "biuf" else (1, False)
