"""Wording shared by errors and warnings."""

import contextlib
import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

import numpy as np
from lifelines.exceptions import StatError, StatisticalWarning

_INTERNAL = (str(Path(__file__).parent), contextlib.__file__)
_SILENT = ContextVar("silent", default=False)


class NoMeaning(StatError, ValueError, AttributeError):  # type: ignore[misc]
    """A result that this fit does not have. As an AttributeError, it lets ``hasattr`` say so."""


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Make `warn` do nothing, in this thread only. Python's warning filters are shared by all."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def warn(message: str, category: type[Warning] = StatisticalWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    if _SILENT.get():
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
