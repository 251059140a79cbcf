"""Reading one column as numbers, times, events or labels, or saying why it cannot be."""

import re
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.frames import is_blank
from marginal_frailty.messages import show, suggestion

_EVENT_WORDS = {"true": 1, "yes": 1, "1": 1, "1.0": 1, "false": 0, "no": 0, "0": 0, "0.0": 0}
_LOOKS_NUMERIC = re.compile(r"[\s'+\-\u2212$€£]*[.,]?\d[\d\s.,'\u2019]*([eE][+-]?\d+)?[\s%$€£]*")
_WORDS_FOR_MISSING = {"n/a", "#n/a", "na", "nan", "null", "none", "missing", "?", ".", "-", "--"}
_FILL_OR_DROP = "Fill them in or drop the rows; no row with a NaN is left out silently."
_MOST_STATUSES = 20
_DAY = pd.Timedelta(days=1)


def refuse(column: pd.Series, bad: Bools, what: str, advice: str = "") -> NoReturn:
    """Raise an error with the column's name, the number of bad values and the first of them."""
    first, count = int(bad.argmax()), int(bad.sum())
    raise ValueError(
        f"Column {show(column.name)} has {count} {what.replace('(s)', 's' * (count > 1))}, such as "
        f"{show(column.iloc[first])} in row {show(column.index[first])}. {advice}".strip()
    )


def require_present(column: pd.Series, advice: str = _FILL_OR_DROP) -> None:
    """Refuse missing values."""
    if (missing := is_blank(column)).any():
        if missing.all() and len(column) > 1:
            advice = "The whole column is empty, as after a trailing separator in a file. Drop it."
        refuse(column, missing, "missing value(s)", advice)
    _require_single_values(column)


def _require_single_values(column: pd.Series) -> None:
    if pd.api.types.infer_dtype(column) not in {"mixed", "mixed-integer", "unknown-array"}:
        return
    nested = np.array([not pd.api.types.is_hashable(value) for value in column.tolist()], bool)
    if nested.any():
        advice = "Unpack it into columns, drop it, or list the covariates in formula."
        refuse(column, nested, "value(s) that cannot be read as a number or a label", advice)


def _plain(column: pd.Series) -> pd.Series:
    """Strip the categorical, Arrow or object wrapping from a column with no missing values."""
    if column.dtype.kind in "biufmM":
        return column
    return column.astype(object).infer_objects()


def is_timedelta(column: pd.Series) -> bool:
    """Tell whether `read_numbers` turns this column into days."""
    return bool(_plain(column.iloc[:1]).dtype.kind == "m")


def is_date(column: pd.Series) -> bool:
    """Tell whether the column holds dates or timestamps."""
    return column.dtype.kind == "M" or hasattr(column.iloc[0], "toordinal")


def _parse(distinct: Any) -> Floats:
    """Parse each distinct value; NaN where it is no number."""

    def parse(value: Any) -> float:
        try:
            return np.nan if isinstance(value, str) and "_" in value else float(value)
        except (TypeError, ValueError):
            return np.nan

    return np.array([parse(value) for value in distinct], dtype=np.float64)


def read_numbers(column: pd.Series, advice: str = "") -> Floats:
    """Return finite floats. Text is parsed, and time spans are in days."""
    require_present(column)
    plain = _plain(column)
    if plain.dtype.kind == "m":
        numbers: Floats = (pd.to_timedelta(plain.to_numpy()) / _DAY).to_numpy(dtype=np.float64)
    elif plain.dtype.kind in "biuf":
        numbers = plain.to_numpy(dtype=np.float64)
    elif is_date(plain):
        everything = np.ones(len(column), dtype=bool)
        refuse(column, everything, "date(s)", "Subtract a starting date to get a time span.")
    elif plain.dtype.kind == "c":
        refuse(column, np.ones(len(column), dtype=bool), "complex number(s)")
    else:
        codes, distinct = pd.factorize(plain)
        numbers = _parse(distinct)[codes]
        if np.isnan(numbers).any():
            hint = "Write numbers with a decimal point, and mark missing ones as NaN. "
            refuse(column, np.isnan(numbers), "non-numeric value(s)", hint + advice)
    if not np.isfinite(numbers).all():
        what = "missing (NaN) value(s)" if np.isnan(numbers).any() else "infinite value(s)"
        refuse(column, ~np.isfinite(numbers), what)
    return numbers


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether a column with no missing values is meant as numbers, despite any typos."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    plain = _plain(column)
    if plain.dtype.kind in "biufcmM" or is_date(plain):
        return True
    counts = plain.value_counts(sort=False)
    texts = [str(value) for value in counts.index]
    numeric = ~np.isnan(_parse(counts.index))
    numeric |= [_LOOKS_NUMERIC.fullmatch(text) is not None for text in texts]
    blank = np.array([text.strip().lower() in _WORDS_FOR_MISSING for text in texts])
    return bool(counts[numeric].sum() > counts[~numeric & ~blank].sum() or numeric.mean() > 0.5)


