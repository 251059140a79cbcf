"""Pooled coefficients, tests and dependence."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, pool, simulate
from marginal_frailty.correlation import ByGroup
from marginal_frailty.results.pooling import rubin
from marginal_frailty.results.pooling.pooled_dependence import pool_dependence
from tests.results.pooling.imputed import FRAMES, ROW, by_hand, fits

COX = partial(MarginalFrailtyFitter, margins="hazards")


@pytest.fixture(scope="module")
def cox():
    return fits(FRAMES, "trt + risk + age", COX, corr="independence")


def test_the_summary_is_that_of_mice(cox):
    """mice 3.15: pool(fits, dfcom = 196), of coxph(..., cluster = id, ties = "breslow")."""
    pooled = pool(cox)
    expected = {
        "coef": [-0.769590537198, 0.065840328580, 0.004398983038],
        "se(coef)": [0.148633619916, 0.059491735291, 0.006203483971],
        "df": [193.93910087, 33.51186656, 193.53450626],
        "missing information": [0.01060980613, 0.33821147004, 0.01245220409],
        "p": [5.594530920e-07, 2.762989202e-01, 4.791065210e-01],
        "coef lower 95%": [-1.062736377782, -0.055126323955, -0.007836131698],
        "coef upper 95%": [-0.47644469661, 0.18680698111, 0.01663409777],
    }
    assert_allclose(pooled.summary[list(expected)], pd.DataFrame(expected), rtol=1e-5)
    assert list(pooled.summary) == [*cox[0].summary, "df", "missing information"]
    assert_allclose(pooled.params_, expected["coef"], rtol=1e-5)
    assert_allclose(pooled.standard_errors_, expected["se(coef)"], rtol=1e-5)


def test_the_wald_test_is_that_of_mice(cox):
    """mice 3.15 with mitml 0.4: D1(fits, fits of trt alone, dfcom = 196), and with dfcom = 20."""
    test = pool(cox).wald_test(["risk", "age"])
    assert (test.test_statistic, test.p_value) == pytest.approx(
        (0.90318949, 0.4110008681), rel=1e-5
    )
    assert (test.degrees_freedom, test.null_distribution) == (2, "F (2, 56.9)")
    estimates = np.array([x.params_[1:] for x in cox])
    covariances = np.array([x.variance_matrix_.iloc[1:, 1:] for x in cox])
    assert rubin.joint_test(estimates, covariances, 20, 1).p == pytest.approx(
        0.4292635184, rel=1e-5
    )


def test_with_few_imputations_one_coefficients_test_is_the_summarys(cox):
    pooled = pool(cox[:3])
    assert pooled.wald_test("risk").p_value == pytest.approx(pooled.summary.loc["risk", "p"])


def test_a_contrast_agrees_with_the_covariance(cox):
    pooled, slopes = pool(cox), np.array([1.0, 3.0, -10.0])
    X = pd.DataFrame([slopes, 0 * slopes], ["a", "b"], ["trt", "risk", "age"])
    found = pooled.contrast(X, X.iloc[[1]])
    assert found.loc["a", "coef"] == pytest.approx(pooled.params_ @ slopes)
    assert found.loc["a", "se(coef)"] ** 2 == pytest.approx(
        slopes @ pooled.variance_matrix_ @ slopes
    )
    assert found.loc["b", ["coef", "coef lower 95%", "coef upper 95%"]].tolist() == [0, 0, 0]
    assert np.isnan(found.loc["b", "p"])


def test_few_clusters_give_each_coefficient_its_own_degrees_of_freedom():
    frames = [x.assign(id=ROW // 40, big=1 * (ROW < 120)) for x in FRAMES[:3]]
    models = fits(frames, "big + risk", corr="independence", small_sample=True)
    coef, se, df = (np.array([x.summary[y] for x in models]) for y in ("coef", "se(coef)", "df"))
    assert df[0, 0] < 6
    pooled = pool(models)
    assert_allclose(pooled.summary["df"], by_hand(coef, se, df.mean(axis=0))[2])
    # With imputations that hardly differ, the test is near that of one fit, and no bolder.
    near = fits(
        [frames[0], frames[0].assign(risk=frames[0]["risk"] + 1e-4 * (ROW % 2))],
        "big + risk",
        corr="independence",
        small_sample=True,
    )
    test, own = pool(near).wald_test(), near[0].wald_test()
    clusters = near[0]._model.effective_clusters.joint_df(np.arange(2))
    hotelling = own.test_statistic * (clusters - 1) / (2 * clusters)
    assert test.test_statistic == pytest.approx(hotelling, rel=1e-3)
    assert own.p_value < test.p_value < 1.5 * own.p_value


def test_counts_give_the_answer_of_the_rows_that_they_stand_for():
    frames = [x.iloc[:40].assign(n=5) for x in FRAMES[:3]]
    counted = pool(fits(frames, cluster_col=None, weights_col="n"))
    repeated = pool(fits([pd.concat([x] * 5) for x in frames], cluster_col=None))
    assert_allclose(counted.summary, repeated.summary, rtol=1e-4)


def test_a_coefficient_that_the_lasso_drops_in_one_fit_has_no_error(capsys):
    frames = [FRAMES[0].assign(risk=ROW % 2 + 9 * FRAMES[0]["status"] * (ROW % 3 == 0)), FRAMES[1]]
    models = fits(
        frames, "risk + trt", partial(COX, penalizer=0.07, l1_ratio=1.0), corr="independence"
    )
    assert [x.params_["risk"] == 0 for x in models] == [False, True]
    pooled = pool(models)
    assert pooled.standard_errors_.isna().tolist() == [True, False]
    pooled.print_summary()
    assert "In 1 of the imputations: The penalty holds 'risk' at zero" in capsys.readouterr().out
    with pytest.raises(ValueError, match="set to zero by the lasso"):
        pooled.wald_test()


def test_wald_intervals_of_the_dependence_pool_by_rubins_rule(cox):
    rho, se = np.array([0.4, 0.5, 0.45]), np.array([0.05, 0.06, 0.04])
    reach = stats.norm.ppf(0.975) * se
    columns = ["rho", "se(rho)", "rho lower 95%", "rho upper 95%"]
    tables = [pd.DataFrame([x], columns=columns) for x in np.c_[rho, se, rho - reach, rho + reach]]
    mean, error, df = by_hand(rho, se)
    expected = [mean, error, *stats.t.interval(0.95, df, mean, error)]
    assert_allclose(pool_dependence(cox[0]._model, tables, 0.05).iloc[0], expected)


@pytest.mark.parametrize(
    ("fitter", "table", "name"),
    [
        (MarginalFrailtyFitter, "correlation_summary", "rho"),
        (SharedFrailtyFitter, "frailty_summary", "variance"),
    ],
)
def test_an_estimate_on_a_bound_has_an_interval_and_no_error(fitter, table, name, capsys):
    df = simulate(80, rho=0.5, censoring=None, follow_up=np.inf, seed=2)
    df = df.rename(columns={"time": "futime", "event": "status"})
    # The clusters' own mean log times leave no dependence to explain.
    explained = df.assign(c=np.log(df["futime"]).groupby(df["cluster"]).transform("mean"))
    models = fits([explained, explained, df.assign(c=df["cluster"] % 3)], "c", fitter, "cluster")
    own = pd.concat([getattr(x, table) for x in models])
    assert own[name].min() == 0 < own[name].max()
    found = getattr(pool(models), table).iloc[0]
    assert found[name] == pytest.approx(own[name].mean())
    assert np.isnan(found[f"se({name})"])
    assert found[f"{name} lower 95%"] == 0
    implied = (own[f"{name} upper 95%"] - own[name]) / stats.norm.ppf(0.975)
    mean, se, df = by_hand(own[name], implied, 79)
    assert found[f"{name} upper 95%"] == pytest.approx(
        min(mean + stats.t.ppf(0.975, df) * se, 100 if name == "variance" else 1)
    )
    assert "p" not in found
    pool(models).print_summary()
    assert "is on a bound in 2 of the 3 imputations" in capsys.readouterr().out


def test_a_variance_beside_rho_stays_at_one_or_more():
    pooled = pool(fits(FRAMES[:2], frailty="gamma"))
    assert pooled.frailty_summary["variance lower 95%"].item() == 1
    tau = pooled.correlation_summary.filter(like="kendall tau").iloc[0].tolist()
    assert 0 < tau[1] < tau[0] < tau[2] < 1


def test_a_held_rho_has_no_interval():
    found = pool(fits(rho=0.3)).correlation_summary.iloc[0]
    assert found["rho"] == pytest.approx(0.3)
    assert found.iloc[1:4].isna().all()


def test_the_order_of_the_rows_does_not_matter():
    frames = [x.assign(age=x["age"] - x["age"].mean()) for x in FRAMES[:2]]
    mixed = [frames[0], frames[1].sort_values(["type", "age"], ascending=False, ignore_index=True)]
    one, other = (pool(fits(x, "risk + scale(age)", corr=ByGroup("type"))) for x in (frames, mixed))
    assert_allclose(one.summary, other.summary, rtol=1e-4)
    assert_allclose(one.correlation_summary, other.correlation_summary, rtol=1e-3)
