"""Errors of incidences and effects, against refits with one cluster's weight moved."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose
from scipy import stats

from marginal_frailty import MarginalFrailtyFitter
from marginal_frailty.competing import groups, incidence_intervals, joint_sandwich
from marginal_frailty.model.baseline import step_basis
from tests.competing.samples import (
    HAZARDS,
    ODDS,
    PIECES,
    TIMES,
    WEIBULL,
    X,
    fit,
    in_start_stop_rows,
    sample,
)

TIGHT = {"weights_col": "w", "fit_options": {"precision": 1e-11}}
PATH = pd.DataFrame(
    {"start": [0, 0.6], "stop": [0.5, 1], "x": [0, 1], "z": [0.5, -1.0], "arm": ["a", "b"]}
)


def errors_by_refits(df, statistic, step=1e-5):
    """The root of the sum of squared slopes in each cluster's weight."""
    start = statistic(df)
    moved = (
        df.assign(w=df["w"] * (1 + step * (df["cluster"] == x))) for x in df["cluster"].unique()
    )
    return np.sqrt(sum(((statistic(each) - start) / step) ** 2 for each in moved))


def on_scale(values, *, counts=False):
    return np.log(np.asarray(values) if counts else -np.log1p(-np.asarray(values)))


def reach(model, subjects=X, cause=1, times=TIMES, **scale):
    lower, upper = on_scale(model.predict_incidence_interval(subjects, cause, times), **scale)
    return (upper - lower) / 2


@pytest.mark.parametrize(
    "options",
    [
        {"fitter": ODDS, "corr": "exchangeable", "rho": 0.5, "ties": "efron"},
        {
            "fitter": {1: MarginalFrailtyFitter(margins=0.5, strata="arm"), 2: PIECES},
            "formula": {1: "z", 2: "x"},
            "entry_col": "entry",
        },
        {"fitter": ODDS, "approach": "subdistribution", "causes": 1},
    ],
)
def test_intervals_and_effects_add_each_clusters_influences(options):
    df = sample(7, 14)
    df["time"], df["w"] = np.ceil(df["time"] * 20) / 20, 1.0 + df["cluster"] % 2
    everyone, grid = [df.assign(x=value) for value in (0, 1)], np.arange(17) / 20
    fine = grid if options["fitter"] is ODDS else np.array([0.8])

    def statistic(rows):
        model = fit(rows, **options, **TIGHT)
        curves = [model.predict_cumulative_incidence(x, 1, fine) for x in everyone]
        curves = np.average(curves, 2, rows["w"])
        (one, other), areas = curves[:, -1], curves[:, :-1].sum(axis=1) / 20
        own = on_scale(model.predict_cumulative_incidence(X, 1, TIMES)).ravel()
        return np.array([*own, one, other, other - one, other / one, *areas, areas[1] - areas[0]])

    model, expected = fit(df, **options, **TIGHT), errors_by_refits(df, statistic)
    assert_allclose(reach(model).ravel() / stats.norm.ppf(0.975), expected[:9], 2e-4)
    effects = model.standardize(df, "x", [0, 1], [0.35, 0.8], event_of_interest=1)
    names = ["incidence", "difference", "risk_ratio", "time_lost", "time_lost_difference"]
    found = pd.concat(getattr(effects, name).xs(0.8, level="time") for name in names)
    count = 7 if len(fine) > 1 else 4
    assert_allclose(found["estimate"][:count], statistic(df)[9:][:count], 1e-7)
    assert_allclose(found["se"][:count], expected[9:][:count], 2e-4)


@pytest.mark.parametrize("fitter", [{1: HAZARDS, 2: HAZARDS}, {1: WEIBULL, 2: HAZARDS}])
def test_intervals_of_a_count_along_a_path_with_a_gap_and_two_strata(fitter):
    df = in_start_stop_rows(sample(6, 14))
    df.loc[:83:2, "cause"] = 1
    df["stop"], df["start"] = np.ceil(df["stop"] * 200) / 200, np.ceil(df["start"] * 200) / 200
    df = df[df["stop"] > df["start"]]
    options = {"recurrent": 1, "strata": "arm", **TIGHT}

    def statistic(rows):
        model = fit(rows, fitter, **options)
        return np.log(model.predict_cumulative_incidence(PATH, 1, TIMES).to_numpy())

    found = reach(fit(df, fitter, **options), PATH, counts=True) / stats.norm.ppf(0.975)
    assert_allclose(found, errors_by_refits(df, statistic), 2e-4)


