"""The subdistribution's estimates and errors, against a dense computation, R and refits."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning
from numpy.testing import assert_allclose
from scipy.stats import norm

from marginal_frailty import MarginalFrailtyFitter
from marginal_frailty.estimation.problem import starting_values
from marginal_frailty.estimation.variance.scores import cluster_information_along
from tests.helpers import assert_same_fit, quiet
from tests.reference.dense_subdistribution import Dense, fit, sample

SUBJECT = pd.DataFrame({"x": [0.5], "b": [1], "ward": [1]})
EVERYTHING = {"strata": "ward", "censoring_strata": "site", "weights_col": "weight"}


def incidence(model, times):
    return 1 - model.predict_survival_function(SUBJECT, times).to_numpy().ravel()


@pytest.mark.parametrize(
    ("r", "decimals", "options"),
    [(0, None, {}), (0, 1, EVERYTHING), (1, None, EVERYTHING), (3, 1, {"strata": "ward"})],
)
def test_estimates_errors_and_intervals_are_those_of_the_dense_table(r, decimals, options):
    df = sample(60, decimals=decimals)
    model, dense = fit(df, fitter={"margins": r}, **options), Dense(df, r, **options)
    x = dense.point(model)
    assert_allclose(dense.row_scores(x, dense.weights).sum(axis=1), 0, atol=1e-6)
    value = dense.weights @ dense.by_row(x, dense.risk_weights(dense.weights))
    assert model.log_likelihood_ == pytest.approx(value, rel=1e-10)
    influence = np.linalg.solve(dense.row_information(x).sum(axis=2), dense.cluster_scores(x))
    assert_allclose(model.variance_matrix_, influence[:2] @ influence[:2].T, rtol=1e-6)

    owner, times = np.array(dense.steps).T
    jumps = np.exp(x[2:]) * (times <= 0.55) * (owner == ("strata" in options))
    se = np.linalg.norm(np.append([0.5, 1], jumps / jumps.sum()) @ influence)
    u = jumps.sum() * np.exp(x[:2] @ [0.5, 1] + norm.ppf([0.975, 0.025]) * se)
    interval = model.predict_survival_interval(SUBJECT, [0.55])
    assert_allclose(np.ravel(interval), np.exp(-dense.hazard(u)), rtol=1e-6)


@pytest.mark.parametrize("r", [0, 1])
def test_each_clusters_information_is_that_of_the_dense_table(r):
    df = sample(45, seed=2, decimals=1)
    model, dense = fit(df, fitter={"margins": r}, **EVERYTHING), Dense(df, r, **EVERYTHING)
    analysis, x = model._results.analysis, dense.point(model)
    vectors = np.random.default_rng(0).normal(size=(3, len(x)))

    def by_cluster(step):
        """Move the solver's parameters: beta on its scale, and the log of the centred Lambda."""
        beta = x[:2] + step[:2] / analysis.problem.scale
        shift = step[2:] - (beta - x[:2]) @ dense.z.mean(axis=0)
        jumps = np.linalg.solve(dense.cumulate.T, np.exp(x[2:]) @ dense.cumulate * np.exp(shift))
        rows = dense.by_row(np.append(beta, np.log(jumps)), dense.risk_weights(dense.weights))
        return dense.members @ (rows * dense.weights / dense.weights.mean())

    def curvature(a, b):
        return (by_cluster(1e-30j * a - 1e-6 * b) - by_cluster(1e-30j * a + 1e-6 * b)).imag / 2e-36

    right = np.array([[curvature(a, b) for a in vectors] for b in vectors]).T
    assert_allclose(cluster_information_along(analysis.evaluation, vectors), right, 1e-5, 1e-6)


