"""The fit, against R's coxme and against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from marginal_frailty import MarginalFrailtyFitter, MixedEffectsFitter, datasets
from marginal_frailty.correlation import Kinship
from marginal_frailty.messages import silenced
from marginal_frailty.model.mixed import event_groups
from tests.correlation.test_deep_pedigrees import herd, tabular_relatedness
from tests.mixed.samples import SLOPES, fit, trial
from tests.reference.dense_mixed import DenseMixed, indicators, square_root


def test_the_trial_agrees_with_coxme():
    model = MixedEffectsFitter().fit(
        datasets.load_eortc(), "days", "event", formula="trt + (1 | centre/trt)", ties="efron"
    )
    assert_allclose(model.summary.loc["trt", ["coef", "se(coef)"]], [0.74234, 0.08299], 1e-3)
    assert list(model.covariances_) == list(model.random_effects_) == ["centre", "centre:trt"]
    assert_allclose([x.iloc[0, 0] for x in model.covariances_.values()], [0.06839, 0.04241], 5e-3)
    assert model.partial_log_likelihood_ == pytest.approx(-10517.560, abs=1e-3)


def awkward(**options):
    """Ties, strata, late entry and an offset, all at once."""
    df, rng = trial(**options), np.random.default_rng(1)
    df["time"] = np.ceil(df["time"] * 20) / 20
    entry = df["time"] * rng.choice([0, 0.3123, 0.7123], len(df))
    return df.assign(
        entry=entry, site=rng.integers(0, 3, len(df)), known=rng.normal(0, 0.2, len(df))
    )


def dense_fit(df, model, ties, scale=1.0):
    ones = np.ones(len(df))
    columns, roots = [], []
    for name, covariance in model.covariances_.items():
        values = [ones if each == "Intercept" else df[each] for each in covariance]
        columns.append(indicators(df[name], *values))
        roots += [square_root(covariance.to_numpy()) * scale] * df[name].nunique()
    dense = DenseMixed(df, df[model.params_.index], np.hstack(columns), efron=ties == "efron")
    return dense.fit(block_diag(*roots))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("terms", [SLOPES, "x + (trt || centre) + (1 | doctor)"])
def test_everything_at_once_agrees_with_dense_algebra(ties, terms):
    df = awkward(doctor_sd=0.5)
    model = fit(df, f"{terms} + offset(known)", ties=ties, strata="site", entry_col="entry")
    value, coef, covariance, effects = dense_fit(df, model, ties)
    assert model.partial_log_likelihood_ == pytest.approx(value, abs=1e-8)
    assert_allclose(model.params_, coef, atol=1e-8)
    assert_allclose(model.variance_matrix_, covariance, atol=1e-9)
    found = np.concatenate([np.ravel(each) for each in model.random_effects_.values()])
    assert_allclose(found, effects, atol=1e-7)
    up, down = (dense_fit(df, model, ties, scale)[0] - value for scale in (1.001, 0.999))
    assert up == pytest.approx(down, rel=0.01)
    assert up < 0


@pytest.mark.parametrize(
    ("ties", "sites", "late"), [("breslow", 1, False), ("efron", 3, True), ("efron", 13, False)]
)
def test_grouped_events_and_sparse_factors_change_little(ties, sites, late, monkeypatch):
    df = awkward(centres=260, size=4, sd=1.0, slope_sd=0.0).drop(columns="known")
    df = df.assign(site=df["centre"] % sites, time=df["time"] + df.index % 7 / 200)
    df = df if late else df.drop(columns="entry")
    options = {"ties": ties, "strata": "site", "entry_col": "entry" if late else None}
    exact = fit(df, "x + (1 | centre)", **options)
    assert exact.partial_log_likelihood_ == pytest.approx(dense_fit(df, exact, ties)[0], abs=1e-7)
    monkeypatch.setattr(event_groups, "MOST_EXACT_CELLS", 0)
    grouped = fit(df, "x + (1 | centre)", **options)
    assert grouped.partial_log_likelihood_ != exact.partial_log_likelihood_
    assert_allclose(grouped.covariances_["centre"], exact.covariances_["centre"], 2e-3)
    assert_allclose(grouped.variance_matrix_, dense_fit(df, grouped, ties)[2], 1e-7)


def test_a_pedigree_and_its_matrix_agree_with_dense_algebra():
    pedigree = herd(6, 40)
    related = pd.DataFrame(tabular_relatedness(pedigree), pedigree["id"], pedigree["id"])
    df = trial(1, 200, 0, 0).assign(id=pedigree["id"].to_numpy()[:39:-1]).sort_values("id")
    root = square_root(related.loc[df["id"], df["id"]].to_numpy())
    df["time"] *= np.exp(-1.5 * root @ np.random.default_rng(0).normal(size=len(df)))
    for kinship in (Kinship.from_pedigree(pedigree), Kinship("id", related)):
        model = fit(df, "x + (1 | id)", kinship=kinship)
        sd = np.sqrt(model.covariances_["id"].iloc[0, 0])
        value, coef, _, effects = DenseMixed(df, df[["x"]], np.eye(len(df))).fit(sd * root)
        assert sd > 0.5
        assert_allclose([model.partial_log_likelihood_, *model.params_], [value, *coef], atol=1e-7)
        assert_allclose(model.random_effects_["id"]["Intercept"], effects, atol=1e-7)


def test_centres_that_are_copies_give_coxs_model():
    one = trial(1, 30)
    df = pd.concat([one.assign(centre=each) for each in range(5)], ignore_index=True)
    model = fit(df, ties="efron")
    cox = MarginalFrailtyFitter(margins="hazards")
    with silenced():
        cox.fit(df, "time", "event", formula="x + trt", ties="efron")
    assert not model.covariances_["centre"].any(axis=None)
    assert_allclose(model.summary, cox.summary, 1e-5)
    assert model.log_likelihood_ == pytest.approx(cox.log_likelihood_)
    assert model.partial_log_likelihood_ == pytest.approx(cox.partial_log_likelihood_)
    assert pytest.approx(cox.AIC_ + 6) == model.AIC_
    assert_allclose(model.predict_survival_function(one), cox.predict_survival_function(one), 1e-6)
    for options in ({}, {"conditional_after": 0.3}):
        ours, theirs = (
            x.predict_survival_interval(one[:3], [0.001, 0.5, 1], **options) for x in (model, cox)
        )
        assert_allclose(ours, theirs, 1e-5)
    ours, theirs = (
        x.standardize(df, "trt", [0, 1], [0.5, 1], population=one) for x in (model, cox)
    )
    assert_allclose(ours.restricted_mean_difference, theirs.restricted_mean_difference, 1e-5)
    assert_allclose(ours.survival, theirs.survival, 1e-5)
    assert model.score(df) == pytest.approx(cox.score(df))
    assert_allclose(*(x.proportional_odds_test(time_transform="km") for x in (model, cox)), 1e-5)
    assert_allclose(
        *(x.compute_residuals(df, "deviance").astype(float) for x in (model, cox)), 1e-5
    )


def test_a_ridge_is_that_of_the_other_fitters():
    one = trial(1, 30)
    df = pd.concat([one.assign(centre=each) for each in range(5)], ignore_index=True)
    model = fit(df, "x + trt + (1 | centre)", MixedEffectsFitter(penalizer=0.3))
    with silenced():
        cox = MarginalFrailtyFitter(margins="hazards", penalizer=0.3)
        cox.fit(df, "time", "event", formula="x + trt")
    assert_allclose(model.summary, cox.summary, 1e-5)
    assert model.log_likelihood_ == pytest.approx(cox.log_likelihood_)
    assert model.partial_log_likelihood_ == pytest.approx(cox.partial_log_likelihood_)


def test_one_wild_value_does_not_hide_the_slopes():
    df = trial()
    df["time"] *= np.exp(0.7 * np.sin(df["centre"]) * df["x"])
    wild = df.assign(x=df["x"].mask(df.index == 4, 1e4))
    found, clean = (fit(each, "x + (x | centre)").covariances_["centre"] for each in (wild, df))
    assert_allclose(found, clean, atol=0.03)


@pytest.mark.parametrize(
    ("terms", "count"), [("(trt | centre)", 4), ("(trt || centre)", 3), ("(1 | centre/ward)", 3)]
)
def test_the_criteria_count_variances_and_correlations(terms, count):
    model = fit(trial(), f"x + {terms}")
    expected = 2 * count - 2 * model.log_likelihood_
    assert_allclose([model.AIC_, model.AIC_partial_], expected, rtol=1e-12)
