"""An offset is a covariate whose coefficient is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import (
    CompetingRisksFitter,
    MarginalFrailtyEstimator,
    MarginalFrailtyFitter,
    SharedFrailtyFitter,
    datasets,
    simulate,
)
from tests.helpers import quiet

EYES = datasets.load_retinopathy()
ROLES = "futime", "status", "id"
NEW = EYES.iloc[[0, 5, 9]]


def fit(formula, df=EYES, fitter=None, **options):
    with quiet():
        return (fitter or MarginalFrailtyFitter()).fit(df, *ROLES, formula=formula, **options)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (MarginalFrailtyFitter, {}),
        (MarginalFrailtyFitter, {"solver": "em"}),
        (MarginalFrailtyFitter, {"frailty": "gamma", "ties": "efron", "strata": "type"}),
        (lambda: MarginalFrailtyFitter(baseline_estimation_method="weibull"), {}),
        (SharedFrailtyFitter, {}),
    ],
)
def test_an_offset_at_the_estimate_gives_the_same_fit(make, options):
    free = fit("trt + risk", fitter=make(), **options)
    df = EYES.assign(known=EYES["risk"] * free.params_["risk"] + 7.0)
    held = pickle.loads(pickle.dumps(fit("offset(known) + trt", df, make(), **options)))
    assert held.params_.index.tolist() == ["trt"]
    assert held.log_likelihood_ == pytest.approx(free.log_likelihood_, abs=1e-7)
    adults = df[df["type"] == "adult"]
    for question in [
        lambda m: m.params_["trt"],
        lambda m: m.baseline_cumulative_hazard_,
        lambda m: m.predict_log_partial_hazard(df),
        lambda m: m.predict_survival_function(df[:3], [20, 50], given=df[3:6].assign(id=5)),
        lambda m: m.predict_expectation(df[:3]),
        lambda m: m.predict_frailty(df[:4])["frailty"],
        lambda m: m.compute_residuals(df, "martingale")["martingale"],
        lambda m: m.score(df[:100]),
        lambda m: m.concordance_index_,
        lambda m: m.contrast(adults[:3], adults[7:8])["coef"],
        lambda m: m.standardize(df, "trt", [0, 1], [30]).survival["estimate"],
        lambda m: m.simulate(df, seed=1)["futime"],
    ]:
        with quiet():
            assert_allclose(question(held), question(free), 1e-4, 1e-6)


@pytest.mark.parametrize("approach", ["cause-specific", "subdistribution"])
def test_it_holds_for_competing_risks(approach):
    df = EYES.assign(status=EYES["status"] * (1 + EYES.index % 3 // 2))
    free = fit("trt + risk", df, CompetingRisksFitter(approach=approach)).fitters_[1]
    formula = f"trt + offset({free.params_['risk']} * risk)"
    held = fit(formula, df, CompetingRisksFitter(approach=approach)).fitters_[1]
    assert held.params_["trt"] == pytest.approx(free.params_["trt"], abs=1e-6)
    assert held.log_likelihood_ == pytest.approx(free.log_likelihood_, abs=1e-7)


def test_an_offset_of_a_covariate_moves_its_coefficient_and_nothing_else():
    plain, moved = fit("trt + risk"), fit("trt + risk + offset(2 * risk) + offset(risk)")
    assert_allclose(moved.params_, plain.params_ - [0, 3], atol=1e-6)
    for question in [
        lambda m: m.standard_errors_,
        lambda m: m.predict_survival_interval(NEW, [20, 50]),
        lambda m: m.baseline_odds(True, [20]),
        lambda m: m.baseline_odds(False, [20]),
        lambda m: m.contrast(NEW, EYES[3:4])[["coef", "se(coef)"]],
        lambda m: m.compute_residuals(EYES, "schoenfeld"),
        lambda m: m.proportional_odds_test(),
        lambda m: m.log_likelihood_ratio_test("trt").test_statistic,
        lambda m: m.bootstrap(3, seed=1, n_jobs=1, show_progress=False).params["trt"],
    ]:
        with quiet():
            assert_allclose(question(moved), question(plain), 1e-4, 1e-6)


def test_a_large_fit_starts_from_a_sample_with_its_offset():
    df = simulate(9_000, cluster_size=4, coef={"z1": 0.5, "z2": 1.0}, seed=1)
    free = MarginalFrailtyFitter().fit(df, "time", "event", "cluster", formula="z1 + z2")
    formula = f"z1 + offset({free.params_['z2']} * z2)"
    held = MarginalFrailtyFitter().fit(df, "time", "event", "cluster", formula=formula)
    assert held.params_["z1"] == pytest.approx(free.params_["z1"], abs=1e-6)
    assert held.n_iter_ <= free.n_iter_


def test_a_contrast_in_the_offset_alone_is_known_and_has_no_test():
    table = fit("trt + offset(log(risk))").contrast(NEW.assign(risk=12), NEW.assign(risk=6))
    assert_allclose(table[["exp(coef)", "exp(coef) lower 95%"]], 2.0)
    assert table["p"].isna().all()


def test_the_rate_of_one_piece_is_the_standardised_mortality_ratio(capsys):
    fitter = MarginalFrailtyFitter(
        margins="hazards", baseline_estimation_method="piecewise", breakpoints=[]
    )
    model = fit("offset(log(risk))", fitter=fitter, corr="independence")
    expected = EYES["risk"] @ EYES["futime"]
    assert model.baseline_summary["estimate"].item() == pytest.approx(EYES.status.sum() / expected)
    model.print_summary()
    assert "offset(log(risk))" in capsys.readouterr().out


def test_columns_named_offset_and_tt_are_columns():
    df = EYES.rename(columns={"trt": "offset", "risk": "tt"})
    assert_allclose(fit("offset + log(tt)", df).params_, fit("trt + log(risk)").params_)
    assert_allclose(fit("tt + offset(offset)", df).params_, fit("risk + offset(trt)").params_)


def test_the_estimator_reads_it_and_no_selector_drops_its_column():
    X, y = EYES[["id", "trt", "risk"]], EYES[["status", "futime"]]
    y = y.astype({"status": bool}).to_records(index=False)
    found = MarginalFrailtyEstimator(cluster_col="id", formula="trt + offset(risk / 5)").fit(X, y)
    assert_allclose(found.predict(X), fit("trt + offset(risk / 5)").predict_log_partial_hazard(X))
    assert found.feature_importances_[2] > found.feature_importances_[1]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("trt * offset(risk)", r"cannot interact. Write trt \+ offset\(risk\)"),
        ("trt - offset(risk)", r"write \+ offset\(-\(risk\)\)"),
        ("I(2 * offset(risk))", "must be a whole term"),
        ("offset(risk, age)", "takes one expression"),
        ("offset(type)", "one number for each row"),
        ("offset(bs(age, df=3))", "one number for each row"),
        ("offset(log(trt))", r"offset\(log\(trt\)\).* 197 missing or infinite"),
        ("offset(gap)", "'gap' has 1 missing"),
        ("offset(huge)", "'huge' has 1 infinite"),
        ("offset(age)", r"offset\(age\) runs from 1 to 58.*log scale"),
    ],
)
def test_bad_offsets_are_refused(formula, message):
    zeros = pd.Series(0.0, EYES.index)
    df = EYES.assign(gap=zeros.mask(zeros.index == 3), huge=zeros.mask(zeros.index == 3, np.inf))
    with pytest.raises(ValueError, match=message):
        fit(formula, df)


def test_predictions_need_the_offset():
    model = fit("trt + offset(log(risk))")
    with pytest.raises((KeyError, ValueError), match="risk"):
        model.predict_median(NEW.drop(columns="risk"))
    with pytest.raises(ValueError, match="must be a DataFrame"):
        model.predict_median(np.array([[1.0]]))