# crr(time, cause, cbind(x, b), cengroup = site); cifreg(Event(time, cause) ~ x + b +
# cluster(cluster), propodds = NULL, cens.model = ~strata(site)); and coxph on finegray's rows.
# They take G's influence from its martingale, or in coxph leave it out, so errors differ a little.
@pytest.mark.parametrize(
    ("decimals", "options", "coef", "se", "rtol", "curve"),
    [
        (None, {"cluster_col": None}, [0.768450009, -0.517992773], [0.1202396, 0.2452456], 5e-5,
         [0.121355524, 0.21326097, 0.30766294]),
        (None, {}, [0.768450009, -0.517992773], [0.1184247, 0.2445210], 1e-4,
         [0.121355524, 0.21326097, 0.30766294]),
        (None, {"censoring_strata": "site"}, [0.770953786, -0.527800151], [0.1183109, 0.2449372],
         2e-4, [0.120688582, 0.212365839, 0.307478862]),
        (1, {}, [0.734215206, -0.471604463], [0.1060191, 0.2335977], 3e-3,
         [0.141441059, 0.221953252, 0.300075571]),
        (1, {"ties": "efron"}, [0.759508623, -0.501445203], [0.1150130, 0.2428605], 3e-3,
         [0.144731474, 0.225657944, 0.303497198]),
    ],
)  # fmt: skip
def test_fine_and_gray_agree_with_r(decimals, options, coef, se, rtol, curve):
    model = fit(sample(300, 1, decimals), **options)
    assert_allclose(model.params_, coef, rtol=1e-6)
    assert_allclose(model.standard_errors_, se, rtol=rtol)
    assert_allclose(incidence(model, [0.2, 0.5, 1]), curve, rtol=1e-6)


