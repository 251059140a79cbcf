"""The robust score test, against R's ``rscore`` and against the Wald test that it resembles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import SharedFrailtyFitter, simulate
from marginal_frailty.inference.score_test import score_test
from marginal_frailty.results.method_arguments import choose_coefficients
from tests.helpers import fit, quiet
from tests.reference import cox_fits
from tests.reference import dense_subdistribution as causes


def outcome(model, columns=None):
    return score_test(model._results.analysis, choose_coefficients(model._model, columns))


@pytest.mark.parametrize(
    ("name", "ties", "expected"),
    [
        ("eyes", "efron", 28.9164816),
        ("eyes", "breslow", 28.9133718),
        ("weighted_eyes", "efron", 31.7826041),
        ("infections", "efron", 11.0900515),
    ],
)
def test_it_equals_r(name, ties, expected):
    assert_allclose(outcome(getattr(cox_fits, name)(ties)).statistic, expected, 1e-6)


def test_other_coefficients_are_fitted_again():
    """In R, from the dfbeta residuals by patient, at the fit without the treatment."""
    found = outcome(cox_fits.eyes("efron"), "trt")
    assert_allclose([found.statistic, found.df], [25.7804249, 1], 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"corr": "ar1", "likelihood": "full"},
        {"frailty": "gamma", "fitter": {"margins": "hazards"}},
        {"fitter": {"baseline_estimation_method": "spline"}},
        {"ties": "grouped"},
        "shared",
        "subdistribution",
    ],
)
def test_near_the_null_it_agrees_with_wald(options):
    df = simulate(1200, cluster_size=2, coef={"z1": 0.8, "z2": 0.15}, seed=1)
    if options == "shared":
        with quiet():
            model = SharedFrailtyFitter().fit(df, "time", "event", "cluster", robust=True)
    elif options == "subdistribution":
        df["x"], df["cause"] = df["z2"], df["event"] * np.where(df.index % 4, 1, 2)
        model = causes.fit(df, formula="z1 + x")
    else:
        model = fit(df.assign(time=np.ceil(df["time"])) if "ties" in options else df, **options)
    name = model.params_.index[-1]
    assert_allclose(outcome(model, name).statistic, model.wald_test(name).test_statistic, 0.05)


def test_counts_stand_for_rows():
    df = simulate(80, cluster_size=1, seed=1).assign(n=lambda x: 1 + x.index % 3)
    counted = outcome(fit(df, None, formula="z1 + z2", weights_col="n"))
    repeated = outcome(fit(df.loc[df.index.repeat(df["n"])], None, formula="z1 + z2"))
    assert_allclose([counted.statistic, counted.p], [repeated.statistic, repeated.p], 1e-5)


def test_it_needs_no_finite_estimate():
    df = simulate(60, cluster_size=2, seed=1).assign(x=lambda x: x.index % 2)
    df["event"] *= df["x"]
    options = {"formula": "x", "corr": "independence", "fitter": {"margins": "hazards"}}
    with pytest.warns(Warning, match="infinit"):
        model = fit(df, **options)
    at_risk = df["time"].to_numpy()[:, None] >= df.loc[df["event"] == 1, "time"].to_numpy()
    failed = df["time"].to_numpy()[:, None] == df.loc[df["event"] == 1, "time"].to_numpy()
    share, x = at_risk / at_risk.sum(axis=0), df[["x"]].to_numpy()
    scores = np.bincount(df["cluster"], ((x - x.T @ share) * (failed - share)).sum(axis=1))
    assert_allclose(outcome(model).statistic, scores.sum() ** 2 / (scores @ scores), 1e-6)


def test_refusals():
    df = simulate(40, seed=1)
    shrunk = fit(df, fitter={"penalizer": 0.1})
    assert_allclose(outcome(shrunk).statistic, outcome(fit(df)).statistic, 1e-5)
    with pytest.raises(ValueError, match="cannot adjust for 'z2', which the penalizer shrinks"):
        outcome(shrunk, "z1")
    alone = fit(df.assign(one=df["cluster"] == 0), corr="independence")
    with pytest.raises(ValueError, match="One cluster alone decides 'one'"):
        outcome(alone)
    with pytest.raises(ValueError, match="too few clusters"):
        outcome(fit(df.assign(cluster=df["cluster"] % 2), corr="independence"))
