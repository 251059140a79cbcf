"""Fits by the full likelihood under AR(1) and ByGroup, against fits that must equal them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from benchmarks.studies import chains
from marginal_frailty import MarginalFrailtyFitter, simulate
from marginal_frailty.correlation import ByGroup, Nested
from tests.helpers import assert_same_fit, fit, quiet

AR1 = {"corr": "ar1", "order_col": "visit"}
KINDS = {"corr": ByGroup("kind")}
GAMMA = {**KINDS, "frailty": "gamma"}


def sample(n_clusters, sizes, seed=1, **options):
    df = simulate(n_clusters, cluster_size=sizes, seed=seed, **{"rho": 0.7, **AR1, **options})
    return df.assign(kind=np.array(["b", "a"])[df["cluster"] % 2])


def full(df, **options):
    return fit(df, formula="z1 + z2", likelihood="full", **options)


@pytest.mark.parametrize(
    "options",
    [
        {**AR1, "small_sample": True, "ties": "efron"},
        {**AR1, "fitter": {"margins": "hazards", "baseline_estimation_method": "spline"}},
        {**KINDS, "fitter": {"margins": 0.5}, "robust": False},
        {**GAMMA, "small_sample": True},
    ],
    ids=["ar1", "ar1 spline", "kinds", "gamma"],
)
def test_pairs_are_whole_clusters(options):
    df = sample(150, (1, 2, 2, 2), frailty_variance=3 if "frailty" in options else 1)
    if "ties" in options:
        df["time"] = np.ceil(df["time"] * 10) / 10
    df["visit"] *= 0.25 * (1 + df["cluster"] % 3)
    whole, pairs = full(df, **options), fit(df, formula="z1 + z2", **options)
    assert_same_fit(whole, pairs)
    columns = ["rho", "se(rho)"] if "order_col" in options else whole.correlation_summary.columns
    assert_allclose(whole.correlation_summary[columns], pairs.correlation_summary[columns], 1e-3)
    # New clusters need not have every kind, nor the smallest gap.
    new = df[(df["kind"] == "b") & (df["cluster"] % 3 > 0)]
    assert_allclose(whole.score(new), pairs.score(new), 1e-6)
    if "order_col" not in options:
        with quiet():
            tests = [each.correlation_equality_test().test_statistic for each in (whole, pairs)]
        if "frailty" not in options:
            common = fit(df, formula="z1 + z2", **{**options, "corr": "exchangeable"})
            tests[1] = 2 * (pairs.log_likelihood_ - common.log_likelihood_)
        assert_allclose(*tests, rtol=1e-3)


@pytest.mark.parametrize("frailty", ["exponential", "gamma"])
def test_each_kind_has_its_own_exchangeable_likelihood(frailty):
    df, rho = sample(40, (1, 3, 6)), {"a": 0.9, "b": 0.2}
    options = {"frailty": frailty, "frailty_variance": 2 if frailty == "gamma" else None}
    model = full(df, **KINDS, rho=rho, **options)
    for kind, rows in df.groupby("kind"):
        one = full(df, rho=rho[kind], **options)
        vars(one._model).update(coef=model._model.coef, baseline=model._model.baseline)
        assert_allclose(model.score(rows), one.score(rows), 1e-10)
    with pytest.raises(ValueError, match="no correlation for 'c'"):
        model.score(df.assign(kind="c"))


def test_the_ends_of_rho_are_independence_and_one_frailty():
    df = sample(12, (3, 20, 70), censoring=None)
    assert df.groupby("cluster")["event"].sum().max() > 60
    assert_same_fit(full(df, **AR1, rho=1), full(df, rho=1))
    assert_same_fit(full(df, **AR1, rho=0), fit(df, formula="z1 + z2", corr="independence"))


def test_order_and_unit_of_the_positions_change_nothing():
    df = sample(30, (1, 4, 9), rho=0.5)
    model = full(df, corr="ar1", robust=False)
    other = df.assign(visit=-0.1 * df["visit"]).sample(frac=1, random_state=0)
    turned = full(other, **AR1, robust=False)
    assert_allclose(turned.params_, model.params_, 1e-5)
    assert_allclose(turned.rho_**0.1, model.rho_, 1e-5)
    assert_allclose(turned.correlation_summary["p"], model.correlation_summary["p"], 1e-5)
    assert_allclose(turned.score(other), model.score(df), 1e-6)


def test_rho_has_the_profile_interval_and_test():
    df = sample(40, (4, 9), rho=0.6)
    model = full(df, **AR1)

    def drop(rho):
        return 2 * (model.log_likelihood_ - full(df, **AR1, rho=rho).log_likelihood_)

    found = pickle.loads(pickle.dumps(model)).correlation_summary.iloc[0]
    assert_allclose(found["p"], chi2.sf(drop(0.0), 1) / 2, 1e-6)
    for limit in found[["rho lower 95%", "rho upper 95%"]]:
        assert_allclose(drop(limit), chi2.ppf(0.95, 1), 1e-3)
    assert_allclose(model.AIC_, 6 - 2 * model.log_likelihood_)


@pytest.mark.parametrize("options", [AR1, KINDS], ids=["ar1", "kinds"])
def test_a_row_split_in_two_equals_the_whole(options):
    df = sample(30, (1, 3, 6)).assign(id=lambda df: df.index, start=0.0, stop=lambda df: df["time"])
    halves = pd.concat([df.assign(stop=df["time"] / 2, event=0), df.assign(start=df["time"] / 2)])
    columns = {"id_col": "id", "cluster_col": "cluster", "formula": "z1 + z2"}
    with quiet():
        split = MarginalFrailtyFitter().fit_time_varying(
            halves, "event", **columns, likelihood="full", **options
        )
    assert_same_fit(split, full(df, **options))


def test_on_gap_times_the_full_likelihood_finds_the_truth():
    df = chains.gap_times(np.random.default_rng(1), 2000, 3.0, 0.8)
    whole, pairs = (fit(df, "id", corr="ar1", likelihood=x) for x in ("full", "pairwise"))
    errors = np.sqrt(whole._model.covariance.diagonal())
    assert (np.abs([whole.params_.iloc[0] - chains.COEF, whole.rho_ - 0.8]) < 3.5 * errors).all()
    found = [
        x.predict_survival_function(chains.UNTREATED, [1.0]).iloc[0, 0] for x in (whole, pairs)
    ]
    assert abs(found[0] - chains.SURVIVAL) < 0.03
    assert found[1] < chains.SURVIVAL - 0.06


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("corr='ar1' cannot be combined with frailty='gamma'", {**AR1, "frailty": "gamma"}),
        ("'ar1' or ByGroup, not corr=Nested", {"corr": Nested("kind")}),
        ("'kind2' has 2 repeated position", {"corr": "ar1", "order_col": "kind2"}),
        ("'visit' must be constant within a cluster", {"corr": ByGroup("visit")}),
        ("correlation 'early' cannot be estimated", {"corr": ByGroup("start")}),
        ("60 pairs of events, over the limit of 59 ", {**AR1, "fit_options": {"max_pairs": 59}}),
    ],
)
def test_refusals(message, options):
    df = sample(21, 3, censoring=None, follow_up=np.inf)
    first = df["cluster"] == 0
    df.loc[first, ["time", "event"]] = 1e-9, 0
    df = df.assign(kind2=df["visit"] * ~first, start=np.where(first, "early", "late"))
    with pytest.raises(ValueError, match=message):
        full(df, **options)
