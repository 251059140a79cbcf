"""Coefficients are traced to terms and columns by the design, whatever their names look like."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyEstimator
from marginal_frailty.data.design import learn_design
from tests.helpers import fit, quiet, small_sample

DF = small_sample().assign(
    g=lambda df: np.resize(["a", "b]:c", "z1"], len(df)), k=lambda df: df.index % 4
)


def without_widths(design):
    return replace(design, formula=replace(design.formula, widths=None))


@pytest.mark.parametrize(
    ("formula", "name", "expected"),
    [
        ("z1 + C(g, contr.treatment(base='z1'))", "g", [1, 2]),
        ("z1 + C(g, contr.sum) + z1:g", "g", [1, 2]),
        ("z1 + C(g, {'trend': [-1, 0, 1]}) + C(k)", "k", [2, 3, 4]),
        ("g * z1", "g", [0, 1]),
        ("g * z1", "z1", [2]),
        ("g * z1", "g:z1", [3, 4]),
        ("z2 + bs(z1, df=4)", "z1", [1, 2, 3, 4]),
        ("z2 + bs(z1, df=4)", "bs(z1, df=4)", [1, 2, 3, 4]),
        ("exp(z1) + z2 + poly(z1, 2) + I(z1 * z2)", "z1", [0, 2, 3]),
        ("z1 + I(z1**2)", "z1", [0]),
        ("exp(k) + C(k)", "k", [1, 2, 3]),
        ("0 + z2 + 2:z1 + C(k > 1)", "k", [2, 3]),
        ("bs(z1.rank(), df=3) + I(z2 - z2.iloc[5]) + g", "g", [4, 5]),
        ("z1:z2", "z1", []),
        ("1", "z1", []),
    ],
)
def test_the_coefficients_of_a_name(formula, name, expected):
    design, _ = learn_design(DF, formula, [])
    assert design.coefficients_of(name) == expected
    assert without_widths(design).terms == design.terms


def test_a_column_named_like_a_level_is_its_own():
    df = DF[["g", "z1"]].rename(columns={"z1": "g[mg]"})
    for formula in (None, "."):
        design, _ = learn_design(df, formula, [])
        assert [design.coefficients_of(name) for name in df] == [[0, 1], [2]]


def test_an_older_fit_whose_terms_cannot_be_counted_says_so():
    design, _ = learn_design(DF, "poly(z1 - z1.iloc[5], 2) + g", [])
    assert design.coefficients_of("g") == [2, 3]
    with pytest.raises(ValueError, match="Fit it again"):
        without_widths(design).coefficients_of("g")


def test_a_test_of_a_column_does_not_depend_on_its_coding():
    tests = [fit(DF, formula=f"z1 + {x}").wald_test("g") for x in ("g", "C(g, contr.helmert)")]
    assert [each.degrees_freedom for each in tests] == [2, 2]
    assert_allclose(tests[0].test_statistic, tests[1].test_statistic, rtol=1e-5)


def test_importances_are_not_misled_by_names_inside_strings():
    formula = "C(g, contr.treatment(base='z1')) + z1"
    with quiet():
        model = MarginalFrailtyEstimator("independence", formula=formula)
        model.fit(DF[["g", "z1"]], DF[["event", "time"]])
    coef = model.fitter_.params_.to_numpy()
    assert_allclose(model.feature_importances_, [np.hypot(*coef[:2]), abs(coef[2])])


@pytest.mark.parametrize("number", [1, 2])
def test_stored_models_know_their_terms(number):
    path = Path(__file__).parents[1] / f"stored/format_{number}.pickle"
    models = pickle.loads(path.read_bytes())
    assert models["removed"].wald_test("age").degrees_freedom == 2
    model = models["splines"]
    for name, positions in {"age": slice(4), "sex": slice(4, 5), "disease": slice(5, 8)}.items():
        names = model.params_.index[positions].tolist()
        assert model.wald_test(name).test_statistic == model.wald_test(names).test_statistic
