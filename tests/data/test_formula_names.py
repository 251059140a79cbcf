"""Quoted names, the dot, and advice on terms from elsewhere."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty.data.design import Design, learn_design
from marginal_frailty.data.formula.state import FormulaState
from marginal_frailty.data.variables import Variable
from tests.helpers import assert_same_fit, fit, small_sample

DF = small_sample()
u, v = np.array([1.0, 2, 4, 9]), np.array([300.0, 100, 700, 500])


@pytest.mark.parametrize("quote", ["`{}`", "Q({!r})"])
@pytest.mark.parametrize(
    "names",
    [("CD4%", "CD4#"), ("a b", "a_b"), ("a b", "a b c"), ("x", "e"), ("0", "1"), ("it's", "b)")],
)
def test_quoted_names_stay_apart(names, quote):
    df = pd.DataFrame(dict(zip(names, (u, v), strict=True)))
    a, b = map(quote.format, names)
    terms = [f"center({a})", f"center({b})", f"I({a} / {b})", f"np.exp(center({a}))"]
    design, matrix = learn_design(df, " + ".join([*terms, b]), [])
    assert design.names[:4] == terms
    assert_allclose(matrix, [u - 4, v - 400, u / v, np.exp(u - 4), v])
    assert_allclose(design.matrix(df[2:3]), matrix[:, 2:3])


def stored(text, names, transforms, columns):
    """A design as the first release stored it."""
    variables = [Variable(name, "float", [], 0.0) for name in columns]
    return Design(variables, names, FormulaState(text, transforms, {}, row_wise=True))


CENTRED = {"ddof": 1, "center": 4.0, "scale": None}


@pytest.mark.parametrize(
    ("text", "transforms", "column"),
    [
        ("center(Q('x'))", {"center(Q('x'))": CENTRED, "Q('x')": {}}, "x"),
        ("center(x)", {"center(x)": CENTRED}, "x"),
        ("center(`1st %`)", {"center(_1st__)": CENTRED}, "1st %"),
    ],
)
def test_states_under_formulaics_keys_are_found(text, transforms, column):
    design = stored(text, [text], transforms, [column])
    assert_allclose(design.matrix(pd.DataFrame({column: [10.0]})), [[6]])


def test_a_stored_fit_that_shared_a_state_is_coded_as_it_was_fitted():
    names, new = ["center(`a%`)", "center(`a#`)"], pd.DataFrame({"a%": [5.0], "a#": [7.0]})
    design = stored(" + ".join(names), names, {"center(a_)": CENTRED}, new)
    assert_allclose(design.matrix(new), [[1], [3]])


def test_stored_fits_that_cannot_be_repeated_are_refused():
    new = pd.DataFrame({"a%": [5.0], "a#": [7.0], "a_": [1.0]})
    with pytest.raises(ValueError, match="one column was taken for another"):
        stored("I(`a%` * `a#`)", ["I(`a#` * `a#`)"], {}, new).matrix(new)
    names, keys = ["center(`a%`)", "center(a_)"], ["center(a__qwertyuiop)", "center(a_)"]
    for transforms in (dict.fromkeys(keys, CENTRED), {}):
        with pytest.raises(ValueError, match="other rows"):
            stored(" + ".join(names), names, transforms, new).matrix(new)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        (".", ["x", "a b", "1"]),
        (". - x", ["a b", "1"]),
        (".-`x`-Q('a b')", ["1"]),
        ("(. - `1`)^2", ["x", "a b", "x:a b"]),
        ("x:. + I(x*.5)", ["x", "I(x * 0.5)", "x:a b", "x:1"]),
    ],
)
def test_the_dot(formula, names):
    df = pd.DataFrame({"x": u, "time": u, "a b": v, 1: u * v})
    design, matrix = learn_design(df, formula, ["time"])
    assert design.names == names
    assert_allclose(design.matrix(df.assign(more=1).iloc[:, ::-1]), matrix)


def test_the_dot_leaves_out_every_role_and_survives_storage():
    df = DF.assign(w=2, s=DF["cluster"] % 2, entry=0.0, visit=DF.index, note=DF.index.astype(str))
    roles = {"weights_col": "w", "strata": "s", "entry_col": "entry", "order_col": "visit"}
    model = pickle.loads(pickle.dumps(fit(df, formula=". - note", corr="ar1", **roles)))
    expected = fit(df, formula="z1 + z2", corr="ar1", **roles)
    assert_same_fit(model, expected)
    assert model.formula == ". - note"
    assert_allclose(model.predict_partial_hazard(DF), expected.predict_partial_hazard(DF))


def test_the_dot_refuses_columns_that_are_written_alike():
    with pytest.raises(ValueError, match="both written '1'"):
        learn_design(pd.DataFrame({1: u, "1": v}), ".", [])


ADVICE = {
    "strata(z2)": "strata='z2'",
    "cluster(cluster)": "cluster_col='cluster'",
    "frailty.gamma(`cluster`, df=2)": "cluster_col='cluster'",
    "frailty(cluster)": "fit SharedFrailtyFitter",
    "(1|cluster)": "estimates the population's ratios",
    "(1 + z1 || cluster)": "cluster_col='cluster'",
    "factor(z2)": "C(z2)",
    "z1:as.factor (z2)": "C(z2)",
    "ns(z2, df=3)": "cr(z2, df=4, constraints='center')",
    "pd.qcut(z2, 4)": "other rows",
    "z1^2": "I(z1**2)",
    "z1**3": "I(z1**3)",
    "z2:exp(z1)^2": "I(exp(z1)**2)",
    "z1^0.5": "I(z1**0.5)",
    "z1^-1": "I(x**2)",
    "(z1 - 1)^2": "is not a power",
    "I(z1^2)": "Write **",
    "C(cluster) + I(cluster^2 + cluster)": "Write **",
    "I(z1^z2)": "write **",
    "mine(z1)": "as a column beforehand",
    "sqrt(z1)": "np.sqrt()",
    "math.log(z1)": "np.log()",
    "I(z1 - limit)": "your own variables",
    "z22.abs()": "Did you mean 'z2'",
    ". - z22": "Did you mean 'z2'",
    "poly(z1, 2, raw=TRUE)": "Write True",
    "log(z1, 2)": "I(log(x) / log(2))",
    "np.maximum(z1, z2, cluster)": "maximum takes 2 argument(s)",
    "C(cluster.map({1: 'a', 2: 'b'}))": "coded as the reference",
    "C(z1 > 0, levels=[True])": "not listed: False",
    "I(3)": "a value for each row",
    "z2 z2": "backticks",
    "3": "backticks",
    "`z2": "backticks",
}


@pytest.mark.parametrize("term", ADVICE)
def test_advice(term):
    with pytest.raises(ValueError, match=re.escape(ADVICE[term])) as caught:
        learn_design(DF, f"z1 + {term}", [])
    assert str(caught.value).isprintable()
    assert "\x1b" not in str(caught.value.__cause__)


def test_advice_is_not_given_on_names_strings_or_code():
    df = pd.DataFrame({"strata(a|b)": u, "g": ["ns(x)", "~", "~", "ns(x)"], "x": v})
    formula = "~ `strata(a|b)` + I(g == 'ns(x)') + I((x < 200) | ~(x < 600))"
    assert_allclose(learn_design(df, formula, [])[1], [u, [1, 0, 0, 1], [0, 1, 1, 0]])


def test_a_term_times_itself():
    with pytest.warns(StatisticalWarning, match=re.escape("I(z1**2)")):
        assert learn_design(DF, "z1*z1", [])[0].names == ["z1"]


def test_a_stored_fit_with_a_caret_still_predicts():
    assert_allclose(stored("x^2", ["x"], {}, ["x"]).matrix(pd.DataFrame({"x": [3.0]})), [[3]])
