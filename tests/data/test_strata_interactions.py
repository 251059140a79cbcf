"""A covariate crossed with the strata has an effect in each of them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import simulate
from tests.helpers import fit

DF = simulate(60, cluster_size=4, seed=1).assign(
    site=lambda d: np.array(["a", "b", "c"])[d.cluster % 3],
    region=lambda d: np.where(d.site == "a", "north", "south"),
    treated=lambda d: d.index % 2,
    arm=lambda d: np.where(d.treated, "test", "standard"),
)
COX = {"fitter": {"margins": "hazards"}, "corr": "independence"}


@pytest.fixture(scope="module")
def apart():
    return np.array(
        [fit(x, formula="treated", **COX).params_.item() for _, x in DF.groupby("site")]
    )


@pytest.mark.parametrize("formula", ["arm:site", "C(site):arm", "site / arm", "0 + arm:site"])
def test_effects_are_those_of_separate_fits(formula, apart):
    assert_allclose(fit(DF, formula=formula, strata="site", **COX).params_, apart, 1e-5)


@pytest.mark.parametrize("formula", ["arm * site", "treated * site", "arm + arm:site"])
def test_with_a_main_effect_they_are_differences_from_the_first(formula, apart):
    found = fit(DF, formula=formula, strata="site", **COX).params_
    assert_allclose(found, [apart[0], *(apart[1:] - apart[0])], atol=1e-5)


def test_a_stored_model_codes_new_rows_in_the_same_way():
    text = pickle.loads(pickle.dumps(fit(DF, formula="z1 + arm * site", strata="site")))
    numbers = fit(DF, formula="z1 + treated:site", strata="site")
    assert_allclose(
        *(each.predict_survival_function(DF[5:6], [0.5]) for each in (text, numbers)), 1e-5
    )
    assert (
        text.wald_test("arm:site").p_value == text.wald_test(list(text.params_.index[2:])).p_value
    )


def test_another_column_that_is_constant_in_strata_keeps_only_its_interaction():
    with pytest.raises(ValueError, match=r"'region\[T.south\]' is constant within each stratum"):
        fit(DF, formula="arm * region", strata="site")
    text, numbers = (fit(DF, formula=f"{x}:region", strata="site") for x in ("arm", "treated"))
    assert_allclose(text.params_, numbers.params_)


def test_the_strata_alone_are_still_refused():
    with pytest.raises(ValueError, match="constant within each stratum"):
        fit(DF, formula="arm + site", strata="site")
