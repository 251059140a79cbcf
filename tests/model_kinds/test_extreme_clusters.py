"""Every distribution at the edges: a huge centre, nobody at risk, no frailty, and a vast one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import SharedFrailtyFitter, simulate
from tests.helpers import fit as marginal_fit
from tests.helpers import quiet
from tests.model_kinds.test_survivors import SPREADS

pytestmark = pytest.mark.parametrize("name", SPREADS)
VAST = {"gamma": 20.0, "inverse-gaussian": 20.0, "lognormal": 25.0, "stable": 0.9}


def draw(sizes, name, **options):
    cluster, rng = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(0)
    rows = pd.DataFrame({"cluster": cluster, "x": rng.normal(size=len(cluster))})
    return simulate(rows, coef={"x": 0.7}, shared_frailty=name, seed=rng, **SPREADS[name] | options)


def fit(df, name, **options):
    with quiet():
        return SharedFrailtyFitter().fit(
            df, "time", "event", "cluster", formula="x", frailty=name, **options
        )


def assert_near_truth(model, spread):
    found = model.frailty_summary.iloc[0]
    assert model.converged_
    assert abs(model.params_["x"] - 0.7) < 3 * model.standard_errors_["x"]
    assert abs(found.iloc[0] - spread) < 3 * found.iloc[1]


def test_a_centre_with_5000_events(name):
    df = draw([5000] + [20] * 60, name, censoring=None, follow_up=np.inf, return_frailty=True)
    assert_near_truth(model := fit(df, name), *SPREADS[name].values())
    mean, sd = model.predict_frailty(df).iloc[0, :2]
    assert sd / mean == pytest.approx(5000**-0.5, rel=0.01)


def test_a_vast_frailty(name):
    df = draw([4] * 400, name, **dict.fromkeys(SPREADS[name], VAST[name]))
    assert_near_truth(model := fit(df, name), VAST[name])
    assert np.isfinite(model.predict_frailty(df)).all(axis=None)


def test_a_cluster_with_nobody_at_risk_changes_nothing(name):
    df = draw([2] * 100, name)
    idle = df[:2].assign(cluster=-1, time=df["time"].min() / 2, event=0)
    model, more = fit(df, name), fit(pd.concat([df, idle], ignore_index=True), name)
    for table in ("summary", "frailty_summary"):
        assert_allclose(getattr(more, table), getattr(model, table), 1e-4, 1e-8)
    assert not more.predict_frailty(idle).isna().any(axis=None)


def test_without_a_frailty_the_fit_is_coxs(name):
    """Each pair holds an early time and a late one, so the dependence is negative."""
    df = draw([1] * 200, "gamma", frailty_variance=0).sort_values("time")
    df["cluster"] = np.minimum(np.arange(200), np.arange(200)[::-1])
    model, cox = fit(df, name), marginal_fit(df, None, fitter={"margins": "hazards"}, formula="x")
    assert model.frailty_summary.iloc[0, 0] == 0
    assert model.frailty_summary["p"].iloc[0] == 1
    assert_allclose(model.summary, cox.summary, 1e-5, 1e-9)


def test_curves_far_outside_the_data_do_not_overflow(name):
    model = fit(df := draw([3] * 60, name), name)
    X = pd.DataFrame({"x": [-5000, 5000], "cluster": 0})
    for options in ({}, {"simultaneous": True}, {"given": df}):
        lower, upper = model.predict_survival_interval(X, [0.3, 1], **options)
        assert ((lower >= 0) & (lower <= upper) & (upper <= 1)).all(axis=None)
        assert_allclose([upper[0], 1 - lower[1]], 1)
