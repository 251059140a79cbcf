"""The parts of interactions that the strata's baselines absorb.

With a baseline for each site, ``arm:site`` is the effect of the arm in each site. To code it so,
formulaic is given the term ``site`` first, whose columns are then left out.
"""

from collections.abc import Callable, Collection

from formulaic import SimpleFormula
from formulaic.parser.types import Term

from marginal_frailty.data.formula.syntax import Syntax


def find_absorbed(
    syntax: Syntax, strata: Collection[str], is_constant_in_strata: Callable[[str], bool]
) -> list[list[str]]:
    """List, by their factors' labels, the parts of interactions that are constant in strata."""
    found = []
    for factors in (each for each in syntax.products if len(each) > 1):
        part = [x.label for x in factors if all(map(is_constant_in_strata, x.columns))]
        # The effect of another column is not dropped in silence: the fit will refuse its term.
        asked_for = any(
            {x.label for x in other} <= {*part}
            and any(name not in strata for x in other for name in x.columns)
            for other in syntax.products
        )
        if 0 < len(part) < len(factors) and not asked_for and part not in found:
            found.append(part)
    return found


def with_absorbed(syntax: Syntax, absorbed: list[list[str]]) -> tuple[SimpleFormula, list[Term]]:
    """Return the terms to code, and those of them that have coefficients, which come last."""
    by_label = {
        syntax.reveal(factor.expr): factor for term in syntax.terms for factor in term.factors
    }
    parts = dict.fromkeys(Term([by_label[label] for label in part]) for part in absorbed)
    intercept = [term for term in syntax.terms if not term.degree]
    kept = [
        term
        for term in syntax.terms
        if term.degree and not any({*term.factors} <= {*part.factors} for part in parts)
    ]
    return SimpleFormula([*intercept, *parts, *kept], _ordering="none"), kept