@pytest.mark.parametrize(("margins", "ties"), [("hazards", "breslow"), ("odds", "efron")])
def test_errors_are_the_slopes_of_refits_in_each_clusters_weight(margins, ties):
    df = sample(60, seed=3, decimals=1).assign(cluster=lambda d: d["cluster"] // 4)
    options = {"fitter": {"margins": margins}, "ties": ties, **EVERYTHING}

    def estimates(frame):
        model = fit(frame, fit_options={"precision": 1e-11}, **options)
        curves = [model.predict_survival_function(frame.assign(b=b), [0.55]) for b in (0, 1)]
        difference = np.average((curves[1] - curves[0]).iloc[0], weights=frame["weight"])
        return np.append(model.params_, difference)

    def slope(cluster):
        steps = (1e-4 * sign * (df["cluster"] == cluster) for sign in (1, -1))
        up, down = (estimates(df.assign(weight=df["weight"] * (1 + h))) for h in steps)
        return (up - down) / 2e-4

    model = fit(df, **options)
    effect = model.standardize(df[::-1], "b", [0, 1], [0.55]).difference["se"].item()
    right = np.linalg.norm([slope(each) for each in range(5)], axis=0)
    assert_allclose([*model.standard_errors_, effect], right, rtol=1e-5)


def test_a_tiny_case_by_hand():
    # Of the four followed past the event at 2, one is censored, so the competing row then counts
    # 3/4. At 4 it counts 3/4 * 1/2, beside the one row that is left.
    df = pd.DataFrame({"time": [1, 2, 2, 3, 3, 4], "cause": [2, 1, 0, 1, 0, 1]})
    model = fit(df, None, formula="1")
    jumps = model.baseline_hazard_.loc[[2, 3, 4]].to_numpy().ravel()
    assert_allclose(jumps, [1 / 6, 1 / (3 + 3 / 4), 1 / (1 + 3 / 8)], rtol=1e-6)


def test_without_covariates_the_product_of_the_jumps_is_aalen_and_johansens_curve():
    df = sample(200, decimals=1)
    table = pd.crosstab(df["time"], df["cause"])
    at_risk = table.sum(axis=1)[::-1].cumsum()[::-1]
    free = (1 - (table[1] + table[2]) / at_risk).cumprod().shift(fill_value=1.0)
    jumps = fit(df, formula="1").baseline_hazard_.iloc[:, 0]
    assert_allclose(1 - (1 - jumps).cumprod(), (free * table[1] / at_risk).cumsum(), rtol=1e-6)


@pytest.mark.parametrize("small_sample", [False, True])
@pytest.mark.parametrize("margins", ["hazards", "odds"])
def test_without_censoring_a_competing_event_is_a_censoring_at_the_end(margins, small_sample):
    df = sample().query("cause > 0")
    late = df.assign(time=df["time"].where(df["cause"] == 1, 99.0), event=df["cause"] == 1)
    options = {"formula": "x + b", "small_sample": small_sample, "strata": "ward"}
    for penalizer in 0.0, 0.03:
        fitter = {"margins": margins, "penalizer": penalizer, "l1_ratio": 0.5}
        with quiet():
            right = MarginalFrailtyFitter(**fitter)
            right.fit(late, "time", "event", "cluster", "independence", **options)
        model = fit(df, fitter=fitter, **options)
        assert_same_fit(model, right)
        assert_allclose(model.summary, right.summary, rtol=1e-4)
        tests = [each.log_likelihood_ratio_test().test_statistic for each in (model, right)]
        assert tests[0] == pytest.approx(tests[1], rel=1e-4)


def test_without_competing_events_it_is_the_ordinary_fit():
    df = sample().query("cause < 2")
    right = MarginalFrailtyFitter(margins="hazards")
    assert_same_fit(fit(df, None), right.fit(df, "time", "cause", formula="x + b", robust=True))


def test_counts_equal_repeated_rows():
    df = sample(60, decimals=1).assign(count=np.resize([1, 4, 2], 60))
    repeated = df.loc[df.index.repeat(df["count"])]
    counted, right = fit(df, None, weights_col="count"), fit(repeated, None)
    assert_same_fit(counted, right)
    assert_allclose(*(x.predict_survival_interval(SUBJECT, [0.5]) for x in (counted, right)), 1e-5)
    pairs = (counted, df), (right, repeated)
    assert_allclose(*(x.standardize(y, "b", [0, 1], [0.5]).difference for x, y in pairs), 1e-5)
    sampled = fit(df, None, weights_col="count", robust=True)
    assert (sampled.standard_errors_ > 1.3 * counted.standard_errors_).all()


def test_a_row_with_a_large_count_is_not_one_cluster():
    df = sample(40, seed=1)
    lone = df.index == df.query("cause == 1")["time"].idxmax()
    df = df.assign(x=df["x"] + 30.0 * lone, count=np.where(lone, 200, 1))
    assert_same_fit(
        fit(df, None, weights_col="count"), fit(df.loc[df.index.repeat(df["count"])], None)
    )


def test_the_order_of_rows_and_the_unit_of_time_change_nothing():
    df = sample(decimals=1)
    other = df.sample(frac=1, random_state=0).assign(time=lambda d: d["time"] * 7 + 1)
    other["site"] = other["site"].map({0: "c", 1: "a", 2: "b"})
    assert_same_fit(fit(other, **EVERYTHING), fit(df, **EVERYTHING), rtol=1e-8)


def test_censoring_strata_may_be_several_columns_and_tiny():
    df = sample(60).assign(both=lambda d: d["cluster"] * 2 + d["b"])
    model, dense = fit(df, censoring_strata=["cluster", "b"]), Dense(df, 0, None, "both")
    x = dense.point(model)
    influence = np.linalg.solve(dense.row_information(x).sum(axis=2), dense.cluster_scores(x))
    assert_allclose(dense.row_scores(x, dense.weights).sum(axis=1), 0, atol=1e-6)
    assert_allclose(model.standard_errors_, np.linalg.norm(influence[:2], axis=1), rtol=1e-6)


def test_a_stratum_may_have_only_competing_events():
    df = sample().assign(ward=lambda d: d["ward"].where((d["cause"] != 2) | (d["b"] == 0), -1))
    assert_same_fit(
        fit(df, strata="ward"), fit(df.assign(x=df["x"] + 9 * (df["ward"] < 0)), strata="ward")
    )


@pytest.mark.parametrize("margins", ["hazards", "odds"])
def test_a_level_without_the_cause_runs_off_to_infinity(margins):
    df = sample().assign(b=lambda d: d["b"] * (d["cause"] == 2))
    with pytest.warns(ConvergenceWarning, match="'b' separates"):
        model = fit(df, fitter={"margins": margins})
    assert np.isinf(model.standard_errors_["b"])


@pytest.mark.parametrize("margins", ["hazards", "odds"])
def test_a_start_from_a_sample_ends_at_the_same_fit_in_few_steps(margins, monkeypatch):
    df, options = sample(6000), {"fitter": {"margins": margins}, "censoring_strata": "site"}
    cold = fit(df, **options)
    monkeypatch.setattr(starting_values, "EVENTS_FOR_PILOT", 1000)
    warm = fit(df, **options)
    assert_same_fit(warm, cold)
    assert warm.n_iter_ <= 3
