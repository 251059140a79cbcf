"""The second stage's likelihood of whole clusters, against brute force."""

from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.estimation.two_stage.excess import Request
from marginal_frailty.estimation.two_stage.whole_excess import WholeExcess
from tests.reference.gamma_clusters import decimals, digits, exchangeable_moment, moment

HAZARD = np.array([0.3, 1.2, 1.2, 0.0, 0.05])
STEP = Decimal("1e-14")


def by_arguments(excess):
    return lambda rho, variance, order: excess(Request(np.array([rho]), variance, order))


def one_cluster(hazard, n_events):
    n = len(hazard)
    return by_arguments(WholeExcess(np.zeros(n, int), np.arange(n) < n_events, np.ones(n), hazard))


@digits(70)
def by_differences(hazard, n_events, rho, variance):
    """Return the value, scores, Hessian, and cross derivatives along a fixed direction."""
    direction = np.cos(np.arange(len(hazard)))
    known = {}

    def excess(*moves):
        x, v, h = key = tuple(sum(moves, np.zeros(3, int)).tolist())
        if key not in known:
            r, theta = 1 - (1 - Decimal(rho)) * (-x * STEP).exp(), Decimal(variance) + v * STEP
            at = decimals(hazard) + h * STEP * decimals(direction)
            joint = exchangeable_moment(at, range(n_events), r, theta)
            known[key] = joint.ln() + at.sum() + theta * at[:n_events].sum()
        return known[key]

    units = np.eye(3, dtype=int)
    scores = [(excess(e) - excess(-e)) / (2 * STEP) for e in units[:2]]
    second = [
        [(excess(e, f) - excess(e) - excess(f) + excess()) / STEP**2 for f in units]
        for e in units[:2]
    ]
    return float(excess()), np.array(scores, float), np.array(second, float), direction


def assert_matches_differences(hazard, n_events, rho, variance):
    value, scores, second, direction = by_differences(hazard, n_events, rho, variance)
    found = one_cluster(hazard, n_events)(rho, variance, 3)
    # At a tiny variance the Hessian divides round-off by its square.
    noise = 1e-8 + 3e-15 * len(hazard) / variance**2
    assert_allclose(found.value, value, rtol=1e-11, atol=1e-9)
    assert_allclose(found.scores[:, 0], scores, rtol=1e-6, atol=1e-8)
    assert_allclose(found.hessian, second[:, :2], rtol=1e-6, atol=noise)
    assert_allclose(found.cross[:, 0] @ direction, second[:, 2], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("rho", [0.3, 1.0])
@pytest.mark.parametrize("variance", [0.4, 1.0, 7.0])
@pytest.mark.parametrize("n_events", [0, 1, 4])
def test_value_is_the_sum_over_permutations(rho, variance, n_events):
    joint = moment(HAZARD, range(n_events), np.where(np.eye(5), 1, rho), variance)
    expected = float(joint.ln()) + HAZARD.sum() + variance * HAZARD[:n_events].sum()
    assert_allclose(one_cluster(HAZARD, n_events)(rho, variance, 0).value, expected, rtol=1e-11)


@pytest.mark.parametrize("events", [(0, 0), (1, 0), (1, 1)])
def test_a_pair_has_the_pairwise_excess(events):
    hazard, rho, variance = np.array([0.7, 0.2]), 0.6, 3.0
    s, both = np.exp(-variance * hazard), events[0] * events[1]
    c, q = 1 - rho + rho * s, 1 - rho + rho * (s.sum() - s.prod())
    top = (c[::-1] ** events).prod() + both * variance * rho * s.prod()
    expected = np.log(top) - (1 / variance + sum(events)) * np.log(q)
    assert_allclose(one_cluster(hazard, sum(events))(rho, variance, 0).value, expected, rtol=1e-12)


@pytest.mark.parametrize("rho", [1e-6, 0.4, 1 - 1e-12, 1.0])
@pytest.mark.parametrize("variance", [1e-5, 0.5, 8.0, 100.0])
@pytest.mark.parametrize(("n_events", "scale"), [(0, 1), (2, 1), (5, 1), (3, 30)])
def test_derivatives_in_small_clusters(rho, variance, n_events, scale):
    assert_matches_differences(scale * HAZARD, n_events, rho, variance)


@pytest.mark.parametrize(
    ("n_events", "rho", "variance", "scale"),
    [
        (60, 0.5, 100.0, 1),
        (70, 0.5, 1e-5, 1),
        (70, 0.5, 0.02, 1),
        (70, 0.9, 0.5, 1),
        (70, 1e-3, 30.0, 1),
        (70, 0.5, 100.0, 0.02),
        (70, 1 - 1e-12, 100.0, 10),
        (70, 1.0, 100.0, 10),
        (240, 0.95, 3.0, 0.1),
    ],
)
def test_derivatives_in_large_clusters(n_events, rho, variance, scale):
    hazard = scale * np.random.default_rng(1).exponential(size=n_events + 10)
    assert_matches_differences(hazard, n_events, rho, variance)


@pytest.mark.parametrize(
    ("edge", "inside"), [((0.0, 4.0), (1e-13, 4.0)), ((0.6, 0.0), (0.6, 1e-7))]
)
def test_independence_gives_the_limits(edge, inside):
    found, near = (one_cluster(HAZARD, 3)(*at, 3) for at in (edge, inside))
    assert found.value == 0
    assert np.abs(found.scores).max() > 0.01
    assert_allclose(found.scores, near.scores, rtol=1e-4, atol=1e-6)
    assert_allclose(found.cross, near.cross, rtol=1e-4, atol=1e-6)
    assert np.isfinite(found.hessian).all()


@pytest.mark.parametrize("threads", [1, 2])
def test_weighted_clusters_add_up_at_every_order(threads):
    rng = np.random.default_rng(2)
    sizes, failed = [3, 1, 90, 2, 4000, 400, 7], [2, 1, 70, 0, 3000, 380, 7]
    hazards, weights = [rng.exponential(size=size) for size in sizes], rng.uniform(1, 3, 7)
    alone = [one_cluster(*each)(0.8, 0.7, 3) for each in zip(hazards, failed, strict=True)]
    cluster = np.repeat(np.arange(7), sizes)
    event = np.concatenate([np.arange(n) < d for n, d in zip(sizes, failed, strict=True)])
    together = by_arguments(
        WholeExcess(cluster, event, weights[cluster], np.concatenate(hazards), threads)
    )
    found = together(0.8, 0.7, 3)
    assert_allclose(found.value, weights @ [each.value for each in alone])
    assert_allclose(found.scores, weights * np.hstack([each.scores for each in alone]), atol=1e-8)
    assert_allclose(found.hessian, np.dstack([each.hessian for each in alone]) @ weights)
    cross = weights[cluster] * np.dstack([each.cross for each in alone])
    assert_allclose(found.cross, cross, atol=1e-8)
    for order, name in enumerate(["value", "gradient", "hessian"]):
        assert np.array_equal(getattr(together(0.8, 0.7, order), name), getattr(found, name))


def test_the_mixed_derivative_at_independence():
    excess = one_cluster(HAZARD, 3)
    below, above = (excess(0.0, variance, 1).gradient[0] for variance in (3.9999, 4.0001))
    assert_allclose(excess(0.0, 4.0, 2).hessian[0, 1], (above - below) / 2e-4, rtol=1e-6)
