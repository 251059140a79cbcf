"""Results that must allow for entry, strata, weights, grouped ties and bounds."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from lifelines.statistics import proportional_hazard_test

from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup
from tests.helpers import fit, loud_fit


def test_grouped_entry_between_visits_is_named_and_the_advice_mends_it():
    df = simulate(3000, cluster_size=2, coef={}, censoring=None, follow_up=4.0, seed=0)
    df["x"] = df["cluster"] % 2
    df["entry"] = df["x"] * np.random.default_rng(0).random(len(df))
    df = df.query("time > entry").assign(time=lambda df: np.ceil(df["time"]))
    with pytest.warns(StatisticalWarning, match="'entry' has .* between visits.*next visit"):
        assert loud_fit(df, entry_col="entry", ties="grouped").summary["z"]["x"] < -3
    moved = df.assign(entry=np.ceil(df["entry"])).query("time > entry")
    assert abs(loud_fit(moved, entry_col="entry", ties="grouped").summary["z"]["x"]) < 3


def test_a_stratum_that_no_one_enters_early_is_named(df):
    df = df.assign(site=np.where(df.index % 2, "late", "early"), entry=0.3 * (df.index % 2))
    with pytest.warns(StatisticalWarning, match="before time 0.3 .* in stratum 'late'"):
        loud_fit(df.query("time > entry"), corr="independence", entry_col="entry", strata="site")


def test_equal_correlations_cannot_be_tested_at_the_cap():
    rng = np.random.default_rng(0)
    variance = np.resize([3.0, 10.0], 400)
    frailty = np.repeat(rng.gamma(1 / variance, variance), 2)
    df = pd.DataFrame({"cluster": np.arange(800) // 2, "kind": np.repeat(variance, 2), "event": 1})
    df["time"] = np.log1p(df["kind"] * rng.exponential(size=800) / frailty) / df["kind"]
    df = df.assign(event=df["time"] < 1, time=df["time"].clip(upper=1))
    model = fit(df, corr=ByGroup("kind"))
    assert model.rho_.tolist() == [1, 1]
    with pytest.warns(StatisticalWarning, match="cap of 1.*frailty='gamma'"):
        assert np.isnan(model.correlation_equality_test().p_value)


def test_lifelines_test_of_proportional_hazards_is_refused(df, model):
    residuals = model.compute_residuals(df, "scaled_schoenfeld")
    for options in ({}, {"precomputed_residuals": residuals}):
        with pytest.raises(TypeError, match="proportional_odds_test"):
            proportional_hazard_test(model, df, **options)


def test_a_band_keeps_clear_of_its_own_stratums_first_and_last_events():
    df = simulate(200, seed=1).assign(
        small=lambda df: df["cluster"] < 30, n=lambda df: 1 + df.index % 2
    )
    model = fit(df, None, formula="z1", strata="small", weights_col="n")
    times = model.predict_survival_interval(df[:1], simultaneous=True).lower.index
    events = df.loc[df.index.repeat(df["n"])].query("small and event == 1")["time"].sort_values()
    assert (times[0], times[-1]) == (events.iloc[20], events.iloc[-21])
