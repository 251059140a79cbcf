"""Posterior gamma frailties of any variance, against brute force."""

from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import gamma

from marginal_frailty.model.clusters.chain import chain_posteriors
from marginal_frailty.model.clusters.exchangeable import centres
from marginal_frailty.model.clusters.permanent import general_posteriors
from tests.reference.gamma_clusters import exchangeable_moment, moment

HAZARD = np.array([0.3, 1.2, 1.2, 0.05, 0.0])  # the last member is a newcomer
EVENT = np.array([True, True, False, True, False])
LATER = np.array([0.0, 0.01, 0.7, 1.5])
GAPS = np.abs(np.subtract.outer(*[[0, 1, 1.5, 3, 4]] * 2))


def newcomer(found, hazards):
    _, curve = next(found.newcomer_hazards(np.zeros(1, dtype=int)))
    return curve(np.array(hazards, float)[:, None])[:, 0]


def brute_force(hazard, correlation, variance):
    """Return each member's mean and standard deviation, and the newcomer's hazards."""
    failed, rows = [0, 1, 3], []
    base = moment(hazard, failed, correlation, variance)
    for j in range(5):
        mean, square = (moment(hazard, failed + [j] * k, correlation, variance) for k in (1, 2))
        rows.append([mean / base, (square / base - (mean / base) ** 2).sqrt()])
    later = [moment([*hazard[:4], h], failed, correlation, variance) for h in LATER]
    return np.array(rows, float).T, [-float((each / base).ln()) for each in later]


def centre(hazard, event, rho, variance):
    cluster = np.zeros(len(hazard), int)
    return next(centres(cluster, np.array([rho]), hazard, event, variance))[2]


def from_mixtures(found):
    moments = np.empty((2, 5))
    for rows, mixture in found:
        moments[:, rows] = mixture.moments()
        if rows[-1] == 4:
            later = mixture.cumulative_hazard(LATER[:, None])[:, -1]
    return moments, later


def exchangeable(hazard, rho, variance):
    found = centre(hazard, EVENT, rho, variance)
    return found.member_moments(), newcomer(found, LATER)


def chain(hazard, rho, variance):
    link, everyone = np.append(0, rho ** np.diag(GAPS, 1)), np.ones(5, bool)
    return from_mixtures(chain_posteriors(np.array([5]), link, hazard, EVENT, everyone, variance))


def general(hazard, correlation, variance):
    rows, roots, everyone = np.arange(5)[None], np.sqrt(correlation)[None], np.ones(5, bool)
    return from_mixtures(general_posteriors(rows, roots, hazard, EVENT, everyone, variance))


def assert_same(found, expected, rtol=1e-8):
    assert_allclose(found[0], expected[0], rtol=rtol, atol=1e-300)
    assert_allclose(found[1], expected[1], rtol=rtol, atol=1e-12)


@pytest.mark.parametrize("variance", [1e-5, 0.6, 9.0, 100.0])
@pytest.mark.parametrize("rho", [0.0, 0.55, 1.0])
def test_every_method_against_the_sum_over_permutations(rho, variance):
    for method, correlation in [(exchangeable, rho ** np.sign(GAPS)), (chain, rho**GAPS)]:
        expected = brute_force(HAZARD, correlation, variance)
        assert_same(method(HAZARD, rho, variance), expected)
        assert_same(general(HAZARD, correlation, variance), expected)


@pytest.mark.parametrize("variance", [3.0, 100.0])
def test_identical_twins_among_other_relatives(variance):
    ward = np.array([0, 1, 1, 0, 1])
    correlation = np.where(ward == ward[:, None], 1.0, 0.3)
    assert_same(general(HAZARD, correlation, variance), brute_force(HAZARD, correlation, variance))


@pytest.mark.parametrize("rho", [0.5, 1 - 1e-12, 1.0])
def test_loads_beyond_the_range_of_floats(rho):
    hazard, later = 30 * HAZARD, np.array([0.0, 1.0, 36.0, 50.0])
    joint = [exchangeable_moment([*hazard[:4], h], [0, 1, 3], rho, 100.0) for h in later]
    expected = [-float((each / joint[0]).ln()) for each in joint]
    found = centre(hazard, EVENT, rho, 100.0)
    assert_allclose(newcomer(found, later), expected, rtol=1e-9)
    assert np.isfinite([*found.member_moments()]).all()
    assert np.isfinite(found.effect_summary(0.05)).all()
    roots, last = np.sqrt(rho ** np.sign(GAPS))[None], np.arange(5) == 4
    ((_, mixture),) = general_posteriors(np.arange(5)[None], roots, hazard, EVENT, last, 100.0)
    # The root of 1 - 1e-12 keeps four digits of its distance from 1.
    assert_allclose(mixture.cumulative_hazard(later[:, None])[:, 0], expected, rtol=1e-4)
    link = np.array([0, 1, 1, 1, rho**2])
    ((_, mixture),) = chain_posteriors(np.array([5]), link, hazard, EVENT, last, 100.0)
    assert np.isfinite(mixture.cumulative_hazard(later[:, None])).all()


@pytest.mark.parametrize(
    ("rho", "variance", "scale"),
    [(0.5, 1e-5, 1), (0.9, 0.5, 1), (1e-3, 30, 1), (0.5, 100, 0.02), (1 - 1e-9, 100, 3), (0, 5, 1)],
)
def test_a_newcomer_to_a_large_centre(rho, variance, scale):
    hazard, event = scale * np.random.default_rng(1).exponential(size=90), np.arange(90) < 70
    later = [Decimal(0), Decimal("1e-12"), *LATER[1:]]
    joint = [exchangeable_moment([*hazard, h], range(70), rho, variance) for h in later]
    expected = [-float((each / joint[0]).ln()) for each in joint]
    found = centre(hazard, event, rho, variance)
    curve = newcomer(found, later)
    assert_allclose(np.exp(-curve), np.exp(-np.array(expected)), rtol=1e-7)
    # The hazard starts at the marginal one times the mean frailty.
    assert_allclose(found.effect_summary(0.05)[0], expected[1] / 1e-12, rtol=1e-7)


@pytest.mark.parametrize("variance", [1e-5, 0.5, 1.0, 13.0, 100.0])
@pytest.mark.parametrize("rho", [0.04, 0.81])
def test_intervals_of_the_effect_after_one_event(rho, variance):
    a, load = np.sqrt(rho), np.expm1(0.5)
    k = 1 / (1 + (1 - a) * load)
    rate = 1 + a * load * k
    weights = np.array([1 - a, a * k / rate]) / (1 - a + a * k / rate)
    parts = gamma(1 / variance + np.arange(2), scale=variance / rate)
    limits = [
        np.exp(brentq(lambda t, p=p: weights @ parts.cdf(np.exp(t)) - p, -700, 10, xtol=1e-13))
        for p in (0.025, 0.975)
    ]
    found = centre(np.array([0.5 / variance]), EVENT[:1], rho, variance).effect_summary(0.05)
    expected = 1 - a + a * np.array([weights @ parts.mean(), *limits])
    assert_allclose(found[:, 0], expected, rtol=1e-6)