def read_times(column: pd.Series, known: Floats | None = None) -> Floats:
    """Return times that are not negative. ``known`` are a fit's, if these are to be looked up."""
    times = read_numbers(column)
    if (times < 0).any():
        refuse(column, times < 0, "negative value(s)", "Times are counted from zero.")
    if _float_type(column) != np.float32:
        return times
    # A single-precision 0.1 must still be found at time 0.1, unless the fit was given it already
    # widened to 0.10000000149, as by scikit-survival's Surv.
    distinct, codes = np.unique(times.astype(np.float32), return_inverse=True)
    shortest: Floats = distinct.astype(str).astype(np.float64)[codes]
    return shortest if known is None else np.where(np.isin(times, known), times, shortest)


def _float_type(column: pd.Series) -> type[np.floating[Any]]:
    dtype = column.dtype
    dtype = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    if str(dtype).startswith(("float32", "Float32", "float[pyarrow]", "Sparse[float32")):
        return np.float32
    return np.float16 if str(dtype).startswith(("float16", "halffloat")) else np.float64


def precision(column: pd.Series) -> float:
    """Return the relative rounding error of a column's dtype, or 0 for doubles."""
    # For single precision, allow also for the sums that made a stop. Half precision is too coarse
    # for that.
    shares: dict[type, float] = {np.float32: 2.0**-21, np.float16: 2.0**-11}
    return shares.get(_float_type(column), 0.0)


def read_positions(column: pd.Series) -> Floats:
    """Return positions on a line: numbers, dates in days, or the ranks of ordered categories."""
    require_present(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return np.asarray(column.cat.codes, dtype=np.float64)
    if is_date(plain := _plain(column)):
        dates = pd.to_datetime(plain.to_numpy(), utc=True)
        return np.asarray(((dates - dates.min()) / _DAY), dtype=np.float64)
    return read_numbers(column, "Convert dates with pd.to_datetime, or use an ordered categorical.")


def read_events(column: pd.Series) -> Bools:
    """Return whether each row ends in an event."""
    require_present(column)
    plain = _plain(column)
    if plain.dtype.kind in "biuf":
        coded = plain.to_numpy(dtype=np.float64)
    else:
        codes, distinct = pd.factorize(plain)
        words = [_EVENT_WORDS.get(str(value).strip().lower(), np.nan) for value in distinct]
        coded = np.array(words)[codes]
    events: Bools = coded == 1
    if (bad := ~events & (coded != 0)).any():
        advice = "Code an event as 1, True or 'yes', and censoring as 0, False or 'no'."
        if set(_parse(pd.unique(plain[bad]))) == {2.0} and not (coded == 0).any():
            advice += " If it is coded 1/2, with 2 for an event, subtract 1."
        elif _may_be_causes(plain, coded):
            advice += " If these are causes of failure, use CompetingRisksFitter."
        refuse(column, bad, "value(s) that cannot be read as event or censored", advice)
    return events


def _may_be_causes(plain: pd.Series, coded: Floats) -> bool:
    """Tell whether an event column looks like causes: over two values, but only a few."""
    known = np.isin(coded, [0, 1])
    others = pd.unique(plain[~known])
    count = len(np.unique(coded[known])) + len({str(value).strip().lower() for value in others})
    return 2 < count <= _MOST_STATUSES and not np.nan_to_num(np.modf(_parse(others))[0]).any()


def read_weights(column: pd.Series) -> Floats:
    """Return positive weights."""
    weights = read_numbers(column)
    if (weights <= 0).any():
        refuse(column, weights <= 0, "zero or negative value(s)", "Weights must be positive.")
    return weights


def sort_key(label: Any) -> tuple[bool, Any]:
    """Order labels of mixed types: numbers first, then the rest as text."""
    is_number = isinstance(label, int | float | np.number)
    return not is_number, label if is_number else str(label)


def read_labels(column: pd.Series, *, sort: bool = True) -> tuple[Ints, pd.Index]:
    """Return a code for each row, and the labels that occur. Categories keep their own order."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    _require_single_values(column)
    codes, labels = pd.factorize(column, sort=sort and is_categorical)
    if not isinstance(labels.dtype, np.dtype):
        labels = pd.Index(labels.tolist(), tupleize_cols=False)
    if codes.min() < 0 or (labels.dtype.kind == "O" and is_blank(labels.to_series()).any()):
        require_present(column)
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        refuse(column, np.isinf(labels)[codes], "infinite value(s)")
    if sort and not is_categorical:
        keys = [sort_key(label) for label in labels]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
        codes, labels = np.argsort(order)[codes], labels[order]
    return codes, labels


def match_labels(column: pd.Series, known: Sequence[Any]) -> Ints:
    """Return each row's position among the ``known`` labels."""
    codes, labels = read_labels(column, sort=False)
    positions = {label: position for position, label in enumerate(known)}
    found: Ints = np.array([positions.get(label, -1) for label in labels])[codes]
    if (unseen := found < 0).any():
        hint = suggestion(column.iloc[int(unseen.argmax())], known)
        refuse(column, unseen, "value(s) not seen in the fit", hint)
    return found
