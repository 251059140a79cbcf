"""Reading scikit-learn's ``X``, and the arrays that come beside it."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data import columns
from marginal_frailty.data.formula.state import check_formula
from marginal_frailty.data.formula.syntax import has_dot
from marginal_frailty.data.frames import is_blank
from marginal_frailty.messages import listing, show

_KEEP_NAMES = (
    "A scaler or another step of a Pipeline removes them, unless you call "
    "set_output(transform='pandas') on the pipeline. RFE always removes them: there, put the "
    "column first and give its position."
)


def match_columns(frame: pd.DataFrame, known: list[Hashable]) -> pd.DataFrame:
    """Match a frame to the fit's columns: by label if it has the same ones, or else by position."""
    labels = frame.columns.tolist()
    if set(labels) == set(known):
        return frame
    moved = [new for new, old in zip(labels, known, strict=True) if new != old and new in known]
    if moved and labels != list(range(len(labels))):
        raise ValueError(
            f"X has the columns {listing(labels)}, but the fit had {listing(known)}. Pass the same "
            "columns, or an array to match them by position."
        )
    return frame.set_axis(pd.Index(known, tupleize_cols=False), axis=1)


def require_no_empty_row(frame: pd.DataFrame) -> None:
    """Refuse a row that the fitter would skip, leaving its results out of step with ``y``."""
    if np.all([is_blank(column) for _, column in frame.items()], axis=0).any():
        columns.require_present(frame.iloc[:, 0])


def require_names(labels: list[Hashable], absent: list[str], formula: str | None) -> None:
    """Say so if an earlier step removed or changed names that the parameters use.

    ``labels`` are the columns of ``X``, and ``absent`` the names that were not found among them.
    """
    text = formula if isinstance(formula, str) else ""
    quoted = re.findall(r"[`'\"]([^`'\"]*)(?=[`'\"])", text)
    if not any(isinstance(label, str) for label in labels):
        if absent:
            raise ValueError(
                f"Column {show(absent[0])} is not in the data: X has no column names. {_KEEP_NAMES}"
            )
        # A formula can name a numbered column only in quotes.
        if re.search(r"[^\W\d]", text) and not set(quoted) & set(map(str, labels)):
            raise ValueError(
                f"The formula {show(formula)} needs column names, but X has none. {_KEEP_NAMES}"
            )
    bare = re.findall(r"\b[^\W\d]\w*\b(?![(=])", re.sub(r"([`'\"]).*?\1", "", text))
    for name in [*absent, *bare]:
        renamed = [label for label in labels if str(label).endswith(f"__{name}")]
        if renamed and name not in labels:
            raise ValueError(
                f"Column {show(name)} is not in the data, but {show(renamed[0])} is. Give the "
                "ColumnTransformer verbose_feature_names_out=False to keep the names."
            )


def attach(frame: pd.DataFrame, name: str, values: Any) -> str:
    """Add a column by position, under a name that the frame does not use yet."""
    values = values.array if isinstance(values, pd.Series) else values
    values = values if isinstance(values, list) or hasattr(values, "dtype") else np.asarray(values)
    if np.shape(values)[:1] != (len(frame),) or getattr(values, "ndim", 1) != 1:
        raise ValueError(f"{name} has shape {np.shape(values)}, but X has {len(frame)} rows.")
    while name in frame.columns:
        name += "_"
    frame[name] = values
    return name


def set_aside(
    frame: pd.DataFrame, name: Hashable, formula: str | None
) -> tuple[pd.DataFrame, str | None]:
    """Return a frame and a formula in which a column is a covariate only where it is named."""
    if formula is None:
        return frame.drop(columns=[name]), None
    syntax = check_formula(formula, frame.columns, reserved=frame.columns)
    if not any(str(name) in factor.columns for factor in syntax.written.values()):
        return frame.drop(columns=[name]), formula
    is_term = [str(name)] in ([factor.label for factor in each] for each in syntax.products)
    return frame, f"({formula}) - `{name}`" if has_dot(formula) and not is_term else formula


def read_sample_weight(column: pd.Series) -> Floats:
    """Return weights, of which some may be zero."""
    weights = columns.read_numbers(column)
    if (weights < 0).any():
        columns.refuse(column, weights < 0, "negative value(s)")
    if not weights.any():
        raise ValueError("sample_weight must hold at least one non-zero weight.")
    return weights
