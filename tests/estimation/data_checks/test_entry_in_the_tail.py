"""Age as the time scale, in patients who mostly die within two years."""

import warnings

import numpy as np
import pytest
from lifelines.datasets import load_lung

from marginal_frailty import MarginalFrailtyFitter, simulate
from marginal_frailty.estimation.data_checks import late_entry


@pytest.mark.parametrize(("margins", "warns"), [("odds", True), ("hazards", False)])
def test_odds_are_hardly_identified(margins, warns):
    df = load_lung().assign(exit=lambda d: d.age + d.time / 365.25)
    model = MarginalFrailtyFitter(margins=margins, baseline_estimation_method="spline")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(df, "exit", "status", entry_col="age", formula="sex")
    assert any("live to a typical entry" in str(x.message) for x in caught) == warns
    # On the time since entry the log hazard ratio is -0.53.
    assert (abs(model.params_["sex"] + 0.53) > 1) == warns


@pytest.mark.parametrize(("factor", "warns"), [(1.01, True), (0.99, False)])
def test_the_warning_follows_the_median_chance_of_living_to_enter(monkeypatch, factor, warns):
    # The frail enter late, so the chance depends on which way their covariates count.
    df = simulate(600, cluster_size=1, seed=1)
    df = df.assign(entry=0.2 * (df["z2"].rank(pct=True) > 0.3)).query("time > entry")
    model = MarginalFrailtyFitter().fit(df, "time", "event", entry_col="entry", formula="z1 + z2")
    chance = np.median(np.where(df["entry"], model.predict_survival_function(df, [0.2]), 1.0))
    monkeypatch.setattr(late_entry, "_FEW_SURVIVORS", factor * chance)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(df, "time", "event", entry_col="entry", formula="z1 + z2")
    assert any("live to a typical entry" in str(x.message) for x in caught) == warns
