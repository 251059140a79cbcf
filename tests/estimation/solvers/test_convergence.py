"""Bounds, starting values, and fits that have no finite answer."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty import datasets, simulate
from marginal_frailty.correlation import Nested, Spatial
from marginal_frailty.estimation.problem import starting_values
from marginal_frailty.estimation.solvers import constraints
from marginal_frailty.estimation.variance import sandwich
from tests import helpers
from tests.estimation.test_start_stop import changing, over_time
from tests.helpers import assert_same_fit, fit, loud_fit


def test_rho_at_one_is_exact_and_warns_once():
    df = datasets.load_rats().rename(columns={"status": "event"})
    with pytest.warns(StatisticalWarning, match=r"tau = 1/3.*corr='independence'") as caught:
        model = loud_fit(df, "litter", formula="rx")
    assert len(caught) == 1
    assert caught[0].filename.endswith("helpers.py")
    found = model.correlation_summary.iloc[0]
    assert (model.rho_, found["rho upper 95%"], found["kendall tau"]) == (1, 1, 1 / 3)
    assert np.isnan(found["se(rho)"])
    assert 0 < found["rho lower 95%"] < 1
    assert_same_fit(model, loud_fit(df, "litter", formula="rx", rho=1))


@pytest.mark.parametrize("options", [{}, {"corr": "ar1"}, {"likelihood": "full"}], ids=str)
def test_rho_at_zero_is_exact_and_gives_the_independence_fit(options):
    df = simulate(100, cluster_size=2, seed=1).sort_values("time")
    df["cluster"] = np.append(np.arange(100), np.arange(100)[::-1])  # earliest with latest
    model, independent = loud_fit(df, **options), loud_fit(df, corr="independence")
    found = model.correlation_summary.iloc[0]
    assert (model.rho_, found["rho lower 95%"], found["p"]) == (0, 0, 1)
    assert 0 < found["rho upper 95%"] <= 1
    assert_same_fit(model, independent)
    assert independent.correlation_summary.empty


@pytest.mark.parametrize("seed", range(12))
def test_small_samples_reach_the_highest_point_of_the_profile(seed):
    df = simulate(15, cluster_size=3, seed=seed)
    profile = [fit(df, rho=rho).log_likelihood_ for rho in np.linspace(0, 1, 6)]
    assert fit(df).log_likelihood_ >= max(profile) - 1e-9


@pytest.mark.parametrize("seed", range(25))
def test_fractional_distances_converge_next_to_zero(seed):
    df = simulate(40, rho=0.0, seed=seed)
    df["x"] = 1.001 * df.index + np.random.default_rng(seed).uniform(0, 0.05, len(df))
    model = fit(df, corr=Spatial("x"))
    assert model.converged_
    assert model.log_likelihood_ >= fit(df, corr=Spatial("x"), rho=0).log_likelihood_ - 1e-8


def test_starting_point_and_step_size_do_not_change_the_answer(df, model):
    assert_same_fit(fit(df, initial_point=np.array([-4.0, 6.0])), model)
    assert_same_fit(fit(df, fit_options={"step_size": 0.3}, batch_mode=True), model)
    assert fit(df, fit_options={"step_size": 0.3}).n_iter_ > model.n_iter_


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"corr": "ar1"},
        {"likelihood": "full"},
        {"likelihood": "full", "cluster_col": "centre"},
        {"strata": "stratum", "fitter": {"margins": "hazards"}},
        {"ties": "grouped"},
        {"entry_col": "start"},
        {"fitter": {"baseline_estimation_method": "spline"}},
        {"id_col": "person"},
    ],
    ids=str,
)
def test_a_pilot_start_does_not_change_the_answer(options, monkeypatch):
    df = simulate(1500, seed=1)
    if "cluster_col" in options:
        df = simulate(20, cluster_size=400, seed=1).rename(columns={"cluster": "centre"})
    if "ties" in options:
        df["time"] = np.ceil(10 * df["time"])
    df = df.assign(stratum=df.index % 2, start=df["time"] / 2 * (df.index % 3 == 0))
    fit, options = partial(helpers.fit, formula="z1 + z2"), dict(options)
    if "id_col" in options:
        df, fit = changing(df.assign(person=df.index, start=0.0, stop=df["time"])), over_time
    cold = fit(df, **options)
    monkeypatch.setattr(starting_values, "EVENTS_FOR_PILOT", 1000)
    warm = fit(df, **options)
    assert warm.params_.tolist() != cold.params_.tolist()
    assert warm.n_iter_ <= cold.n_iter_ + 1
    assert_same_fit(warm, cold)


def test_many_covariates_get_the_same_errors_from_a_dense_factorisation(monkeypatch):
    df = simulate(60, seed=1).join(pd.DataFrame(np.random.default_rng(0).normal(size=(500, 160))))
    dense = fit(df, fitter={"penalizer": 0.1})
    monkeypatch.setattr(sandwich, "_MANY_COEFFICIENTS", 1000)
    monkeypatch.setattr(constraints, "_MANY_PARAMETERS", 1000)
    iterative = fit(df, fitter={"penalizer": 0.1})
    assert dense.standard_errors_.tolist() != iterative.standard_errors_.tolist()
    assert_same_fit(dense, iterative)


def test_running_out_of_steps_says_so(df, capsys):
    with pytest.warns(ConvergenceWarning, match="max_steps"):
        model = fit(df, fit_options={"max_steps": 1})
    assert not model.converged_
    model.print_summary()
    assert "did not converge" in capsys.readouterr().out


def test_an_overflowing_start_says_so(df):
    with pytest.raises(ConvergenceError, match="initial_point"):
        fit(df, initial_point=[500, 500])


def test_a_level_with_no_events_is_named(df):
    df["spared"] = (df["event"] == 0) & (df.index % 2 == 0)
    with pytest.warns(ConvergenceWarning, match="Covariate 'spared' separates"):
        model = fit(df)
    assert model.standard_errors_["spared"] == np.inf
    assert_allclose(
        model.params_[:2], fit(df, fitter={"penalizer": [0, 0, 1e-9]}).params_[:2], 1e-4
    )


@pytest.mark.parametrize("corr", ["exchangeable", "independence", Nested("ward")], ids=str)
def test_a_group_that_fails_first_is_named(df, corr):
    df = df.assign(early=df["time"] < df["time"].median(), ward=df.index % 2)
    with pytest.warns(ConvergenceWarning, match="Covariate 'early' separates"):
        assert not fit(df, corr=corr, formula="z1 + early").converged_


def test_separation_that_only_pairs_hide_is_not_taken_for_convergence():
    df = pd.read_csv(__file__.replace("test_convergence.py", "slow_separation.csv"))
    with pytest.warns(ConvergenceWarning, match="separates"):
        assert not fit(df, corr=Nested("ward")).converged_


@pytest.mark.parametrize("options", [{}, {"corr": "independence"}, {"likelihood": "full"}], ids=str)
@pytest.mark.parametrize("margins", ["odds", "hazards"])
def test_a_level_held_by_the_earliest_event_is_named(eyes, options, margins):
    eyes["rare"] = 1 * (eyes.index == eyes["time"].where(eyes["event"] == 1).idxmin())
    with pytest.warns(ConvergenceWarning, match="Covariate 'rare' separates"):
        model = fit(eyes, formula="trt + rare", fitter={"margins": margins}, **options)
    assert model.standard_errors_["rare"] == np.inf
