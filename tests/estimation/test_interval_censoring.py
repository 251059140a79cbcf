"""Interval and left censoring, against a dense computation, lifelines and limiting cases."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from lifelines.datasets import load_diabetes
from lifelines.utils import CensoringType
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, simulate
from marginal_frailty.model.baseline.spline import Spline
from tests.helpers import assert_same_fit, fit, quiet
from tests.model.baseline.test_smooth import BOTH, SPLINE, dense


def visits(r=1):
    """Return exact, left-censored, interval-censored and right-censored rows."""
    coef, rng = {"z1": 0.5, "z2": -0.5}, np.random.default_rng(0)
    df = simulate(120, cluster_size=(1, 2, 4), coef=coef, margins=r, rho=1, follow_up=1.5, seed=3)
    vague = df["event"] * (df.index % 4 > 0)
    lower = np.maximum(df["time"] - vague * rng.uniform(0, 0.4, len(df)), 0)
    df["time"] += vague * rng.uniform(0, 0.4, len(df))
    return df.assign(lower=lower, upper=df["time"].where(df["event"] == 1, np.inf))


def between(df, event_col=None, *, fitter=SPLINE, **options):
    options = {"cluster_col": "cluster", "formula": "z1 + z2", **options}
    with quiet():
        model = MarginalFrailtyFitter(**fitter)
        return model.fit_interval_censoring(df, "lower", "upper", event_col, **options)


@BOTH
@pytest.mark.parametrize(
    ("r", "options"),
    [
        (1, {}),
        (1, {"corr": "independence", "entry_col": "start"}),
        (0, {"corr": "independence"}),
        (2.5, {"entry_col": "start"}),
        (0, {"strata": "stratum", "weights_col": "weight"}),
        (1, {"frailty": "gamma", "frailty_variance": 3, "entry_col": "start"}),
    ],
)
def test_against_a_dense_sandwich(baseline, r, options):
    df = visits(r)
    extra = {
        "stratum": df.index % 2,
        "weight": 1.0 + df["cluster"] % 3,
        "start": df["lower"] / 2 * (df.index % 3 == 0),
    }
    df = df.assign(**{name: values for name, values in extra.items() if name in options.values()})
    model = between(df, fitter={"margins": r, **baseline}, **options)
    first = "corr" in options or "frailty" in options
    dense(df, r, baseline).check(model, margins_first=first, held=[3])


@BOTH
@pytest.mark.parametrize("options", [{}, {"frailty": "gamma", "rho": 1}])
@pytest.mark.parametrize("width", [0, 1e-9, 1e-7])
def test_narrow_intervals_tend_to_exact_times(baseline, options, width):
    df = visits().assign(lower=lambda df: df["time"] * (1 - width * df["event"]))
    fitter = {"margins": 0.5, **baseline}
    found, exact = (x(df, formula="z1 + z2", fitter=fitter, **options) for x in (between, fit))
    for name in ("summary", "rho_", "frailty_variance_"):
        assert_allclose(getattr(found, name), getattr(exact, name), rtol=1e-5)


def test_lifelines_diabetes():
    df = load_diabetes().assign(
        male=lambda df: df.pop("gender") == "male", E=lambda df: df["left"] == df["right"]
    )
    df = df.drop(columns="gender", errors="ignore")
    for fitter in ({}, {"n_baseline_knots": 2}, {"n_baseline_knots": 6}, {"margins": "hazards"}):
        assert (
            MarginalFrailtyFitter(**fitter)
            .fit_interval_censoring(df, "left", "right", "E")
            .converged_
        )
    ours = MarginalFrailtyFitter(margins="hazards", n_baseline_knots=1)
    theirs = WeibullAFTFitter().fit_interval_censoring(
        df, "left", "right", "E", fit_options={"ftol": 1e-14}
    )
    ours.fit_interval_censoring(df, "left", "right", "E")
    assert_allclose(ours.log_likelihood_, theirs.log_likelihood_)
    assert ours.params_.index.tolist() == ["male"]
    assert ours.event_observed.equals(df["E"])


@pytest.mark.parametrize(
    "write",
    [
        lambda x: x.replace(np.inf, np.nan),
        lambda x: x.replace(np.inf, np.nan).astype("Float64"),
        lambda x: x.astype("Float64"),
        lambda x: x.astype(object).where(x < np.inf, None),
        lambda x: x.map(lambda value: repr(value).replace("inf", "Inf")),
    ],
)
def test_an_open_bound_is_infinite_or_missing(write):
    df = visits()
    assert_same_fit(between(df.assign(upper=write(df["upper"]))), between(df))


def test_time_spans_are_days():
    df = visits()
    spans = {x: pd.to_timedelta(df[x].replace(np.inf, np.nan), "D") for x in ("lower", "upper")}
    assert_same_fit(between(df.assign(**spans)), between(df))


def test_left_censoring_is_an_interval_from_zero():
    df = visits().assign(event=lambda df: df["time"] > 0.3, upper=lambda df: df["time"].clip(0.3))
    model = MarginalFrailtyFitter(**SPLINE).fit_left_censoring(
        df, "upper", "event", cluster_col="cluster", formula="z1 + z2", corr="independence"
    )
    assert_same_fit(model, between(df.assign(lower=df["upper"] * df["event"]), corr="independence"))
    assert CensoringType.is_left_censoring(pickle.loads(pickle.dumps(model)))
    with pytest.raises(ValueError, match=r"'upper' has .* left-censored times of 0"):
        model.fit_left_censoring(df.assign(upper=df["upper"] * df["event"]), "upper", "event")


def test_bounds_that_are_equal_up_to_round_off_are_exact():
    df = visits()
    df["lower"] *= 1 + 1e-13
    assert between(df).event_observed.sum() == between(visits()).event_observed.sum() > 0


def test_a_splines_rise_over_a_narrow_interval_keeps_its_digits():
    shape, upper = Spline(np.array([0.1, 0.5, 1.2])), np.linspace(0.05, 2, 50)
    lower, parameters = upper * (1 - 1e-9), np.array([[-3.0], [-0.5], [0.2]])
    rise, slope = (shape.log_jump(x, upper)(parameters).value for x in (lower, upper))
    assert_allclose(rise - np.log(upper - lower), slope, rtol=0, atol=1e-8)


def test_an_entry_inside_an_interval_shortens_it():
    df = visits().assign(start=lambda df: (df["lower"] == 0) * df["time"] / 2)
    shortened = df.assign(lower=np.maximum(df["lower"], df["start"]))
    assert_same_fit(between(df, entry_col="start"), between(shortened, entry_col="start"))


def test_current_status_at_one_visit_is_logistic_regression():
    counts = {
        "z": [0, 0, 1, 1],
        "lower": [0, 2, 0, 2],
        "upper": [2, None] * 2,
        "n": [10, 30, 20, 5],
    }
    fitter = {"baseline_estimation_method": "piecewise", "breakpoints": []}
    model = between(
        pd.DataFrame(counts), fitter=fitter, cluster_col=None, formula="z", weights_col="n"
    )
    assert_allclose(model.odds_ratios_, 12, rtol=1e-6)
    assert_allclose(model.standard_errors_**2, 1 / 10 + 1 / 30 + 1 / 20 + 1 / 5, rtol=1e-6)


def test_what_follows_a_fit(capsys):
    df = visits()
    model = between(df, fitter={}, corr="independence")
    assert_allclose(model.score(df) * len(df), model.log_likelihood_)
    assert model.bootstrap(3, seed=0, show_progress=False).n_failed == 0
    assert len(model.check_assumptions(df, show_plots=True)) == 2
    assert "plot of dependence is left out" in capsys.readouterr().out
    cox = between(df, fitter={"margins": "hazards"}, corr="independence")
    residuals = cox.compute_residuals(df, "martingale")
    assert_allclose(residuals["martingale"].sum(), 0, atol=1e-4)
    assert residuals["upper"].sort_index().equals(df["upper"])
    for meaningless in (
        lambda: model.concordance_index_,
        lambda: model.durations,
        lambda: model.score(df, "concordance_index"),
        lambda: model.compute_residuals(df, "scaled_schoenfeld"),
        lambda: model.compute_followup_hazard_ratios(df, [1]),
    ):
        with pytest.raises(ValueError, match="no meaning under interval censoring"):
            meaningless()
    pickle.loads(pickle.dumps(model.remove_data())).print_summary()
    assert "spline, with knots at" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"lower": 9.0}, {}, "'lower' has .* above the upper bound in 'upper'.*As in lifelines"),
        ({}, {"event_col": "event"}, "'event' has .* at odds with .*'exactly observed'"),
        ({"lower": np.nan}, {}, "'lower' has .* missing.*Write 0"),
        ({"upper": -np.inf}, {}, "'upper' has .* infinite"),
        ({"upper": "soon"}, {}, "'upper' has .* non-numeric"),
        ({"upper": np.inf}, {}, "'upper' has no events"),
        ({"start": 1.0}, {"entry_col": "start"}, "'start' has .* after the upper bound"),
        ({}, {"formula": "lower"}, "'lower' is the outcome"),
        ({}, {"likelihood": "full"}, "'full' cannot be combined with fit_interval_censoring"),
        ({}, {"fitter": {"baseline_estimation_method": "breslow"}}, "'breslow' cannot be"),
        ({}, {"ties": "grouped"}, "unexpected keyword argument 'ties'"),
        ({"lower": 0.0, "upper": 1.0}, {}, "do not determine the spline"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        between(visits().assign(**change), **options)
