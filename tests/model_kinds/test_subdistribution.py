"""Each method of a subdistribution fit is right for it, or refuses by name."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty import correlation
from tests.reference.dense_subdistribution import fit, sample

DF = sample(120)
NAMED = "approach='subdistribution'"


@pytest.fixture(scope="module")
def model():
    return fit(DF, censoring_strata="site")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("corr", "exchangeable"),
        ("corr", correlation.ByGroup("ward")),
        ("order_col", "x"),
        ("rho", 0.0),
        ("rho", pd.Series([0.1, 0.2])),
        ("frailty", "gamma"),
        ("frailty_variance", 1.0),
        ("likelihood", "full"),
        ("entry_col", "weight"),
        ("ties", "grouped"),
        ("robust", False),
        ("solver", "em"),
        ("baseline_estimation_method", "spline"),
    ],
)
def test_options_without_a_meaning_are_refused_by_name(name, value):
    options = {"fitter": {name: value}} if name.startswith("baseline") else {name: value}
    with pytest.raises(ValueError, match=f"(?s)^{name}=.* cannot be combined with {NAMED}"):
        fit(DF, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.AIC_,
        lambda m: m.AIC_partial_,
        lambda m: m.concordance_index_,
        lambda m: m.score(DF),
        lambda m: m.score(DF, "concordance_index"),
        lambda m: m.compute_residuals(DF, "martingale"),
        lambda m: m.compute_residuals(DF, "delta_beta"),
        lambda m: m.compute_followup_hazard_ratios(DF, [1]),
        lambda m: m.proportional_odds_test(),
        lambda m: m.check_assumptions(DF),
        lambda m: m.predict_hazard(DF),
        lambda m: m.predict_frailty(DF),
        lambda m: m.plot_cluster_effects(DF),
        lambda m: m.predict_joint_survival(DF[:2]),
        lambda m: m.predict_survival_function(DF[:1], given=DF[1:]),
        lambda m: m.predict_survival_function(DF[:1], conditional_after=0.1),
        lambda m: m.predict_median(DF[:1], conditional_after=0.1),
    ],
)
def test_results_without_a_meaning_are_refused_by_name(model, call):
    with pytest.raises(ValueError, match=NAMED):
        call(model)


def test_bad_censoring_strata_are_named(monkeypatch):
    for name, message in ("sites", "Did you mean 'site'"), ("cause", "'cause' is the outcome"):
        with pytest.raises((ValueError, KeyError), match=message):
            fit(DF, censoring_strata=name)
    with pytest.raises(ValueError, match=r"'site'.*missing"):
        fit(DF.assign(site=DF["site"].mask(DF.index == 3)), censoring_strata="site")
    monkeypatch.setattr(
        "tests.reference.dense_subdistribution.quiet",
        lambda: pytest.warns(StatisticalWarning, match="'site'"),
    )
    fit(DF.assign(site=DF["site"].map({0: "a", 1: "A ", 2: "b"})), censoring_strata="site")


def test_censoring_strata_are_covariates_only_in_a_formula():
    df = DF[["time", "cause", "x", "site"]]
    assert fit(df, None, formula=None, censoring_strata="site").params_.index.tolist() == ["x"]
    assert len(fit(df, None, formula="x + site", censoring_strata="site").params_) == 2


def test_the_summary_says_which_ratio_it_holds(model, capsys):
    model.print_summary()
    text = capsys.readouterr().out
    assert "exp(coef) is the subdistribution hazard ratio.\n" in text
    assert "subdistribution of cause = 1" in text
    assert "censoring strata = 'site'" in text
    assert not {"AIC", "concordance"} & set(text.split())
    assert f"{(DF['cause'] == 1).sum()} events of its cause" in repr(model)
    assert "log subdistribution hazard ratio" in model.plot().get_xlabel()
    odds = fit(DF, fitter={"margins": "odds"})
    with pytest.raises(ValueError, match=r"is the odds ratio of the cumulative incidence\. "):
        _ = odds.hazard_ratios_


def test_standardize_says_what_survival_is_and_advises_no_spline(model):
    assert "one minus the incidence of cause 1" in str(model.standardize(DF, "b", [0, 1], [0.5]))
    with pytest.raises(ValueError, match=r"Ask for earlier times\.$"):
        model.standardize(DF, "b", [0, 1], [99])


def test_the_bootstrap_estimates_the_censoring_curve_again(model):
    found = model.bootstrap(2, seed=5, show_progress=False).params
    for seed, row in zip(np.random.SeedSequence(5).spawn(2), found.to_numpy(), strict=True):
        drawn = np.random.default_rng(seed).integers(40, size=40)
        resample = pd.concat(DF[DF["cluster"] == each] for each in drawn)
        assert_allclose(row, fit(resample, censoring_strata="site").params_, rtol=1e-5)


def test_other_causes_or_censoring_strata_are_not_the_training_data(model):
    for other in DF.assign(cause=DF["cause"] % 2), DF.assign(site=0):
        with pytest.raises(ValueError, match="not the data that the model was fitted to"):
            model.standardize(other, "b", [0, 1], [0.5])


def test_a_pickle_and_remove_data_keep_the_answers(model, capsys):
    copy = pickle.loads(pickle.dumps(model))
    limits = [each.predict_survival_interval(DF[:2], [0.3]) for each in (copy, model)]
    assert_allclose(*limits, rtol=1e-9)
    model.print_summary()
    text = capsys.readouterr().out
    pickle.loads(pickle.dumps(copy.remove_data())).print_summary()
    assert capsys.readouterr().out == text
