"""Changes to the data that must not change the answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import assert_same_fit, fit

OPTIONS = [{}, {"likelihood": "full"}, {"ties": "grouped"}, {"corr": "ar1", "order_col": "visit"}]


@pytest.fixture(params=OPTIONS, ids=str)
def refit(request, df):
    df["visit"] = df.groupby("cluster").cumcount()
    return lambda data, **more: fit(data, formula="z1 + z2", **request.param, **more)


def test_row_order_and_cluster_labels(df, refit):
    shuffled = df.sample(frac=1, random_state=0).assign(cluster=lambda df: -df["cluster"] * 0.37)
    assert_same_fit(refit(shuffled), refit(df))
    assert_allclose(refit(shuffled).correlation_summary, refit(df).correlation_summary, rtol=1e-4)


@pytest.mark.parametrize(
    "transform",
    [np.sqrt, np.expm1, lambda t: t * 1e-12, lambda t: t + 1.7e9, lambda t: t.rank() - 1],
)
def test_increasing_transform_of_time(df, refit, transform):
    assert_same_fit(refit(df.assign(time=transform(df["time"]))), refit(df))


@pytest.mark.parametrize(("shift", "scale"), [(2020, 1), (1e9, 1e3), (0, 1e-9), (0, -1e9)])
def test_shift_and_scale_of_a_covariate(df, refit, shift, scale):
    moved = df.assign(z1=shift + scale * df["z1"])
    one, other = refit(moved), refit(df)
    assert_allclose(one.params_ * [scale, 1], other.params_, rtol=1e-6)
    assert_allclose(one.standard_errors_ * [abs(scale), 1], other.standard_errors_, rtol=1e-6)
    interval = (
        one.predict_survival_interval(moved[:3], [1]),
        other.predict_survival_interval(df[:3], [1]),
    )
    assert_allclose(*interval, rtol=1e-6)


def test_scale_of_sampling_weights(df, refit):
    df["w"] = 1 + df["cluster"] % 3
    one, other = refit(df, weights_col="w"), refit(df.assign(w=df["w"] * 1e6), weights_col="w")
    assert_allclose(one.summary, other.summary, rtol=1e-5)
    assert_allclose(one.correlation_summary, other.correlation_summary, rtol=1e-4)
    assert_allclose(*(each.log_likelihood_ratio_test().p_value for each in (one, other)), rtol=1e-4)


def test_cluster_weights_are_repeated_clusters(df, refit):
    df["w"] = 1 + df["cluster"] % 2
    again = df[df["w"] == 2].assign(cluster=lambda df: df["cluster"] + 1000)
    assert_allclose(refit(df, weights_col="w").params_, refit(pd.concat([df, again])).params_, 1e-5)


@pytest.mark.parametrize("penalizer", [0, 0.1])
def test_counts_are_repeated_rows(df, penalizer):
    df["n"] = 1 + df.index % 3
    options = {"formula": "z1 + z2", "fitter": {"penalizer": penalizer}}
    counted = fit(df, None, weights_col="n", **options)
    repeated = fit(df.loc[df.index.repeat(df["n"])], None, **options)
    assert_same_fit(counted, repeated)
    assert_allclose(counted.baseline_survival_, repeated.baseline_survival_, rtol=1e-6)
    assert repr(counted) == repr(repeated)


def test_identical_strata_share_the_estimates(df, refit):
    both = pd.concat(
        [df.assign(s=0), df.assign(s=1, cluster=df["cluster"] + 1000, time=df["time"] * 3)]
    )
    stratified, single = refit(both, strata="s"), refit(df)
    assert_allclose(stratified.params_, single.params_, rtol=1e-5)
    assert_allclose(stratified.standard_errors_ * np.sqrt(2), single.standard_errors_, rtol=1e-5)


def test_entry_at_zero_is_no_entry(df, model):
    assert_same_fit(fit(df.assign(entry=0), entry_col="entry"), model)


def test_units_of_ar1_positions(df):
    df["day"] = 30.0 * df.groupby("cluster").cumcount()
    daily, by_row = fit(df, corr="ar1", order_col="day"), fit(df, corr="ar1", formula="z1 + z2")
    assert_allclose(daily.summary, by_row.summary, rtol=1e-6)
    columns = ["rho", "rho lower 95%", "rho upper 95%"]
    assert_allclose(
        daily.correlation_summary[columns] ** 30, by_row.correlation_summary[columns], 1e-6
    )
