"""The gradient and the Hessian against numerical ones, away from the maximum."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import simulate
from marginal_frailty.correlation import Nested, Spatial
from marginal_frailty.estimation.solvers.information import Information
from marginal_frailty.model.likelihood import pair_blocks
from tests.helpers import fit

OPTIONS = {
    "exchangeable": {},
    "independence": {"corr": "independence"},
    "ar1": {"corr": "ar1"},
    "nested": {"corr": Nested("half")},
    "spatial": {"corr": Spatial("x")},
    "grouped": {"ties": "grouped"},
    "entry": {"entry_col": "entry"},
    "everything": {
        "ties": "grouped",
        "entry_col": "entry",
        "strata": "half",
        "corr": Nested("half"),
    },
    "ridge": {"fitter": {"penalizer": 0.1}},
    "full": {"likelihood": "full", "strata": "half"},
}


def assert_derivatives(model):
    evaluation, rng = model._results.analysis.evaluation, np.random.default_rng(0)
    objective, at = evaluation.objective, evaluation.parameters
    p, b, grid = objective.n_beta, objective.n_border, objective.basis.grid
    at = replace(at, beta=0.7 * at.beta, dependence=np.linspace(0.7, 0.4, objective.n_dependence))
    here = objective.evaluate(at)

    def moved(x):
        gaps = at.baseline + grid.differences(x[b:])
        return objective.evaluate(
            replace(at, beta=at.beta + x[:p], dependence=at.dependence + x[p:b], baseline=gaps)
        )

    baseline = grid.accumulate(at.baseline * rng.standard_normal(grid.size))
    for x in [*np.eye(b, b + grid.size), np.append(np.zeros(b), baseline)]:
        up, down = moved(1e-5 * x), moved(-1e-5 * x)
        assert_allclose(here.gradient @ x, (up.value - down.value) / 2e-5, rtol=1e-6, atol=1e-6)
        bend = (down.gradient - up.gradient) / 2e-5
        assert_allclose(Information(here).multiply(x), bend, atol=1e-6 * np.abs(bend).max())


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("large", [False, True], ids=["small", "as a large fit runs"])
def test_each_likelihood(df, name, large, monkeypatch):
    if large:
        monkeypatch.setattr(pair_blocks, "_PAIRS_PER_BLOCK", 7)
        monkeypatch.setattr(pair_blocks, "_PAIRS_FOR_SCIPY", 0)
    rng = np.random.default_rng(0)
    df = df.assign(
        half=df.index % 2, x=rng.uniform(0, 3, len(df)), time=np.ceil(df["time"] * 20) / 20
    )
    df["entry"] = 0.6 * df["time"] * (df.index % 3 == 0)
    assert_derivatives(fit(df, formula="z1 + z2", **OPTIONS[name]))


@pytest.mark.parametrize("size", [40, 150, 1100])
def test_full_likelihood_of_large_clusters(size):
    assert_derivatives(fit(simulate(3, cluster_size=size, seed=1), likelihood="full"))
