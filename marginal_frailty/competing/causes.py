"""Reading a column of causes, and the arguments that name causes."""

import difflib
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Ints
from marginal_frailty.data.columns import read_labels, refuse
from marginal_frailty.data.frames import is_blank
from marginal_frailty.data.labels import spelling, warn_of_lookalikes
from marginal_frailty.messages import collected, listing, show, suggestion, warn, warn_once_each

_Result = TypeVar("_Result")
_MOST_CAUSES, _FEW_CAUSES = 100, 10
_WORDS_FOR_NONE = {"censored", "censor", "censoring", "cens", "alive", "none", "no event"}
_WORDS_FOR_MISSING = {"nan", "na", "n/a", "#n/a", "<na>", "null", "missing", "?", "", "unknown"}
_CODES_FOR_MISSING = {-9, -99, -999, -9999}


@dataclass(frozen=True)
class Causes:
    """The labels of a column of causes."""

    column: Hashable
    labels: list[Hashable]
    censored: Hashable
    codes: Ints  # by row: the place among the labels, or -1 if censored

    @classmethod
    def read(cls, column: pd.Series, censored: Any) -> "Causes":
        """Check the column, and the label that means no event."""
        if not pd.api.types.is_hashable(censored):
            raise TypeError(f"censored must be one label, not a {type(censored).__name__}.")
        if (blank := is_blank(column)).any():
            advice = (
                "If a blank means no event, fill it with a label, and pass that as censored. If "
                "the cause is unknown, give it a label of its own."
            )
            refuse(column, blank, "missing value(s)", advice)
        codes, index = read_labels(column)
        found = index.tolist()
        labels = [label for label in found if label not in {censored}]
        if not labels:
            raise ValueError(
                f"Column {show(column.name)} has no events: all {len(column)} rows hold "
                f"censored={show(censored)}."
            )
        if len(labels) > np.clip(len(column) / 2, _FEW_CAUSES, _MOST_CAUSES):
            raise ValueError(
                f"Column {show(column.name)} (event_col) has {len(found)} different values, such "
                f"as {listing(labels, 3)}, so it does not look like a column of causes. Check the "
                "order of the arguments, or group the causes."
            )
        if len(labels) == len(found) and censored is not None:
            _doubt_censored(column.name, labels, censored)
        warn_of_lookalikes(column.name, index)
        if odd := [label for label in labels if _means_no_cause(label, labels, censored)]:
            warn(
                f"Column {show(column.name)} has the cause {show(odd[0])}, which looks like a "
                "missing value or a censoring. It is fitted as a cause of its own, which lowers "
                "the incidences of the others. If those rows had no event, label them as censored."
            )
        places = np.array([labels.index(label) if label in labels else -1 for label in found])
        return cls(column.name, labels, censored, places[codes])

    def statuses(self, cause: Hashable) -> list[Hashable]:
        """Return the labels as one cause's fit reads them."""
        return [cause, self.censored, *(label for label in self.labels if label != cause)]

    def count(self, cause: Hashable) -> int:
        """Count the rows that end in a cause."""
        return int(np.count_nonzero(self.codes == self.labels.index(cause)))

    def named(self, argument: str, value: Any) -> Hashable:
        """Return the cause that an argument names."""
        return named_cause(argument, value, self.labels, self.column, self.censored)

    def by_cause(self, argument: str, value: Any, needed: list[Hashable]) -> dict[Hashable, Any]:
        """Read an argument that is one value for all causes, or a dict with one for each."""
        if not isinstance(value, Mapping):
            return dict.fromkeys(needed, value)
        given = {self.named(f"A key of {argument}", key): own for key, own in value.items()}
        if missing := [cause for cause in needed if cause not in given]:
            raise ValueError(
                f"{argument} has no entry for cause {listing(missing)} of column "
                f"{show(self.column)}. A dict needs one for each cause."
            )
        return {cause: given[cause] for cause in needed}


def _means_no_cause(label: Any, labels: list[Hashable], censored: Hashable) -> bool:
    """Tell whether a label is a usual word or code for a missing value or for no event."""
    if isinstance(label, str):
        return spelling(label) in _WORDS_FOR_MISSING | _WORDS_FOR_NONE
    if not isinstance(label, Real):
        return False
    return label in _CODES_FOR_MISSING or (label == 0 and censored is None and len(labels) > 2)


def _doubt_censored(column: Hashable, labels: list[Hashable], censored: Hashable) -> None:
    """Refuse a label for censoring that seems misspelt, or warn that no row has it."""
    keys = {str(spelling(label)): label for label in labels}
    alike = [label for label in labels if spelling(label) == spelling(censored)]
    if isinstance(censored, str):
        alike += [keys[x] for x in difflib.get_close_matches(str(spelling(censored)), keys, 1, 0.7)]
    alike += [label for key, label in keys.items() if key in _WORDS_FOR_NONE]
    absent = f"No row of column {show(column)} holds censored={show(censored)}"
    if alike or all(isinstance(label, str) != isinstance(censored, str) for label in labels):
        hint = f"Did you mean {show(alike[0])}?" if alike else f"Its labels are {listing(labels)}."
        raise ValueError(
            f"{absent}. {hint} Pass the label that means no event, or censored=None if everyone "
            "had one."
        )
    warn(
        f"{absent}, so all its labels are read as causes: {listing(labels)}. If one of them means "
        "no event, pass it as censored. If everyone had an event, pass censored=None."
    )


def named_cause(
    argument: str, value: Any, labels: list[Hashable], column: Hashable, censored: Hashable
) -> Hashable:
    """Return the label that equals ``value``, or say that it is no cause."""
    hint = suggestion(value, labels)
    if pd.api.types.is_hashable(value):
        if (label := dict(zip(labels, labels, strict=True)).get(value)) is not None:
            return label
        if value is not None and value in {censored}:
            hint = f"That is the label for censoring; the causes are {listing(labels)}."
    raise ValueError(
        f"{argument} is {show(value)}, which is not a cause in column {show(column)}. {hint}"
    )


def for_each_cause(
    causes: Iterable[Hashable], task: Callable[[Hashable], _Result]
) -> list[_Result]:
    """Do a task for each cause, so that its warnings and errors name the cause."""
    results, found = [], {}
    try:
        for cause in causes:
            with collected() as found[cause]:
                results.append(task(cause))
    except (ValueError, TypeError, NotImplementedError) as error:
        error.args = (f"In cause {show(cause)}: {error}",)
        raise
    finally:
        warn_once_each(found, "cause")
    return results
