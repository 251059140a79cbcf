"""A term's type comes from its values, and each built-in is what its name says."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import TRANSFORMS
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline

from marginal_frailty.data.design import Design, learn_design
from marginal_frailty.data.formula.state import FormulaState
from marginal_frailty.data.variables import Variable
from tests.helpers import assert_same_fit, fit, loud_fit, small_sample

RNG = np.random.default_rng(0)
x, code = RNG.uniform(1, 3, 40), np.arange(40) % 3
g, h = np.array(list("abc"))[code], np.resize(list("ab"), 40)
STAGES = ["low", "mid", "none of these", "high"]
DF = pd.DataFrame({"x": x, "g": g, "h": h, "a": x > 2, "k": pd.Categorical(code + 1)})
DF["stage"] = pd.Categorical(np.array(["low", "mid", "high"])[code], STAGES, ordered=True)
score = np.array([4, 1, 0])[code]
dummies = [code == 1, code == 2]

TERMS = {
    "g.map({'a': 4, 'b': 1, 'c': 0})": [score],
    "k.map({1: 4, 2: 1, 3: 0})": [score],
    "I(x * g.map({'a': 4, 'b': 1, 'c': 0}))": [x * score],
    "np.sqrt(g.map({'a': 4, 'b': 1, 'c': 0}))": [score**0.5],
    "center(g.apply(ord))": [code - code.mean()],
    "h.map({'a': True, 'b': False})": [h == "a"],
    "I(stage.map({'low': 4, 'mid': 1, 'none of these': 9, 'high': 0}) > 1)": [code == 0],
    "stage.apply(lambda s: {'low': 4, 'mid': 1, 'high': 0}[s])": [score],
    "a.where(a, x)": [np.where(x > 2, 1, x)],
    "I(k * x)": [(code + 1) * x],
    "I(g == h)": [g == h],
    "I(stage >= 'mid')": [code > 0],
    "I(stage < 'none of these')": [code < 2],
    "stage.between('mid', 'high')": [code > 0],
    "I(stage.cat.codes * 100)": [np.array([0, 100, 300])[code]],
    # These stay categories, whose reference is the column's first level.
    "stage": dummies,
    "C(stage)": dummies,
    "I(k)": dummies,
    "C(g, levels=g.cat.categories[::-1])": [code == 1, code == 0],
    "C(g.map({'a': 4, 'b': 1, 'c': 0}))": dummies,
    "I(g.map({'a': 4, 'b': 1, 'c': 0}).cat.codes)": [code],
    "g.map({'a': 'z', 'b': 'y', 'c': 'x'})": dummies,
    "k.where(k != 3, 7)": dummies,
    "g.where(g == 'a', 'other')": [code > 0],
    "np.where(x > 2, 'over', 'below')": [x > 2],
    "I(h + '!')": [h == "b"],
}


def check(formula, expected):
    design, matrix = learn_design(DF, formula, [])
    assert_allclose(matrix, np.array(expected, dtype=float), atol=1e-12)
    # New rows come as plain values, with none of the training frame's dtypes.
    for rows in ([4], [8, 1, 1, 30]):
        assert_allclose(design.matrix(DF.iloc[rows].astype(object)), matrix[:, rows], atol=1e-12)


@pytest.mark.parametrize("formula", TERMS)
def test_a_term_has_the_type_of_its_values(formula):
    check(formula, TERMS[formula])


@pytest.mark.filterwarnings("ignore::FutureWarning")  # pandas 2, on replace
def test_labels_replaced_by_scores():
    check("g.replace({'a': 4, 'b': 1, 'c': 0})", [score])


def test_labels_without_an_order_do_not_compare():
    with pytest.raises(ValueError, match="Make the column an ordered categorical"):
        learn_design(DF, "I(g > 'a')", [])


def test_a_stored_fit_keeps_the_order_of_its_categories():
    df = small_sample()
    df["stage"] = DF["stage"].array[np.arange(len(df)) % 3]
    model = pickle.loads(pickle.dumps(fit(df, formula="I(stage > 'low')")))
    assert_same_fit(model, fit(df.assign(late=df["stage"] != "low"), formula="late"))
    found = model.predict_log_partial_hazard(pd.DataFrame({"stage": ["low", "high"]}))
    assert_allclose(found[1] - found[0], model.params_.item())


def test_code_cannot_write_into_the_frame():
    df = DF.copy()
    learn_design(df, "np.log(x, out=x)", [])
    pd.testing.assert_frame_equal(df, DF)


def orthonormal(values):
    q, r = np.linalg.qr(np.vander(values, 3, increasing=True))
    return (q * np.sign(np.diag(r)))[:, 1:].T


def cardinal(knots, values, ends):
    return CubicSpline(knots, values, bc_type=ends)(x).T


KNOTS, SPAN = [1, 1.5, 2, 3], "knots=[1.5, 2], lower_bound=1, upper_bound=3"
HELMERT, SUM = np.array([[-1, 1, 0], [-1, -1, 2]]), np.array([[1, 0, -1], [0, 1, -1]])
DIFF = np.array([[-2, 1, 1], [-1, -1, 2]]) / 3
BUILT_IN = {
    "log(x)": [np.log(x)],
    "log10(x)": [np.log(x) / np.log(10)],
    "log2(x)": [np.log(x) / np.log(2)],
    "exp(x)": [np.e**x],
    "exp2(x)": [2**x],
    "exp10(-x)": [10**-x],
    "center(x)": [x - x.mean()],
    "scale(x)": [(x - x.mean()) / x.std(ddof=1)],
    "standardize(x)": [(x - x.mean()) / x.std()],
    "poly(x, 2)": orthonormal(x),
    "poly(x, 2, raw=True)": [x, x**2],
    f"bs(x, {SPAN})": BSpline.design_matrix(x, np.pad(KNOTS, 3, "edge"), 3).toarray().T[1:],
    f"cr(x, {SPAN})": cardinal(KNOTS, np.eye(4), "natural"),
    f"cs(x, {SPAN})": cardinal(KNOTS, np.eye(4), "natural"),
    f"cc(x, {SPAN})": cardinal(KNOTS, np.eye(3)[[0, 1, 2, 0]], "periodic"),
    "C(g, Treatment('b'))": [code == 0, code == 2],
    "C(g, contr.SAS)": [code == 0, code == 1],
    "C(g, Sum)": SUM[:, code],
    "C(g, Helmert)": HELMERT[:, code],
    "C(g, Diff)": DIFF[:, code],
    "C(g, Poly)": orthonormal([0, 1, 2])[:, code],
    "C(g, contr.poly(scores=[1, 2, 8]))": orthonormal([1, 2, 8])[:, code],
    "hashed(g, 4)": np.eye(4)[:, [1, 3, 3]][:, code],  # the last digits of MD5 are 1, f and 3
}


@pytest.mark.parametrize("formula", BUILT_IN)
def test_a_built_in_is_what_its_name_says(formula):
    design, matrix = learn_design(DF, formula, [], allow_constant=True)
    assert_allclose(matrix, np.array(BUILT_IN[formula], dtype=float), atol=1e-12)
    assert_allclose(design.matrix(DF[4:5]), matrix[:, 4:5], atol=1e-12)


def test_every_built_in_is_checked():
    assert {name for name in TRANSFORMS if name not in str([*BUILT_IN])} <= {"I", "Q", "lag", "np"}


def test_older_models_are_coded_as_they_were_fitted():
    label = "g.map({'a': 4, 'b': 1, 'c': 0})"
    state = FormulaState(label, {}, {label: [4, 1, 0]}, row_wise=True)
    names = [f"{label}[T.1]", f"{label}[T.0]"]
    design = Design([Variable("g", "levels", list("abc"), "a")], names, state)
    assert_allclose(design.matrix(DF), np.array(dummies, dtype=float))
    assert design.coefficients_of("g") == [0, 1]
    design, _ = learn_design(DF, "exp10(x)", [])
    with pytest.warns(StatisticalWarning, match=r"exp10\(x\) gave x\*\*10"):
        found = replace(design, formula=replace(design.formula, widths=None)).matrix(DF)
    assert_allclose(found, [x**10])


@pytest.mark.parametrize("term", ["I(k.astype(object))", "{k.astype('object')}"])
def test_numbers_cast_to_objects_stay_labels(term):
    df = small_sample().assign(k=lambda d: d.index % 3)
    assert_allclose(fit(df, formula=term).params_, fit(df, formula="C(k)").params_)


def test_a_sum_of_booleans_warns_and_the_cure_counts_them():
    df = small_sample().assign(a=lambda d: d.z1 > 0, b=lambda d: d.z2 > 0.5)
    with pytest.warns(StatisticalWarning, match="adds two booleans"):
        either = loud_fit(df, None, formula="I(a + (z2 > 0.5))")
    assert_allclose(either.params_, loud_fit(df, None, formula="I(a | b)").params_)
    count = loud_fit(df.assign(n=df.a.astype(int) + df.b), None, formula="n")
    assert_allclose(loud_fit(df, None, formula="I(1*a + 1*b)").params_, count.params_)
    assert loud_fit(df, None, formula="I(a + z1) + I(a * b)").converged_