def test_a_count_without_deaths_has_the_intervals_of_its_cumulative_rate():
    model = fit(in_start_stop_rows(sample(n_causes=1)), recurrent=1)
    own = -np.log(model.fitters_[1].predict_survival_interval(X, TIMES)[::-1])
    assert_allclose(model.predict_incidence_interval(X, 1, TIMES), own)


def test_time_lost_under_smooth_hazards_is_the_area():
    model, nodes = fit(df := sample(), {1: PIECES, 2: WEIBULL}), np.linspace(0, 1, 2001)
    effects = model.standardize(df, "x", [1], [0, 1], event_of_interest=1, population=X)
    curve = model.predict_cumulative_incidence(X.assign(x=1), 1, nodes).mean(axis=1)
    assert_allclose(effects.time_lost["estimate"], [0, curve.rolling(2).mean().mean()], 1e-6)
    assert not effects.time_lost.iloc[0].any()


def test_without_clusters_each_subject_is_one_and_counts_are_repeated_rows():
    df = sample().assign(w=lambda df: 1 + df.index % 3)
    repeated = df.loc[df.index.repeat(df["w"])].assign(cluster=lambda df: np.arange(len(df)))
    counted, clustered = fit(df, cluster_col=None, weights_col="w"), fit(repeated)
    assert_allclose(reach(counted), reach(clustered), 1e-5)
    one, other = (
        model.standardize(rows, "x", [0, 1], TIMES, event_of_interest=1)
        for model, rows in [(counted, df), (clustered, repeated)]
    )
    assert_allclose(one.time_lost_difference, other.time_lost_difference, 1e-4)
    assert "standard errors = sandwich" in repr(one)


def test_robust_false_trusts_the_likelihood():
    # Before any break, the hazards are constant, and the log of each has variance 1 / events.
    rates = MarginalFrailtyFitter(
        margins="hazards", baseline_estimation_method="piecewise", breakpoints=[1.0]
    )
    model = fit(df := sample(), rates, cluster_col=None, formula="1", robust=False, strata="x")
    own = df[df["x"] == 0]
    events = np.bincount(own.query("time <= 1")["cause"])[1:]

    def incidence(logs):
        hazards = np.exp(logs)
        return hazards[0] / hazards.sum() * -np.expm1(-0.8 * hazards.sum())

    logs = np.log(events / own["time"].clip(upper=1).sum())
    slopes = np.array([incidence(logs + x) - incidence(logs - x) for x in 1e-5 * np.eye(2)]) / 2e-5
    value, se = incidence(logs), np.sqrt(slopes**2 @ (1 / events))
    expected = stats.norm.ppf(0.975) * se / ((value - 1) * np.log1p(-value))
    assert_allclose(reach(model, X[:1], times=0.8), expected, 1e-5)
    effects = model.standardize(df, "x", [0], 0.8, event_of_interest=1)
    assert_allclose(effects.incidence[["estimate", "se"]], [[value, se]], 1e-5)
    assert "inverse information" in repr(effects)


@pytest.mark.parametrize("robust", [False, True])
def test_a_baseline_read_by_its_jumps_gives_the_same_intervals(monkeypatch, robust):
    df, found = in_start_stop_rows(sample()), []
    for most in (np.inf, 0.0):
        monkeypatch.setattr(step_basis, "_MOST_CANCELLATION", most)
        model = fit(df, cluster_col=None, robust=robust)
        found.append(np.hstack([reach(model), reach(model, PATH)]))
    assert model.fitters_[1]._model.baseline.jumps is not None
    assert_allclose(*found, 1e-5)


def test_a_steep_trend_in_time_keeps_the_incidence_and_refuses_its_intervals(monkeypatch):
    df = sample(200).assign(id=np.arange(600))
    late = df[df["time"] > 0.5].assign(start=0.5, stop=df["time"])
    early = df.assign(
        start=0.0, stop=df["time"].clip(upper=0.5), cause=df["cause"] * (df["time"] <= 0.5)
    )
    plain = pd.concat([early, late], ignore_index=True)
    steep = plain.assign(z=plain["z"] + 300 * plain["start"])
    paths = [each[each["id"] == late["id"].iloc[0]] for each in (plain, steep)]
    expected, model = fit(plain).predict_cumulative_incidence(paths[0], 1, TIMES), fit(steep)
    monkeypatch.setattr(groups, "MOST_EXACT", 0)
    monkeypatch.setattr(groups, "_LEAST_CELLS_OF_PATHS", 1)
    assert_allclose(model.predict_cumulative_incidence(paths[1], 1, TIMES), expected, 1e-5)
    with pytest.raises(ValueError, match="lost to round-off"):
        model.predict_incidence_interval(paths[1], 1, TIMES)


