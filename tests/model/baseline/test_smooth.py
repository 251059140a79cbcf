"""Spline and piecewise baselines, against a dense computation, lifelines and algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, LogLogisticAFTFitter, WeibullAFTFitter
from lifelines.datasets import load_rossi
from numpy.testing import assert_allclose
from scipy.integrate import quad

from marginal_frailty import MarginalFrailtyEstimator, MarginalFrailtyFitter, simulate
from tests.helpers import assert_same_fit, fit
from tests.reference.wide import Pieces, Spline, Wide

SPLINE = {"baseline_estimation_method": "spline", "knots": [0.1, 0.5, 1.2]}
PIECES = {"baseline_estimation_method": "piecewise", "breakpoints": [0.3, 0.8]}
DEFAULT = {"baseline_estimation_method": "spline"}
BOTH = pytest.mark.parametrize("baseline", [SPLINE, PIECES], ids=["spline", "pieces"])


def sample(n=120, **truth):
    coef = {"z1": 0.5, "z2": -0.5}
    return simulate(n, cluster_size=(1, 2, 4), coef=coef, follow_up=1.5, seed=3, **truth)


def dense(df, r, baseline):
    shape = Spline(SPLINE["knots"]) if baseline is SPLINE else Pieces(PIECES["breakpoints"])
    return Wide(df.assign(stop=df["time"]), ["z1", "z2"], r, shape)


@BOTH
@pytest.mark.parametrize(
    ("r", "options"),
    [
        (1, {}),
        (0, {"corr": "independence"}),
        (2.5, {"entry_col": "start"}),
        (1, {"strata": "stratum", "weights_col": "weight"}),
        (0, {"frailty": "gamma", "rho": 1}),
    ],
)
def test_against_a_dense_sandwich(baseline, r, options):
    df = sample(margins=r, rho=1)
    extra = {
        "stratum": df.index % 2,
        "weight": 1.0 + df["cluster"] % 3,
        "start": df["time"] / 2 * (df.index % 3 == 0),
    }
    df = df.assign(**{name: values for name, values in extra.items() if name in options.values()})
    model = fit(df, formula="z1 + z2", fitter={"margins": r, **baseline}, **options)
    first = "corr" in options or "frailty" in options
    dense(df, r, baseline).check(model, margins_first=first, held=[2] * ("rho" in options))


@BOTH
def test_the_full_likelihood_of_pairs_is_the_pairwise_one(baseline):
    df = simulate(150, cluster_size=2, follow_up=1.5, seed=3)
    assert_same_fit(fit(df, fitter=baseline), fit(df, fitter=baseline, likelihood="full"))


@pytest.mark.parametrize(
    ("margins", "peer"), [("odds", LogLogisticAFTFitter), ("hazards", WeibullAFTFitter)]
)
def test_two_knots_give_the_parametric_models(margins, peer):
    df = sample().drop(columns="cluster")
    ours = fit(df, None, fitter={"margins": margins, **DEFAULT, "knots": [0.2, 0.9]})
    theirs, times = peer().fit(df, "time", "event", fit_options={"ftol": 1e-14}), [0.01, 0.5, 30.0]
    assert_allclose([ours.log_likelihood_, ours.AIC_], [theirs.log_likelihood_, theirs.AIC_])
    for method in ("predict_survival_function", "predict_hazard"):
        found, expected = (getattr(x, method)(df[:3], times=times) for x in (ours, theirs))
        assert_allclose(found, expected, rtol=2e-3, atol=1e-6)
    assert_allclose(ours.predict_median(df[:3]), theirs.predict_median(df[:3]), rtol=1e-3)


def test_lifelines_arguments_give_lifelines_fit():
    df = load_rossi()[["week", "arrest", "fin", "prio"]]
    arguments = {**DEFAULT, "n_baseline_knots": 3}
    ours = MarginalFrailtyFitter(margins="hazards", **arguments).fit(df, "week", "arrest")
    theirs = CoxPHFitter(**arguments).fit(df, "week", "arrest")
    assert -1e-9 < ours.log_likelihood_ - theirs.log_likelihood_ < 1e-3
    assert_allclose(ours.standard_errors_, theirs.standard_errors_["beta_"][["fin", "prio"]], 1e-3)


def test_pieces_without_covariates_are_events_over_time_at_risk():
    df = pd.DataFrame({"time": [0.0, 0.5, 1, 2, 3, 4], "event": [1, 1, 1, 0, 1, 0]})
    fitter = {"margins": "hazards", **PIECES, "breakpoints": [1]}
    model = fit(df, None, fitter=fitter, fit_options={"precision": 1e-10})
    assert_allclose(model.predict_hazard(df[:1], [0, 1, 1.01, 99])[0], [2 / 3, 2 / 3, 1 / 6, 1 / 6])
    lower, upper = (-np.log(x.iloc[0, 0]) for x in model.predict_survival_interval(df[:1], 0.4))
    assert_allclose(np.log(lower / upper), 2 * 1.959964 / np.sqrt(3), rtol=1e-6)


@BOTH
def test_the_predictions_agree_with_each_other(baseline):
    model = fit(df := sample(), fitter=baseline)
    one, end = df[:1], df["time"].max()

    def area(method, start, stop):
        return quad(lambda t: method(one, t).iloc[0, 0], start, stop, points=[0.3, 0.8])[0]

    hazard = model.predict_cumulative_hazard(one, 0.9, 0.2).iloc[0, 0]
    assert_allclose(hazard, area(model.predict_hazard, 0.2, 1.1))
    assert_allclose(model.predict_expectation(one), area(model.predict_survival_function, 0, end))
    for p in (0.999, 0.5, 0.001):
        assert_allclose(model.predict_survival_function(one, model.predict_percentile(one, p)), p)
    times = [0.05, 0.4, 1.0, 3.0]
    (low, high), band = (
        model.predict_survival_interval(one, times, simultaneous=x) for x in (False, True)
    )
    assert ((band.lower < low) & (high < band.upper)).all(axis=None)


def test_a_spline_never_falls_across_a_gap_in_the_events():
    rng = np.random.default_rng(0)
    time = np.append(rng.uniform(0.9, 1.1, 100), rng.uniform(50, 55, 100))
    df = pd.DataFrame({"time": time, "event": 1, "z": rng.normal(size=200)})
    model = fit(df, None, fitter={**DEFAULT, "knots": [0.9, 1.1, 3, 20, 50, 55]})
    times = np.geomspace(0.01, 500, 5000)
    assert model.converged_
    assert (model.predict_hazard(df[:1], times) >= 0).all(axis=None)
    assert (np.diff(model.predict_cumulative_hazard(df[:1], times)[0]) >= 0).all()


def test_the_composite_criterion_counts_the_baseline_by_its_sandwich():
    model = fit(df := sample(), fitter=SPLINE, corr="independence")
    wide = dense(df, 1, SPLINE)
    influence, x, free = wide.check(model, margins_first=True), wide.point(model), [0, 1, 4, 5, 6]
    scores = [wide.independent(x + 1e-30j * e).imag * 1e30 for e in np.eye(7)[free]]
    assert_allclose(
        model.AIC_partial_ / 2 + model.log_likelihood_, np.vdot(influence[free], scores)
    )


@BOTH
def test_intervals_at_any_time_outlive_the_data(baseline, capsys):
    df = sample().assign(stratum=lambda df: df.index % 2)
    model, whole = (fit(df, fitter=baseline, strata="stratum") for _ in range(2))
    stored = pickle.loads(pickle.dumps(model.remove_data()))
    assert_allclose(*(x.predict_survival_interval(df[:2], [0.123, 7]) for x in (stored, whole)))
    stored.print_summary()
    assert f"{baseline['baseline_estimation_method']}, with" in capsys.readouterr().out


def test_default_knots_are_the_same_for_counts_and_repeated_rows():
    df = sample().drop(columns="cluster").assign(count=lambda df: 1 + df.index % 3)
    repeated = df.loc[df.index.repeat(df["count"])].drop(columns="count")
    for method in ("spline", "piecewise"):
        fitter = {"baseline_estimation_method": method}
        assert_same_fit(
            fit(df, None, fitter=fitter, weights_col="count"), fit(repeated, None, fitter=fitter)
        )


def test_heavily_tied_times_still_get_distinct_knots():
    df = sample().assign(time=lambda df: np.where(df.index % 10, 1.0, df["time"]))
    assert fit(df, None, formula="z1", fitter={**DEFAULT, "n_baseline_knots": 2}).converged_


def test_the_estimators_curves_are_exact_between_the_training_times():
    df = sample()
    X, y = df[["z1", "z2"]], df[["event", "time"]]
    model = MarginalFrailtyEstimator(margins="hazards", **SPLINE).fit(X, y, df["cluster"])
    expected = fit(df, fitter={"margins": "hazards", **SPLINE}).predict_survival_function(X, 1e-4)
    assert_allclose(model.predict_survival_function(X)[3](1e-4), expected[3], rtol=1e-9)


def test_breslow_by_name_is_the_default(df, model):
    assert_same_fit(fit(df, fitter={"baseline_estimation_method": "breslow"}), model)


@pytest.mark.parametrize(
    ("fitter", "options", "message"),
    [
        ({"baseline_estimation_method": "splines"}, {}, "must be one of"),
        ({"knots": [1, 2]}, {}, "knots needs baseline_estimation_method='spline'"),
        ({**SPLINE, "breakpoints": [1]}, {}, "breakpoints needs"),
        ({**SPLINE, "n_baseline_knots": 2}, {}, "cannot be combined with knots"),
        ({**DEFAULT, "knots": [1]}, {}, "at least 2"),
        ({**DEFAULT, "knots": [0.5, 1, 1]}, {}, "distinct positive"),
        ({**DEFAULT, "knots": [0, 1]}, {}, "distinct positive"),
        ({**DEFAULT, "knots": [0.1, 5, 50, 60]}, {}, "do not determine the spline"),
        ({**PIECES, "breakpoints": [1, 9]}, {}, r"piece \(9, inf\] has no events"),
        (SPLINE, {"strata": "rare"}, "in stratum True: .* too few for 3 knots"),
        (SPLINE, {"ties": "grouped"}, "fit_interval_censoring"),
        (PIECES, {"solver": "em"}, "solver='em' cannot be combined"),
    ],
)
def test_refusals(fitter, options, message):
    with pytest.raises(ValueError, match=message):
        fit(sample().assign(rare=lambda df: df.index < 2), formula="z1", fitter=fitter, **options)


def test_a_spline_takes_censoring_at_time_zero_but_no_event():
    df = sample().drop(columns="cluster")
    extra = pd.concat([df, df[:1].assign(time=0.0, event=0)])
    assert_same_fit(fit(extra, None, fitter=SPLINE), fit(df, None, fitter=SPLINE))
    with pytest.raises(ValueError, match="at time 0"):
        fit(extra.assign(event=1), None, fitter=SPLINE)


@pytest.mark.parametrize(("events", "knots"), [(29, 2), (30, 3), (100, 4), (1000, 5)])
def test_the_default_number_of_knots(events, knots):
    df = pd.DataFrame({"time": np.random.default_rng(0).exponential(size=events), "event": 1})
    model = fit(df, None, fitter=DEFAULT)
    assert_allclose(model.AIC_ / 2 + model.log_likelihood_, knots)


@pytest.mark.parametrize(("power", "limit"), [(0.5, np.inf), (2, 0)])
def test_the_hazard_at_time_zero_is_its_limit(power, limit):
    df = pd.DataFrame({"time": np.random.default_rng(0).weibull(power, 200), "event": 1})
    model = fit(df, None, fitter={**DEFAULT, "n_baseline_knots": 1})
    assert model.predict_hazard(df[:1], 0).iloc[0, 0] == limit
