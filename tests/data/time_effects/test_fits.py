"""Fits with `tt` against R, rows split by hand, closed forms and a dense likelihood."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, datasets, simulate
from marginal_frailty.data.time_effects import cuts
from tests.helpers import quiet

VETERAN = datasets.load_veteran()


@pytest.mark.parametrize(
    ("shape", "times", "coef", "se"),
    [
        (
            "'log'",
            [10, 100, 400],
            [-0.0526696001, -0.0221931594, -0.00384451374],
            [0.00823368156, 0.00635310853, 0.0109579841],
        ),
        (
            "[90, 180]",
            [90, 100, 400],
            [-0.0489480237, 0.0082023055, -0.00880305949],
            [0.00620366208, 0.012872052, 0.0145926959],
        ),
    ],
)
def test_coxs_model_equals_r(shape, times, coef, se):
    model = MarginalFrailtyFitter(margins="hazards").fit(
        VETERAN, "time", "status", formula=f"trt + karno + tt(karno, {shape})", ties="efron"
    )
    found = model.contrast(VETERAN[:1].assign(karno=61), VETERAN[:1], times)
    assert found.index.tolist() == [(0, time) for time in times]
    assert_allclose(found[["coef", "se(coef)"]].T, [coef, se], 1e-6)


def sample(n_clusters=40, seed=2):
    df = simulate(
        n_clusters, cluster_size=(2, 3), coef={"z1": 0.6, "z2": -0.5}, seed=seed, follow_up=3.0
    )
    df = df.rename(columns={"z1": "x", "z2": "z"})
    return df.assign(time=np.ceil(df["time"] * 20) / 20, site=df["cluster"] % 2, id=df.index)


def by_hand(df, cuts):
    """Split each row at some times, and give each piece x times the log of its end."""
    rows = df.merge(pd.DataFrame({"start": [0, *cuts], "end": [*cuts, np.inf]}), how="cross")
    rows = rows[rows["start"] < rows["time"]]
    rows = rows.assign(stop=rows[["time", "end"]].min(axis=1), later=rows["start"] >= cuts[0])
    return rows.assign(
        event=rows["event"] * (rows["stop"] == rows["time"]), w=rows["x"] * np.log(rows["stop"])
    )


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (MarginalFrailtyFitter, {}),
        (MarginalFrailtyFitter, {"likelihood": "full", "strata": "site"}),
        (MarginalFrailtyFitter, {"ties": "grouped"}),
        (lambda: MarginalFrailtyFitter(margins="hazards"), {"frailty": "gamma", "ties": "efron"}),
        (SharedFrailtyFitter, {"frailty": "lognormal"}),
    ],
)
def test_it_is_the_fit_of_rows_split_at_every_event(make, options):
    df, times = sample(), [0.31, 0.92]
    events = np.unique(df["time"][df["event"] == 1])
    rows, new = by_hand(df, events), df[df["cluster"] == 0]
    paths = by_hand(new.assign(time=9.0), events)
    with quiet():
        own = make().fit(df, "time", "event", "cluster", formula="x + z + tt(x, 'log')", **options)
        own = pickle.loads(pickle.dumps(own))
        split = make().fit_time_varying(
            rows, "event", id_col="id", cluster_col="cluster", formula="x + z + w", **options
        )
    assert own.log_likelihood_ == pytest.approx(split.log_likelihood_, abs=1e-8)
    assert repr(own).count(f"{len(df)} total observations") == 1
    assert_allclose(own.durations, df["time"])
    history, past = (
        df[df["cluster"] == 1].assign(cluster=0),
        rows[rows["cluster"] == 1].assign(cluster=0),
    )
    for question in [
        lambda m, X, *_: m.summary[["coef", "se(coef)"]],
        lambda m, X, *_: m.concordance_index_,
        lambda m, X, *_: m.predict_survival_interval(X, times),
        lambda m, X, *_: m.predict_survival_interval(X, [0.4], conditional_after=0.31),
        lambda m, X, *_: m.predict_expectation(X),
        lambda m, X, *_: m.predict_percentile(X, 0.8),
        lambda m, X, given, _: m.predict_survival_interval(X, times, given=given),
        lambda m, X, _, data: "grouped" in options.values() or m.predict_frailty(data)["frailty"],
        lambda m, X, _, data: (
            m.compute_residuals(data, "martingale")["martingale"].groupby(data["id"]).sum()
        ),
        lambda m, X, _, data: (
            m.compute_residuals(data, "delta_beta").groupby(data["cluster"]).sum()
        ),
    ]:
        with quiet():
            assert_allclose(
                question(own, new, history, df), question(split, paths, past, rows), 2e-5, 1e-7
            )


def test_start_stop_rows_are_cut_further():
    df = sample()
    rows = by_hand(df, [0.2]).assign(x=lambda d: d["x"] + d["later"] * d["z"])
    again = pd.concat(
        [
            rows.assign(stop=rows["stop"].clip(upper=0.5)),
            rows.assign(start=rows["start"].clip(lower=0.5)),
        ]
    )
    again = again[again["start"] < again["stop"]]
    again = again.assign(
        event=again["event"] * (again["stop"] == again["time"]),
        w=again["x"] * (again["start"] >= 0.5),
    )
    with quiet():
        fits = [
            MarginalFrailtyFitter().fit_time_varying(
                data, "event", id_col="id", cluster_col="cluster", formula=formula
            )
            for data, formula in [
                (rows.sample(frac=1, random_state=1), "x + tt(x, [0.5])"),
                (again, "x + w"),
            ]
        ]
    assert_allclose(*(each.summary[["coef", "se(coef)"]] for each in fits), 1e-6)
    assert f"fitted with {len(rows)} periods" in repr(fits[0])


def late_sample():
    df = sample(150)
    df["entry"] = np.random.default_rng(0).choice([0, 0.11, 0.33], len(df))
    return df[df["time"] > df["entry"]]


def test_under_late_entry_the_effect_changes_before_the_entry_too():
    df = late_sample()
    with quiet():
        model = MarginalFrailtyFitter().fit(
            df, "time", "event", entry_col="entry", formula="x + tt(x, 'linear')"
        )
    odds = model.baseline_odds(centered=False)["odds"]
    times, jumps = odds.index.to_numpy(), np.diff(odds, prepend=0)
    x, exits, events, entries = df[["x", "time", "event", "entry"]].to_numpy().T[..., None]

    def log_likelihood(point):
        rises = np.exp(point[2:] + x * (point[0] + point[1] * times))
        at_exit, at_entry = (
            (rises * (times <= end)).sum(1, keepdims=True) for end in (exits, entries)
        )
        own = (np.log(rises) * (times == exits)).sum(1, keepdims=True)
        return np.sum(events * own - (1 + events) * np.log1p(at_exit) + np.log1p(at_entry))

    point = np.append(model.params_, np.log(jumps))
    assert log_likelihood(point) == pytest.approx(model.log_likelihood_)
    slopes = [
        log_likelihood(point + h) - log_likelihood(point - h) for h in 1e-5 * np.eye(len(point))
    ]
    assert np.abs(slopes).max() / 2e-5 < 1e-4
    u = jumps * np.exp(x * (point[0] + point[1] * times))
    hazards = [np.log1p((u * (times <= end)).sum(1)) for end in (exits, entries)]
    found = model.compute_residuals(df, "martingale")["martingale"].loc[df.index]
    assert_allclose(found, events[:, 0] - hazards[0] + hazards[1], atol=1e-9)


def weibull_u(point, x, t):
    """Return u and its rate, where the predictor is ``x (point[0] + point[1] log t)``."""
    shape = np.exp(point[3])
    rate = shape * np.exp(point[0] * x - shape * point[2]) * t ** (shape + point[1] * x - 1)
    return rate * t / (shape + point[1] * x), rate


@pytest.mark.parametrize("model", ["odds", "hazards", "survivors"])
def test_the_weibull_with_a_logarithm_equals_its_closed_form(model):
    df = late_sample().assign(x=lambda d: np.tanh(d["x"]))
    x, exits, events, entries, cluster = df[["x", "time", "event", "entry", "cluster"]].to_numpy().T
    options = {"entry_col": "entry", "formula": "x + tt(x, 'log')"}
    weibull = {"baseline_estimation_method": "weibull"}
    if model == "survivors":
        options |= {"cluster_col": "cluster", "truncation": "cluster", "frailty_variance": 1.0}
    fitter = (
        SharedFrailtyFitter(**weibull)
        if model == "survivors"
        else MarginalFrailtyFitter(margins=model, **weibull)
    )
    with quiet():
        fitter.fit(df, "time", "event", **options)

    def loss(point):
        (u, rate), before = weibull_u(point, x, exits), weibull_u(point, x, entries + 1e-300)[0]
        if model == "hazards":
            return np.sum(u - before - events * np.log(rate))
        group = cluster.astype(int) if model == "survivors" else np.arange(len(df))
        u, before, count = (np.bincount(group, each) for each in (u, before, events))
        return np.sum((1 + count) * np.log1p(u) - np.log1p(before)) - events @ np.log(rate)

    best = minimize(
        loss, np.zeros(4), method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
    ).x
    assert (np.abs(fitter.params_ - best[:2]) < 0.002 * fitter.standard_errors_).all()
    assert_allclose(fitter.baseline_summary["estimate"], np.exp(best[2:]), 1e-3)
    times = np.array([0.01, 0.3, 1.7, 6.0])
    u, rate = weibull_u(best, x[0], times)
    hazard, slope = (u, rate) if model == "hazards" else (np.log1p(u), rate / (1 + u))
    assert_allclose(fitter.predict_cumulative_hazard(df[:1], times).squeeze(), hazard, 1e-3)
    assert_allclose(fitter.predict_hazard(df[:1], times).squeeze(), slope, 1e-3)


@pytest.mark.parametrize("shape", ["'log'", "'linear'", "'spline'"])
def test_merged_event_times_stay_near_the_exact_fit(shape, monkeypatch, capsys):
    df = simulate(200, coef={"z1": 0.6}, seed=3).rename(columns={"z1": "x"})

    def fit():
        formula = f"x + tt(x, {shape})"
        return MarginalFrailtyFitter(margins="hazards").fit(df, "time", "event", formula=formula)

    (exact := fit()).print_summary()
    assert "merged" not in capsys.readouterr().out
    monkeypatch.setattr(cuts, "MOST_EXACT", 0)
    (merged := fit()).print_summary()
    assert f"the {df['event'].sum()} event times were merged" in capsys.readouterr().out
    assert 0 < (np.abs(merged.params_ - exact.params_) / exact.standard_errors_).max() < 0.2
    assert_allclose(merged.standard_errors_, exact.standard_errors_, 0.01)


@pytest.mark.parametrize("baseline", ["breslow", "spline"])
def test_the_baseline_is_the_curve_of_a_subject_at_the_means(baseline):
    df = sample()
    with quiet():
        model = MarginalFrailtyFitter(margins="hazards", baseline_estimation_method=baseline)
        model.fit(df, "time", "event", formula="x + z + tt(x, 'log')")
    means = df[["x", "z"]].mean()
    expected = model.predict_cumulative_hazard(means).to_numpy()
    assert_allclose(model.baseline_cumulative_hazard_, expected)
    assert_allclose(model.baseline_survival_, np.exp(-expected))
    rises = (
        np.diff(expected, axis=0, prepend=0)
        if baseline == "breslow"
        else model.predict_hazard(means)
    )
    assert_allclose(model.baseline_hazard_, rises, atol=1e-12)


def test_new_outcomes_follow_the_fitted_curves():
    with quiet():
        model = MarginalFrailtyFitter().fit(
            VETERAN.assign(entry=0),
            "time",
            "status",
            entry_col="entry",
            formula="karno + tt(karno, [30, 90])",
        )
    X, times = pd.DataFrame({"karno": [30] * 20_000, "entry": 51}), [54, 90, 144]
    drawn = model.simulate(X, seed=1)["time"]
    expected = model.predict_survival_function(X[:1], np.subtract(times, 51), conditional_after=51)
    assert_allclose([(drawn > time).mean() for time in times], expected.squeeze(), atol=0.012)


def test_a_strong_change_gets_more_periods():
    rng, values = np.random.default_rng(0), np.array([[-1.0], [0.0], [1.0]])
    x = rng.choice(values[:, 0], 30_000)
    time = (rng.exponential(size=len(x)) * np.exp(-x) * (1 - 0.6 * x)) ** (1 / (1 - 0.6 * x))
    df = pd.DataFrame({"x": x, "time": time}).sort_values("time")
    model = MarginalFrailtyFitter(margins="hazards").fit(df, "time", formula="x + tt(x, 'log')")
    # With three values of x, the exact partial likelihood needs only three risk sets.
    x, in_time = df["x"].to_numpy(), np.array([np.ones(len(df)), np.log(df["time"])])
    risk = (x == values)[:, ::-1].cumsum(axis=1)[:, ::-1] * np.exp(
        values * (model.params_ @ in_time)
    )
    score = in_time @ (x - (values * risk).sum(axis=0) / risk.sum(axis=0))
    assert np.abs(model.variance_matrix_ @ score / model.standard_errors_).max() < 0.2
    assert len(model._model.schema.periods.cuts) > 45


def test_the_baseline_hazard_is_zero_after_everyone_has_failed():
    df = pd.DataFrame({"time": [1, 1, 2, 2, 2, 3, 3, 3], "x": [0, 1, 0, 1, 1, 0, 1, 0]})
    with quiet():
        model = MarginalFrailtyFitter(penalizer=0.1).fit(
            df, "time", formula="x + tt(x, 'linear')", ties="grouped", timeline=[2, 3, 4]
        )
    assert model.baseline_hazard_.squeeze().tolist()[1:] == [np.inf, 0.0]
