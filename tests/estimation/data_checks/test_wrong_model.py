"""Model-based errors are checked against the sandwich's."""

import re
import warnings

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning

from benchmarks.studies.wrong_frailty import FORMULA, ROLES, centres, gamma, lognormal
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, simulate
from tests.helpers import quiet

NARROW = "differ more than this model allows"


def sample(seed, draw, n, size, slope=0.0):
    rng = np.random.default_rng(seed)
    return centres(rng, draw(rng, n)[:, None] * np.ones(size), slope)


def said(df, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        SharedFrailtyFitter().fit(df, *ROLES, formula=FORMULA, **options)
    return " ".join(str(each.message) for each in caught)


def test_a_random_slope_is_named_with_the_ratio_of_the_two_errors():
    df = sample(1, gamma(0.5), 40, 100, slope=0.6)
    text = said(df)
    with quiet():
        own, robust = (
            SharedFrailtyFitter().fit(df, *ROLES, formula=FORMULA, robust=x).standard_errors_["arm"]
            for x in (False, True)
        )
    assert re.search(rf"for 'arm', .* {robust / own:.2f} times.*small_sample=True\.", text)
    assert said(df, small_sample=True) == ""


def test_the_full_likelihood_is_checked_too():
    df, fitter = sample(1, gamma(1), 40, 60, slope=1.5), MarginalFrailtyFitter()
    with pytest.warns(StatisticalWarning, match="'arm'.*in place of robust=False"):
        fitter.fit(df, *ROLES, formula=FORMULA, likelihood="full", robust=False, rho=1)


def test_lognormal_frailties_are_found_far_more_often_than_gamma_ones_are_suspected():
    clean, wrong = (
        np.mean([NARROW in said(sample(seed, draw, 40, 30)) for seed in range(50)])
        for draw in (gamma(1), lognormal)
    )
    assert clean <= 0.1 < 0.3 < wrong


def test_few_clusters_get_advice_only_until_it_is_taken():
    df = sample(1, gamma(0.5), 12, 20)
    assert "whose effect varies between clusters. Fit with small_sample=True" in said(df)
    assert said(df, small_sample=True).endswith("tends to be underestimated.")


def test_strata_that_hold_few_clusters_each_are_warned_of():
    df = sample(1, gamma(0.5), 60, 40)
    assert "up to 32% too small" in said(df.assign(region=df["cluster"] // 3), strata="region")
    assert "too small, and" not in said(df.assign(region=df["cluster"] // 20), strata="region")
    assert "too small, and" not in said(df.assign(region=df.index % 20), strata="region")


def test_survivors_flatter_their_cluster_in_the_marginal_model_and_not_in_the_shared_one():
    df = simulate(40, cluster_size=30, coef={"z1": 0.5}, censoring=None, seed=1)
    df = df.assign(entry=np.random.default_rng(1).uniform(0, 3, len(df))).query("time > entry")
    with quiet():
        marginal, shared = (
            each.fit(df, *ROLES, entry_col="entry")
            for each in (MarginalFrailtyFitter(), SharedFrailtyFitter())
        )
    with pytest.warns(StatisticalWarning, match="healthier than it is") as caught:
        effects = marginal.predict_frailty(df)["cluster effect"].groupby(df["cluster"]).first()
    assert len(caught) == 1
    assert effects.mean() < 0.8
    with pytest.warns(StatisticalWarning, match="healthier than it is"):
        marginal.predict_survival_function(df[["cluster", "z1"]][:1], [1], given=df)
    effects = shared.predict_frailty(df)["cluster effect"].groupby(df["cluster"]).first()
    assert effects.mean() == pytest.approx(1, abs=1e-4)
