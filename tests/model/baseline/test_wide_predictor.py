"""A function of time added to a covariate changes nothing, however far it ranges."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter
from marginal_frailty.estimation.problem import starting_values
from marginal_frailty.model.baseline import step_basis
from marginal_frailty.model.baseline.spans import Ranges
from tests.helpers import assert_same_fit, quiet

TRENDS = {
    "rising": lambda t: 6.0 * t,
    "falling": lambda t: -6.0 * t,
    "a hump": lambda t: -12.0 * abs(t - 4),
    "a saw": lambda t: 40.0 * (t % 2),
}
MODELS = {
    "Cox": ("hazards", {}),
    "Efron": ("hazards", {"ties": "efron", "strata": "half", "weights_col": "weight"}),
    "pairs": ("odds", {"cluster_col": "cluster", "ties": "efron", "strata": "half"}),
    "grouped": (0.5, {"cluster_col": "cluster", "ties": "grouped"}),
    "gamma": ("odds", {"cluster_col": "cluster", "frailty": "gamma", "rho": 1}),
    "shared": (None, {"cluster_col": "cluster"}),
}


@pytest.fixture(scope="module")
def years():
    """A row for each subject and year."""
    rng, rows = np.random.default_rng(0), []
    frailty = rng.exponential(size=40).repeat(3)
    for subject, x in enumerate(rng.normal(size=120)):
        end = np.ceil(4 * rng.exponential(3 * np.exp(-x) / frailty[subject])) / 4
        for year in range(int(min(np.ceil(end), 8))):
            rows.append((subject, x, year, min(year + 1, end), end <= year + 1))
    df = pd.DataFrame(rows, columns=["id", "x", "start", "stop", "event"])
    return df.assign(cluster=df["id"] // 3, half=df["id"] % 2, weight=1 + df["id"] // 3 % 3)


def over_time(df, margins="hazards", **options):
    fitter = SharedFrailtyFitter() if margins is None else MarginalFrailtyFitter(margins=margins)
    with quiet():
        return fitter.fit_time_varying(df, "event", id_col="id", formula="x", **options)


def with_trend(df, trend="rising"):
    return df.assign(x=df["x"] + TRENDS[trend](df["start"]))


def assert_same_estimates(one, other):
    for name in ("params_", "standard_errors_", "log_likelihood_", "frailty_variance_"):
        assert_allclose(getattr(one, name), getattr(other, name), 1e-5, err_msg=name)


@pytest.mark.parametrize("size", [1, 2, 8, 13])
def test_ranges_keep_every_digit(size):
    rng = np.random.default_rng(size)
    low, high = np.indices((size + 1, size + 1)).reshape(2, -1) - [[0], [1]]
    inside = (low[:, None] <= np.arange(size)) & (np.arange(size) <= high[:, None])
    values, weights = (np.exp(rng.uniform(-200, 200, n)) for n in (size, len(low)))
    assert_allclose(Ranges(low, high, size).sums(values), inside @ values, 1e-14)
    assert_allclose(Ranges(low, high, size).cover(weights), weights @ inside, 1e-14)


@pytest.mark.parametrize("trend", TRENDS)
def test_any_trend(years, trend):
    assert_same_fit(over_time(with_trend(years, trend)), over_time(years))


@pytest.mark.parametrize("name", MODELS)
def test_any_model_with_its_residuals_and_paths(years, name):
    (margins, options), found = MODELS[name], []
    models = [over_time(df, margins, **options) for df in (years, with_trend(years))]
    assert [model._model.baseline.jumps is None for model in models] == [True, False]
    assert_same_estimates(*models)
    for model, df in zip(models, (years, with_trend(years)), strict=True):
        model, path = (
            pickle.loads(pickle.dumps(model)),
            df[df["id"].isin(df["id"][df["start"] == 7])],
        )
        kinds = ["martingale", "score", "schoenfeld"]
        residuals = [model.compute_residuals(df, kind).iloc[:, -1] for kind in kinds]
        found.append([*residuals, model.predict_survival_function(path, [0.5, 3, 7.5])])
    for one, other in zip(*found, strict=True):
        assert_allclose(one, other, 1e-5, 1e-5)


@pytest.mark.parametrize("solver", ["auto", "em"])
def test_late_entry_in_coxs_model(years, solver):
    def cox(df):
        with quiet():
            return MarginalFrailtyFitter(margins="hazards").fit(
                df, "stop", "event", entry_col="start", formula="x", solver=solver
            )

    wide = with_trend(years)
    model = cox(wide)
    assert_same_fit(model, over_time(years))
    with pytest.raises(ValueError, match="no one outlives"):
        model.predict_survival_function(wide[["x"]].nlargest(1, "x"), conditional_after=7)


@pytest.mark.parametrize("name", ["Cox", "Efron", "pairs", "shared"])
def test_both_readings_give_the_same_intervals_and_tests(years, name, monkeypatch):
    (margins, options), found = MODELS[name], []
    df = years.assign(start=np.maximum(years["start"], 0.1 * (years["id"] % 4 == 0)))
    X, path, times = df[["x", "half"]][:1], df[df["id"] == 1], [0.5, 3, 7.5]
    for most in (np.inf, 0.0):
        monkeypatch.setattr(step_basis, "_MOST_CANCELLATION", most)
        model = over_time(df, margins, **options)
        own = [model.predict_survival_interval(each, times).lower for each in (X, path)]
        if "ties" not in options:  # the two spread a trend differently among tied events
            own.append(model.proportional_odds_test())
        found.append([model.summary, *own])
    for one, other in zip(*found, strict=True):
        assert_allclose(one.select_dtypes(float), other.select_dtypes(float), 1e-4, 1e-7)


@pytest.mark.parametrize("robust", [False, True])
def test_both_readings_give_the_same_effects(years, robust, monkeypatch):
    found = []
    for most in (np.inf, 0.0):
        monkeypatch.setattr(step_basis, "_MOST_CANCELLATION", most)
        model = MarginalFrailtyFitter(margins="hazards")
        with quiet():
            model.fit(years, "stop", "event", entry_col="start", formula="x", robust=robust)
            found.append(model.standardize(years, "x", [0, 1], [1, 5]).difference)
    assert_allclose(*found, 1e-5, 1e-7)


@pytest.mark.parametrize("trend", ["rising", "falling"])
@pytest.mark.parametrize("name", ["Cox", "pairs"])
def test_fits_that_start_from_other_coefficients(years, name, trend):
    margins, options = MODELS[name]
    plain, df = over_time(years, margins, **options), with_trend(years, trend)
    model = over_time(df, margins, initial_point=plain.params_, **options)
    assert_same_fit(model, plain)
    assert model.n_iter_ < 10
    assert_allclose(*(x.log_likelihood_ratio_test().test_statistic for x in (model, plain)), 1e-5)


@pytest.mark.parametrize("margins", ["hazards", "odds"])
def test_rows_that_span_no_event_do_not_count(years, margins):
    late = years[(years["stop"] == 8) & ~years["event"]].assign(start=8, stop=9)
    plain, wide = (pd.concat([years, late.assign(x=x)]) for x in (0.0, 60.0))
    assert_same_fit(over_time(wide, margins), over_time(plain, margins))


def test_small_sample_errors_hardly_depend_on_the_trend(years):
    options = {"cluster_col": "cluster", "corr": "independence", "small_sample": True}
    plain, wide = (over_time(df, **options) for df in (years, with_trend(years)))
    assert_allclose(wide.standard_errors_, plain.standard_errors_, 0.01)


def test_a_large_fit_does_not_start_from_differences_that_cancel(years, monkeypatch):
    df = pd.concat([years.assign(id=years["id"] + 120 * copy) for copy in range(12)])
    plain = over_time(df)
    monkeypatch.setattr(starting_values, "EVENTS_FOR_PILOT", 500)
    assert_same_fit(over_time(with_trend(df)), plain)


def test_what_would_cancel_is_refused(years):
    df = with_trend(years)
    model, path = over_time(df), df[df["id"] == df["id"][df["start"].idxmax()]]
    for method in (model.predict_survival_interval, model.predict_median):
        with pytest.raises(ValueError, match="lost to round-off"):
            method(path)
