"""The coefficients' names for a figure: "type=juvenile vs adult" for ``type[T.juvenile]``."""

from collections.abc import Hashable
from itertools import product
from typing import Any

from marginal_frailty.data.design import Design, Term
from marginal_frailty.data.formula.syntax import read_formula

# formulaic's name for a factor's column, and ours.
_Names = dict[str, str]


def readable_names(design: Design) -> list[str]:
    """Name each coefficient. One that is no level, and no product, keeps its name."""
    names = list(map(str, design.names))
    for term, factors in zip(design.terms, _factors(design), strict=True):
        own = [_levels(label, shown, levels, term, names) for label, shown, levels in factors]
        known = {
            ":".join(parts): " \N{MULTIPLICATION SIGN} ".join(
                x[part] for x, part in zip(own, parts, strict=True)
            )
            for parts in product(*own)
        }
        for place in term.coefficients:
            names[place] = known.get(names[place], names[place])
    # C(x) beside x, for example, must not give two rows one name.
    return names if len(set(names)) == len(names) else list(map(str, design.names))


def _factors(design: Design) -> list[list[tuple[str, Hashable, list[Any]]]]:
    """Return each term's factors: the label, the name to show, and any levels."""
    if (state := design.formula) is None:
        return [[(str(x.name), x.name, x.levels)] for x in design.variables]
    columns = frozenset(str(each.name) for each in design.variables)
    return [
        [
            (x.label, _shown(x.label, x.function, x.columns), state.levels.get(x.label, []))
            for x in factors
        ]
        for factors in read_formula(state.text, columns, tuple(state.dot)).products
    ]


def _shown(label: str, function: str | None, columns: Any) -> str:
    """Name a plain ``C(x, ...)`` by its column."""
    if function == "C" and len(columns) == 1:
        name = next(iter(columns))
        if label.replace("`", "").startswith((f"C({name})", f"C({name},")):
            return str(name)
    return label


def _levels(label: str, shown: Hashable, levels: list[Any], term: Term, names: list[str]) -> _Names:
    """Name the columns of one factor in a term. Other codings than treatment's are left alone."""
    if not levels:
        return {label: label}
    own = [names[place] for place in term.coefficients]
    coded = [x for x in levels if any(f"{label}[T.{x}]" in name for name in own)]
    reference = [x for x in levels if x not in coded]
    against = f" vs {reference[0]}" if len(reference) == 1 else ""
    within = {f"{label}[{x}]": f"{shown}={x}" for x in levels}
    return within | {f"{label}[T.{x}]": f"{shown}={x}{against}" for x in coded}
