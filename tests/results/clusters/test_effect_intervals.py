"""Intervals of clusters' own effects allow for the errors of the estimates."""

import pickle

import numpy as np
import pytest
from lifelines.exceptions import ConvergenceWarning
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.studies.wrong_frailty import FORMULA, ROLES, centres, own_effects
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter
from tests.helpers import quiet


@pytest.mark.parametrize(
    "design",
    [
        {"n": 30, "size": 150, "variance": 0.5},
        {"n": 40, "size": 30, "variance": 0.03},
        {"n": 20, "size": 25, "rho": 0.5},
    ],
    ids=["large centres", "a small variance", "the paper's model"],
)
def test_they_cover(design):
    with quiet():
        found = [own_effects(np.random.default_rng(k), **design)["covers"] for k in range(20)]
    assert abs(np.mean(found) - 0.95) < 3 * stats.sem(found) < 0.1


@pytest.mark.parametrize(("formula", "strata"), [("1", None), ("shared", None), ("1", "shared")])
def test_huge_centres_are_known_as_well_as_the_mean_of_their_group(formula, strata):
    """A centre's hazard is then exact, and the log mean of K frailties has the variance 0.5 / K."""
    rng = np.random.default_rng(1)
    df = centres(rng, rng.uniform(0.7, 1.3, (8, 1)) * np.ones(4000))
    with quiet():
        options = {"formula": formula, "strata": strata, "frailty_variance": 0.5}
        table = SharedFrailtyFitter().fit(df, *ROLES, **options).predict_frailty(df)
    lower, upper = np.log(table.filter(like="95%")).to_numpy().T
    group = 4 if "shared" in (formula, strata) else 8
    assert_allclose((upper - lower) / 2, 1.96 * np.sqrt(0.5 / group), rtol=0.02)


def test_a_variance_of_zero_leaves_the_centres_uncertain_even_without_the_data():
    df = centres(np.random.default_rng(1), np.ones((30, 20))).assign(cluster=lambda x: x.index % 30)
    df["time"] = df["time"].groupby(df.index // 30).transform("first")
    df["event"] = df["event"].groupby(df.index // 30).transform("first")
    with quiet():
        model = SharedFrailtyFitter().fit(df, *ROLES, formula=FORMULA, ties="efron")
    stored = pickle.loads(pickle.dumps(model)).remove_data()
    table = model.predict_frailty(df)
    assert model.frailty_variance_ == 0
    assert (table["cluster effect lower 95%"] < 0.95).all()
    assert (table["cluster effect upper 95%"] > 1.05).all()
    assert stored.predict_frailty(df).equals(table)


def test_a_level_without_events_leaves_the_intervals_as_wide():
    rng = np.random.default_rng(1)
    df = centres(rng, rng.gamma(2, 0.5, (30, 1)) * np.ones(25))
    rare = df.index.isin(df.query("not event").index[:3])
    with quiet():
        plain = SharedFrailtyFitter().fit(df[~rare], *ROLES, formula=FORMULA)
        with pytest.warns(ConvergenceWarning, match="separates"):
            model = SharedFrailtyFitter().fit(df.assign(rare=rare * 1), *ROLES)
        found = model.predict_frailty(df.assign(rare=rare * 1))[~rare]
    assert_allclose(found, plain.predict_frailty(df[~rare]), rtol=5e-3)


def test_no_cluster_stands_out_where_the_data_allow_independence():
    rng = np.random.default_rng(1)
    samples = [centres(rng, np.ones((18, 12))) for _ in range(6)]
    with quiet():
        fits = [MarginalFrailtyFitter().fit(df, *ROLES, frailty="gamma") for df in samples]
        tables = [
            model.predict_frailty(df).filter(like="95%").to_numpy()
            for model, df in zip(fits, samples, strict=True)
            if model.rho_ > 0 and model.correlation_summary["p"].item() > 0.025
        ]
    lower, upper = np.vstack(tables).T
    assert ((lower <= 1) & (upper >= 1)).all()
