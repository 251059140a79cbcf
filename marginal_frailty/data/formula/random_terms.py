"""Cutting lme4's random terms, such as ``(1 + x | a)``, out of a formula.

formulaic then reads each side of a bar as a formula of its own.
"""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NoReturn

from marginal_frailty.data.formula.formula_errors import outside_code
from marginal_frailty.data.formula.state import check_formula
from marginal_frailty.data.formula.syntax import QUOTED, has_dot
from marginal_frailty.messages import show

_FORM = "Write each random term in its own brackets, and add it with +, as in x + (1 + x | centre)."
_DOT = re.compile(rf"{QUOTED.pattern}|(?<![\w.)\]`'\"])\.(?![\w.])")


@dataclass(frozen=True)
class RandomTerm:
    """Effects that vary between the levels of one grouping."""

    columns: list[Hashable]  # whose combinations are the levels
    intercept: bool
    slopes: str | None  # the left of the bar, if it has more than the intercept
    correlated: bool


def split_formula(text: str | None, columns: Sequence[Hashable]) -> tuple[str, list[RandomTerm]]:
    """Return the fixed part of a formula, and its random terms with ``a/b`` written out."""
    if not isinstance(text, str):
        raise TypeError(
            "formula must be a string with a random term, such as 'x + (1 | centre)', not "
            f"{show(text)}."
        )
    if _calls(text, "tt"):
        _refuse(
            text,
            "MixedEffectsFitter does not take tt(). Split the rows at chosen times, make a column "
            "for each period, and use fit_time_varying; or use SharedFrailtyFitter.",
        )
    if "~" in outside_code(text).lstrip()[1:]:
        _refuse(text, "It must be a right-hand side only, such as 'x + (1 | centre)'.")
    fixed, terms = [], list[RandomTerm]()
    for piece in _summands(text.strip().removeprefix("~")):
        operators = outside_code(piece)
        if "|" not in operators:
            fixed.append(piece)
            continue
        depths, bars = _depths(operators), list(re.finditer(r"\|\|?", operators))
        close = depths.index(0) if 0 in depths else 0
        rest, bar = piece[close + 1 :].strip(), bars[0]
        whole = piece[0] == "(" and bar.start() < close and rest[:1] in {"", "-"}
        if not whole or len(bars) > 1 or depths[bar.start()] != 1:
            _refuse(text, _FORM)
        left, right = piece[1 : bar.start()].strip(), piece[bar.end() : close].strip()
        terms += _read_term(text, left, right, columns, correlated=bar[0] == "|")
        fixed += [f"1 {rest}"] * bool(rest)
    if not terms:
        _refuse(
            text,
            "It has no random term, such as (1 | centre). Without one the model is Cox's: use "
            "MarginalFrailtyFitter(margins='hazards').",
        )
    groupings = dict.fromkeys(name for term in terms for name in term.columns)
    others = f"(.{''.join(f' - `{name}`' for name in groupings)})"
    return _DOT.sub(lambda x: others if x[0] == "." else x[0], " + ".join(fixed) or "1"), terms


def _refuse(text: str, problem: str) -> NoReturn:
    raise ValueError(f"Cannot use the formula {show(text)}. {problem}")


def _calls(text: str, function: str) -> bool:
    return bool(re.search(rf"(?<![\w.]){function}\s*\(", QUOTED.sub("_", text)))


def _depths(operators: str) -> list[int]:
    return list(accumulate((char == "(") - (char == ")") for char in operators))


def _summands(text: str) -> Iterator[str]:
    """Cut a formula at each plus sign that is outside all brackets."""
    operators, start = outside_code(text) + "+", 0
    for place, (char, depth) in enumerate(zip(operators, _depths(operators), strict=True)):
        if char == "+" and (depth == 0 or place == len(text)):
            yield text[start:place].strip()
            start = place + 1


def _read_term(
    text: str, left: str, right: str, columns: Sequence[Hashable], *, correlated: bool
) -> Iterator[RandomTerm]:
    if not left or not right:
        _refuse(text, _FORM)
    if has_dot(left) or has_dot(right) or _calls(left, "offset"):
        _refuse(text, "A random term cannot hold a dot or an offset(). Name its columns.")
    effects, levels = (check_formula(side, columns, []) for side in (left, right))
    intercept = any(not term.degree for term in effects.terms)
    if not intercept and not effects.products:
        _refuse(text, f"The term ({left} | {right}) has no effect in it. {_FORM}")
    if levels.code or not levels.products:
        _refuse(
            text,
            f"After the bar, {right} must be a column, or columns joined as in a/b or a:b. Make "
            "any other grouping a column beforehand.",
        )
    known = {str(name): name for name in columns}
    for product in levels.products:
        names = [known.get(name, name) for factor in product for name in factor.columns]
        yield RandomTerm(names, intercept, left if effects.products else None, correlated)
