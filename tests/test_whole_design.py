"""Results that must allow for entry, strata, weights, grouped ties and bounds."""

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty import simulate
from tests.helpers import loud_fit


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
