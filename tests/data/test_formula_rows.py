"""No prediction depends on the other rows of the frame."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.data.design import learn_design
from tests.helpers import fit, small_sample

RNG = np.random.default_rng(0)
x, y, k = RNG.normal(size=200), RNG.uniform(1, 9, 200), RNG.integers(1, 4, 200)
g, a, b = RNG.choice(["u", "v", "w"], 200), RNG.random(200) < 0.5, RNG.random(200) < 0.5
DF = pd.DataFrame({"x": x, "y": y, "k": k, "g": g, "a": a, "b": b})

ROW_WISE = {
    "I(-x * y**2 + np.pi)": -x * y**2 + np.pi,
    "log(y.values)": np.log(y),
    "np.where((x > 0) & ~a, x, 0)": x * (x > 0) * ~a,
    "I(a ^ (x > 0))": a != (x > 0),
    "np.clip(x, -1, None)": np.maximum(x, -1),
    "y.between(2, 5)": (y >= 2) & (y <= 5),
    "g.isin(['u', 'v'])": g != "w",
    "g.str.startswith('u')": g == "u",
    "I(g.cat.codes)": (g == "v") + 2 * (g == "w"),
    "x.apply(lambda x: max(x, 0))": np.maximum(x, 0),
    "k.replace({3: 7})": np.where(k == 3, 7, k),
    "x.fillna(x.mean())": x,
    "np.max([x, y - 5], axis=0)": np.maximum(x, y - 5),
    "np.select([x < 0, x > 1], [1, 2], default=0)": (x < 0) + 2 * (x > 1),
    "C(np.digitize(y, [5]))": y >= 5,
    "scale(x, center=x.median(), scale=x.std())": (x - np.median(x)) / x.std(ddof=1),
    "I(center(x) * center(x))": (x - x.mean()) ** 2,
    "I(sum([x, y]))": x + y,
    "I(np.array([max(x, 0) for x in x]))": np.maximum(x, 0),
    "I(np.column_stack([x, y - 5]).max(axis=1))": np.maximum(x, y - 5),
    "I(poly(x, 2, raw=True).sum(1))": x + x**2,
    "I(x.to_frame().sum(axis=1))": x,
    "I(x * np.ones(len(x)))": x,
    "x.pipe(lambda s: s * s)": x**2,
    "C(g.str.cat(k.astype(int).astype(str)).map(lambda v: v[0] == 'u'))": g == "u",
    "C(a, contr.treatment(), levels={True: 'yes', False: 'no'}.keys())": ~a,
    "g.str.count('u')": g == "u",
    "C(np.array([v.upper() for v in g]) == 'U')": g == "u",
}


def as_stored(design):
    """As an older release kept it, whose trial may have missed the other rows."""
    return replace(design, formula=replace(design.formula, row_wise=True, across_rows=[]))


@pytest.mark.parametrize("formula", ROW_WISE)
def test_a_row_is_coded_alone_as_in_the_fit(formula):
    design, matrix = learn_design(DF, formula, [])
    assert_allclose(matrix, [ROW_WISE[formula]], atol=1e-12)
    for rows in ([7], [9, 3, 3, 150]):
        assert_allclose(design.matrix(DF.iloc[rows]), matrix[:, rows], atol=1e-12)
    assert_allclose(as_stored(design).matrix(DF[7:8]), matrix[:, 7:8], atol=1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "np.clip(x, x.quantile(.05), x.quantile(.95))",
        "np.clip(x, *np.percentile(x, [1, 99]))",
        "np.minimum(x, np.sort(x)[-2])",
        "np.where(y.between(3, 3.1), x.mean(), x)",
        "k.replace(2, k.mean())",
        "C(g, contr.poly(scores=list(y.groupby(g, observed=False).mean())))",
        "I(x / max(x))",
        "I(x - x[0])",
        "I(x - x.iloc[0])",
        "x.rank()",
        "x.cumsum()",
        "x.shift(fill_value=0)",
        "np.maximum.accumulate(x)",
        "I(x.diff().fillna(0))",
        "I(x.groupby(k).transform('mean'))",
        "x.transform('rank')",
        "x.apply('cumsum')",
        "x.pipe(lambda s: s.clip(upper=s.quantile(.99)))",
        "x.apply(lambda v: v - y.mean())",
        "center(x.clip(upper=x.quantile(.99)))",
        "bs(x.rank(), df=4)",
        "g:C(x > x.median())",
        "C(k, Treatment(k.mode()[0]))",
        "C(k, levels=list(set(k)))",
    ],
)
def test_other_rows_are_found_in_the_fit_and_named(term):
    design, _ = learn_design(DF, f"log(y) + {term}", [])
    with pytest.raises(ValueError, match=r"from other rows, in (?!log)"):
        design.matrix(DF[:1])
    with pytest.raises(ValueError, match="from other rows, in "):
        as_stored(design).matrix(DF)


@pytest.mark.parametrize("term", ["x.clip(upper=x.quantile(.95))", "C(x > x.median())", "x.rank()"])
def test_one_new_row_shows_what_a_stored_fit_missed(term):
    with pytest.raises(ValueError, match="from other rows"):
        as_stored(learn_design(DF, term, [])[0]).matrix(DF.nlargest(1, "x"))


def test_other_rows_are_found_at_one_extreme_of_a_large_frame():
    large = pd.DataFrame({"x": np.insert(np.linspace(0, 1, 50_000), 7, -999)})
    assert not learn_design(large, "x.replace(-999, x.median())", [])[0].formula.row_wise


def test_a_term_that_reads_other_rows_only_in_new_data():
    design, _ = learn_design(DF, "np.where(y > 100, x.mean(), x)", [])
    with pytest.raises(ValueError, match="from other rows"):
        design.matrix(DF[:1].assign(y=200))


@pytest.mark.parametrize(
    "term",
    [
        "I(x / len(x))",
        "I(x * np.arange(200))",
        "I(x + np.random.rand())",
        "I(x.values[::-1])",
        "I(k.astype('category').cat.codes)",
        "I((lambda s: s.clip(upper=s.nlargest(2).min()))(x))",
        "scale(x, center=y)",
    ],
)
def test_other_rows_are_found_by_trial(term):
    with pytest.raises(ValueError, match="from other rows"):
        learn_design(DF, term, [])[0].matrix(DF[:1])


@pytest.mark.parametrize("term", ["I(x * [0, 1, 2, 3, 0])", "I(x + np.random.rand())"])
def test_a_position_or_a_random_number_is_tried_at_every_prediction(term):
    design, _ = learn_design(DF[:5], term, [])
    with pytest.raises(ValueError, match="from other rows"):
        as_stored(design).matrix(DF[:5])


def test_levels_are_never_taken_from_the_new_rows():
    design, _ = learn_design(DF, "C(k)", [])
    with pytest.raises(ValueError, match="from other rows"):
        replace(design, formula=replace(design.formula, levels={})).matrix(DF[:5])


def test_other_rows_that_matter_only_in_new_data():
    # The first row's result sets the type of them all, so an integer there truncates the rest.
    design, _ = learn_design(DF, "np.vectorize(lambda v: v if v > 0 else 0)(y)", [])
    assert_allclose(design.matrix(pd.DataFrame({"y": [2.5, -1]})), [[2.5, 0]])
    with pytest.raises(ValueError, match="from other rows"):
        design.matrix(pd.DataFrame({"y": [-1, 2.5]}))


@pytest.mark.parametrize("term", ["lag(x)", "x.diff()", "C(k.shift())", "np.diff(x)", "x.max()"])
def test_other_rows_that_leave_gaps_are_refused_in_the_fit(term):
    with pytest.raises(ValueError, match="reads other rows"):
        learn_design(DF, term, [])


def test_a_fraction_in_one_row_does_not_change_the_booleans_of_another():
    design, _ = learn_design(DF, "I(a + b)", [])
    new = pd.DataFrame({"a": [1, 0.5, 1], "b": [1, 1, 0.25]})
    assert_allclose(design.matrix(new), [[1, 1.5, 1.25]])


def test_the_fit_stands_and_only_new_rows_are_refused():
    df = small_sample()
    model = fit(df, formula="np.clip(z1, z1.quantile(.05), z1.quantile(.95))")
    by_hand = df.assign(z1=df["z1"].clip(*df["z1"].quantile([0.05, 0.95])))
    assert_allclose(model.params_, fit(by_hand, formula="z1").params_)
    with pytest.raises(ValueError, match="other rows"):
        model.predict_survival_function(df)
