"""The Weibull baseline against its likelihood written out, and against lifelines and R."""

import pickle

import numpy as np
import pytest
from lifelines import LogLogisticAFTFitter, WeibullAFTFitter
from lifelines.exceptions import StatisticalWarning
from scipy.optimize import approx_fprime, minimize
from scipy.special import gammaln

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, datasets, simulate
from tests.helpers import quiet

WEIBULL = {"baseline_estimation_method": "weibull"}
EYES = datasets.load_retinopathy()


def maximum(log_likelihood, start):
    """Return the estimates, their errors from the inverse information, and the maximum."""
    found = minimize(lambda x: -log_likelihood(x), start, method="BFGS", jac="3-point", tol=1e-9)
    slopes = approx_fprime(found.x, lambda x: approx_fprime(x, log_likelihood, 1e-5), 1e-5)
    return found.x, np.sqrt(np.diag(np.linalg.inv(-slopes))), -found.fun


@pytest.mark.parametrize(
    ("margins", "peer", "shape"),
    [("hazards", WeibullAFTFitter, "rho_"), ("odds", LogLogisticAFTFitter, "beta_")],
)
def test_it_is_the_accelerated_model_of_lifelines(margins, peer, shape):
    df = EYES[["futime", "status", "trt", "risk"]]
    model = MarginalFrailtyFitter(margins=margins, **WEIBULL).fit(df, "futime", "status")
    other = peer().fit(df, "futime", "status", fit_options={"ftol": 1e-15})
    logs = other.summary.xs("Intercept", level=1)
    table = model.baseline_summary
    assert table.index.tolist() == ["scale", "shape"]
    assert logs.index[1] == shape
    np.testing.assert_allclose(table["estimate"], logs["exp(coef)"], 1e-3)
    np.testing.assert_allclose(table["se"] / table["estimate"], logs["se(coef)"], 1e-3)
    np.testing.assert_allclose(table["upper 95%"], logs["exp(coef) upper 95%"], 1e-3)
    assert model.log_likelihood_ == pytest.approx(other.log_likelihood_, abs=1e-5)
    assert pytest.approx(other.AIC_, abs=1e-4) == model.AIC_


def test_under_a_shared_frailty_it_equals_the_closed_form():
    t, d, z = (EYES[name].to_numpy() for name in ("futime", "status", "risk"))

    def log_likelihood(x):
        scale, shape, variance = np.exp(x[:3])
        u = (t / scale) ** shape * np.exp(x[3] * z)
        total, events, k = u.reshape(-1, 2).sum(axis=1), d.reshape(-1, 2).sum(axis=1), 1 / variance
        psi = gammaln(k + events) - gammaln(k) + k * np.log(k) - (k + events) * np.log(k + total)
        return d @ np.log(u * shape / t) + psi.sum()

    estimates, se, peak = maximum(log_likelihood, [6.0, 0.0, 0.0, 0.1])
    with quiet():
        model = SharedFrailtyFitter(**WEIBULL).fit(EYES, "futime", "status", "id", formula="risk")
    table = pickle.loads(pickle.dumps(model.remove_data())).baseline_summary
    np.testing.assert_allclose(np.log(table["estimate"]), estimates[:2], atol=1e-5)
    np.testing.assert_allclose(table["se"] / table["estimate"], se[:2], 2e-3)
    assert model.log_likelihood_ == pytest.approx(peak, abs=1e-8)


def test_it_counts_from_zero_when_everyone_enters_late():
    df = simulate(
        1500, cluster_size=1, coef={"z1": 0.7}, inverse_baseline=lambda u: 70 * u**0.125, seed=2,
        censoring=None, follow_up=90,
    )  # fmt: skip
    df = df.assign(entry=np.random.default_rng(0).uniform(50, 65, len(df))).query("time > entry")
    t, d, z, entry = (df[name].to_numpy() for name in ("time", "event", "z1", "entry"))

    def log_likelihood(x):
        u, v = ((at / np.exp(x[0])) ** np.exp(x[1]) * np.exp(x[2] * z) for at in (t, entry))
        return d @ (np.log(u / t) + x[1]) - (1 + d) @ np.log1p(u) + np.log1p(v).sum()

    estimates, _, _ = maximum(log_likelihood, [4.0, 2.0, 0.0])
    with pytest.warns(StatisticalWarning, match="count from time zero, so they rest on"):
        model = MarginalFrailtyFitter(**WEIBULL).fit(
            df, "time", "event", formula="z1", entry_col="entry"
        )
    scale, shape = model.baseline_summary["estimate"]
    np.testing.assert_allclose([*np.log([scale, shape]), *model.params_], estimates, atol=1e-5)
    early = model.predict_survival_function(df[:1].assign(z1=0), [45]).iloc[0, 0]
    assert early == pytest.approx(1 / (1 + (45 / scale) ** shape))


def test_the_rates_of_pieces_are_events_over_time_at_risk_in_each_stratum():
    fitter = MarginalFrailtyFitter(
        margins="hazards", baseline_estimation_method="piecewise", breakpoints=[20]
    )
    table = fitter.fit(EYES, "futime", "status", formula="1", strata="type").baseline_summary
    adults = EYES.query("type == 'adult' and futime > 20")
    events, row = adults["status"].sum(), table.loc["adult", "rate in (20, inf]"]
    assert row["estimate"] == pytest.approx(events / (adults["futime"] - 20).sum())
    assert row["se"] == pytest.approx(row["estimate"] / np.sqrt(events))


@pytest.mark.parametrize("method", ["breslow", "spline"])
def test_other_baselines_have_no_summary(method):
    fitter = MarginalFrailtyFitter(baseline_estimation_method=method)
    with pytest.raises(ValueError, match="'weibull' or 'piecewise'"):
        _ = fitter.fit(EYES, "futime", "status", formula="trt").baseline_summary


def test_bad_input_names_the_cause():
    fitter = MarginalFrailtyFitter(**WEIBULL)
    with pytest.raises(ValueError, match="at time 0, where the Weibull"):
        fitter.fit(EYES.assign(futime=EYES.futime - 0.3), "futime", "status", formula="trt")
    alone = EYES.assign(site=EYES.index == EYES.status.idxmax())
    with pytest.raises(ValueError, match="stratum True: one event is too few"):
        fitter.fit(alone, "futime", "status", formula="trt", strata="site")
    with pytest.raises(ValueError, match=r"knots needs .*'spline', not 'weibull'"):
        MarginalFrailtyFitter(knots=[1, 2], **WEIBULL)
