"""Splines beyond the training range."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from marginal_frailty import MarginalFrailtyFitter, cluster_cross_validation
from marginal_frailty.data.design import learn_design
from tests.helpers import fit, quiet, small_sample

DF = pd.DataFrame({"x": np.linspace(0, 10, 41)})


def at(formula, points, df=DF):
    return learn_design(df, formula, [])[0].matrix(pd.DataFrame({"x": points})).T


@pytest.mark.parametrize(
    ("formula", "inner", "degree"),
    [
        ("bs(x, df=4)", [5], 3),
        ("bs(x, knots=[7, 2], degree=2)", [2, 7], 2),
        ("bs(x, None, [3], 1)", [3], 1),
        ("bs(x, knots=x.quantile([.2, .7]))", [2, 7], 3),
    ],
)
def test_a_b_spline_goes_on_along_its_tangent(formula, inner, degree):
    knots = np.pad([0, *inner, 10], degree, mode="edge")
    spline = BSpline(knots, np.eye(len(knots) - degree - 1)[:, 1:], degree)
    expected = [spline(0) - spline(0, nu=1), spline(4), spline(10) + 2 * spline(10, nu=1)]
    assert_allclose(at(formula, [-1, 4, 12]), expected, atol=1e-5)


def test_knots_tied_with_an_end_do_not_make_it_steep():
    df = DF.clip(3, 7)
    assert np.abs(at("bs(x, df=6)", [2.9, 7.1], df) - at("bs(x, df=6)", [3, 7], df)).max() < 0.2


def test_far_values_are_warned_of():
    with pytest.warns(StatisticalWarning, match=r"1 value\(s\), such as 15.1, lie far .* 0 to 10"):
        at("bs(x, df=4)", [-4.9, 15.1])
    with pytest.warns(StatisticalWarning, match=r"1 value\(s\), such as 94.9, .* 100 to 110"):
        at("bs(x, df=4)", [94.9, 114.9], DF + 100)


def test_the_users_own_rule_is_kept():
    assert_allclose(at("bs(x, df=4, extrapolation='clip')", [12]), [[0, 0, 0, 1]])
    assert_allclose(at("bs(x, 4, None, 3, False, 0, 10, 'clip')", [12]), [[0, 0, 0, 1]])
    with pytest.raises(ValueError, match="beyond"):
        at("bs(x, df=4, extrapolation='raise')", [12])


def test_natural_splines_are_straight_outside_and_cyclic_ones_repeat():
    beyond = at("cr(x, df=3, constraints='center')", [10, 11, 12])
    assert_allclose(np.diff(beyond, 2, axis=0), 0, atol=1e-12)
    assert_allclose(*at("cc(x, df=3, constraints='center')", [2, 12]))


@pytest.mark.parametrize("name", ["cr", "cs", "cc"])
def test_an_uncentred_spline_names_its_cure(name):
    with pytest.raises(ValueError, match=rf"Write {name}\(x, df=4, constraints='center'\), or"):
        learn_design(DF, f"{name}(x, df=4)", [])
    assert len(learn_design(DF, f"{name}(x, df=4)", [], allow_constant=True)[1]) == 4
    assert len(learn_design(DF, f"{name}(x, df=4):x", [])[1]) == 4


@pytest.mark.parametrize("formula", ["bs(z1, df=4)", "cr(z1, df=4, constraints='center')"])
def test_cross_validation(formula):
    roles, options = ("time", "event", "cluster"), {"fitter_kwargs": {"formula": formula}}
    with quiet():
        scores = cluster_cross_validation(
            MarginalFrailtyFitter(), small_sample(), *roles, k=2, seed=0, **options
        )
    assert np.isfinite(scores).all()


def test_a_natural_spline_that_adds_up_to_one_fits_under_a_penalty(df):
    whole = fit(df, formula="cr(z1, df=4)", fitter={"penalizer": 1e-7})
    centred = fit(df, formula="cr(z1, df=3, constraints='center')")
    curves = [each.predict_survival_function(df[:5], [1]) for each in (whole, centred)]
    assert_allclose(*curves, rtol=1e-4)
