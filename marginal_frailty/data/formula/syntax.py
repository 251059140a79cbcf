"""Reading a formula's text as terms and factors.

formulaic sees an alias for each factor and never a column's name, since it mistakes some quoted
names for each other, and a column named 1 for the intercept.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from formulaic import SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Token

from marginal_frailty.data.formula.factors import Factor, code_factor, column_factor, column_of
from marginal_frailty.messages import show

QUOTED = re.compile(r"""`[^`]*`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")
_QUOTED_OR_DOT = re.compile(rf"{QUOTED.pattern}|(?<![\w.)\]`'\"])\.(?![\w.])")
_MASK = re.compile(r"_masked\d+_")
_ALIAS = re.compile("\0\\d+\0")
_PARSER = DefaultFormulaParser()


@dataclass(frozen=True)
class Syntax:
    """A formula as written."""

    text: str
    dot: tuple[str, ...]  # the columns that "." stands for
    tree: Any  # formulaic's tree of operators, over the aliases
    written: dict[str, Factor]  # by alias, with those that a minus sign removes

    @cached_property
    def terms(self) -> SimpleFormula:
        with _reading(self.text):
            return SimpleFormula(_PARSER.get_terms_from_ast(self.tree, context={}).root)

    @property
    def products(self) -> list[list[Factor]]:
        """The factors of each term but the intercept."""
        aliases = ([factor.expr for factor in term.factors] for term in self.terms if term.degree)
        return [[self.written[x] for x in each if x in self.written] for each in aliases]

    @cached_property
    def factors(self) -> dict[str, Factor]:
        """The factors of the terms, by alias."""
        aliases = (factor.expr for term in self.terms for factor in term.factors)
        return {alias: self.written[alias] for alias in aliases if alias in self.written}

    @property
    def code(self) -> dict[str, Factor]:
        """Those of the factors that are more than a column's name."""
        return {alias: factor for alias, factor in self.factors.items() if factor.is_code}

    @cached_property
    def older(self) -> "Syntax":
        """The formula as it was read for a model stored before format 3."""
        return replace(self, written={k: replace(x, older=True) for k, x in self.written.items()})

    def reveal(self, text: str) -> str:
        """Replace aliases by labels."""
        return _ALIAS.sub(lambda alias: self.written[alias[0]].label, text)


def has_dot(text: str) -> bool:
    """Tell whether the formula uses ``.`` for the remaining columns."""
    return "." in _QUOTED_OR_DOT.findall(text)


@lru_cache(maxsize=32)
def read_formula(text: str, columns: frozenset[str], dot: tuple[str, ...]) -> Syntax:
    """Parse a formula. A bare name in ``columns`` is a column, and ``.`` stands for ``dot``."""
    pieces = dict.fromkeys(_QUOTED_OR_DOT.findall(text))
    masks = {piece: f"_masked{index}_" for index, piece in enumerate(pieces)}
    hidden = {mask: piece for piece, mask in masks.items()}
    quoted = {mask: piece[1:-1] for mask, piece in hidden.items() if piece[0] == "`"}
    aliases: dict[tuple[str, bool], str] = {}
    written: dict[str, Factor] = {}

    def unmask(code: str) -> str:
        return _MASK.sub(lambda x: x[0] if x[0] in quoted else hidden.get(x[0], x[0]), code)

    def alias(factor: Factor) -> Token:
        name = aliases.setdefault((factor.label, factor.is_code), f"\0{len(aliases)}\0")
        written[name] = factor
        return Token(name, kind="name")

    tokens: list[Token] = []
    with _reading(text):
        for token in _PARSER.get_tokens(_QUOTED_OR_DOT.sub(lambda x: masks[x[0]], text)):
            if token.kind is Token.Kind.PYTHON:
                factor = code_factor(unmask(token.token), quoted, columns)
                name = None if factor.is_special else column_of(factor.tree)
                # So that ". - Q('a')" takes away the a that the dot put in.
                tokens.append(alias(column_factor(name) if name in dot else factor))
            elif token.kind is not Token.Kind.NAME:
                tokens.append(token)
            elif hidden.get(token.token) == ".":
                tokens += _sum([alias(column_factor(name)) for name in dot])
            else:
                name = _MASK.sub(lambda x: hidden.get(x[0], x[0]), token.token)
                tokens.append(alias(column_factor(quoted.get(token.token, name))))
        return Syntax(text, dot, _PARSER.get_ast_from_tokens(tokens, context={}), written)


def _sum(names: Sequence[Token]) -> list[Token]:
    parts = [part for name in names for part in (Token("+", kind="operator"), name)]
    inside = parts[1:] or [Token("1", kind="value")]
    return [Token("(", kind="context"), *inside, Token(")", kind="context")]


@contextmanager
def _reading(text: str) -> Iterator[None]:
    try:
        yield
    except (FormulaicError, SyntaxError) as error:
        # The lines after the first repeat the formula, masked and in a terminal's colours.
        cause = re.sub(f"{_ALIAS.pattern}|{_MASK.pattern}", "...", str(error).partition("\n")[0])
        hint = " A power is written I(x**2)." if re.search(r"\^|\*\*", text) else ""
        raise ValueError(
            f"Cannot read the formula {show(text)}. Put backticks round a column name with spaces "
            f"or symbols, and I() round Python code.{hint} {cause}"
        ) from None