def test_before_the_competing_cause_starts_a_cause_has_its_own_fits_intervals():
    df = sample(12, 12)
    df.loc[(df["cause"] == 2) & (df["time"] < 0.4), "cause"] = 0
    model = fit(df, MarginalFrailtyFitter(margins="hazards", alpha=0.2), small_sample=True)
    own = model.fitters_[1].predict_survival_interval(X, 0.3)
    assert_allclose(model.predict_incidence_interval(X, 1, 0.3), 1 - np.array(own[::-1]), 1e-6)
    ours = model.standardize(df, "x", [0, 1], 0.3, event_of_interest=1)
    assert_allclose(ours.risk_ratio, model.fitters_[1].standardize(df, "x", [0, 1], 0.3).risk_ratio)
    # Later the degrees of freedom lie between those of the two causes, and below the clusters'.
    row = model.standardize(df, "x", [0, 1], 1.5, event_of_interest=1).difference.iloc[0]
    assert (
        stats.t.ppf(0.9, 11)
        < (row["upper 80%"] - row["estimate"]) / row["se"]
        < stats.t.ppf(0.9, 5)
    )


def test_many_subjects_share_their_solves(monkeypatch):
    model, solved, influence = fit(df := sample(), strata="arm"), [], joint_sandwich._influence
    monkeypatch.setattr(joint_sandwich, "_influence", lambda *x: solved.append(1) or influence(*x))
    shared = reach(model, df[:60])
    assert len(solved) < 60 * len(TIMES) * 2 / 3
    monkeypatch.setattr(joint_sandwich, "_MOST_DIRECTIONS", 2)
    monkeypatch.setattr(incidence_intervals, "_MOST_SLOPES_AT_ONCE", 1)
    assert_allclose(shared[:, -5:], reach(model, df[55:60]), 1e-6)


def test_merged_steps_keep_the_effects(monkeypatch):
    model = fit(df := sample(400), {1: HAZARDS, 2: ODDS})
    exact = model.standardize(df, "x", [0, 1], TIMES, event_of_interest=1)
    monkeypatch.setattr(groups, "MOST_EXACT", 0)
    merged = model.standardize(df, "x", [0, 1], TIMES, event_of_interest=1)
    for name in ("incidence", "time_lost", "difference"):
        one, other = getattr(exact, name), getattr(merged, name)
        assert 0 < ((one["estimate"] - other["estimate"]) / one["se"]).abs().max() < 1e-3
        assert_allclose(one["se"], other["se"], 1e-3)


def test_a_competing_cause_that_one_cluster_decides_gives_no_intervals():
    df = sample(30, 8).assign(odd=lambda df: 1 * (df["cluster"] == 3))
    df.loc[24:27, "cause"] = 2
    model = fit(df, formula={1: "x", 2: "x + odd"})
    with pytest.warns(StatisticalWarning, match="One cluster alone decides the curve of row 1,"):
        lower = model.predict_incidence_interval(X.assign(odd=[0, 1, 0]), 1, 1.5).lower
    assert lower.isna().to_numpy().tolist() == [[False, True, False]]
    with pytest.warns(StatisticalWarning, match="One cluster alone decides some of these effects"):
        assert (
            model.standardize(df, "odd", [0, 1], 1.5, event_of_interest=1).difference["se"].hasnans
        )


def test_an_infinite_coefficient_of_a_competing_cause_opens_the_intervals():
    df = sample().query("not (cause == 2 and x == 1)")
    with pytest.warns(ConvergenceWarning, match="In cause 2: Covariate 'x' separates"):
        model = fit(df)
    assert_allclose(model.predict_incidence_interval(X[:1], 1, [0, 1]), [[[0], [0]], [[0], [1]]])
    with pytest.raises(ValueError, match="that of cause 2 did not"):
        model.standardize(df, "x", [0, 1], event_of_interest=1)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
@pytest.mark.parametrize("options", [{}, {"cluster_col": None, "robust": False}])
def test_errors_do_not_depend_on_a_covariates_unit(unit, options):
    def answers(unit):
        df = sample().assign(z=lambda d: d["z"] * unit)
        model = fit(df, **options)
        effects = model.standardize(df, "x", [0, 1], TIMES, event_of_interest=1)
        return [*reach(model, X.assign(z=X["z"] * unit)).ravel(), *effects.difference["se"]]

    assert_allclose(answers(unit), answers(1.0), 1e-6)
