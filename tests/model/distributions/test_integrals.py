"""Each distribution's formulas, against integrals of its density and against its own draws."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from marginal_frailty.model.distributions.catalogue import DISTRIBUTIONS
from marginal_frailty.model.distributions.distribution import Averaged
from marginal_frailty.model.jets import slope_of, variable
from tests.reference.frailty_integrals import Posterior

KNOWN = [
    ("gamma", 0.5),
    *(("inverse-gaussian", variance) for variance in (1e-4, 0.5, 100.0)),
    *(("lognormal", variance) for variance in (1e-4, 0.5, 100.0)),
    ("stable", 2.0),
]
# Pairs, an early event, a long life, and centres with about the expected events, or far more.
EVENTS = np.array([0, 1, 2, 0, 7, 40, 5000, 5000])
TOTAL = np.array([0.3, 1e-4, 1.5, 1e3, 0.01, 25.0, 4000.0, 50.0])


@pytest.mark.parametrize(("name", "variance"), KNOWN)
def test_psi_and_the_posterior_are_their_integrals(name, variance):
    frailty, shares = DISTRIBUTIONS[name](variance), np.array([0.025, 0.5, 0.975])
    right = [Posterior(name, variance, *each) for each in zip(EVENTS, TOTAL, strict=True)]
    assert_allclose(frailty.psi(EVENTS, TOTAL), [x.psi for x in right], 1e-11, 1e-11)
    moments = frailty.posterior_moments(EVENTS, TOTAL)
    assert_allclose(np.transpose(moments), [(x.mean, x.sd) for x in right], 1e-5)
    quantiles = frailty.posterior_quantiles(EVENTS, TOTAL, shares[:, None])
    assert_allclose(quantiles.T, [x.quantiles(shares) for x in right], 1e-4)


@pytest.mark.parametrize("variance", [0.02, 0.6, 20.0])
def test_the_stables_recursion_agrees_with_zolotarevs_integral(variance):
    frailty, b = DISTRIBUTIONS["stable"](variance), np.linspace(-100, 12, 100_001)
    events, total = np.array([0, 2, 40, 300]), np.array([0.3, 1.5, 10.0, 100.0])
    logs = frailty.density.log_density(b) + np.outer(events, b) - np.outer(total, np.exp(b))
    # The density lacks its constant, which cancels in differences.
    integrals = logsumexp(logs, axis=1)
    assert_allclose(np.diff(integrals), np.diff(frailty.psi(events, total)), atol=1e-6)


@pytest.mark.parametrize("variance", [0.01, 0.7, 60.0])
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_derivatives_are_differences(name, variance):
    events, total, frailty = EVENTS[:-2], TOTAL[:-2], DISTRIBUTIONS[name]()

    def psi(by_variance=1.0, by_total=1.0):
        moved = replace(frailty, variance=variable(0, variance * by_variance))
        return moved.psi(events, variable(1, total * by_total))

    at, step = psi(), 1e-5
    for index, (name, size) in enumerate([("by_variance", variance), ("by_total", total)]):
        up, down = (psi(**{name: 1 + sign * step}) for sign in (1, -1))
        assert_allclose(slope_of(at, index) * size, (up.value - down.value) / 2 / step, 1e-6, 1e-8)
        for other in range(index + 1):
            change = (slope_of(up, other) - slope_of(down, other)) / 2 / step
            assert_allclose(slope_of(at, other, index) * size, change, 1e-5, 1e-6)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_no_spread_is_no_frailty(name):
    none, events, total = DISTRIBUTIONS[name](0.0), EVENTS[:-2], TOTAL[:-2]
    assert_allclose(none.psi(events, total), -total, 1e-12, 1e-13)
    mean, sd = none.posterior_moments(events, total)
    assert_allclose([mean, sd], [[1] * 6, [0] * 6], atol=1e-5)
    assert (none.posterior_quantiles(events, total, np.array([[0.1]])) == 1).all()
    assert (none.kendall_tau(np.ones(1)), none.median_hazard_ratio) == (0, pytest.approx(1))
    # The solver reads this slope to decide whether to leave the bound.
    events, total, step = events[[0, 2, 5]], total[[0, 2, 5]], 1e-7
    slope = slope_of(replace(none, variance=variable(0, 0.0)).psi(events, total), 0)
    assert_allclose(slope, (replace(none, variance=step).psi(events, total) + total) / step, 1e-3)


@pytest.mark.parametrize("variance", [0.0, 0.7, 100.0])
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_cluster_that_was_never_at_risk_adds_nothing(name, variance):
    frailty = DISTRIBUTIONS[name](variable(0, variance))
    psi = frailty.psi(np.array([0, 2]), variable(1, np.array([0.0, 1.0])))
    assert_allclose([psi.value[0], psi.first[0][0], psi.second[0, 0][0]], 0, atol=1e-12)
    assert np.isfinite(np.hstack([*psi.first.values(), *psi.second.values()])).all()


@pytest.mark.parametrize(("name", "variance"), KNOWN)
def test_the_margin_is_the_laplace_transform(name, variance):
    margin, u = Averaged(DISTRIBUTIONS[name](variance)), np.array([1e-3, 0.5, 30.0, 2e3])
    right = [Posterior(name, variance, 0, each) for each in u]
    assert_allclose(margin.hazard(u), [-x.psi for x in right], 1e-7)
    assert_allclose(np.exp(margin.log_slope(u)), [x.mean for x in right], 1e-7)
    assert_allclose(margin.exposure(margin.hazard(u)), u, 1e-8)
    for function in (margin.hazard, margin.exposure):
        assert function(np.array([0, np.inf])).tolist() == [0, np.inf]


@pytest.mark.parametrize("variance", [0.3, 8.0])
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_draws_have_the_reported_tau_and_median_ratio(name, variance):
    frailty, rng, n = DISTRIBUTIONS[name](variance), np.random.default_rng(0), 40_000
    z, limit = frailty.sample(n, rng), 4 / np.sqrt(n)  # four standard errors, at the least
    lives = rng.exponential(size=(2, n)) / z
    assert stats.kendalltau(*lives)[0] == pytest.approx(
        frailty.kendall_tau(np.ones(1))[0], abs=limit
    )
    ratios = np.abs(np.diff(np.log(z).reshape(-1, 2)))
    assert np.mean(ratios < np.log(frailty.median_hazard_ratio)) == pytest.approx(0.5, abs=limit)
    assert stats.kstest(Averaged(frailty).hazard(lives[0]), "expon").pvalue > 1e-4
