"""Forward-mode automatic differentiation, to second order.

A jet is an array that carries its first and second derivatives. A margin or a frailty states its
formula once, with NumPy's operators and elementary functions. Given jets in place of arrays, the
same lines yield exact derivatives.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

Value: TypeAlias = Any  # a number, an array or a Jet
_Partials: TypeAlias = tuple[Sequence[Any], Mapping[tuple[int, int], Any]]

# Second derivatives are kept only where they involve one of the first so many variables.
_LEADING = 2


class Jet:
    """A value, and its derivatives in numbered variables. Those left out are zero."""

    __slots__ = ("first", "second", "value")

    def __init__(
        self, value: Any, first: dict[int, Any], second: dict[tuple[int, int], Any] | None
    ) -> None:
        self.value = value
        self.first = first
        self.second = second  # keyed by (i, j) with i <= j; None if they are not wanted

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if options.get("out", [None])[0] is inputs[0]:
            del options["out"]  # ``array += jet`` binds the name to a new jet
        if method != "__call__" or options or ufunc not in _RULES:
            raise TypeError(f"The library cannot take derivatives through numpy.{ufunc.__name__}.")
        return _RULES[ufunc](*inputs)

    def __add__(self, other: Value) -> Value:
        return _add(self, other)

    def __sub__(self, other: Value) -> Value:
        return _subtract(self, other)

    def __rsub__(self, other: Value) -> Value:
        return _subtract(other, self)

    def __mul__(self, other: Value) -> Value:
        return _multiply(self, other)

    def __truediv__(self, other: Value) -> Value:
        return _divide(self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return _divide(other, self)

    def __pow__(self, exponent: float) -> Value:
        return _power(self, exponent)

    def __neg__(self) -> Value:
        return _multiply(self, -1.0)

    __radd__, __rmul__ = __add__, __mul__


def variable(index: int, value: Any, slope: Any = 1, bend: Any = None, *, order: int = 2) -> Jet:
    """Return a function of one variable, by default the variable itself."""
    second = {} if bend is None else {(index, index): bend}
    return Jet(value, {index: slope}, second if order > 1 else None)


def value_of(x: Value) -> Any:
    """Return the plain value."""
    return x.value if isinstance(x, Jet) else x


def slope_of(x: Value, i: int, j: int | None = None) -> Any:
    """Return a first or second derivative."""
    if not isinstance(x, Jet):
        return 0.0
    return x.first.get(i, 0.0) if j is None else (x.second or {}).get((i, j), 0.0)


def _times(a: Any, b: Any) -> Any:
    # The integer 1 marks a factor that costs nothing.
    return b if type(a) is int and a == 1 else a if type(b) is int and b == 1 else a * b


def _accumulate(sums: dict[Any, Any], key: Any, term: Any) -> None:
    sums[key] = sums[key] + term if key in sums else term


def compose(value: Any, arguments: Sequence[Value], partials: Callable[[], _Partials]) -> Value:
    """Apply the chain rule to a function with this ``value``.

    ``partials`` returns its slope in each argument, and its second derivatives by (a, b), a <= b.
    """
    jets = {a: x for a, x in enumerate(arguments) if isinstance(x, Jet)}
    if not jets:
        return value
    slopes, bends = partials()
    first: dict[int, Any] = {}
    for a, x in jets.items():
        for i, slope in x.first.items():
            _accumulate(first, i, _times(slopes[a], slope))
    if any(x.second is None for x in jets.values()):
        return Jet(value, first, None)
    second: dict[tuple[int, int], Any] = {}
    for a, x in jets.items():
        for key, bend in (x.second or {}).items():
            _accumulate(second, key, _times(slopes[a], bend))
        turned: dict[int, Any] = {}  # the slope of slopes[a] in each leading variable
        for b, y in jets.items():
            if (bend := bends.get((min(a, b), max(a, b)))) is not None:
                for i in (i for i in y.first if i < _LEADING):
                    _accumulate(turned, i, _times(bend, y.first[i]))
        for i, change in turned.items():
            for j in (j for j in x.first if j >= i):
                _accumulate(second, (i, j), _times(change, x.first[j]))
    return Jet(value, first, second)


def unary(x: Value, value: Any, partials: Callable[[], tuple[Any, Any]]) -> Value:
    """Apply the chain rule to a function of one argument, with its two derivatives."""

    def both() -> _Partials:
        slope, bend = partials()
        return [slope], {(0, 0): bend}

    return compose(value, [x], both)


def where(condition: Any, a: Value, b: Value) -> Value:
    """Choose by element. What is not chosen may be infinite or NaN."""
    value = np.where(condition, value_of(a), value_of(b))
    jets = [x for x in (a, b) if isinstance(x, Jet)]
    if not jets:
        return value

    def choose(*key: int) -> Any:
        return np.where(condition, slope_of(a, *key), slope_of(b, *key))

    first = {i: choose(i) for i in sorted({i for x in jets for i in x.first})}
    if any(x.second is None for x in jets):
        return Jet(value, first, None)
    keys = sorted({key for x in jets for key in x.second or {}})
    return Jet(value, first, {key: choose(*key) for key in keys})


def _add(a: Value, b: Value) -> Value:
    return compose(value_of(a) + value_of(b), [a, b], lambda: ([1, 1], {}))


def _subtract(a: Value, b: Value) -> Value:
    return compose(value_of(a) - value_of(b), [a, b], lambda: ([1, -1.0], {}))


def _multiply(a: Value, b: Value) -> Value:
    x, y = value_of(a), value_of(b)
    return compose(x * y, [a, b], lambda: ([y, x], {(0, 1): 1}))


def _divide(a: Value, b: Value) -> Value:
    return _multiply(a, _power(b, -1.0) if isinstance(b, Jet) else 1.0 / b)


def _power(a: Jet, exponent: float) -> Value:
    x = a.value
    slope = exponent * x ** (exponent - 1.0)
    return unary(a, x**exponent, lambda: (slope, (exponent - 1.0) * slope / x))


def _exponential(a: Jet, value: Any, slope: Any) -> Value:
    return unary(a, value, lambda: (slope, slope))


def _logarithm(a: Jet, value: Any, slope: Any) -> Value:
    return unary(a, value, lambda: (slope, -slope * slope))


_RULES: dict[np.ufunc, Callable[..., Value]] = {
    np.add: _add,
    np.subtract: _subtract,
    np.multiply: _multiply,
    np.divide: _divide,
    np.power: _power,
    np.negative: lambda a: -a,
    np.sqrt: lambda a: _power(a, 0.5),
    np.exp: lambda a: _exponential(a, value := np.exp(a.value), value),
    np.expm1: lambda a: _exponential(a, np.expm1(a.value), np.exp(a.value)),
    np.log: lambda a: _logarithm(a, np.log(a.value), 1.0 / a.value),
    np.log1p: lambda a: _logarithm(a, np.log1p(a.value), 1.0 / (1.0 + a.value)),
}
