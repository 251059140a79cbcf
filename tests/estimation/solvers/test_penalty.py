"""The elastic net, on lifelines' scale."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from numpy.testing import assert_allclose

from tests.helpers import assert_same_fit, fit, small_sample
from tests.reference.dense import Dense


@pytest.mark.parametrize(
    ("penalizer", "l1_ratio"), [(0.1, 0.0), (0.08, 1.0), ([0.0, 0.05, 0.3], [0.2, 0.5, 0.9])]
)
def test_optimality_conditions(penalizer, l1_ratio):
    df, names = small_sample(25), ["z1", "z2", "noise"]
    df["noise"] = np.random.default_rng(0).normal(0, 30, len(df))
    model = fit(df, rho=0.5, fitter={"penalizer": penalizer, "l1_ratio": l1_ratio})
    dense = Dense(df, names, lambda rho, j, k: rho[0], 1)
    sd, strength, share = (
        df[names].std().to_numpy(),
        len(df) * np.array(penalizer),
        np.array(l1_ratio),
    )
    beta = model.params_.to_numpy() * sd
    slope = (
        dense.scores(dense.point(model), range(3)).sum(axis=1) / sd - strength * (1 - share) * beta
    )
    assert_allclose(slope[beta != 0], (strength * share * np.sign(beta))[beta != 0], atol=1e-4)
    assert (np.abs(slope) <= strength * share + 1e-4).all()
    assert (beta[2] == 0) == np.any(l1_ratio) == np.isnan(model.standard_errors_["noise"])


def test_scale_is_that_of_lifelines():
    # With rare events the odds are the cumulative hazard, so both models shrink alike.
    df = small_sample(2000, censoring=0.02, coef={"z1": 0.5})
    ours = fit(df, None, formula="z1", fitter={"penalizer": 0.002}).params_
    theirs = CoxPHFitter(penalizer=0.002).fit(df, "time", "event", formula="z1").params_
    assert_allclose(ours, theirs, rtol=0.02)
    assert abs(ours["z1"]) < 0.7 * abs(fit(df, None, formula="z1").params_["z1"])


def test_a_penalty_admits_collinear_covariates(df):
    model = fit(df.assign(copy=df["z1"]), fitter={"penalizer": 0.1})
    assert_allclose(model.params_["copy"], model.params_["z1"])


def test_labelled_penalties_are_matched_by_label_and_survive_a_pickle(df):
    df["site"] = np.array(list("abc"))[df.index % 3]
    labelled = {
        "penalizer": pd.Series({"site": 0.2, "z2": 5.0, "z1": 0.0}),
        "l1_ratio": {"z2": 0.0, "z1": 0.0, "site[T.c]": 0.0, "site[T.b]": 1.0},
    }
    expected = fit(df, fitter={"penalizer": [0, 5, 0.2, 0.2], "l1_ratio": pd.Series([0, 0, 1, 0])})
    model = pickle.loads(pickle.dumps(fit(df, fitter=labelled)))
    assert model.penalizer.equals(labelled["penalizer"])
    assert_same_fit(model, expected, 1e-12)


@pytest.mark.parametrize(
    ("values", "message"),
    [({"z1": 1, "zz2": 1}, "'zz2', which is not a coefficient"), ({"z1": 1}, "one value for 'z2'")],
)
def test_labels_that_do_not_match_are_refused(df, values, message):
    with pytest.raises(ValueError, match=f"penalizer .*{message}"):
        fit(df, fitter={"penalizer": pd.Series(values)})
    with pytest.raises(ValueError, match=f"initial_point .*{message}"):
        fit(df, initial_point=pd.Series(values))


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"cluster_col": "row"}], ids=str)
def test_the_penalty_is_per_unit_of_weight_whatever_the_errors(df, options):
    df = df.assign(w=1 + 9 * (df["z1"] > 0), row=df.index)
    common = {"formula": "z1 + z2", "fitter": {"penalizer": 0.1, "l1_ratio": 0.3}}
    repeated = fit(df.loc[df.index.repeat(df["w"])], None, **common)
    weighted = fit(df, weights_col="w", **{"cluster_col": None, **options}, **common)
    assert_allclose(weighted.params_, repeated.params_, rtol=1e-6)


@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
@pytest.mark.parametrize("cluster", ["cluster", None])
def test_a_constant_column_gets_zero_and_no_error(df, l1_ratio, cluster):
    options = {"fitter": {"penalizer": 0.1, "l1_ratio": l1_ratio}}
    df = df.assign(rare=0.0, site="a")
    model = fit(df, cluster, formula="z1 + z2 + rare + site", initial_point=[0, 0, 1], **options)
    expected = fit(df, cluster, formula="z1 + z2", **options)
    assert model.params_["rare"] == 0
    assert np.isnan(model.standard_errors_["rare"])
    assert_allclose(model.summary.iloc[:2, :3], expected.summary.iloc[:, :3], rtol=1e-5)
    assert_allclose(model.AIC_partial_, expected.AIC_partial_)
    with pytest.raises(ValueError, match="'rare' is constant"):
        fit(df, formula="z1 + rare", fitter={"penalizer": [0.1, 0.0]})
