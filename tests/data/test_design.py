"""The order of an array's columns, and columns of one level."""

import pickle

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty.data.design import learn_design
from tests.helpers import fit, small_sample

DF = small_sample()


@pytest.mark.parametrize("formula", ["z2 + z1", "np.exp(z2) + z1"])
def test_an_array_is_warned_of_when_the_formula_reorders_the_columns(formula):
    model = pickle.loads(pickle.dumps(fit(DF, formula=formula)))
    with pytest.warns(StatisticalWarning, match=r"another order \('z1', 'z2'\)"):
        found = model.predict_log_partial_hazard(np.eye(2))
    assert_allclose(found[0] - found[1], model.params_.iloc[0] - model.params_.iloc[1])
    assert len(model.predict_log_partial_hazard(DF)) == len(DF)


@pytest.mark.parametrize("formula", [None, "z1 + z2", "z1 * z2", "z2:z1"])
def test_an_array_in_the_frames_order_is_read_quietly(formula):
    model = fit(DF, formula=formula)
    found = model.predict_log_partial_hazard(np.outer([0, 1], np.ones(len(model.params_))))
    assert_allclose(found[1] - found[0], model.params_.sum())


@pytest.mark.parametrize("formula", [None, "z1 + site", "z1 + C(site)", "z1 * site", "z1 + C(one)"])
def test_a_column_of_one_level_is_refused_unless_allowed(formula):
    df = DF[["z1"]].assign(site="a", one=1)
    with pytest.raises(ValueError, match="is constant"):
        learn_design(df, formula, ["one"])
    design, matrix = learn_design(df, formula, ["one"], allow_constant=True)
    assert design.names == ["z1"]
    assert_allclose(matrix, [df["z1"]])
    assert_allclose(design.matrix(df[:3]), matrix[:, :3])
    assert_allclose(design.matrix(df[:3].assign(site="b", one=2)), matrix[:, :3])
    with pytest.raises(ValueError, match="missing"):
        design.matrix(df[:3].assign(site=None, one=None))


def test_a_term_of_one_level_is_ignored_in_new_rows_only_if_allowed():
    formula, new = "z1 + C(z1 > 50)", DF[:1].assign(z1=60.0)
    assert_allclose(learn_design(DF, formula, [], allow_constant=True)[0].matrix(new), [[60]])
    with pytest.raises(ValueError, match="not seen in the fit"):
        learn_design(DF, formula, [])[0].matrix(new)
