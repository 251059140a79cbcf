"""lme4's random terms, cut out of a formula and read from a frame."""

import numpy as np
import pandas as pd
import pytest

from marginal_frailty.data.formula.random_terms import split_formula
from marginal_frailty.data.groupings import learn_groupings
from marginal_frailty.data.roles import Roles

DF = pd.DataFrame(
    {"a": [2, 2, 1, 1], "b": list("uvuv"), "x": [0.0, 1, 3, 7], "my site": [1, 2, 1, 2], "t": 1.0}
)
ROLES = Roles("t", None, None, None, None, [], [])


def read(formula):
    return learn_groupings(DF, split_formula(formula, list(DF))[1], ROLES)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("(1 | a)", {"a": (["Intercept"], [[0]])}),
        ("(1|a/b)", {"a": (["Intercept"], [[0]]), "a:b": (["Intercept"], [[0]])}),
        ("(1 | a:b)", {"a:b": (["Intercept"], [[0]])}),
        ("(x | a)", {"a": (["Intercept", "x"], [[0, 1]])}),
        ("(0 + x | a)", {"a": (["x"], [[0]])}),
        ("(x - 1 | a)", {"a": (["x"], [[0]])}),
        ("(x || a)", {"a": (["Intercept", "x"], [[0], [1]])}),
        ("(0 + x | a) + x + (1 | a)", {"a": (["x", "Intercept"], [[0], [1]])}),
        ("(b | a)", {"a": (["Intercept", "b[T.v]"], [[0, 1]])}),
        ("(0 + b | a)", {"a": (["b[u]", "b[v]"], [[0, 1]])}),
        ("(np.sqrt(x + 1) | `my site`)", {"my site": (["Intercept", "np.sqrt(x + 1)"], [[0, 1]])}),
    ],
)
def test_terms_follow_lme4(formula, expected):
    assert {x.name: (x.effects, x.blocks) for x in read(formula)[0]} == expected


@pytest.mark.parametrize(
    ("formula", "fixed"),
    [
        ("(1 | a)", "1"),
        ("~ x + (1 | a) + (b + x):t", "x + (b + x):t"),
        ("I((x > 1) | (x < 0)) + (1 | a)", "I((x > 1) | (x < 0))"),
        (". + (1 | a) - t", "(. - `a`) + 1 - t"),
    ],
)
def test_the_fixed_part(formula, fixed):
    assert split_formula(formula, list(DF))[0] == fixed


def test_nested_levels_are_sorted_and_matched_again():
    (grouping,), (rows,) = read("(x | a:b)")
    assert grouping.labels.tolist() == [(1, "u"), (1, "v"), (2, "u"), (2, "v")]
    assert rows.level.tolist() == [2, 3, 0, 1]
    new = grouping.read(pd.DataFrame({"a": [2.0, 3.0], "b": "v", "x": 5}))
    assert new.level.tolist() == [3, -1]
    assert np.array_equal(new.values, [[1, 1], [5, 5]])


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("x", "no random term.*margins='hazards'"),
        ("x + 1 | a", "own brackets"),
        ("x * (1 | a)", "own brackets"),
        ("x - (1 | a)", "own brackets"),
        ("(1 | a):x", "own brackets"),
        ("(1 | a | b)", "own brackets"),
        ("(1 | a", "own brackets"),
        ("( | a)", "own brackets"),
        ("(0 | a)", "no effect"),
        ("(1 | C(a))", "must be a column"),
        ("(1 | 1)", "must be a column"),
        ("(1 | aa)", "'aa'"),
        ("(offset(x) | a)", "cannot hold"),
        ("tt(x, 'log') + (1 | a)", r"does not take tt\(\)"),
        ("(tt(x, 'log') | a)", r"does not take tt\(\)"),
        ("t ~ x + (1 | a)", "right-hand side"),
        ("(t | a)", "is the outcome"),
        ("(1 | a) + (x | a)", "'Intercept' twice"),
        ("(x + I(x**2) + I(x**3) + I(x**4) + I(x**5) + b | a)", "over the limit of 21"),
    ],
)
def test_refused(formula, words):
    with pytest.raises(ValueError, match=words):
        read(formula)
