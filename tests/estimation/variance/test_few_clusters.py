"""What a user sees when an estimate rests on few clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit
from scipy.stats import f, t

from marginal_frailty import MarginalFrailtyFitter, datasets, simulate
from tests.helpers import fit, loud_fit


def sample(sizes=(4,) * 120, **options):
    members = pd.DataFrame({"cluster": np.repeat(np.arange(len(sizes)), sizes)})
    df = simulate(members, coef={"z1": 1.2}, seed=1, **options)
    return df.assign(arm=df["cluster"] % 2)


@pytest.fixture
def lone():
    df = sample()
    return df.assign(rare=1.0 * (df["cluster"] == mixed(df)[0]))


def mixed(df):
    """Return the clusters with both events and censoring, which separate nothing."""
    return np.flatnonzero(df.groupby("cluster")["event"].mean().between(0.4, 0.8))


def without_errors(df, formula, *args, **options):
    with pytest.warns(StatisticalWarning, match="alone decides") as caught:
        table = loud_fit(df, *args, formula=formula, **options).summary
    missing = table.index[table["se(coef)"].isna()]
    assert table.loc[missing, ["p", "coef lower 95%"]].isna().all(axis=None)
    assert table["coef"].notna().all()
    assert all(repr(name) in str(caught[0].message) for name in missing)
    return list(missing)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"small_sample": True},
        {"likelihood": "full"},
        {"strata": "arm"},
        {"fitter": {"penalizer": 0.01}},
        {"fitter": {"penalizer": 1e-4, "l1_ratio": 1.0}},
    ],
)
def test_a_level_in_one_cluster_has_no_error(lone, options):
    assert without_errors(lone, "z1 + rare", **options) == ["rare"]


def test_other_ways_for_one_cluster_to_decide(lone):
    df, rare = lone, lone["rare"] == 1
    df["site"] = np.where(rare, "a", np.where(df["arm"], "b", "c"))
    assert without_errors(df, "z1 + site") == ["site[T.b]", "site[T.c]"]
    df["a"], df["b"] = 1.0 * (rare | (df["cluster"] % 3 == 0)), 1.0 * (df["cluster"] % 3 == 1)
    assert without_errors(df.assign(b=df["b"].mask(rare, 1.0)), "z1 + a * b") == ["a:b"]
    assert without_errors(df.assign(x=df["arm"] + 1e4 * rare), "z1 + x") == ["x"]
    df["one"] = 1.0 * (df.index == (df["time"] - 1).abs().where(df["event"] == 1).idxmin())
    assert without_errors(df, "z1 + one", None, robust=True) == ["one"]
    assert loud_fit(df, None, formula="z1 + one").standard_errors_.notna().all()


def test_clusters_that_were_never_at_risk_do_not_count(lone):
    gone = lone[:40].assign(cluster=lambda df: df["cluster"] + 500, time=1e-9, event=0, rare=1.0)
    assert without_errors(pd.concat([lone, gone], ignore_index=True), "z1 + rare") == ["rare"]


def test_nothing_else_rests_on_a_decided_coefficient(lone, capsys):
    model = fit(lone, formula="z1 + rare")
    with pytest.raises(ValueError, match="alone decides 'rare'"):
        model.wald_test()
    assert np.isnan(model.log_likelihood_ratio_test().p_value)
    assert max(model.wald_test("z1").p_value, model.log_likelihood_ratio_test("z1").p_value) < 1e-6
    assert model.variance_matrix_.isna().to_numpy().tolist() == [[False, True], [True, True]]
    assert model.proportional_odds_test()["p"].isna().tolist() == [False, True, True]
    model.check_assumptions(lone)
    assert capsys.readouterr().out.split("\nrare")[2].split()[2:4] == ["-", "-"]
    assert model.baseline_odds(times=[1.0]).notna().all(axis=None)
    model.plot()

    subjects = pd.DataFrame({"z1": 0.0, "rare": [0.0, 1.0]})
    for simultaneous in (True, False):
        with pytest.warns(StatisticalWarning, match="curve of row 1,"):
            interval = model.predict_survival_interval(subjects, [1, 2], simultaneous=simultaneous)
        assert_array_equal(np.isnan(interval), np.broadcast_to([False, True], (2, 2, 2)))
    pickle.loads(pickle.dumps(model.remove_data())).print_summary()
    assert "One cluster alone decides 'rare'" in capsys.readouterr().out


def test_a_true_likelihood_still_tests_it(lone):
    model = fit(lone, formula="z1 + rare", likelihood="full")
    assert 0.01 < model.log_likelihood_ratio_test("rare").p_value < 1


def test_a_stratum_of_one_cluster_has_no_intervals(lone):
    with pytest.warns(StatisticalWarning, match="curves of stratum 1.0 rest on few"):
        model = loud_fit(lone, formula="z1", strata="rare")
    with pytest.warns(StatisticalWarning, match="alone decides the curve"):
        interval = model.baseline_odds(times=[9.0])
    assert interval["odds lower 95%"].isna().tolist() == [False, True]


@pytest.mark.parametrize("design", ["level", "outlier", "sizes", "weights", "events", "rows"])
def test_few_clusters_are_named(design):
    df, options = sample(), {}
    df["x"] = df["arm"]
    if design == "level":
        df["x"] = 1.0 * df["cluster"].isin(mixed(df)[:5])
    elif design == "outlier":
        df["x"] += 6.0 * (df["cluster"] == mixed(df)[0])
    elif design == "sizes":
        df = sample(np.resize([2, 2, 2, 2, 3, 3, 5, 8, 20, 60], 60)).eval("x = cluster // 10 % 2")
    elif design == "weights":
        df["w"], options = np.where(df["cluster"] < 4, 30, 1), {"weights_col": "w"}
    elif design == "events":
        df["event"] *= df["cluster"] < 8
    else:
        df["x"], options = 1.0 * (df.index % 80 == 0), {"cluster_col": None, "robust": True}
    options |= {"formula": "x", "corr": "independence"}
    with pytest.warns(StatisticalWarning, match="'x' rests on few.*small_sample=True"):
        loud_fit(df, **options)
    assert loud_fit(df, **options, small_sample=True).summary["df"]["x"] < 10


def test_well_spread_fits_are_quiet_and_keep_nothing(rats, eyes):
    fitter = MarginalFrailtyFitter()
    models = [
        loud_fit(simulate(200, censoring=0.59, seed=1)),
        loud_fit(eyes, formula="trt * type + laser + eye + age + C(risk)"),
        fitter.fit(rats, "time", "status", "litter", formula="rx"),
        loud_fit(
            datasets.load_rats().rename(columns={"status": "event"}),
            "litter",
            formula="rx + sex",
            corr="independence",
        ),
    ]
    assert all(model._model.effective_clusters.contrasts is None for model in models)


def half_widths(model, subjects, times, **options):
    lower, upper = model.predict_survival_interval(subjects, times, **options)
    return (logit(upper) - logit(lower)).to_numpy() / 2


def test_small_sample_gives_each_estimate_its_own_degrees_of_freedom():
    df = sample().assign(x=lambda df: 1e6 * df["cluster"].isin(mixed(df)[:3]) + 5e6)
    model = fit(df, formula="z1 + x", small_sample=True)
    table, subjects = model.summary, pd.DataFrame({"z1": 0.0, "x": [5e6, 6e6]})
    assert 1.8 < table["df"]["x"] < 2.2
    assert table["df"]["z1"] > 50
    assert_allclose(
        table["coef upper 95%"] - table["coef"], t.ppf(0.975, table["df"]) * table["se(coef)"]
    )
    assert_allclose(model.wald_test("x").p_value, table["p"]["x"])
    # By the formula for Hotelling's T squared on 2 and eta, with eta about 3 times the rare df.
    for test in (model.wald_test(), model.log_likelihood_ratio_test()):
        least, most = (f.sf(test.test_statistic * (x - 1) / (2 * x), 2, x - 1) for x in (6.5, 5))
        assert least < test.p_value < most

    widths = half_widths(model, subjects, [1.0])
    model.alpha = 0.5
    ratios = (widths / half_widths(model, subjects, [1.0]))[0]
    assert (t.ppf(0.975, [120, 2.5]) / t.ppf(0.75, [120, 2.5]) < ratios).all()
    assert (t.ppf(0.975, [50, 2]) / t.ppf(0.75, [50, 2]) > ratios).all()
    model.alpha = 0.05
    stored = pickle.loads(pickle.dumps(model.remove_data()))
    assert stored.summary.equals(table)
    assert_allclose(half_widths(stored, subjects, [1.0]), widths, 1e-13)


def test_degrees_of_freedom_ignore_the_order_of_rows_and_the_units():
    df = sample(np.resize([2, 3, 12], 24))
    df = df.assign(w=1 + df["cluster"] % 5, s=df.index % 2, x=df["arm"] + df.index % 2 * 2.0)
    other = df.sample(frac=1, random_state=0).eval("x = 1000 * x - 50")
    found = []
    for frame, x in [(df, 1.0), (other, 950.0)]:
        model = fit(frame, formula="z1 + x", weights_col="w", strata="s", small_sample=True)
        width = half_widths(model, pd.DataFrame({"z1": [0.5], "x": x, "s": 0}), [1.0])
        found.append([*model.summary["df"], model.wald_test().test_statistic, width[0, 0]])
    assert_allclose(*found, rtol=1e-5)


def test_a_constant_under_a_penalty_changes_no_degrees_of_freedom():
    df, options = simulate(40, seed=2), {"small_sample": True, "fitter": {"penalizer": 0.1}}
    with_constant, without = (fit(x, **options).summary["df"] for x in (df.assign(c=0.0), df))
    assert_allclose(with_constant, [*without, np.nan])


def test_small_sample_keeps_nothing_of_row_size():
    df = simulate(2000, seed=1).assign(time=lambda df: np.ceil(df["time"]))
    df["x"] = 1.0 * (df["cluster"] < 4)
    model = fit(df, ties="grouped", corr="independence", small_sample=True)
    assert len(pickle.dumps(model.remove_data())) < len(df) / 2


def test_score_tests_keep_their_size_under_small_sample():
    # The uncentred statistic of m equal clusters is below m; referred to t it would never reject.
    df = sample([20] * 10)
    tests = [fit(df, small_sample=x).proportional_odds_test() for x in (False, True)]
    assert_allclose(*tests)


def test_bands_take_the_t_correction():
    # With almost independent steps, a normal band would need 2.8 at the most, which is below the
    # pointwise t quantile. Only a band from t is wider than the pointwise intervals.
    df = simulate(4, cluster_size=150, coef={}, rho=0.0, seed=1)
    model, times = fit(df, corr="independence", small_sample=True), np.geomspace(0.1, 6, 10)
    band = half_widths(model, df[:1], times, simultaneous=True)
    ratio = band / half_widths(model, df[:1], times)
    assert (ratio > 1.15).all()
    assert (ratio < t.ppf(1 - 0.025 / 10, 3) / t.ppf(0.975, 3)).all()
