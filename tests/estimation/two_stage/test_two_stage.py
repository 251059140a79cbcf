"""Intervals and tests under gamma frailties, against refits with the parameters held."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import chi2, norm

from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup
from marginal_frailty.estimation.two_stage import pair_excess, search
from marginal_frailty.estimation.two_stage.two_stage_errors import TwoStage
from marginal_frailty.estimation.variance.scores import cluster_scores
from marginal_frailty.inference.dependence import two_stage_profile
from marginal_frailty.model.correlated_gamma import Gamma
from marginal_frailty.model.likelihood import pair_blocks
from tests.helpers import assert_same_fit, fit
from tests.reference.wide import Jumps, Wide

DF = simulate(500, cluster_size=2, coef={"z1": 0.5}, rho=0.7, frailty_variance=4, seed=1)


def gamma_fit(df=DF, **options):
    return fit(df, frailty="gamma", **options)


@pytest.fixture(scope="module")
def model():
    return gamma_fit()


def drop(model, df=DF, **held):
    return 2 * (model.log_likelihood_ - gamma_fit(df, **held).log_likelihood_)


def test_intervals_are_where_the_profile_has_fallen_equally_far(monkeypatch):
    monkeypatch.setattr(TwoStage, "bias", np.zeros(2))
    model = gamma_fit()
    rho, variance = model.correlation_summary.iloc[0], model.frailty_summary.iloc[0]
    for name, found, column in [("rho", rho, "rho"), ("frailty_variance", variance, "variance")]:
        low, high = (drop(model, **{name: found[f"{column} {x} 95%"]}) for x in ("lower", "upper"))
        assert_allclose(low, high, rtol=2e-3)
        # For pairs, only the first stage's uncertainty separates it from a true likelihood ratio.
        assert 0.95 < low / chi2.ppf(0.95, 1) < 1.3
    inflation = low / chi2.ppf(0.95, 1)
    expected = chi2.sf(drop(model, frailty_variance=1) / inflation, 1) / 2
    assert_allclose(np.log(variance["p"]), np.log(expected), rtol=5e-3)


def test_taus_intervals_are_where_its_profile_has_fallen_equally_far(model):
    def least_drop(tau):
        def at(variance):
            rho = brentq(lambda x: Gamma(variance).kendall_tau(np.array([x]))[0] - tau, 0, 1)
            return drop(model, rho=rho, frailty_variance=variance)

        grid = np.log(model.frailty_variance_) + np.linspace(-0.6, 0.6, 7)
        values = [at(np.exp(x)) for x in grid]
        return np.polyval(np.polyfit(grid, values, 4), np.linspace(grid[0], grid[-1], 200)).min()

    found = model.correlation_summary.iloc[0]
    low, high = (least_drop(found[f"kendall tau {x} 95%"]) for x in ("lower", "upper"))
    assert_allclose(low, high, rtol=0.02)
    assert 0.95 < low / chi2.ppf(0.95, 1) < 1.6
    assert found["cross ratio"] == 1 + model.rho_ * model.frailty_variance_


def test_duplicated_clusters_change_no_interval(model):
    # Weights of three treble the objective, and the adjustment must undo that.
    weighted = gamma_fit(DF.assign(w=3), weights_col="w")
    assert_allclose(weighted.correlation_summary, model.correlation_summary, rtol=1e-4)
    assert_allclose(weighted.frailty_summary, model.frailty_summary, rtol=1e-4)


@pytest.mark.parametrize("held", [{}, {"rho": 1}], ids=str)
def test_independence_is_tested_by_the_robust_score_at_variance_one(held):
    df = simulate(400, cluster_size=3, coef={"z1": 0.5}, rho=0.15, follow_up=2, seed=1)
    df = df.assign(time=np.ceil(df["time"] * 2), stop=lambda df: df["time"])
    model, dense = gamma_fit(df, formula="z1", **held), Wide(df, ["z1"], 1, Jumps(df["time"]))
    x, entry = dense.point(model), 1 + len(held)
    x[1:3] = [1, 1e-4] if held else [0, 1]
    axes, others = np.eye(len(x)), [0, *range(3, len(x))]

    def scores(x):
        own = [dense.independent(x + 1e-30j * e) for e in axes[others]]
        return 1e30 * np.imag([dense.pairwise(x + 1e-30j * axes[entry]), *own])

    slopes = np.array([(scores(x + h) - scores(x - h)).sum(1) / 2e-3 for h in 1e-3 * axes[others]])
    at = scores(x)
    efficient = at[0] - np.linalg.solve(slopes[:, 1:], slopes[:, 0]) @ at[1:]
    z = at[0].sum() / np.linalg.norm(efficient)
    assert_allclose(norm.isf(model.correlation_summary["p"]), z, rtol=2e-3)


def test_equal_correlations_are_tested_by_the_likelihood_ratio():
    members = DF[["cluster"]].assign(kind=DF["cluster"] % 2)
    df = simulate(members, corr=ByGroup("kind"), rho={0: 0.4, 1: 0.8}, frailty_variance=5, seed=1)
    model = gamma_fit(df, corr=ByGroup("kind"))
    test = model.correlation_equality_test()
    assert_allclose(test.test_statistic, drop(model, df, formula="z1 + z2"), rtol=0.1)
    assert test.p_value == pytest.approx(chi2.sf(test.test_statistic, 1))


def test_a_vague_variance_is_pointed_out(eyes, model, capsys):
    gamma_fit(eyes, formula="trt + risk").print_summary()
    assert "The data say little about the frailties' variance" in capsys.readouterr().out
    model.print_summary()
    assert "say little about" not in capsys.readouterr().out


def test_a_large_fits_shortcuts_change_nothing(monkeypatch):
    df = simulate(1500, corr="ar1", rho=0.7, frailty_variance=3, seed=1)
    plain = gamma_fit(df, corr="ar1")
    expected = plain.correlation_summary
    monkeypatch.setattr(pair_blocks, "_PAIRS_PER_BLOCK", 9000)
    monkeypatch.setattr(pair_excess, "_PAIRS_PER_PASS", 1000)
    monkeypatch.setattr(search, "_FIRST_SAMPLE", 2000)
    monkeypatch.setattr(search, "_SECOND_STRIDE", 3)
    monkeypatch.setattr(two_stage_profile, "_NARROW", 0.3)
    large = gamma_fit(df, corr="ar1")
    assert_same_fit(large, plain)
    found = large.correlation_summary
    assert not np.allclose(found, expected, rtol=1e-4)
    assert_allclose(found, expected, rtol=0.02)


def test_small_sample_widens_the_intervals():
    df = simulate(8, cluster_size=30, rho=1.0, frailty_variance=0.5, seed=1)
    plain, small = (
        gamma_fit(df, rho=1, small_sample=x).frailty_summary.iloc[0] for x in (False, True)
    )
    assert 1.03 < small["se(variance)"] / plain["se(variance)"] < 1.3
    assert small["variance upper 95%"] > plain["variance upper 95%"]


def test_the_bootstrap_agrees_with_the_sandwich():
    model = gamma_fit(rho=1)
    result = model.bootstrap(60, seed=1, show_progress=False)
    assert result.n_failed == 0
    assert (result.rho == 1).all(axis=None)
    errors = [x.frailty_summary["se(variance)"].iloc[0] for x in (result, model)]
    assert_allclose(*errors, rtol=0.3)
    assert_allclose(result.frailty_variance.std(), errors[0])


@pytest.mark.parametrize("entry_col", [None, "entry"])
def test_with_variance_one_the_score_is_the_papers(entry_col):
    df = simulate(80, cluster_size=(1, 2, 4), seed=1).assign(
        entry=lambda df: df["time"] / 3 * (df.index % 2)
    )
    options = {"formula": "z1", "rho": 0.6, "entry_col": entry_col}
    two_stages, joint = gamma_fit(df, frailty_variance=1, **options), fit(df, **options)
    vars(joint._model).update(coef=two_stages._model.coef, baseline=two_stages._model.baseline)
    assert_allclose(two_stages.score(df), joint.score(df), rtol=1e-12)


def test_a_parts_score_is_the_sum_of_its_clusters(df):
    for fitter in ({}, {"baseline_estimation_method": "spline"}):
        evaluation = fit(df, corr="independence", fitter=fitter)._results.analysis.evaluation
        x = np.random.default_rng(0).normal(size=evaluation.objective.size)
        score = evaluation.score_of(1.0 * (evaluation.objective.cluster < 9))
        assert_allclose(score @ x, cluster_scores(evaluation, x)[:9].sum())


def test_the_stretch_against_bias_ignores_the_order_of_rows():
    df = simulate(100, cluster_size=2, rho=1, frailty_variance=8, seed=1)
    one, other = (gamma_fit(x, rho=1) for x in (df, df.sample(frac=1, random_state=0)))
    assert one._results.analysis.two_stage.bias[-1] < -0.03
    assert_allclose(one.frailty_summary, other.frailty_summary, rtol=1e-5)
