"""Smooth baselines where everyone enters late, and the knots that the library chooses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, simulate
from tests.helpers import assert_same_fit, fit, loud_fit, quiet
from tests.model.baseline.test_smooth import sample

METHODS = pytest.mark.parametrize("method", ["spline", "piecewise"])


def smooth(method, **options):
    return {"baseline_estimation_method": method, **options}


def entering(n=60):
    """Return rows of which the first enters at 0, and the others later."""
    df = sample(n)
    return df.assign(start=df["time"] * np.linspace(0, 0.6, len(df)), side=df["cluster"] % 2)


def moved(df, by):
    return df.assign(**{x: df[x] + by for x in ("start", "time", "lower", "upper") if x in df})


@METHODS
def test_moving_the_origin_changes_nothing(method):
    df, times = entering(), np.array([0.05, 0.4, 1.2])
    frames = df, moved(df, 60)
    early, late = (fit(x, formula="z1", entry_col="start", fitter=smooth(method)) for x in frames)
    assert_same_fit(early, late)

    def answers(model, rows, origin):
        X, at = df[:2], times + origin
        with quiet():
            effects = model.standardize(rows, "z1", [0, 1], at)
        return [
            *model.predict_survival_interval(X, at),
            model.predict_survival_interval(X, simultaneous=True).lower,
            model.predict_hazard(X, np.append(origin, at)),
            model.predict_median(X) - origin,
            model.predict_expectation(X) - origin,
            model.compute_residuals(rows, "martingale")["martingale"],
            model.proportional_odds_test(),
            model.compute_followup_hazard_ratios(rows, [origin + 0.5]),
            model.score(rows),
            effects.survival,
            effects.restricted_mean_difference,
        ]

    stored = pickle.loads(pickle.dumps(late))
    for one, other in zip(answers(early, df, 0), answers(stored, frames[1], 60), strict=True):
        assert_allclose(one, other, rtol=1e-4, atol=1e-7)
    assert (late.predict_survival_function(df[:1], [0, 30, 60]) == 1).all(axis=None)
    assert (late.predict_hazard(df[:1], [0, 59.9]) == 0).all(axis=None)


@METHODS
def test_the_origin_of_intervals_and_of_start_stop_rows(method):
    df = entering()
    df["lower"] = np.where(df["event"], np.maximum(df["time"] - 0.2, df["start"]), df["time"])
    df["upper"] = df["time"].where(df["event"] == 1)
    df.loc[0, ["lower", "upper"]] = 0, 0.5
    model, options = MarginalFrailtyFitter(**smooth(method)), {"formula": "z1"}
    found = []
    for rows in (df, moved(df, 60)):
        middle = (rows["start"] + rows["time"]) / 2
        start_stop = pd.concat([rows.assign(time=middle, event=0), rows.assign(start=middle)])
        start_stop = start_stop.rename(columns={"time": "stop"}).reset_index(names="person")
        with quiet():
            model.fit_interval_censoring(rows, "lower", "upper", entry_col="start", **options)
            bounded = model.log_likelihood_
            model.fit_time_varying(start_stop, "event", id_col="person", **options)
        path = start_stop[start_stop["person"] == 5].assign(z1=[0, 2])
        interval = model.predict_survival_interval(path, rows["start"].min() + 1)
        found.append([bounded, model.log_likelihood_, *np.ravel(interval)])
    assert_allclose(*found, rtol=1e-6)


@METHODS
@pytest.mark.parametrize("margins", ["odds", "hazards"])
def test_smooth_and_step_fits_agree_where_strata_enter_at_different_ages(method, margins):
    rng = np.random.default_rng(0)
    x, side = rng.integers(0, 2, (2, 6000))
    start = rng.uniform(40, 50, len(x)) + 30 * side
    age = start + rng.exponential(30 * np.exp(-0.5 * x))
    df = pd.DataFrame({"x": x, "side": side, "start": start, "event": age < start + 15})
    df["time"], found = np.minimum(age, start + 15), []
    for fitter in ({}, smooth(method)):
        model = fit(
            df, None, entry_col="start", strata="side", fitter={"margins": margins, **fitter}
        )
        curves = model.predict_survival_function(pd.DataFrame({"x": 0, "side": [0, 1]}), [55, 85])
        found.append([*model.params_, *np.diag(curves)])
    assert_allclose(*found, atol=0.03)


@pytest.mark.parametrize(
    "fitter", [smooth("spline", knots=[0.6, 0.9, 1.5]), smooth("piecewise", breakpoints=[0.8])]
)
def test_strata_with_their_own_origins_are_separate_fits(fitter):
    df = entering()
    df = moved(df, 0.1 + 0.3 * df["side"])[["start", "time", "event", "side"]]
    both = fit(df, None, entry_col="start", strata="side", fitter=fitter)
    stored = pickle.loads(pickle.dumps(both.remove_data()))
    for _, own in df.groupby("side"):
        alone = fit(own.drop(columns="side"), None, entry_col="start", fitter=fitter)
        interval = (x.predict_survival_interval(own[:1], [0.3, 0.7, 1.4]) for x in (stored, alone))
        assert_allclose(*interval, rtol=1e-5)


def test_places_before_the_first_entry():
    df, options = moved(entering(), 1), {"formula": "z1", "entry_col": "start"}
    with pytest.warns(StatisticalWarning) as said:
        early = loud_fit(df, fitter=smooth("spline", knots=[0.5, 1.4, 2]), **options)
    assert "moved to 1.2, 1.4, 2." in str(said[0].message)
    assert_same_fit(early, fit(df, fitter=smooth("spline", knots=[1.2, 1.4, 2]), **options))
    two = (fit(df, fitter=smooth("spline", knots=x), **options) for x in ([0.1, 0.2], [1.3, 2]))
    assert_same_fit(*two)
    with pytest.raises(ValueError, match="no one enters before 1, so the piece up to 1 has"):
        fit(df, fitter=smooth("piecewise", breakpoints=[1, 1.5]), **options)


def test_a_row_that_is_never_at_risk_does_not_set_the_origin():
    df, options = moved(entering(), 60), {"formula": "z1", "entry_col": "start"}
    extra = pd.concat([df, df[:1].assign(start=0.0, time=0.0, event=0)])
    assert_same_fit(*(fit(x, None, fitter=smooth("spline"), **options) for x in (df, extra)))


@METHODS
def test_one_early_entrant_is_warned_of_and_the_cure_works(method):
    df, options = moved(entering(), 60), {"formula": "z1", "entry_col": "start"}
    stray = df.assign(start=df["start"].mask(df.index == 0, 0.0))
    with pytest.warns(StatisticalWarning, match="Only 1 subject.* enter long before the first"):
        loud_fit(stray, None, fitter=smooth(method), **options)
    with pytest.warns(StatisticalWarning, match="No one enters before time 60"):
        loud_fit(
            stray.assign(start=stray["start"].clip(60)), None, fitter=smooth(method), **options
        )
    # Those who enter early and stay well show that the rate is low.
    many = df.assign(start=df["start"].mask(df.index % 4 == 0, 0.0))
    loud_fit(many, None, fitter=smooth(method), **options)


def test_a_held_out_event_before_the_origin_has_a_density():
    df = moved(entering(), 60)[["start", "time", "event"]]
    fitter = smooth("piecewise", breakpoints=[], margins="hazards")
    model = fit(df, None, entry_col="start", fitter=fitter)
    rate = df["event"].sum() / (df["time"] - df["start"]).sum()
    assert_allclose(model.score(df[:1].assign(start=50, time=55, event=1)), np.log(rate), rtol=1e-6)


def one_visit(n, seed):
    df = simulate(n, censoring=None, seed=seed)
    visit = np.random.default_rng(0).uniform(0.1, 3, len(df))
    passed = df["time"] <= visit
    return df.assign(lower=visit * ~passed, upper=np.where(passed, visit, np.inf))


def test_chosen_pieces_get_fewer_until_they_fit():
    df, arguments = one_visit(100, 1), ("lower", "upper")
    model = MarginalFrailtyFitter(**smooth("piecewise"))
    model.fit_interval_censoring(df, *arguments, formula="z1 + z2")
    assert model.converged_
    assert round(model.AIC_ / 2 + model.log_likelihood_) - 2 in (2, 3)  # of the usual four
    assert model.bootstrap(4, seed=0, show_progress=False).n_failed == 0


def test_strata_with_events_at_different_times_get_their_own_pieces():
    df = sample(80)[["time", "event"]].assign(side=lambda df: df.index % 2)
    df["time"] *= 1000.0 ** df["side"]
    both = fit(df, None, strata="side", fitter=smooth("piecewise"))
    alone = [
        fit(x[["time", "event"]], None, fitter=smooth("piecewise")) for _, x in df.groupby("side")
    ]
    assert_allclose(both.log_likelihood_, sum(x.log_likelihood_ for x in alone))


def test_many_events_on_one_piece_are_warned_of():
    df = sample().assign(rare=lambda df: df.index == df["event"].idxmax())
    with pytest.warns(StatisticalWarning, match="Only a baseline of one piece"):
        loud_fit(df, None, formula="z1", strata="rare", fitter=smooth("piecewise"))
    loud_fit(df[:60], None, formula="z1", strata="rare", fitter=smooth("piecewise"))


def test_neither_a_number_of_knots_nor_a_limit_on_steps_brings_fewer():
    df = sample().assign(rare=lambda df: df.index.isin(df.index[df["event"] == 1][:3]))
    with pytest.raises(ValueError, match="too few for 4 knots"):
        fit(df, formula="z1", strata="rare", fitter=smooth("spline", n_baseline_knots=3))
    with pytest.warns(ConvergenceWarning, match="max_steps") as said:
        short = fit(df, formula="z1", fitter=smooth("spline"), fit_options={"max_steps": 1})
    assert len(said) == 1
    assert short._model.baseline.n_parameters == 4


def test_a_stratum_that_no_knots_suit_is_not_told_to_use_fewer():
    df = sample()
    for rare, advice in [
        (df["event"] == 0, "no events. Merge"),
        (df.index == df["event"].idxmax(), "No spline has fewer"),
    ]:
        with pytest.raises(ValueError, match=f"in stratum True: .*{advice}"):
            fit(df.assign(rare=rare), formula="z1", strata="rare", fitter=smooth("spline"))


def ended(df, end):
    return df.assign(time=df["time"].clip(upper=end), event=df["event"] * (df["time"] <= end))


@pytest.mark.parametrize(
    ("whole", "short"),
    [
        (smooth("spline"), smooth("spline")),
        (smooth("spline", knots=[0.1, 0.5, 1.2]), smooth("spline")),
        (smooth("spline", knots=[0.5, 1.2]), smooth("spline", n_baseline_knots=1)),
        (smooth("spline", n_baseline_knots=4), smooth("spline", n_baseline_knots=4)),
        (smooth("spline", knots=[0.02, 0.1, 0.2]), smooth("spline", knots=[0.02, 0.1, 0.2])),
        (smooth("piecewise"), smooth("piecewise")),
        (smooth("piecewise", breakpoints=[0.1, 0.8]), smooth("piecewise", breakpoints=[0.1])),
    ],
)
def test_follow_up_ratios_are_those_of_a_shorter_study(whole, short):
    df = sample()
    found = fit(df, formula="z1", fitter=whole).compute_followup_hazard_ratios(df, [0.3])
    assert_allclose(
        found.iloc[0], fit(ended(df, 0.3), formula="z1", fitter=short).odds_ratios_, 1e-5
    )


def test_follow_up_may_end_before_a_stratum_begins():
    df = entering(100)
    df, options = moved(df, 10.0 * (1 - df["side"])), {"formula": "z1", "entry_col": "start"}
    model = fit(df, strata="side", fitter=smooth("spline"), **options)
    first = fit(ended(df[df["start"] < 0.8], 0.8), fitter=smooth("spline"), **options)
    with quiet():
        assert_allclose(
            model.compute_followup_hazard_ratios(df, [0.8]).iloc[0], first.odds_ratios_, 1e-5
        )
    with pytest.raises(ValueError, match="no events up to time 1e-09"):
        model.compute_followup_hazard_ratios(df, [1e-9])


def test_follow_up_with_fewer_event_times_than_the_knots_asked_for():
    df = sample().assign(time=lambda df: np.ceil(df["time"] * 10) / 10)
    model = fit(df, formula="z1", fitter=smooth("spline", n_baseline_knots=4))
    short = fit(ended(df, 0.3), formula="z1", fitter=smooth("spline"))
    assert_allclose(
        model.compute_followup_hazard_ratios(df, [0.3]).iloc[0], short.odds_ratios_, 1e-5
    )
