"""Each structure in the simulator, the fitter and the estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.studies.designs import STRUCTURES, members
from marginal_frailty import MarginalFrailtyEstimator, simulate
from marginal_frailty.correlation import ByGroup, Nested, PairRule, Spatial, Structure, Unstructured
from tests.helpers import assert_same_fit, fit


@pytest.mark.parametrize("design", STRUCTURES.values())
def test_known_truth_is_recovered_and_survives_storage(design):
    rng = np.random.default_rng(1)
    df, structure, rho = design(rng, 4000)
    df = simulate(df, corr=structure, rho=rho, seed=rng)[
        ["cluster", *structure.columns, "z1", "z2", "time", "event"]
    ]
    model = fit(df, corr=structure)
    table = model.correlation_summary
    assert table.index.tolist() == sorted(table.index)
    assert (abs(table["rho"] - pd.Series(rho, table.index)) < 3.5 * table["se(rho)"]).all()
    assert (table["se(rho)"] < 0.07).all()
    assert (abs(model.params_ - [1.2, 2.5]) < 3.5 * model.standard_errors_).all()
    assert isinstance(model.rho_, float if len(table) == 1 else pd.Series)

    estimator = MarginalFrailtyEstimator(structure, "cluster")
    estimator.fit(df.drop(columns=["time", "event"]), df[["event", "time"]])
    assert_same_fit(estimator.fitter_, model, rtol=1e-10)
    stored = pickle.loads(pickle.dumps(model))
    assert stored.predict_frailty(df[:60]).equals(model.predict_frailty(df[:60]))
    assert_allclose(stored.proportional_odds_test(), model.proportional_odds_test())


def test_inner_level_is_at_least_as_correlated():
    df = members(500, ward="aabb", bed="xyxy")
    df = simulate(df, corr=Nested("bed"), rho={"bed": 0.9, "cluster": 0.3}, seed=1)
    model, pooled = fit(df, corr=Nested("ward"), formula="z1 + z2"), fit(df, formula="z1 + z2")
    assert model.rho_["ward"] == model.rho_["cluster"]
    assert_same_fit(model, pooled)
    assert_allclose(
        model.correlation_summary["se(rho)"], pooled.correlation_summary["se(rho)"].iloc[0], 1e-5
    )
    with pytest.raises(ValueError, match="must not increase"):
        fit(df, corr=Nested("ward"), rho={"ward": 0.1, "cluster": 0.2})


def test_spatial_on_a_line_is_ar1(df):
    df["x"] = df.groupby("cluster").cumcount() * 1.0
    assert_same_fit(fit(df, corr=Spatial("x")), fit(df, corr="ar1", order_col="x"))


def test_rho_by_label(df):
    df["kind"] = np.where(df["cluster"] % 2, "b", "a")
    assert fit(df, corr=ByGroup("kind"), rho={"b": 0.2, "a": 0.7}).rho_.tolist() == [0.7, 0.2]
    with pytest.raises(ValueError, match="no value for 'b'"):
        fit(df, corr=ByGroup("kind"), rho={"a": 0.7})
    with pytest.raises(ValueError, match="'z1' must be constant within a cluster"):
        fit(df, corr=ByGroup("z1"))


def test_pairs_need_no_joint_distribution_but_whole_clusters_do():
    df, rho = members(50, role="abc"), {"a-b": 0.9, "a-c": 0.9, "b-c": 0.0}
    with pytest.raises(ValueError, match=r"cluster 0: .* not positive semidefinite"):
        simulate(df, corr=Unstructured("role"), rho=rho)
    df = simulate(df, seed=1)
    model = fit(df, corr=Unstructured("role"), rho=rho)
    with pytest.raises(ValueError, match="not positive semidefinite"):
        model.predict_frailty(df)


class Scaled(Structure):
    def __init__(self, factor):
        self.factor = factor

    def describe_pairs(self, members, first, second):
        return PairRule(factor=np.full(len(first), self.factor))


def test_a_structure_of_ones_own(df, model):
    own = pickle.loads(pickle.dumps(fit(df, corr=Scaled(0.95))))
    assert_allclose(0.95 * own.rho_, model.rho_, rtol=1e-5)
    with pytest.raises(ValueError, match=r"Scaled\(\) gave factor 2.0 .* in \[0, 1\]"):
        fit(df, corr=Scaled(2))
    with pytest.raises(ValueError, match="'rho' cannot be estimated"):
        fit(df, corr=Scaled(0))
