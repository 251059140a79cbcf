"""Agreement with values computed elsewhere."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit, ndtri

from marginal_frailty import MarginalFrailtyFitter, correlation, datasets
from tests.helpers import fit, quiet

# From a dense estimator that differentiates the Laplace transform and inverts the whole Hessian.
CASES = json.loads(Path(__file__).with_name("reference_values.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_dense_estimator(case):
    df, options = getattr(datasets, f"load_{case['data']}")(), dict(case["fit"])
    df = df.query(case["query"]) if case["query"] else df
    if options["duration_col"] == "year":
        df["year"] = np.ceil(df["futime"] / 12)
    if isinstance(options.get("corr"), dict):
        options["corr"] = correlation.ByGroup(options["corr"]["ByGroup"])
    with quiet():
        model = MarginalFrailtyFitter().fit(df, **options)
    expected, curve = case["expected"], case["expected"]["first_row"]
    survival = model.predict_survival_function(df[:1], curve["times"]).iloc[:, 0]
    lower = model.predict_survival_interval(df[:1], curve["times"]).lower.iloc[:, 0]
    for found, right in [
        (model.params_[list(expected["coef"])], list(expected["coef"].values())),
        (model.standard_errors_[list(expected["se"])], list(expected["se"].values())),
        (model.correlation_summary["rho"], expected["rho"]),
        (model.correlation_summary["se(rho)"], np.array(expected["rho_se"], dtype=float)),
        (model.log_likelihood_, expected["log_likelihood"]),
        (survival, curve["survival"]),
        ((logit(survival) - logit(lower)) / ndtri(0.975), curve["se_log_odds"]),
    ]:
        assert_allclose(found, right, rtol=2e-5, atol=2e-6)


def test_full_likelihood_at_rho_one_is_r_shared_gamma_frailty(eyes):
    # coxph(Surv(futime, status) ~ trt + risk + frailty(id, theta = 1), ties = "breslow")
    model = fit(eyes, formula="trt + risk", likelihood="full", rho=1.0)
    assert_allclose(model.params_, [-0.93338, 0.16968], atol=1e-5)


def test_unclustered_fit_is_r_gamma_frailty_for_each_row():
    # coxph(Surv(time, status) ~ age + sex + frailty(row, theta = 1), ties = "breslow")
    model = MarginalFrailtyFitter().fit(
        datasets.load_kidney(), "time", "status", formula="age + sex"
    )
    assert_allclose(model.params_, [0.00813306, -2.02433259], atol=1e-5)


def test_command_prints_the_rats_analysis():
    command = [sys.executable, "-W", "error", "-m", "marginal_frailty"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert all(figure in output for figure in ["2.537", "1.292", "4.980", "0.754"])


@pytest.mark.parametrize(
    ("name", "rows", "events"),
    [("rats", 300, 42), ("retinopathy", 394, 155), ("kidney", 76, 58), ("cgd", 203, 76)],
)
def test_datasets_are_whole_and_described(name, rows, events):
    load = getattr(datasets, f"load_{name}")
    df = load()
    assert (len(df), df["status"].sum()) == (rows, events)
    assert all(f"``{column}``:" in load.__doc__ for column in df)
    assert "References" in load.__doc__
