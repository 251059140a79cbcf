"""Wording shared by errors and warnings."""

import contextlib
import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from lifelines.exceptions import StatError, StatisticalWarning

_INTERNAL = (str(Path(__file__).parent), contextlib.__file__)
_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)
_NAME, _NUMBER = r"(?<!\w)'[^']*'", r"-?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?"
_VALUES = re.compile(rf"(?:{_NAME}|{_NUMBER})(?:, (?:{_NAME}|{_NUMBER}))*(?: and \d+ more)?")


class NoMeaning(StatError, ValueError, AttributeError):  # type: ignore[misc]
    """A result that this fit does not have. As an AttributeError, it lets ``hasattr`` say so."""


@contextlib.contextmanager
def collected() -> Iterator[list[Warning]]:
    """Make `warn` add to a list instead, in this thread only. Python's filters are shared."""
    found: list[Warning] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def silenced() -> contextlib.AbstractContextManager[object]:
    """Make `warn` do nothing, in this thread only."""
    return collected()


def warn_once_each(
    found: Mapping[Any, Sequence[Warning]], noun: str, *, by_finding: bool = False
) -> None:
    """Give the warnings collected from several fits, one of each kind, naming the fits.

    ``found`` is keyed by the fits' labels, and ``noun`` names a fit, such as "fold". Warnings that
    differ only in their numbers are merged, and the first is shown. With ``by_finding``, only first
    sentences are compared, and the names that they quote may differ too.
    """
    kinds: dict[tuple[type[Warning], str, str], list[tuple[Any, str]]] = {}
    for label, own in found.items():
        for text, category in ((str(each), type(each)) for each in own):
            words = _VALUES.sub("#", _finding(text) if by_finding else text)
            names = "" if by_finding else "".join(re.findall(_NAME, text))
            kinds.setdefault((category, words, names), []).append((label, text))
    for (category, *_), alike in kinds.items():
        (first, text), labels = alike[0], dict(alike)
        where = f"{noun}{'s' * (len(labels) > 1)} {listing(labels)}"
        if any(other != text for _, other in alike):
            where += f" (the figures are those of {noun} {show(first)})"
        quoted = (name for _, other in alike for name in re.findall(_NAME, _finding(other)))
        if further := [name[1:-1] for name in dict.fromkeys(quoted) if name not in text]:
            text += f" The same warning also names {listing(further)}."
        warn(f"In {where}: {text}", category)


def _finding(message: str) -> str:
    """Return the first sentence, without any opening from `warn_once_each`."""
    return re.sub(r"^In \w+ [^:]*: ", "", message).partition(". ")[0]


def warn(message: str, category: type[Warning] = StatisticalWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    if (found := _COLLECTED.get()) is not None:
        found.append(category(message))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INTERNAL):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: object) -> str:
    """Quote a value as the user would type it."""
    return repr(value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value)


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values."""
    items = list(values)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """Name the known value nearest to ``name``, or list the known ones."""
    spellings = {str(value).strip().lower(): value for value in known}
    nearest = difflib.get_close_matches(str(name).strip().lower(), spellings, n=1)
    if nearest:
        return f"Did you mean {show(spellings[nearest[0]])}?"
    return f"The choices are {listing(spellings.values())}."


def is_number(value: object) -> TypeGuard[float]:
    """Tell whether an argument is a number. True and False are not."""
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def require_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not among ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{argument} must be one of {listing(choices)}, not {show(value)}.")


def require_count(argument: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(
            f"{argument} must be a whole number of at least {least}, not {show(value)}."
        )


def require_flag(argument: str, value: object) -> None:
    """Refuse anything but True or False, since a string such as "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{argument} must be True or False, not {show(value)}.")
