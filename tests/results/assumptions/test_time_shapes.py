"""The plots of the model checks show a hazard ratio at each time, and not a cumulative one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter
from marginal_frailty.model.baseline import step_basis
from marginal_frailty.results.assumptions.proportionality import coefficient_curves
from marginal_frailty.results.assumptions.time_shapes import shapes_of
from tests.helpers import fit, quiet

COX = {"margins": "hazards"}


def fading(n, variance=1e-9):
    """Given the frailty, the log hazard ratio of x is -1 until time 1, and then 0."""
    rng, x = np.random.default_rng(0), np.arange(n) % 2
    draw = rng.exponential(size=n) / rng.gamma(1 / variance, variance, n // 10).repeat(10)
    time = np.where(x, np.where(draw < 1 / np.e, draw * np.e, 1 + draw - 1 / np.e), draw)
    df = pd.DataFrame({"x": x, "time": time.clip(max=3), "event": time < 3})
    return df.assign(cluster=df.index // 10, entry=rng.uniform(-1, 1.5, n).clip(min=0))


def assert_fades(model, df):
    (ax,), *_ = model.check_assumptions(df, show_plots=True, plot_n_bootstraps=0)
    # Each value has a standard error of about 0.07. The cumulative ratio at 2 is -0.38.
    assert_allclose(np.interp([0.4, 2], *ax.lines[0].get_data()), [-1, 0], atol=0.2)
    return ax


@pytest.mark.parametrize(
    "baseline",
    [
        {},
        {"baseline_estimation_method": "spline", "n_baseline_knots": 5},
        {"baseline_estimation_method": "piecewise", "breakpoints": [0.5, 1, 1.5]},
    ],
)
def test_an_effect_that_ends_is_drawn_as_ending(baseline):
    df = fading(8000)
    ax = assert_fades(fit(df, None, formula="x", fitter=COX | baseline), df)
    assert ax.get_ylabel() == "log hazard ratio"


def test_a_shared_frailty_has_the_ratio_within_clusters():
    df = fading(8000, 0.5)
    model = SharedFrailtyFitter().fit(df, "time", "event", "cluster", formula="x")
    assert assert_fades(model, df).get_ylabel() == "log within-cluster hazard ratio"


@pytest.mark.parametrize("in_jumps", [False, True])
def test_the_curve_is_a_newton_step_of_coxs_model_with_late_entry(monkeypatch, in_jumps):
    if in_jumps:
        monkeypatch.setattr(step_basis, "_MOST_CANCELLATION", 1e-3)
    df = fading(1500).query("time > entry")
    with quiet():
        model = MarginalFrailtyFitter(**COX).fit(
            df, "time", "event", formula="x", entry_col="entry"
        )
    analysis = model._results.analysis
    shapes, failed = shapes_of(analysis), df[df["event"]]
    at = failed[["time"]].to_numpy()
    risk = (df["entry"].to_numpy() < at) * (at <= df["time"].to_numpy())
    risk = risk * np.exp(model.params_["x"] * df["x"].to_numpy())
    mean = risk @ df["x"].to_numpy() / risk.sum(axis=1)
    values = np.vstack([np.ones(len(shapes.times)), shapes.values])
    basis = np.array([np.interp(at[:, 0], shapes.times, each) for each in values])
    step = np.linalg.solve(basis * mean * (1 - mean) @ basis.T, basis @ (failed["x"] - mean))
    expected = model.params_["x"] + step @ values
    # The two differ in the estimate of the information, by a share of the curve's range of 1.
    assert_allclose(coefficient_curves(analysis, shapes, 0, 0)[0], expected, atol=0.05)


def test_a_curve_that_holds_for_one_stratum_names_it(eyes):
    model = fit(eyes, formula="trt", strata="eye")
    (ax,), _ = model.check_assumptions(eyes, show_plots=True, plot_n_bootstraps=0)
    most = eyes[eyes["event"] == 1].groupby("eye")["time"].nunique().idxmax()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (f"time, in stratum {most!r}", "log odds ratio")
