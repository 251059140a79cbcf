"""Residuals, concordance and held-out scores."""

import numpy as np
import pandas as pd
import pytest
from lifelines.utils import concordance_index
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, cluster_cross_validation, simulate
from tests.helpers import fit, quiet


@pytest.fixture
def late(df):
    return df.assign(entry=0.5 * df["time"] * (df.index % 2))


def test_martingale_is_events_less_the_hazard_while_at_risk(late):
    model = fit(late, entry_col="entry")
    at_exit, at_entry = (
        np.diag(model.predict_cumulative_hazard(late, late[x])) for x in ("time", "entry")
    )
    residual = model.compute_residuals(late, "martingale")["martingale"].sort_index()
    assert_allclose(residual, late["event"] - at_exit + at_entry, atol=1e-12)
    deviance = model.compute_residuals(late, "deviance")["deviance"].sort_index()
    log_hazard = np.log((at_exit - at_entry).clip(1e-300))
    assert_allclose(deviance**2, -2 * (residual + late["event"] * log_hazard), atol=1e-10)


def test_grouped_martingale_residuals_have_mean_zero():
    df = simulate(3000, censoring=None, follow_up=3, seed=1).assign(
        time=lambda df: np.ceil(df["time"])
    )
    residual = fit(df, ties="grouped").compute_residuals(df, "martingale")["martingale"]
    assert abs(residual.mean()) < 0.005


@pytest.mark.parametrize("options", [{}, {"entry_col": "entry"}, {"likelihood": "full"}], ids=str)
def test_influences_rebuild_the_sandwich_in_any_row_order(late, options):
    model = fit(late, formula="z1 + z2", **options)
    influence = model.compute_residuals(late[::-1], "delta_beta").groupby(late["cluster"]).sum()
    assert_allclose(influence.T @ influence, model.variance_matrix_, rtol=1e-5)
    for kind in ("score", "schoenfeld"):
        residuals = model.compute_residuals(late, kind)
        assert (residuals.abs().mean() > 0.05).all()
        # Under delayed entry, an event's weight depends on its cluster's size.
        if kind == "score" or "entry_col" not in options:
            assert_allclose(residuals.sum(), 0, atol=1e-4)


def test_score_residuals_are_in_the_covariates_units(df):
    df = df.assign(z1=100 * df["z1"])
    model = fit(df, None, formula="z1 + z2")
    score, influence = (model.compute_residuals(df, kind) for kind in ("score", "delta_beta"))
    assert_allclose(score @ model.variance_matrix_, influence, atol=1e-7)
    row = df["event"].idxmax()
    heavier = fit(
        df.assign(w=1 + 1e-3 * (df.index == row)), None, formula="z1 + z2", weights_col="w"
    )
    assert_allclose((heavier.params_ - model.params_) / 1e-3, influence.loc[row], rtol=0.02)
    plain, scaled = (model.compute_residuals(df, x) for x in ("schoenfeld", "scaled_schoenfeld"))
    assert_allclose(scaled, df["event"].sum() * plain @ model.variance_matrix_, atol=1e-7)


def test_other_data_are_refused(df, model):
    for other in (df[:-5], df.assign(z1=df["z1"] + 0.1 * df["z2"])):
        with pytest.raises(ValueError, match="not the data that the model was fitted to"):
            model.compute_residuals(other, "score")


def test_concordance_is_that_of_lifelines_with_ties_and_counts(eyes):
    eyes = eyes.assign(time=eyes["time"].round(), n=1 + eyes.index % 3)
    model = fit(eyes, None, formula="trt + risk", weights_col="n")
    repeated = eyes.loc[eyes.index.repeat(eyes["n"])]
    risk = model.predict_partial_hazard(repeated)
    assert_allclose(
        model.concordance_index_, concordance_index(repeated["time"], -risk, repeated["event"])
    )
    assert model.score(eyes, "concordance_index") == model.concordance_index_


def test_concordance_compares_within_strata(df):
    df["s"] = df.index % 2
    shifted = df.assign(time=df["time"] + 100 * df["s"])
    assert fit(shifted, strata="s").concordance_index_ == fit(df, strata="s").concordance_index_


@pytest.mark.parametrize("options", [{}, {"likelihood": "full"}, {"ties": "grouped"}], ids=str)
def test_held_out_score_ranks_models_on_partial_clusters(options):
    train, test = simulate(300, rho=0.8, seed=1), simulate(1500, rho=0.8, follow_up=50, seed=2)
    if "ties" in options:
        train, test = (df.assign(time=np.ceil(df["time"] * 4)) for df in (train, test))
    test = test.sample(frac=0.6, random_state=0)
    others = [{"formula": "z1"}, {"rho": 0.0}, {}]
    scores = [fit(train, **options, **other).score(test) for other in others]
    assert np.isfinite(scores).all()
    assert scores == sorted(set(scores))


def test_held_out_score_approaches_the_true_log_likelihood():
    train, test = (simulate(5000, cluster_size=1, seed=seed) for seed in (1, 2))
    ratio = np.exp(1.2 * test["z1"] + 2.5 * test["z2"])
    truth = test["event"] * np.log(ratio * test["time"] ** 0.5)
    truth -= (1 + test["event"]) * np.log1p(2 / 3 * test["time"] ** 1.5 * ratio)
    assert_allclose(fit(train, None, formula="z1 + z2").score(test), truth.mean(), atol=0.01)


def test_held_out_score_conditions_on_entry(late):
    model = fit(late, corr="independence", entry_col="entry")
    survived = np.diag(model.predict_cumulative_hazard(late, late["entry"])).mean()
    assert_allclose(model.score(late) - model.score(late.assign(entry=0)), survived, rtol=0.1)


def test_cross_validation_keeps_clusters_whole(df):
    seen = []

    class Recording(MarginalFrailtyFitter):
        def score(self, test, scoring_method):
            seen.append(test)
            assert len(self.durations) + len(test) == len(df)
            return super().score(test, scoring_method)

    fitter = Recording()
    with quiet():
        scores = cluster_cross_validation(fitter, df, "time", "event", "cluster", k=3, seed=1)
    assert np.isfinite(scores).sum() == 3
    assert sum(test["cluster"].nunique() for test in seen) == df["cluster"].nunique()
    assert pd.concat(seen).sort_index().equals(df)
    assert not hasattr(fitter, "params_")
