"""A limit whose search fails is sought again, and never passes for one that converged."""

from dataclasses import replace

import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult

from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup
from marginal_frailty.estimation.two_stage.search import Surface
from marginal_frailty.inference.dependence import region, two_stage_profile
from tests.helpers import fit

DF = simulate(200, cluster_size=2, coef={"z1": 0.5}, rho=0.7, frailty_variance=4, seed=1)
TAU = ["kendall tau lower 95%", "kendall tau upper 95%"]
RHO = ["rho lower 95%", "rho upper 95%"]
VARIANCE = ["variance lower 95%", "variance upper 95%"]


def report(model):
    own = model.frailty_summary.rename(columns={"p": "p of variance 1"})
    return pd.concat([model.correlation_summary.iloc[0], own.iloc[0]])


@pytest.fixture(scope="module")
def expected():
    return report(fit(DF, frailty="gamma"))


def break_search(monkeypatch, name, fails):
    """Make the calls for which ``fails(count)`` stop where they start."""
    calls, minimize, climb = [], region.minimize, Surface.climb

    def failing():
        calls.append(None)
        return fails(len(calls))

    def stuck_minimize(*args, **options):
        stuck = OptimizeResult(success=False, message="Iteration limit reached")
        return stuck if failing() else minimize(*args, **options)

    def stuck_climb(self, y, *args, **options):
        return self.evaluate(y, 2) if failing() else climb(self, y, *args, **options)

    if name == "tau":
        monkeypatch.setattr(region, "minimize", stuck_minimize)
    else:
        monkeypatch.setattr(Surface, "climb", stuck_climb)


@pytest.mark.parametrize("name", ["tau", "refit"])
def test_a_search_that_fails_once_is_tried_again(name, expected, monkeypatch):
    model = fit(DF, frailty="gamma")
    break_search(monkeypatch, name, lambda count: count % 2)
    assert_allclose(report(model), expected, 2e-3)


@pytest.mark.parametrize(
    ("name", "lost", "message"),
    [
        ("tau", TAU, "interval of Kendall's tau 'exchangeable' did not .* Iteration limit"),
        ("refit", [*RHO, *VARIANCE, "p of variance 1"], "did not converge.* failed twice"),
    ],
)
def test_a_search_that_keeps_failing_is_named(name, lost, message, expected, monkeypatch):
    model = fit(DF, frailty="gamma")
    break_search(monkeypatch, name, lambda count: True)
    with pytest.warns(ConvergenceWarning, match=message):
        found = report(model)
    assert found[lost].isna().all()
    assert_allclose(found.drop(lost), expected.drop(lost), 2e-3)


def test_tau_is_lost_with_the_only_free_parameter(monkeypatch):
    model = fit(DF, frailty="gamma", frailty_variance=4)
    monkeypatch.setattr(two_stage_profile, "_MOST_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="rho 'exchangeable' .* ran out of steps"):
        assert report(model)[RHO + TAU].isna().all()


def test_equal_correlations_are_not_tested_from_a_failed_fit(monkeypatch):
    model = fit(DF.assign(kind=DF["cluster"] % 2), corr=ByGroup("kind"), frailty="gamma")
    peak = Surface.peak
    monkeypatch.setattr(Surface, "peak", lambda x: replace(peak(x), converged=False))
    with pytest.raises(ConvergenceError, match="one common correlation"):
        model.correlation_equality_test()


def test_a_start_outside_the_region_finds_its_way_back():
    # At rho = 0 the objective has a local peak here, which is just too low for the interval.
    design = {"corr": "ar1", "coef": {"z1": 0.5}, "rho": 0.9, "frailty_variance": 10}
    df = simulate(30, cluster_size=4, seed=46, **design)
    found = report(fit(df, corr="ar1", frailty="gamma", formula="z1"))
    assert 0 < found[TAU[0]] < found["kendall tau"] < found[TAU[1]] < 1
