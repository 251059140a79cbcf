"""Incidences, against algebra, R, integration and the wrapped fitter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from marginal_frailty import MarginalFrailtyFitter
from marginal_frailty.competing import groups
from tests import helpers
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

NOBODY = pd.DataFrame(index=[0], columns=["x"], data=0)


def test_five_subjects_by_hand():
    df = pd.DataFrame({"time": [0, 2, 2, 3, 4], "cause": [2, 1, 2, 0, 1]})
    model = fit(df, cluster_col=None, formula="1")
    # The hazards are 1/5 of cause 2 at time 0, 1/4 of each at 2, and 1 of cause 1 at 4.
    tie, last = np.exp(-0.2) * -np.expm1(-0.5) / 2, np.exp(-0.7) * -np.expm1(-1.0)
    first, second = (model.predict_cumulative_incidence(NOBODY, k, [9, 0, 1.9, 2]) for k in (1, 2))
    assert_allclose(first[0], [tie + last, 0, 0, tie])
    assert_allclose(second[0], -np.expm1(-0.2) + np.array([tie, 0, 0, tie]))
    assert first.index.tolist() == [9, 0, 1.9, 2]
    assert model.predict_cumulative_incidence(NOBODY, 1).index.tolist() == [0, 2, 3, 4]


def test_a_mean_count_by_hand():
    rows = [(0, 0, 1, 1), (0, 1, 2, 1), (0, 2, 4, 1), (1, 0, 2, 2), (2, 0, 3, 2), (3, 0, 5, 0)]
    df = pd.DataFrame(rows, columns=["id", "start", "stop", "cause"])
    model = fit(df, cluster_col=None, formula="1", recurrent=1)
    # The event at time 2 comes before the death there.
    alive = np.exp(-1 / 4 - 1 / 3)
    count = model.predict_cumulative_incidence(NOBODY, 1, [1, 2, 4])[0]
    assert_allclose(count, [1 / 4, 2 / 4, 2 / 4 + alive / 2])
    assert_allclose(model.predict_survival_function(NOBODY, 4), alive)
    assert_allclose(model.predict_cumulative_incidence(NOBODY, 2, 4), 1 - alive)
    alone = fit(df.replace({"cause": {2: 0}}), cluster_col=None, formula="1", recurrent=1)
    assert_allclose(alone.predict_cumulative_incidence(NOBODY, 1, 4), 1.0)
    assert_allclose(alone.predict_survival_function(NOBODY, 4), 1.0)


@pytest.fixture
def two_causes(eyes):
    return eyes.assign(cause=eyes["event"] * (1 + (eyes["cluster"] % 3 == 0)))


def test_coefficients_and_incidences_are_those_of_r(two_causes):
    """survfit(coxph(Surv(futime, factor(cause)) ~ trt + risk, id=row, cluster=id), newdata)."""
    model = fit(two_causes, formula="trt + risk")
    assert_allclose(model.summary["coef"], [-0.80964033, 0.14098659, -0.70388008, 0.15789883], 1e-6)
    errors = [0.16860734, 0.07178070, 0.23948699, 0.09338787]
    assert_allclose(model.summary["se(coef)"], errors, 1e-6)
    eye = pd.Series({"trt": 1, "risk": 10})
    found = [model.predict_cumulative_incidence(eye, k, [10, 30, 60])[0] for k in (1, 2)]
    expected = [[0.06275336, 0.14459520, 0.21926620], [0.03792864, 0.07792701, 0.10931010]]
    assert_allclose(found, expected, 1e-6)


def test_without_covariates_it_is_aalen_and_johansens_to_first_order(two_causes):
    """survfit(Surv(futime, factor(cause)) ~ 1), with its residuals added up by patient."""
    model, times = fit(two_causes, formula="1"), [10, 30, 60]
    value = model.predict_cumulative_incidence(NOBODY, 1, times)[0]
    upper = model.predict_incidence_interval(NOBODY, 1, times).upper[0]
    se = np.log(np.log1p(-upper) / np.log1p(-value)) * (value - 1) * np.log1p(-value) / 1.959964
    assert_allclose(value, [0.09556218, 0.20957750, 0.30405676], 1 / 200)
    assert_allclose(se, [0.01507997, 0.0232896, 0.02871051], 1 / 100)


@pytest.mark.parametrize(
    ("fitter", "options"),
    [
        (ODDS, {"corr": "exchangeable", "strata": "arm", "entry_col": "entry"}),
        ({1: WEIBULL, 2: ODDS, 3: PIECES}, {"formula": {1: "x", 2: "z", 3: "1"}}),
        (MarginalFrailtyFitter(margins=3.0, penalizer=0.1, l1_ratio=0.5), {"ties": "efron"}),
        (MarginalFrailtyFitter(margins=20.0), {"ties": "grouped"}),
    ],
)
def test_incidences_and_survival_add_up_to_one(fitter, options):
    df = sample(n_causes=3)
    df["time"] = np.ceil(df["time"] * 8) / 8
    # Under grouped ties, the last one's failure makes a hazard infinite.
    df.loc[0, ["time", "cause"]] = 5.0, 1
    model, times = fit(df, fitter, **options), [0, *TIMES, 5, 50]
    subjects = pd.concat([X, X.assign(z=[-800, 800, 30])], ignore_index=True)
    parts = np.array([model.predict_cumulative_incidence(subjects, k, times) for k in (1, 2, 3)])
    assert_allclose(parts.sum(axis=0) + model.predict_survival_function(subjects, times), 1, 1e-13)
    assert (np.diff(parts, axis=1) >= 0).all()
    lower, upper = model.predict_incidence_interval(subjects, 1, times)
    assert ((lower >= 0) & (lower <= parts[0] + 1e-12) & (parts[0] <= upper + 1e-12)).all(axis=None)


def test_smooth_hazards_are_integrated():
    model = fit(sample(), {1: WEIBULL, 2: PIECES})
    one, other = model.fitters_.values()

    def value(fitter, method, time):
        return getattr(fitter, method)(X[1:2], time).to_numpy().ravel()

    nodes, weights = np.polynomial.legendre.leggauss(200)
    for end in (0.4, 9.0):
        expected = 0.0
        for low, high in [(0.0, min(end, 0.5)), (min(end, 0.5), end)]:
            # The fourth power takes the hazard's pole at 0 away.
            roots = (high**0.25 - low**0.25) * (nodes + 1) / 2 + low**0.25
            alive = np.prod(
                [value(f, "predict_survival_function", roots**4) for f in (one, other)], 0
            )
            density = alive * value(one, "predict_hazard", roots**4) * 4 * roots**3
            expected += weights @ density * (high**0.25 - low**0.25) / 2
        assert_allclose(model.predict_cumulative_incidence(X[1:2], 1, end), expected, 2e-6)


def test_smooth_hazards_are_integrated_where_the_events_are():
    df = sample()
    df.loc[0, ["time", "cause"]] = 1e7, 0
    model = fit(df, WEIBULL, formula="1")
    dense = model.predict_cumulative_incidence(NOBODY, 1, np.linspace(0, 1, 20_001) ** 4)
    assert_allclose(model.predict_cumulative_incidence(NOBODY, 1, 1.0), dense.tail(1), 1e-5)


def test_steps_against_a_smooth_hazard():
    model = fit(df := sample(), {1: ODDS, 2: WEIBULL})
    times = np.sort(df.query("cause == 1")["time"])
    one, other = (each.predict_survival_function(X, times) for each in model.fitters_.values())
    expected = np.cumsum(-np.diff(one, axis=0, prepend=1.0) * other, axis=0)
    assert_allclose(model.predict_cumulative_incidence(X, 1, times), expected, 1e-12)


def test_a_smooth_mean_count():
    model = fit(in_start_stop_rows(sample()), WEIBULL, recurrent=2)
    dying, repeating = model.fitters_.values()
    logs = (np.log(f.predict_cumulative_hazard(X[:1], [1, np.e])[0]) for f in (dying, repeating))
    (a, b), (c, d) = ((x.iloc[0], x.diff().iloc[1]) for x in logs)
    expected = quad(lambda t: np.exp(c - np.exp(a) * t**b) * d * t ** (d - 1), 0, 2)[0]
    assert_allclose(model.predict_cumulative_incidence(X[:1], 2, 2.0), expected, 2e-6)


@pytest.mark.parametrize("options", [{"corr": "exchangeable"}, {"cluster_col": None}])
def test_one_cause_is_the_wrapped_fitter(options):
    df = sample(n_causes=1).assign(event=lambda df: df["cause"])
    model = fit(df, HAZARDS, **options)
    plain = helpers.fit(df, fitter={"margins": "hazards"}, formula="x + z", **options)
    pd.testing.assert_frame_equal(model.summary.loc[1], plain.summary)
    assert_allclose(
        model.predict_cumulative_incidence(X, 1), 1 - plain.predict_survival_function(X)
    )
    limits = plain.predict_survival_interval(X, [0, *TIMES])
    assert_allclose(model.predict_incidence_interval(X, 1, [0, *TIMES]), 1 - np.array(limits[::-1]))
    ours = model.standardize(df, "x", [0, 1], TIMES, event_of_interest=1)
    theirs, both = plain.standardize(df, "x", [0, 1], TIMES), ["estimate", "se"]
    assert_allclose(ours.risk_ratio, theirs.risk_ratio, 1e-6)
    assert_allclose(ours.incidence["lower 95%"], 1 - theirs.survival["upper 95%"], 1e-6)
    assert_allclose(ours.difference[both], theirs.difference[both] * [-1, 1], 1e-6)
    gained = theirs.restricted_mean_difference[both]
    assert_allclose(ours.time_lost_difference[both], gained * [-1, 1], 1e-6)


def test_split_rows_and_a_split_path_change_nothing():
    df, options = sample(), {"fitter": ODDS, "corr": "exchangeable", "strata": "arm"}
    whole, split = fit(df, **options), fit(in_start_stop_rows(df), **options)
    paths = in_start_stop_rows(X.assign(time=1.0, cause=0))
    for method in ("predict_cumulative_incidence", "predict_incidence_interval"):
        found = getattr(split, method)(paths, 2, TIMES)
        assert_allclose(found, getattr(whole, method)(X, 2, TIMES), 1e-5)


def test_a_path_that_changes_goes_on_from_where_it_was():
    model = fit(in_start_stop_rows(sample()))
    path = pd.DataFrame({"start": [0, 0.8], "stop": [0.8, 1], "x": [0, 1], "z": [-0.5, 0.2]})
    risks = model.predict_cumulative_incidence(X[:2], 1, [0.8, 1.5]).to_numpy()
    alive = model.predict_survival_function(X[:2], 0.8).to_numpy()[0]
    expected = risks[0, 0] + alive[0] / alive[1] * (risks[1, 1] - risks[0, 1])
    assert_allclose(model.predict_cumulative_incidence(path, 1, 1.5), expected)


@pytest.mark.parametrize("recurrent", [None, 1])
def test_merged_steps_keep_the_incidence(monkeypatch, recurrent):
    df = sample(600, n_causes=3)
    # A heavy tie must keep a cell of its own.
    df.loc[df["time"].between(0.5, 0.6), "time"] = 0.6
    model = fit(in_start_stop_rows(df), {1: HAZARDS, 2: ODDS, 3: HAZARDS}, recurrent=recurrent)
    exact = [model.predict_cumulative_incidence(df[:100], k, TIMES) for k in (1, 2, 3)]
    monkeypatch.setattr(groups, "MOST_EXACT", 0)
    merged = [model.predict_cumulative_incidence(df[:100], k, TIMES) for k in (1, 2, 3)]
    assert 1e-9 < np.abs(np.subtract(merged, exact)).max() < 2e-5
    total = np.sum(merged[bool(recurrent) :], axis=0)
    assert_allclose(total + model.predict_survival_function(df[:100], TIMES), 1, 1e-13)


def test_merged_steps_keep_the_incidence_along_paths_and_given_relatives(monkeypatch):
    df = in_start_stop_rows(sample(900))
    model = fit(df, ODDS, corr="exchangeable", rho=0.5)
    paths = in_start_stop_rows(sample(10, seed=2)).assign(x=np.arange(60) // 30)
    exact = model.predict_cumulative_incidence(paths, 1, TIMES, given=df[df["cluster"] < 5])
    monkeypatch.setattr(groups, "MOST_EXACT", 0)
    merged = model.predict_cumulative_incidence(paths, 1, TIMES, given=df[df["cluster"] < 5])
    assert 1e-10 < (merged - exact).abs().max(axis=None) < 2e-5


def test_long_curves_are_added_up_in_stretches(monkeypatch):
    model = fit(in_start_stop_rows(sample()), strata="arm")
    paths, times = in_start_stop_rows(X.assign(time=1.0, cause=0)), model.fitters_[1].timeline[::-3]
    whole = model.predict_cumulative_incidence(X, 1, times)
    monkeypatch.setattr("marginal_frailty.competing.incidence.AT_ONCE", 7)
    monkeypatch.setattr(groups, "AT_ONCE", 7)
    # Paths in several strata are never merged.
    monkeypatch.setattr(groups, "_LEAST_CELLS_OF_PATHS", 1)
    monkeypatch.setattr(groups, "MOST_EXACT", 0)
    for subjects in (X, paths):
        assert_allclose(model.predict_cumulative_incidence(subjects, 1, times), whole, 1e-12)
