"""Telling a refusal from an accident, and comparing answers of any type."""

import contextlib
import dataclasses
import io
import traceback
import warnings
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning, StatError, StatisticalWarning
from lifelines.statistics import StatisticalResult
from matplotlib import pyplot

import marginal_frailty

PACKAGE = str(Path(marginal_frailty.__file__).parent)
RTOL, ATOL = 1e-4, 1e-6


class Refusal(str):
    """The message of an error that the package meant to raise."""


class Accident(str):
    """The traceback of any other error, or of a warning from a library."""


def _is_meant(error):
    """NumPy's and pandas' errors are ValueErrors too, but come from no ``raise`` of ours."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    ours = last.filename.startswith(PACKAGE) and last.line.startswith("raise ")
    usual = isinstance(error, ValueError | TypeError | StatError | NotImplementedError)
    return ours and usual and (error.__cause__ is None or _is_meant(error.__cause__))


def attempt(call, *arguments):
    """Return a call's result, or else what it printed, or else its refusal or accident."""
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as printed:
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", StatisticalWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            result = call(*arguments)
        except Exception as error:
            return Refusal(error) if _is_meant(error) else Accident(traceback.format_exc(-4))
        finally:
            pyplot.close("all")
    return printed.getvalue() if result is None else result


def numbers(answer):
    """Return all the numbers in an answer, in one array."""
    if isinstance(answer, pd.DataFrame):
        answer = answer.select_dtypes(["number", "bool"])
    if isinstance(answer, Real | np.bool_ | np.ndarray | pd.Series | pd.DataFrame):
        return np.asarray(answer, dtype=float).ravel()
    if isinstance(answer, StatisticalResult):
        answer = [answer.test_statistic, answer.p_value]
    elif dataclasses.is_dataclass(answer):
        answer = [value for name, value in vars(answer).items() if not name.startswith("_")]
    elif isinstance(answer, dict):
        answer = list(answer.values())
    elif not isinstance(answer, list | tuple):
        answer = []
    return np.concatenate([[], *map(numbers, answer)])


def differences(found, expected):
    """Describe each of the answers ``found`` that is not the one expected."""
    return [
        f"{name}:\n{found[name]}\nagainst\n{expected[name]}"
        for name in found
        if not _agree(found[name], expected[name])
    ]


def _agree(one, other):
    if isinstance(one, Refusal) or isinstance(other, Refusal):
        return type(one) is type(other)
    if isinstance(one, str) or isinstance(other, str):
        return type(one) is type(other) and one == other
    one, other = numbers(one), numbers(other)
    return one.shape == other.shape and np.allclose(one, other, RTOL, ATOL, equal_nan=True)
