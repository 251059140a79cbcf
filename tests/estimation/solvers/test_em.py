"""The paper's algorithm."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.estimation.solvers.em import e_step
from tests.helpers import assert_same_fit, fit, small_sample


def test_e_step_is_the_papers_four_formulas():
    events = [0, 0, 1, 0, 0, 1, 1, 1, 1, 1]
    times = [5, 6, 2, 7, 8, 3, 4, 9, 1, 1]
    df = pd.DataFrame({"cluster": np.repeat(range(5), 2), "time": times, "event": events})
    df["x"] = [0.1, 0.9, -0.3, 0.5, 1.1, 0.2, -0.8, 0.4, 0.0, 0.6]
    rho = 0.6
    model = fit(df, rho=rho)
    ratio = model.predict_partial_hazard(df).to_numpy()
    u = model.baseline_cumulative_hazard_.iloc[:, 0][df["time"]].to_numpy() * ratio
    analysis = model._results.analysis
    found = np.empty(10)
    found[analysis.problem.layout.order] = e_step(analysis.evaluation).risk[0]
    for j in range(10):
        k = j ^ 1
        own, other = 1 + (1 - rho) * u[k], 1 + (1 - rho) * u[j]
        v = (1 - rho) * u[j] * u[k] + u[j] + u[k] + 1
        formulas = {
            (0, 0): own / v,
            (1, 0): 2 * own / v,
            (0, 1): 2 * own / v - (1 - rho) / other,
            (1, 1): 3 * own / v - (1 - rho) * own / (own * other + rho),
        }
        assert_allclose(found[j] / ratio[j], formulas[events[j], events[k]])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"corr": "ar1"},
        {"corr": "independence"},
        {"likelihood": "full"},
        {"ties": "grouped", "strata": "half"},
        {"entry_col": "entry"},
        {"entry_col": "entry", "corr": "independence"},
        {"fitter": {"penalizer": 0.1, "l1_ratio": 0.5}},
    ],
    ids=str,
)
def test_em_climbs_to_the_default_solvers_answer(options, capsys):
    df = small_sample(40)
    df = df.assign(half=df["cluster"] % 2, entry=0.3 * df["time"] * (df.index % 3 == 0))
    em = fit(df, formula="z1 + z2", solver="em", show_progress=True, **options)
    values = [float(x) for x in re.findall(r"log-likelihood = (\S+),", capsys.readouterr().out)]
    default = fit(df, formula="z1 + z2", **options)
    assert em.n_iter_ > 2 * default.n_iter_
    assert len(values) == em.n_iter_ + 1
    assert (np.diff(values) >= 0).all()
    assert_same_fit(em, default)


def test_a_sweep_leaves_a_held_coefficient_alone(model):
    problem, at = model._results.analysis.problem, model._results.analysis.evaluation.parameters
    start = problem.objective.evaluate(replace(at, beta=0 * at.beta))
    held = problem.constraints.holding(np.eye(problem.objective.n_border)[:1])
    beta = problem.controls.sweep(start, held, 20).parameters.beta
    assert beta[0] == 0
    assert beta[1] > 0.1


@pytest.mark.parametrize("corr", ["independence", "exchangeable"])
def test_those_who_failed_before_entry_add_expected_events(corr):
    df = small_sample(40)
    df["entry"] = 0.9 * df["time"] * (df.index % 3 == 0)
    evaluation = fit(df, entry_col="entry", corr=corr)._results.analysis.evaluation
    expected, basis = e_step(evaluation), evaluation.objective.basis
    assert expected.events.sum() > 1.05 * basis.grid.events.sum()
    # At the maximum they leave each jump where it is.
    jumps = np.exp(basis.log_jumps(evaluation.parameters.baseline))
    assert_allclose(expected.events / expected.spans.at_risk(expected.risk), jumps, 1e-5)
