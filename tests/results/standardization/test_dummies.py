"""Setting one dummy of a category names the others."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty.data.design import learn_design
from marginal_frailty.results.method_arguments import warn_of_dummies
from tests.helpers import fit, small_sample

DF = small_sample()
DF = pd.get_dummies(DF.assign(arm=np.resize(list("abbbc"), len(DF))), drop_first=True)
NAMED = r"'arm_c' is never 1 together with 'arm_b'"


def exclusive_dummies(columns):
    return learn_design(pd.DataFrame(columns), None, [])[0].exclusive_dummies


def test_dummies_are_found_whatever_their_names():
    code, rng = np.arange(300) % 3, np.random.default_rng(0)
    found = exclusive_dummies(
        {"north": code == 1, "sex": rng.integers(0, 2, 300), 7: 1.0 * (code == 2)}
    )
    assert found == [["north", 7], [7, "north"]]


def test_many_small_levels_are_found_together():
    names = [f"town{k}" for k in range(1, 30)]
    code = np.arange(300) % 30
    columns = {name: code == k for k, name in enumerate(names, 1)}
    assert exclusive_dummies(columns)[0] == names


def test_a_rare_level_is_found_by_its_name():
    row = np.arange(300)
    assert exclusive_dummies({"arm_b": row < 100, "arm_c": row > 294})[1] == ["arm_c", "arm_b"]
    assert exclusive_dummies({"smoker": row < 100, "rare": row > 294}) == []


def test_rare_columns_that_miss_each_other_by_chance_are_not_dummies():
    rng = np.random.default_rng(0)
    assert exclusive_dummies({f"gene_{k}": rng.permutation(400) < 8 for k in range(60)}) == []


@pytest.mark.parametrize("formula", [None, "z1 * arm_c + C(arm_b)"])
def test_one_dummy_names_the_others(formula):
    model = fit(DF, formula=formula)
    with pytest.warns(StatisticalWarning, match=NAMED):
        model.standardize(DF, "arm_c", [0, 1], [1.0])
    with pytest.warns(StatisticalWarning, match="never 1 together"):
        model.standardize(DF, ["arm_b", "arm_c"], [[0, 0], [1, 1]], [1.0])
    with pytest.warns(StatisticalWarning, match=NAMED):
        pickle.loads(pickle.dumps(model.remove_data())).plot_partial_effects_on_outcome("arm_c", 1)


def test_the_advice_gives_the_effects_of_the_category():
    arm = np.resize(list("abbbc"), len(DF))
    whole = DF.drop(columns=["arm_b", "arm_c"]).assign(arm=arm)
    expected = fit(whole).standardize(whole, "arm", ["a", "b", "c"], [1.0])
    model = fit(DF)
    found = model.standardize(DF, ["arm_b", "arm_c"], [[0, 0], [1, 0], [0, 1]], [1.0])
    np.testing.assert_allclose(found.difference, expected.difference, rtol=1e-6)
    model.standardize(DF, "z1", [0, 1], [1.0])


def test_an_older_model_finds_them_in_its_data():
    model = fit(DF)._model
    schema = replace(model.schema, design=replace(model.schema.design, exclusive_dummies=None))
    with pytest.warns(StatisticalWarning, match=NAMED):
        warn_of_dummies([replace(model, schema=schema)], [{"arm_c": 1}])
