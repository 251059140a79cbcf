"""The exact likelihood, against brute force."""

from itertools import product

import numpy as np
import pytest
from lifelines.exceptions import StatError
from numpy.testing import assert_allclose
from scipy.stats import chi2

from marginal_frailty import simulate
from marginal_frailty.model.clusters import shared_effect
from marginal_frailty.model.likelihood.whole_exchangeable import Full
from tests.helpers import assert_same_fit, fit
from tests.reference.dense import frailty_moment


def terms(u, event, rho):
    batches = list(shared_effect.batches(np.zeros(len(u), int), event))
    return Full(batches, event, np.ones(len(u)))(u[None], np.array([rho]))


@pytest.mark.parametrize("rho", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("n_events", [0, 1, 3, 4])
def test_derivatives_of_the_determinant(rho, n_events):
    u, event = np.array([0.3, 1.2, 0.05, 4.0]), np.arange(4) < n_events
    correlation = rho + (1 - rho) * np.eye(4)

    def laplace(u):
        return 1 / np.linalg.det(np.eye(4) + u[:, None] * np.sqrt(correlation))

    # Cauchy's formula gives a mixed derivative as a mean over small circles.
    circle = 0.02 * np.exp(2j * np.pi * np.arange(8) / 8)
    shifts = np.array(list(product(circle, repeat=n_events))).reshape(8**n_events, n_events)
    moment = np.mean([laplace(u + np.pad(h, (0, 4 - n_events))) / np.prod(-h) for h in shifts]).real
    assert_allclose(np.exp(terms(u, event, rho).value), moment, rtol=1e-7)
    assert_allclose(frailty_moment(u, np.arange(n_events), correlation), moment, rtol=1e-7)


@pytest.mark.parametrize("rho", [1e-4, 0.05, 0.5, 0.99, 1.0])
@pytest.mark.parametrize(
    ("size", "share", "scale"), [(70, 1.0, 0.01), (300, 0.6, 1), (900, 0.1, 30)]
)
def test_fixed_rule_agrees_with_exact_quadrature(rho, size, share, scale, monkeypatch):
    u = scale * np.random.default_rng(size).exponential(size=size)
    event = np.arange(size) < share * size
    fixed = terms(u, event, rho)
    monkeypatch.setattr(shared_effect, "MOST_EVENTS_FOR_EXACT_RULE", 1000)
    exact = terms(u, event, rho)
    assert fixed.value != 0
    assert_allclose(fixed.value, exact.value, rtol=0, atol=1e-8)
    assert_allclose(fixed.gradient, exact.gradient, rtol=0, atol=1e-8)
    assert_allclose(fixed.dependence_gradient, exact.dependence_gradient, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("size", "nodes"), [(250, 14), (500, 10), (1200, 8), (5000, 6)])
def test_few_nodes_are_enough_for_a_large_cluster(size, nodes, monkeypatch):
    rng = np.random.default_rng(size)
    u, event, x = rng.exponential(size=size), np.arange(size) < 0.6 * size, rng.normal(size=size)
    used, rule = [], shared_effect.peak_rule
    monkeypatch.setattr(
        shared_effect, "peak_rule", lambda n, *rest: used.append(n) or rule(n, *rest)
    )
    short = terms(u, event, 0.7)
    monkeypatch.setattr(shared_effect, "_PEAK_NODES", {})
    long = terms(u, event, 0.7)
    assert used == [nodes]
    for name in (
        "value",
        "gradient",
        "dependence_gradient",
        "dependence_curvature",
        "dependence_cross",
    ):
        assert_allclose(getattr(short, name), getattr(long, name), 1e-10, 1e-8, err_msg=name)
    assert_allclose(short.hessian(x[None]), long.hessian(x[None]), rtol=0, atol=1e-8)


def test_a_cluster_of_a_hundred_thousand_does_not_overflow():
    # At rho = 1 the integral is d! / (1 + sum u)^(d + 1).
    u, event = np.full(100_000, 0.7), np.arange(100_000) < 60_000
    exact = np.log(np.arange(1, 60_001)).sum() - 60_001 * np.log1p(u.sum())
    assert_allclose(terms(u, event, 1.0).value, exact, rtol=1e-12)


def test_full_equals_pairwise_on_clusters_of_two(eyes):
    assert_same_fit(
        fit(eyes, formula="trt + risk", likelihood="full"), fit(eyes, formula="trt + risk")
    )


def test_true_likelihood_gives_aic_tests_and_a_profile_interval():
    df = simulate(40, seed=2)
    model = fit(df, likelihood="full", robust=False)

    def drop(**options):
        return 2 * (model.log_likelihood_ - fit(df, likelihood="full", **options).log_likelihood_)

    assert_allclose(model.AIC_, -2 * model.log_likelihood_ + 6)
    test = model.log_likelihood_ratio_test("z2")
    assert test.test_name == "log-likelihood ratio test"
    assert_allclose(test.test_statistic, drop(formula="z1"))
    found = model.correlation_summary.iloc[0]
    assert_allclose(found["p"], chi2.sf(drop(rho=0.0), 1) / 2, rtol=1e-6)
    for limit in found[["rho lower 95%", "rho upper 95%"]]:
        assert_allclose(drop(rho=limit), chi2.ppf(0.95, 1), rtol=1e-3)
    with pytest.raises(StatError, match="AIC_partial_"):
        _ = fit(df).AIC_
