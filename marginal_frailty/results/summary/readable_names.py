"""The coefficients' names for a figure: "type=juvenile vs adult" for ``type[T.juvenile]``."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from marginal_frailty.data.design import Design
from marginal_frailty.data.formula.factors import Factor, column_of
from marginal_frailty.data.formula.syntax import read_formula
from marginal_frailty.data.time_effects.time_functions import TimeFunction

_TIMES = " \N{MULTIPLICATION SIGN} "
_AGAINST = " vs "
# Each of a factor's columns, by the name that it has among the coefficients.
_Names = dict[str, str]


def readable_names(design: Design) -> list[str]:
    """Name each coefficient. One that is no level, and no product, keeps its name."""
    raw, known = list(map(str, design.names)), dict(_known_names(design))
    names = [known.get(name, name) for name in raw]
    # Two codings of one column, for example, must not give two rows one name.
    return names if len(set(names)) == len(names) else raw


def _known_names(design: Design) -> Iterator[tuple[str, str]]:
    """Yield names that a coefficient may have, each with its readable form."""
    names = list(map(str, design.names))
    if (state := design.formula) is None:
        for each in design.variables:
            yield from _levels(str(each.name), str(each.name), each.levels, names).items()
        return
    columns = frozenset(str(each.name) for each in design.variables)
    products = read_formula(state.text, columns, tuple(state.dot)).products
    for term, factors in zip(design.terms, products, strict=True):
        own = [names[place] for place in term.coefficients]
        if any(x.in_time and _column(x) is None for x in factors):
            continue
        coded = [
            _levels(x.label, _column(x) or x.label, state.levels.get(x.label, []), own)
            for x in factors
        ]
        in_time = next((_in_time(x.in_time) for x in factors if x.in_time), {"": ""})
        for parts, suffix in product(product(*(x.items() for x in coded)), in_time):
            raw, readable = zip(*parts, strict=True)
            if len(parts) > 1 or in_time[suffix]:
                # Without brackets, the next factor would seem to belong to the reference.
                readable = tuple(f"({x})" if _AGAINST in x else x for x in readable)
            yield ":".join(raw) + suffix, _TIMES.join(readable) + in_time[suffix]


def _column(factor: Factor) -> str | None:
    """Return the column of a factor that is only that column, or ``C()`` of it."""
    arguments = getattr(factor.tree, "args", [])
    return column_of(arguments[0] if factor.function == "C" and arguments else factor.tree)


def _levels(label: str, shown: str, levels: list[Any], names: list[str]) -> _Names:
    """Name the columns of one factor in a term. Other codings than treatment's are left alone."""
    if not levels:
        return {label: shown}
    coded = [x for x in levels if any(f"{label}[T.{x}]" in name for name in names)]
    reference = [x for x in levels if x not in coded]
    against = f"{_AGAINST}{reference[0]}" if len(reference) == 1 else ""
    if coded:
        return {f"{label}[T.{x}]": f"{shown}={x}{against}" for x in coded}
    return {
        f"{label}[{x}]": f"{shown}={x}"
        for x in levels
        if any(f"{label}[{x}]" in name for name in names)
    }


def _in_time(function: TimeFunction) -> _Names:
    """Name the functions of time that multiply a covariate in `tt`."""
    if function.jumps:
        return {x: f"{_TIMES}t in {x[1:-1]}" for x in function.suffixes}
    clock = "log(t)" if function.takes_logs else "t"
    return {x: f"{_TIMES}spline of {clock} {x}" if x else _TIMES + clock for x in function.suffixes}
