"""Fits with shared frailties other than the gamma."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import SharedFrailtyFitter, datasets
from tests.helpers import quiet
from tests.reference.dense_shared import draw
from tests.reference.frailty_integrals import Posterior

DF = draw(60, 3, 1.0).drop(columns="entry")


def fit(df=DF, fitter=None, **options):
    with quiet():
        model = SharedFrailtyFitter(**fitter or {})
        return model.fit(df, "time", "event", "cluster", **{"formula": "x + g"} | options)


# From a dense estimator that inverts the whole Hessian, and that R's frailtyEM confirms to five
# digits for the inverse Gaussian and the stable: the coefficients, their errors, the
# log-likelihood, the first eye's survival at 13.833 months, and the start of frailty_summary.
RETINOPATHY = {
    "inverse-gaussian": (
        [-0.935394394, 0.171174901, 0.185691666, 0.0710048218],
        [-976.429473, 0.883491591, 1.41382645, 0.75389777],
    ),
    "lognormal": (
        [-0.933470806, 0.172300494, 0.184881025, 0.0709472524],
        [-976.422268, 0.883804058, 0.964296166, 0.381721341],
    ),
    "stable": (
        [-0.938742198, 0.182954066, 0.185997354, 0.0679443043],
        [-977.175684, 0.881339922, 0.170842579],
    ),
}


@pytest.mark.parametrize("name", RETINOPATHY)
def test_retinopathy(name, eyes):
    model, (coefficients, others) = fit(eyes, formula="trt + risk", frailty=name), RETINOPATHY[name]
    assert_allclose([*model.params_, *model.standard_errors_], coefficients, 2e-5)
    survival = model.predict_survival_function(eyes[:1], [13.833]).iloc[0, 0]
    found = [survival, *model.frailty_summary.iloc[0, : len(others) - 2]]
    assert_allclose(found, others[1:], 2e-5)
    assert model.log_likelihood_ == pytest.approx(others[0], abs=1e-5)
    assert pytest.approx(6 - 2 * others[0], abs=1e-4) == model.AIC_


@pytest.mark.parametrize("name", ["inverse-gaussian", "lognormal"])
def test_predictions_are_integrals_over_the_posterior(name):
    model, history, times = fit(frailty=name), DF[DF["cluster"] == 3], [0.0, 0.2, 0.9]

    def u(rows, times):
        baseline = model.baseline_cumulative_hazard_.iloc[:, 0].asof(times).fillna(0)
        return baseline.to_numpy() * model.predict_partial_hazard(rows).to_numpy()

    total, new = u(history, history["time"]).sum(), history[["x", "g", "cluster"]][:1]
    right = Posterior(name, model.frailty_variance_, history["event"].sum(), total)
    given = model.predict_survival_function(new, times, given=DF).iloc[:, 0]
    assert_allclose(given, right.survival(u(new, times)), 1e-8)
    assert_allclose(model.predict_frailty(history).iloc[0, :2], [right.mean, right.sd], 1e-8)
    both = model.predict_joint_survival(history[:2], [0.9]).iloc[0, 0]
    prior = Posterior(name, model.frailty_variance_)
    assert both == pytest.approx(prior.survival(u(history[:2], [0.9]).sum()), 1e-8)


@pytest.mark.parametrize("name", RETINOPATHY)
def test_without_a_frailty_the_fit_is_coxs(name):
    # Each pair has an early event and a late one.
    df = draw(30, 2, 0.0).sort_values("time").assign(cluster=np.r_[0:30, 29:-1:-1])
    model, cox = fit(df, frailty=name), fit(df, frailty_variance=0)
    assert model.frailty_summary.iloc[0, [0, 2, -1]].tolist() == [0, 0, 1]
    assert_allclose(model.summary, cox.summary, 1e-6)
    assert_allclose(*(x.predict_survival_interval(df[:2], [0.3]) for x in (model, cox)), 1e-6)


@pytest.mark.parametrize("name", RETINOPATHY)
def test_copied_rows_give_a_huge_frailty_and_no_nan(name):
    df = draw(30, 1, 0.0).iloc[np.arange(30).repeat(4)].reset_index(drop=True)
    df["time"] += 1e-6 * np.tile(range(4), 30)
    model, new = fit(df, frailty=name), df[["x", "g", "cluster"]][:1]
    assert model.converged_
    assert (
        model.frailty_summary["kendall tau"].iloc[0] > 0.45
    )  # the inverse Gaussian's is under 0.5
    lower, upper = model.predict_survival_interval(new, [0.3], given=df)
    tables = [model.summary, model.predict_frailty(df), lower, upper]
    assert all(np.isfinite(table).all(axis=None) for table in tables)


@pytest.mark.parametrize("name", RETINOPATHY)
def test_a_subject_at_almost_no_risk_has_a_narrow_interval(name):
    safe = DF[["x", "g"]][:1].assign(x=-50.0)
    assert fit(frailty=name).predict_survival_interval(safe, [0.5]).lower.iloc[0, 0] > 0.999


@pytest.mark.parametrize("name", RETINOPATHY)
def test_new_pairs_have_the_fitted_joint_survival(name):
    model, n = fit(frailty=name), 20_000
    pair, time = DF[["x", "g"]][:2], DF["time"][DF["event"]].quantile(0.7, "lower")
    drawn = model.simulate(pair.iloc[[0, 1] * n].assign(cluster=np.arange(2 * n) // 2), seed=1)
    both = (drawn["time"].to_numpy().reshape(n, 2) > time).all(axis=1).mean()
    right = model.predict_joint_survival(pair, [time]).iloc[0, 0]
    assert both == pytest.approx(right, abs=3.5 * np.sqrt(right * (1 - right) / n))


def test_the_lognormal_says_what_its_numbers_mean(capsys):
    kidney = datasets.load_kidney().rename(columns={"id": "cluster", "status": "event"})
    model = fit(kidney, formula="age + sex", ties="efron", frailty="lognormal")
    assert_allclose(model.frailty_summary.iloc[0, :2], [0.385770077, 0.302615403], 2e-5)
    model.print_summary()
    assert "variance is that of the frailty's logarithm" in capsys.readouterr().out
    assert model.plot_cluster_effects(kidney).get_xlabel().endswith("1 is the median")
