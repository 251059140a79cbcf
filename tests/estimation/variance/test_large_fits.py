"""The shortcuts that large fits take, against the exact results."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import simulate
from marginal_frailty.estimation.problem import starting_values
from marginal_frailty.estimation.solvers.maximise import Outcome
from marginal_frailty.estimation.variance import sandwich
from marginal_frailty.inference import hypotheses
from marginal_frailty.inference.dependence import rho_intervals
from marginal_frailty.results.curve_intervals import interpolation
from tests.helpers import fit

DF = simulate(12_000, rho=0.6, seed=1)


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ({}, None),
        ({"frailty": "gamma", "rho": 1}, "z1"),
        ({"fitter": {"penalizer": [0, 0.1]}}, "z1"),
    ],
)
def test_a_likelihood_ratio_from_a_rough_new_fit(options, columns, monkeypatch):
    model = fit(DF, **options)
    quick = model.log_likelihood_ratio_test(columns).test_statistic
    assert "analysis" not in vars(model._results)
    model._results.memo.likelihood_ratios.clear()
    monkeypatch.setattr(hypotheses, "_drop_by_new_fit", lambda *_: None)
    assert_allclose(quick, model.log_likelihood_ratio_test(columns).test_statistic, 0, 0.005)


def test_the_last_steps_gain_is_added_to_a_rough_fit(monkeypatch):
    model, chosen = fit(DF, corr="independence")._model, np.array([0])
    exact, solve, stops = hypotheses._drop_by_new_fit(model, chosen), starting_values.solve, []

    def stop_early(problem, *arguments):
        stops.append(
            solve(replace(problem, controls=replace(problem.controls, max_steps=0)), *arguments)
        )
        return replace(stops[-1], outcome=Outcome.CONVERGED)

    monkeypatch.setattr(
        hypotheses, "starting_values", SimpleNamespace(solve=stop_early, EVENTS_FOR_PILOT=0)
    )
    error = hypotheses._drop_by_new_fit(model, chosen) - exact
    assert abs(error) < stops[0].proposal.gradient_norm ** 2 / 4


def test_walds_intervals_for_rho(monkeypatch):
    exact = fit(DF).correlation_summary
    monkeypatch.setattr(rho_intervals, "_NARROW", 0.025)
    quick = fit(DF).correlation_summary
    assert not quick.equals(exact)
    assert_allclose(quick, exact, 0, 0.05 * exact["se(rho)"].item())


def test_short_solves_keep_the_errors(monkeypatch):
    exact = fit(DF).standard_errors_
    monkeypatch.setattr(sandwich, "_MANY_CLUSTERS", 12_000)
    quick = fit(DF).standard_errors_
    assert not quick.equals(exact)
    assert_allclose(quick, exact, rtol=1e-5)


def test_default_intervals_are_interpolated_and_named_ones_are_not(monkeypatch):
    monkeypatch.setattr(interpolation, "LEAST_STEPS", 10_000)
    monkeypatch.setattr(interpolation, "LEAST_CLUSTERS", 10_000)
    monkeypatch.setattr(interpolation, "_NODES_BY_STEPS", 0)
    # Without the sandwich the exact errors are smooth even in a sample of this size.
    model, X = fit(DF, None, formula="z1 + z2"), DF[:3]
    quick = model.predict_survival_interval(X)
    assert len(model._results.memo.baseline_variances) < 40
    exact = model.predict_survival_interval(X, quick.lower.index)
    assert len(model._results.memo.baseline_variances) == 200
    widths = [np.log((1 / low - 1) / (1 / high - 1)) for low, high in (quick, exact)]
    assert_allclose(*widths, rtol=0.005)
    assert model.remove_data().predict_survival_interval(X).lower.equals(quick.lower)
