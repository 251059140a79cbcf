"""Curves for new and known levels, against quadrature and against the dense information."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from scipy.stats import norm, t

from marginal_frailty import SharedFrailtyFitter
from marginal_frailty.correlation import Kinship
from marginal_frailty.messages import NoMeaning, silenced
from tests.mixed.samples import fit, trial
from tests.reference.dense_mixed import DenseMixed, indicators, square_root

TIMES = [0.2, 0.7, 1.5]
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)


@pytest.fixture(scope="module")
def df():
    df = trial(14, 25, doctor_sd=0.6)
    return df.assign(time=df["time"] * np.exp(np.sin(df["centre"]) * df["x"] / 2))


@pytest.fixture(scope="module")
def model(df):
    return fit(df, "x + trt + (1 + x | centre) + (1 | doctor)")


def by_quadrature(model, X, times, known=()):
    predictor, variance = model.predict_log_partial_hazard(X).to_numpy(), np.zeros(len(X))
    for name, covariance in model.covariances_.items():
        z = X.assign(Intercept=1.0)[covariance.index].to_numpy()
        if name in known:
            predictor = (
                predictor + (z * model.random_effects_[name].loc[X[name]]).sum(axis=1).to_numpy()
            )
        else:
            variance += (z @ covariance.to_numpy() * z).sum(axis=1)
    baseline = model.baseline_cumulative_hazard_.iloc[:, 0].asof(list(times)).fillna(0).to_numpy()
    ratios = np.exp(predictor[:, None] + np.sqrt(variance)[:, None] * NODES)
    return np.exp(-baseline[:, None, None] * ratios) @ WEIGHTS / WEIGHTS.sum()


def test_curves_average_over_what_is_unknown(df, model):
    X = df[::17]
    assert_allclose(
        model.predict_survival_function(X[["x", "trt"]], TIMES),
        by_quadrature(model, X, TIMES),
        atol=1e-7,
    )
    known = model.predict_survival_function(X, TIMES, known_levels=True)
    assert_allclose(known, by_quadrature(model, X, TIMES, ["centre", "doctor"]))
    half = model.predict_survival_function(X.assign(doctor="new"), TIMES, known_levels=True)
    assert_allclose(half, by_quadrature(model, X, TIMES, ["centre"]), atol=1e-7)
    later = model.predict_survival_function(X, [0.5], conditional_after=0.2)
    assert_allclose(later.iloc[0], np.divide(*by_quadrature(model, X, [0.7, 0.2])), 1e-6)
    with pytest.raises(ValueError, match=r"holds '0' in X, but 0 in the fit"):
        model.predict_median(X.astype({"centre": str}), known_levels=True)


@pytest.mark.parametrize("known", [False, True])
def test_summaries_are_those_of_the_curves(df, model, known):
    X = df[::7]
    curves = model.predict_survival_function(X, [0, *model.timeline], known_levels=known)
    area = np.diff(curves.index) @ curves.to_numpy()[:-1]
    assert_allclose(model.predict_expectation(X, known_levels=known), area, 1e-7)
    median = np.where(curves.min() <= 0.5, (curves <= 0.5).idxmax(), np.inf)
    assert_allclose(model.predict_median(X, known_levels=known), median)
    effects = model.standardize(
        df, "trt", [0, 1], [0.7, curves.index[-1]], population=X, known_levels=known
    )
    treated = X.assign(trt=1)
    mean = model.predict_survival_function(treated, [0.7], known_levels=known).mean(axis=1)
    assert effects.survival.loc[(1, 0.7), "estimate"] == pytest.approx(mean.item(), abs=1e-8)
    mean = model.predict_expectation(treated, known_levels=known).mean()
    assert effects.restricted_mean["estimate"].iloc[-1] == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize("known", [False, True])
def test_standardize_over_one_subject_has_the_error_of_its_curve(df, model, known):
    X = df[40:41].assign(trt=1)
    effects = model.standardize(df, "trt", [0, 1], TIMES, population=X, known_levels=known)
    hazard = model.predict_cumulative_hazard(X, TIMES, known_levels=known).iloc[:, 0]
    lower = model.predict_survival_interval(X, TIMES, known_levels=known).lower.iloc[:, 0]
    se = np.log(-np.log(lower) / hazard) / norm.ppf(0.975) * hazard * np.exp(-hazard)
    assert_allclose(effects.survival.loc[1, "se"], se, 1e-4)


def test_intervals_are_those_of_the_dense_information(df):
    """The covariances are held as known here, since the dense information has no row for them."""
    model = fit(df, "x + (1 + x | centre)")
    vars(model._results.on_data(""))["nudged"] = []
    root = np.kron(np.eye(14), square_root(model.covariances_["centre"].to_numpy()))
    Z = indicators(df["centre"], np.ones(len(df)), df["x"])
    dense, A = DenseMixed(df, df[["x"]], Z), np.hstack([df[["x"]] - df["x"].mean(), Z @ root])
    risk = dense.at_risk * model.predict_partial_hazard(df, known_levels=True).to_numpy()
    expected = risk / risk.sum(axis=1, keepdims=True)
    among = A.T * expected.sum(axis=0) @ A + np.diag([0] + [1] * 28)
    inverse = np.linalg.inv(
        np.block([[among, (expected @ A).T], [expected @ A, np.eye(len(risk))]])
    )
    jumps, times = model.baseline_hazard_.iloc[:, 0][dense.times].to_numpy(), np.array(dense.times)
    for after in (None, 0.2):
        read = jumps * ((after or 0) < times) * (times <= 0.7 + (after or 0))
        slopes, options = (
            np.append(A[30], read / read.sum()),
            {"conditional_after": after, "known_levels": True},
        )
        hazard = model.predict_cumulative_hazard(df[30:31], [0.7], **options).iloc[0, 0]
        lower = model.predict_survival_interval(df[30:31], [0.7], **options).lower.iloc[0, 0]
        assert np.log(-np.log(lower) / hazard) == pytest.approx(
            norm.ppf(0.975) * np.sqrt(slopes @ inverse @ slopes), rel=2e-3
        )
    ax = model.plot_random_effects(covariate="x")
    slopes = np.hstack([np.ones((14, 1)), root[1::2], np.zeros((14, len(risk)))])
    middle = model.params_["x"] + model.random_effects_["centre"]["x"].to_numpy()
    upper = middle + norm.ppf(0.975) * np.sqrt((slopes @ inverse * slopes).sum(axis=1))
    drawn = [segment[1, 0] for segment in ax.containers[0].lines[2][0].get_segments()]
    assert_allclose(drawn, np.exp(upper[np.argsort(middle)]), 1e-6)
    spread = np.sqrt(model.covariances_["centre"].loc["x", "x"] + model.standard_errors_["x"] ** 2)
    span = ax.patches[0].get_patch_transform().transform(ax.patches[0].get_path().vertices)[:, 0]
    assert_allclose(
        [span.min(), span.max()], np.exp(t.interval(0.95, 12, model.params_["x"], spread))
    )


def test_a_band_holds_the_pointwise_intervals(df, model):
    band, own = (
        model.predict_survival_interval(df[:2], TIMES, simultaneous=x) for x in (True, False)
    )
    hazard = model.predict_cumulative_hazard(df[:2], TIMES)
    wider = np.log(-np.log(band.lower) / hazard) / np.log(-np.log(own.lower) / hazard)
    assert ((wider > 1.01) & (wider < norm.isf(0.025 / 3) / norm.isf(0.025))).all(axis=None)


def test_pairs_have_the_curve_of_kaplan_and_meier_and_the_score_of_the_exact_model():
    df = trial(1500, 2, 1.0, 0.0)
    model = fit(df, "(1 | centre)")
    observed = KaplanMeierFitter().fit(df["time"], df["event"]).predict(TIMES)
    assert_allclose(model.predict_survival_function(df[:1], TIMES).iloc[:, 0], observed, atol=0.015)
    df, new = trial(30, 20, slope_sd=0), trial(30, 20, slope_sd=0, seed=1)
    with silenced():
        exact = SharedFrailtyFitter().fit(
            df, "time", "event", "centre", formula="x", frailty="lognormal"
        )
    assert fit(df, "x + (1 | centre)").score(new) == pytest.approx(exact.score(new), abs=5e-4)


def test_paths(df):
    rows = df.assign(start=0.0, id=df.index).rename(columns={"time": "stop"})
    with silenced():
        model = type(fit(df, "(1 | centre)"))().fit_time_varying(
            rows, "event", id_col="id", formula="trt + x + (x | centre)"
        )
    path = pd.DataFrame({"start": [0, 0.5], "stop": [0.5, 9], "trt": [0, 1], "x": 1.0, "centre": 3})
    own = path.drop(columns=["start", "stop"])
    parts = model.predict_cumulative_hazard(own, [0.5, 1], known_levels=True).to_numpy()
    whole = model.predict_cumulative_hazard(path, [1], known_levels=True).iloc[0, 0]
    assert whole == pytest.approx(parts[0, 0] + parts[1, 1] - parts[0, 1])
    steady = model.predict_survival_interval(path.assign(trt=0), TIMES, conditional_after=0.1)
    assert_allclose(
        steady, model.predict_survival_interval(own[:1], TIMES, conditional_after=0.1), 1e-6
    )
    with pytest.raises(NoMeaning, match=r"along a path.*known_levels=True"):
        model.predict_survival_function(path.assign(x=[0, 1]))


def test_simulated_levels_have_the_fitted_covariance(df, model):
    X = trial(150, 40).assign(doctor=lambda x: x.index % 97).drop(columns=["time", "event"])
    again = fit(model.simulate(X, seed=0), model.formula)
    for name, covariance in model.covariances_.items():
        assert_allclose(again.covariances_[name], covariance, atol=0.35 * covariance.max(axis=None))
    assert (abs(again.params_ - model.params_) < 3.5 * again.standard_errors_).all()


def test_simulated_relatives_are_alike():
    df = trial(60, 4, 1.5, 0).assign(id=lambda x: x.index)
    related = pd.DataFrame(np.kron(np.eye(60), 0.9 + 0.1 * np.eye(4)))
    model = fit(df, "(1 | id)", kinship=Kinship("id", related))
    new = model.simulate(df[["id"]], seed=0)["time"].rank()
    assert np.corrcoef(new[::2], new[1::2])[0, 1] > 0.3


def test_a_slope_far_out_of_range_is_refused_at_once(df, model):
    with pytest.raises(ValueError, match=r"In row 0, .* over the limit of 15"):
        model.predict_survival_function(df[:1].assign(x=1e4))
