"""Functions of jets that keep their digits where the plain formula would cancel or overflow."""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import expit

from marginal_frailty.arrays import Floats
from marginal_frailty.model.jets import Value, unary, value_of

_SERIES = [Polynomial([(-1) ** k / (k + 1) for k in range(12)]).deriv(m) for m in range(3)]
_SMALL = 0.02


def log1p_ratio(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return ``log(1 + x) / x`` and two derivatives, with all their digits down to 0."""
    small = x < _SMALL
    safe = np.where(small, 1.0, x)
    inverse = 1.0 / (1.0 + safe)
    value = np.log1p(safe) / safe
    slope = (inverse - value) / safe
    bend = -(inverse * inverse + 2.0 * slope) / safe
    near, found = np.asarray(x)[small], [np.asarray(each) for each in (value, slope, bend)]
    for series, each in zip(_SERIES, found, strict=True):
        each[small] = series(near)
    return found[0], found[1], found[2]


def log_exprel(a: Value) -> Value:
    """Return ``log(expm1(a) / a)``, which is 0 at 0."""
    x = value_of(a)
    small, square = np.abs(x) < 0.05, x * x
    size = np.where(small, 1.0, np.abs(x))
    failed = -np.expm1(-size)
    # Less x / 2, the function is even.
    series = square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))
    value = np.where(small, x / 2 + series, np.maximum(x, 0.0) + np.log(failed / size))

    def partials() -> tuple[Any, Any]:
        slope = 1.0 / failed - 1.0 / size
        slope = np.where(x > 0, slope, np.exp(-size) / -failed + 1.0 / size)
        near = 0.5 + x * (1 / 12 - square * (1 / 720 - square / 30240))
        bend = 1.0 / size**2 - np.exp(-size) / failed**2
        near_bend = 1 / 12 - square * (1 / 240 - square / 6048)
        return np.where(small, near, slope), np.where(small, near_bend, bend)

    return unary(a, value, partials)


def log_risk(a: Value) -> Value:
    """Return the log of the chance of failing, ``log(1 - exp(-H))``, where ``a = log H``."""
    return a + log_exprel(-np.exp(a))


def softplus(a: Value) -> Value:
    """Return ``log(1 + exp(a))``."""
    x = value_of(a)
    return unary(a, np.logaddexp(0.0, x), lambda: (share := expit(x), share * expit(-x)))


def log_softplus(a: Value) -> Value:
    """Return ``log(log(1 + exp(a)))``."""
    x = value_of(a)
    # Below this the function is x to round-off.
    safe = np.maximum(x, -40.0)
    inner = np.logaddexp(0.0, safe)

    def partials() -> tuple[Any, Any]:
        slope = expit(safe) / inner
        return slope, slope * (expit(-safe) - slope)

    return unary(a, np.log(inner) + (x - safe), partials)
