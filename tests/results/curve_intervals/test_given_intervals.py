"""Intervals given relatives or survival so far, against refits with one cluster reweighted."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.studies import one_patient
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, correlation, simulate
from marginal_frailty.model_kinds import correlated_slopes
from marginal_frailty.results.curve_intervals import given_intervals
from tests.helpers import fit, quiet

Z, TIMES, AFTER = stats.norm.ppf(0.975), [0.5, 1.2], [0.3, 0.6, 0.2]
SPLINE = {"baseline_estimation_method": "spline", "knots": [0.2, 1.0, 3.0]}


def draw(n_clusters, size, seed, **options):
    options = {"coef": {"z1": 0.7}, "rho": 0.6, "order_col": "place", "corr": "ar1"} | options
    df = simulate(n_clusters, cluster_size=size, seed=seed, **options)
    return df.assign(ward=df["place"] // 2, site=df["place"] % 2, id=df.index, weight=1.0)


DF = draw(20, 6, 3, rho=0.8)
STRONG = draw(20, 6, 3, rho=0.9, frailty_variance=4)
X = pd.DataFrame({"z1": [0.4, -0.5, 0.1], "cluster": [0, 1, -1], "place": 3, "ward": 1, "site": 1})


def relatives(df):
    """Three of the first subject, one of the second, and none of the third."""
    return df[df["id"].isin([0, 1, 2, 8])]


def plain(fitter=None, **options):
    def fit_to(df):
        unfitted = fitter or MarginalFrailtyFitter()
        return unfitted.fit(df, "time", "event", "cluster", **COMMON, **options)

    return fit_to


def along_paths(df):
    model = MarginalFrailtyFitter(margins=0.5)
    return model.fit_time_varying(
        df, "event", "start", "time", id_col="id", cluster_col="cluster", **COMMON
    )


def in_intervals(df):
    model = MarginalFrailtyFitter(**SPLINE)
    return model.fit_interval_censoring(df, "lower", "time", cluster_col="cluster", **COMMON)


COMMON = {"formula": "z1", "weights_col": "weight", "fit_options": {"precision": 1e-10}}
LATE = DF.assign(start=np.where(DF["id"] % 3 == 1, DF["time"] / 4, 0.0))
SPLIT = pd.concat(
    [LATE.assign(time=LATE["time"] / 2, event=0), LATE.assign(start=LATE["time"] / 2, z1=-DF["z1"])]
)
PATHS = pd.concat([X.assign(start=0, time=0.4), X.assign(start=0.4, time=9, z1=1)])
VISITS = DF.assign(
    lower=np.floor(2 * DF["time"]) / 2,
    time=np.where(DF["event"], np.ceil(2 * DF["time"]) / 2, np.inf),
).query("lower > 0 or time < inf")
CASES = {
    "strata": (DF, plain(strata="site")),
    "chain, hazards": (
        DF,
        plain(MarginalFrailtyFitter(margins="hazards", **SPLINE), corr="ar1", order_col="place"),
    ),
    "two stages, nested": (STRONG, plain(frailty="gamma", corr=correlation.Nested("ward"))),
    "paths, late entry": (SPLIT, along_paths),
    "intervals": (VISITS, in_intervals),
    "shared": (DF, plain(SharedFrailtyFitter())),
}


def assert_as_by_refits(df, fit_to):
    subjects = PATHS.assign(id=PATHS.index) if fit_to is along_paths else X
    given = relatives(df)
    if fit_to is in_intervals:
        given = df[df["time"] < np.inf].groupby("cluster").tail(1)
    asked = [{"given": given}, {"conditional_after": AFTER}]
    asked.append(asked[0] | asked[1])

    def on_scale(hazard):
        return np.log(scale.exposure(np.array(hazard)))

    def curves(model):
        return on_scale([model.predict_cumulative_hazard(subjects, TIMES, **x) for x in asked])

    with quiet():
        model = fit_to(df)
        scale = model._model.settings.margin
        assert (model._model.covariance.diagonal() > 0).all(), "no estimate may be on a bound"
        found = [model.predict_survival_interval(subjects, TIMES, **x) for x in asked]
        centre, step = curves(model), 1e-4
        moves = [
            (curves(fit_to(df.assign(weight=1.0 + step * (df["cluster"] == each)))) - centre) / step
            for each in df["cluster"].unique()
        ]
    upper, lower = on_scale(-np.log(found)).swapaxes(0, 1)
    assert_allclose((upper + lower) / 2, centre, atol=1e-8)
    assert_allclose((upper - lower) / 2, Z * np.linalg.norm(moves, axis=0), 1e-3)


@pytest.mark.parametrize("case", CASES)
def test_errors_are_those_of_refits(case):
    assert_as_by_refits(*CASES[case])


@pytest.mark.parametrize(
    "options", [{"frailty": "gamma"}, {"corr": "ar1", "order_col": "place", "ties": "efron"}]
)
def test_a_long_history_has_the_intervals_of_plain_differences(monkeypatch, options):
    model = fit(STRONG, formula="z1", **options)
    history = STRONG[:56].assign(cluster=np.arange(56) % 2, place=np.arange(56) + 3.5)
    history = history.sample(frac=1, random_state=1)

    def found():
        return model.predict_survival_interval(X, TIMES, given=history, conditional_after=AFTER)

    fast = found()
    monkeypatch.setattr(correlated_slopes, "_MOST_DIFFERENCED", 100)
    monkeypatch.setattr(given_intervals, "_MOST_SUMS", 100)
    assert_allclose(fast, found(), 1e-5)


@pytest.mark.parametrize(
    "options",
    [{}, {"small_sample": True}, {"likelihood": "full", "robust": False}, {"frailty": "gamma"}],
)
def test_a_condition_that_says_nothing_changes_nothing(options):
    model, times = fit(STRONG, formula="z1", **options), [0.0, 1e-9, *TIMES]
    marginal = model.predict_survival_interval(X, times)
    assert_allclose(model.predict_survival_interval(X, times, conditional_after=0), marginal, 1e-6)
    with quiet():
        unrelated = model.predict_survival_interval(X, times, given=STRONG[20:])
    assert_allclose(unrelated, marginal, 1e-6)


def test_counts_stand_for_rows():
    counts = DF.assign(weight=1 + DF["id"] % 3)
    models = [
        fit(counts, None, formula="z1", weights_col="weight"),
        fit(counts.loc[counts.index.repeat(counts["weight"])], None, formula="z1"),
    ]
    assert_allclose(*(x.predict_survival_interval(X, TIMES, conditional_after=0.3) for x in models))


@pytest.fixture(scope="module")
def model():
    return fit(DF, formula="z1")


def test_the_next_event_bounds_the_risk_until_then(model):
    events = np.sort(DF.loc[DF["event"] == 1, "time"])
    gap = events[11] - events[10]
    lower, upper = model.predict_survival_interval(
        X[:2], [0, gap / 2, gap], conditional_after=[events[10], events[-1]], given=relatives(DF)
    )
    assert lower[0].tolist() == [1, *[pytest.approx(lower.iloc[2, 0])] * 2]
    assert lower.iloc[2, 0] < upper.iloc[2, 0] < 1 == upper.iloc[1, 0]
    assert lower[1].tolist() == [1, 0, 0]


def test_where_everyone_left_fails_only_the_upper_limit_is_known():
    df = DF.assign(time=np.minimum(np.ceil(DF["time"]), 4), event=DF["event"] | (DF["time"] > 3))
    model = fit(df, formula="z1", ties="grouped")
    lower, upper = model.predict_survival_interval(X, [2, 3], conditional_after=1, given=df[:1])
    assert (lower.loc[2] > 0).all()
    assert not lower.loc[3].any()
    assert_allclose(upper.loc[3], upper.loc[2])
    with pytest.raises(ValueError, match="conditional_after holds 4, a time that"):
        model.predict_survival_interval(X, [1], conditional_after=4)


def test_a_band_is_wider_and_keeps_clear_of_the_next_events(model):
    asked = {"given": relatives(DF), "conditional_after": AFTER}
    band = model.predict_survival_interval(X, simultaneous=True, **asked)
    times, events = band.lower.index, DF.loc[DF["event"] == 1, "time"]
    pointwise = model.predict_survival_interval(X, times, **asked)
    odds = np.log(1 / np.array([band, pointwise]) - 1)
    ratio = np.divide(*(odds[:, 0] - odds[:, 1]))
    assert 1.05 < ratio.min() <= ratio.max() < stats.norm.isf(0.025 / len(times)) / Z
    for after in AFTER:
        assert events.between(after, after + times[0]).sum() > (events > after).sum() // 4
    with pytest.raises(ValueError, match="Too few events follow conditional_after"):
        model.predict_survival_interval(X, simultaneous=True, conditional_after=events.max())


def test_the_curves_own_warnings_and_refusals_are_given():
    capped = fit(draw(40, 3, 1, rho=1, frailty_variance=8), formula="z1")
    with pytest.warns(StatisticalWarning, match="at the cap") as caught:
        lower, upper = capped.predict_survival_interval(X, TIMES, given=relatives(DF))
    assert len(caught) == 1
    assert (lower < upper).all(axis=None)
    grouped = fit(DF.assign(time=np.ceil(DF["time"])), formula="z1", ties="grouped")
    with pytest.raises(ValueError, match="needs the exact time of each event"):
        grouped.predict_survival_interval(X, TIMES, given=DF.assign(time=np.ceil(DF["time"])))


def test_a_table_takes_little_more_memory_than_its_size():
    model = fit(DF, formula="z1", fitter=SPLINE)
    new = pd.concat([DF.drop(columns="time")] * 10, ignore_index=True)
    times, asked = np.linspace(0.01, 2, 200), {"given": DF[::6], "conditional_after": 0.2}
    tracemalloc.start()
    lower, upper = model.predict_survival_interval(new, times, **asked)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * (lower.size + upper.size) + 5e6  # one batch, whatever the table's size
    alone = model.predict_survival_interval(new[777:778], times, **asked)
    assert_allclose([lower[[777]], upper[[777]]], alone)


def test_a_large_sample_covers_the_true_curves():
    found = one_patient.sample(np.random.default_rng(1), n=2000, corr="ar1", alpha=1e-4)
    assert found == dict.fromkeys(found, 1) | {"On a bound": False}
