"""Without an order_col, rows sorted by their outcome pass for an AR(1) chain."""

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning

from benchmarks.studies.shared import gap_times
from marginal_frailty import MarginalFrailtyFitter, simulate
from tests.helpers import loud_fit

INDEPENDENT = simulate(200, cluster_size=6, corr="ar1", rho=0, seed=1)
INDEPENDENT["visit"] = INDEPENDENT.groupby("cluster").cumcount()
OPTIONS = {"corr": "ar1", "formula": "z1 + z2"}


@pytest.mark.parametrize("ascending", [True, False])
@pytest.mark.parametrize("keys", [["time"], ["cluster", "time"], ["event", "time"], ["event"]])
def test_sorted_rows_are_named_and_the_advice_finds_no_correlation(keys, ascending):
    df = INDEPENDENT.sort_values(keys, ascending=ascending, kind="stable")
    with pytest.warns(StatisticalWarning, match=rf"follows column '{keys[-1]}'.*order_col"):
        loud_fit(df, **OPTIONS)
    assert loud_fit(df, order_col="visit", **OPTIONS).correlation_summary["p"].item() > 0.05


def test_orders_that_only_roughly_follow_the_times_are_named_too():
    start = np.random.default_rng(1).uniform(0, 1, len(INDEPENDENT))
    for key in np.floor(INDEPENDENT["time"]), INDEPENDENT["time"] + start:
        with pytest.warns(StatisticalWarning, match="follows column 'time'"):
            loud_fit(INDEPENDENT.iloc[np.argsort(key, kind="stable")], **OPTIONS)
    with pytest.warns(StatisticalWarning, match="follows column 'time'"):
        loud_fit(INDEPENDENT.query("time < 9"), order_col="time", **OPTIONS)


def test_intervals_sorted_by_their_lower_bound_are_named():
    upper = (INDEPENDENT["time"] * 1.2).where(INDEPENDENT["event"] == 1)
    df = INDEPENDENT.assign(upper=upper).sort_values("time")
    with pytest.warns(StatisticalWarning, match="follows column"):
        MarginalFrailtyFitter().fit_interval_censoring(
            df, "time", "upper", cluster_col="cluster", **OPTIONS
        )


def test_gap_times_in_their_own_order_raise_no_alarm():
    df = gap_times(np.random.default_rng(1), 600, 0.5)
    assert loud_fit(df, corr="ar1", likelihood="full", rho=0.5).converged_


def test_a_real_order_raises_no_alarm():
    trend = INDEPENDENT.assign(time=INDEPENDENT["time"] * np.exp(INDEPENDENT["visit"] / 2))
    by_visit = INDEPENDENT.sort_values(["visit", "time"])
    assert loud_fit(trend, corr="ar1", formula="z1 + visit").converged_
    assert loud_fit(by_visit, **OPTIONS).rho_ == pytest.approx(
        loud_fit(INDEPENDENT, **OPTIONS).rho_, abs=1e-6
    )


def test_the_order_of_pairs_is_no_matter():
    pairs = simulate(300, cluster_size=2, seed=1)
    found = loud_fit(pairs.sort_values("time"), **OPTIONS)
    assert found.rho_ == pytest.approx(loud_fit(pairs).rho_, abs=1e-6)
