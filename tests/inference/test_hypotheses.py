"""Tests of coefficients and correlations, against dense algebra and refits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, kendalltau, norm

from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup, Spatial
from tests.helpers import fit
from tests.reference.dense import Dense


def coarse_sample(n_clusters, **options):
    df = simulate(n_clusters, cluster_size=3, seed=4, **options)
    return df.assign(time=np.ceil(df["time"].clip(upper=2) * 2), kind=df["cluster"] % 2)


def dense_score_z(dense, x, move, free):
    """Return the standardised score along ``move``, made efficient against ``free``."""
    scores, information = dense.scores(x, range(len(x))), dense.information(x, range(len(x)))
    response = np.linalg.solve(information[np.ix_(free, free)], information[free] @ move)
    efficient = move @ scores - response @ scores[free]
    return efficient.sum() / np.linalg.norm(efficient)


def test_rho_interval_and_p_value_invert_the_robust_score():
    df = coarse_sample(250, rho=0.4, coef={"z1": 0.3})
    found = fit(df, formula="z1").correlation_summary.iloc[0]
    dense = Dense(df, ["z1"], lambda rho, j, k: rho[0], 1)

    def z(rho):
        x = dense.point(fit(df, formula="z1", rho=rho))
        return dense_score_z(dense, x, np.eye(len(x))[1], [0, *range(2, len(x))])

    assert_allclose(found["p"], norm.sf(z(0.0)), rtol=1e-4)
    assert_allclose(
        [z(found["rho lower 95%"]), z(found["rho upper 95%"])], [1.96, -1.96], atol=2e-3
    )


def test_equality_of_correlations_is_the_robust_score():
    df = coarse_sample(100, rho=0.3, coef={"z1": 0.3})
    common = fit(df, formula="z1")
    assert 0 < common.rho_ < 1
    dense = Dense(df, ["z1"], lambda rho, j, k: rho[0] + rho[1] * j["kind"], 2)
    x = np.insert(dense.point(common), 2, 0.0)
    z = dense_score_z(dense, x, np.eye(len(x))[2], [0, 1, *range(3, len(x))])
    test = fit(df, formula="z1", corr=ByGroup("kind")).correlation_equality_test()
    assert_allclose([test.test_statistic, test.p_value], [z**2, chi2.sf(z**2, 1)], rtol=1e-4)
    with pytest.raises(ValueError, match="at least two"):
        common.correlation_equality_test()


def test_spatial_test_of_zero_uses_all_near_pairs():
    members = pd.DataFrame({"cluster": np.repeat(range(200), 5)})
    members["x"] = np.random.default_rng(0).uniform(0, 3, 1000)
    df = simulate(members, corr=Spatial("x"), rho=0.7, seed=1)
    assert fit(df, corr=Spatial("x")).correlation_summary["p"].iloc[0] < 1e-6


def test_kendall_tau_is_that_of_simulated_pairs():
    df = simulate(
        100_000, cluster_size=2, coef={}, rho=0.8, censoring=None, follow_up=np.inf, seed=1
    )
    tau = fit(df[:200], rho=0.8).correlation_summary["kendall tau"].iloc[0]
    assert_allclose(tau, kendalltau(df["time"][::2], df["time"][1::2]).statistic, atol=0.007)


def test_fixed_rho_has_no_inference(df):
    found = fit(df, rho=0.03).correlation_summary.iloc[0]
    assert found.dropna().to_dict() == pytest.approx({"rho": 0.03, "kendall tau": 0.00671728}, 1e-5)


def test_wald_test_of_a_factor(df):
    model = fit(df.assign(site=np.array(list("abc"))[df.index % 3]))
    names = ["site[T.b]", "site[T.c]"]
    beta = model.params_[names]
    statistic = beta @ np.linalg.solve(model.variance_matrix_.loc[names, names], beta)
    test = model.wald_test("site")
    assert_allclose([test.test_statistic, test.p_value], [statistic, chi2.sf(statistic, 2)])
    assert_allclose(model.wald_test("z1").p_value, model.summary.loc["z1", "p"])
    with pytest.raises(ValueError, match="Did you mean 'z1'"):
        model.wald_test("z11")


def test_adjusted_ratio_is_not_fooled_by_duplicated_members(df):
    # Doubling each row within its cluster doubles the composite likelihood, and adds nothing.
    once = fit(df, corr="independence").log_likelihood_ratio_test("z1")
    twice = fit(pd.concat([df, df]), corr="independence").log_likelihood_ratio_test("z1")
    assert "adjusted composite" in once.test_name
    assert_allclose(twice.test_statistic, once.test_statistic, rtol=1e-5)
    plain = fit(df, None, formula="z1 + z2")
    robust = fit(df, corr="independence")
    ratio = (plain.standard_errors_["z1"] / robust.standard_errors_["z1"]) ** 2
    drop = 2 * (plain.log_likelihood_ - fit(df, None, formula="z2").log_likelihood_)
    assert_allclose(once.test_statistic, drop * ratio, rtol=1e-5)


@pytest.mark.parametrize("truth", ["ar1", "exchangeable"])
def test_composite_criterion_picks_the_true_structure(truth):
    df = simulate(1500, corr=truth, rho=0.6, seed=1)
    criteria = {
        corr: fit(df, corr=corr).AIC_partial_ for corr in ["ar1", "exchangeable", "independence"]
    }
    assert min(criteria, key=criteria.get) == truth


def test_kept_results_are_kept_apart_by_level_and_by_coefficients(df, model):
    wide, both = model.correlation_summary, model.log_likelihood_ratio_test()
    model.alpha = 0.2
    fresh = fit(df, fitter={"alpha": 0.2})
    assert model.correlation_summary.equals(fresh.correlation_summary)
    assert model.correlation_summary["rho lower 80%"].iloc[0] > wide["rho lower 95%"].iloc[0]
    one = model.log_likelihood_ratio_test("z1")
    assert one.test_statistic == fresh.log_likelihood_ratio_test("z1").test_statistic
    assert (one.degrees_freedom, both.degrees_freedom) == (1, 2)
