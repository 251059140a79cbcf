"""The exact likelihood of AR(1) clusters, against permanents and other recursions."""

from math import lgamma

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import simulate
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.model.clusters.chain import chain_posteriors
from marginal_frailty.model.clusters.heights import Lattice, count_states
from marginal_frailty.model.clusters.shared_effect import batches
from marginal_frailty.model.likelihood import whole_ar1
from marginal_frailty.model.likelihood.whole_ar1 import Chained
from marginal_frailty.model.likelihood.whole_exchangeable import Full
from tests.helpers import fit
from tests.reference.dense import frailty_moment

PATTERNS = ["1", "0110101", "00", "11111", "010", "1001", "0"]
CLUSTER = np.repeat(np.arange(len(PATTERNS)), [len(each) for each in PATTERNS])
EVENT = np.array([mark == "1" for mark in "".join(PATTERNS)])
WEIGHT = 1.0 + CLUSTER % 3
RNG = np.random.default_rng(0)
U, X = RNG.exponential(size=len(EVENT)) * (np.arange(len(EVENT)) != 4), RNG.normal(size=len(EVENT))
POWER = RNG.choice([1.0, 1.0, 2.0, 3.5], len(EVENT))


def chained(u, rho, cluster=CLUSTER, event=EVENT, weight=WEIGHT, power=POWER, factor=None):
    links = PairCorrelation(power=power, factor=factor)
    return Chained(cluster, event, weight, links)(u[None], np.array([rho]))


def one_chain(u, rho, event, power=1.0):
    ones = np.ones(len(u))
    return chained(u, rho, np.zeros(len(u), int), event, ones, power * ones)


def dense(u, links):
    """Return each cluster's weighted log-likelihood, from the permanent."""
    values = []
    for code in range(len(PATTERNS)):
        rows = np.flatnonzero(code == CLUSTER)
        matrix = [[links[min(j, k) + 1 : max(j, k) + 1].prod() for j in rows] for k in rows]
        moment = frailty_moment(u[rows], np.flatnonzero(EVENT[rows]), np.array(matrix))
        values.append(WEIGHT[rows[0]] * np.log(moment))
    return np.array(values)


@pytest.mark.parametrize("factor", [None, np.linspace(0.2, 1, len(U))], ids=["plain", "factors"])
@pytest.mark.parametrize("rho", [0.02, 0.6, 1.0])
def test_every_derivative_is_that_of_the_permanent(rho, factor):
    def slopes(u, rho):
        def at(u, rho):
            return 1e30 * dense(u, rho**POWER * (1 if factor is None else factor)).imag

        in_u = [at(u * (1 + 1e-30j * e), rho).sum() for e in np.eye(len(u))]
        return np.append(in_u, at(u, rho + 1e-30j))

    def by_cluster(values):
        return np.bincount(CLUSTER, values[0])

    found, h = chained(U, rho, factor=factor), 1e-5
    assert_allclose(found.value, dense(U, rho**POWER * (1 if factor is None else factor)).sum())
    gradient = np.append(found.gradient, by_cluster(found.dependence_gradient))
    assert_allclose(gradient, slopes(U, rho), 1e-10, 1e-12)
    product = (slopes(U * np.exp(h * X), rho) - slopes(U * np.exp(-h * X), rho)) / (2 * h)
    assert_allclose(found.hessian(X[None])[0], product[: len(U)], 1e-7, 1e-8)
    in_rho = np.append(found.dependence_cross, by_cluster(found.dependence_curvature))
    assert_allclose(in_rho, (slopes(U, rho + h / 10) - slopes(U, rho - h / 10)) * 5 / h, 1e-6, 1e-7)


@pytest.mark.parametrize("rho", [0.0, 1e-200, 1e-40, 1e-13])
def test_nothing_cancels_next_to_zero(rho):
    found, near = chained(U, rho), chained(U, 1e-7)
    assert_allclose(found.value, -WEIGHT @ ((1 + EVENT) * np.log1p(U)))
    residual = EVENT - (1 + EVENT) * U / (1 + U)
    closest = (np.diff(CLUSTER) == 0) & (POWER[1:] == 1)
    assert_allclose(
        found.dependence_gradient.sum(), (WEIGHT * residual)[1:] * closest @ residual[:-1]
    )
    assert_allclose(found.dependence_curvature.sum(), near.dependence_curvature.sum(), 1e-5)
    assert_allclose(found.dependence_cross, near.dependence_cross, 1e-5, 1e-5)


def test_a_fractional_power_has_no_slope_at_zero():
    found = one_chain(U[:2], 0.0, np.ones(2, bool), power=1.01)
    assert_allclose(
        [found.dependence_gradient.sum(), found.dependence_curvature.sum()], 0, atol=1e-12
    )


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e12])
@pytest.mark.parametrize("rho", [0.3, 0.999])
def test_mean_frailties_along_sixty_events_are_the_posteriors(rho, scale):
    u, event = scale * np.random.default_rng(1).exponential(size=80), np.arange(80) % 4 > 0
    means, links = np.empty(80), np.full(80, rho)
    for rows, mixture in chain_posteriors(np.array([80]), links, np.log1p(u), event, u > 0, 1.0):
        means[rows] = mixture.moments()[0]
    assert_allclose(-one_chain(u, rho, event).gradient[0] / u, means, 1e-9)


def test_a_chain_of_fifteen_hundred_events_is_exchangeable_at_one():
    rng = np.random.default_rng(2)
    u, x, event = rng.exponential(size=1600), rng.normal(size=(1, 1600)), np.arange(1600) < 1500
    found, ones = one_chain(u, 1.0, event), np.ones(1600)
    shared = Full(list(batches(np.zeros(1600, int), event)), event, ones)(u[None], ones[:1])
    assert_allclose(found.value, lgamma(1501) - 1501 * np.log1p(u.sum()), 1e-12)
    assert_allclose(found.gradient, shared.gradient, 1e-8)
    assert_allclose(found.hessian(x), shared.hessian(x), 1e-6, 1e-8)


def test_a_long_gap_splits_a_long_chain():
    # The paths that cross the gap at height 0 are under 1e-308 of those that reach it.
    u, event, power = np.full(2200, 0.5), np.ones(2200, bool), np.full(2200, 1e-9)
    power[1100] = 1e9
    half = one_chain(u[:1100], 0.5, event[:1100], 1e-9)
    assert_allclose(one_chain(u, 0.5, event, power).value, 2 * half.value, 1e-12)


def long_chain(**options):
    rng, n = np.random.default_rng(1), 400
    links, event = PairCorrelation(power=np.ones(n)), rng.random(n) < 0.7
    u = rng.exponential(size=(1, n))
    return Chained(np.zeros(n, int), event, np.ones(n), links, **options), u


def test_a_ceiling_on_the_heights_changes_nothing(monkeypatch):
    rhos = [np.array([rho]) for rho in (0.5, 0.999, 1.0, 0.9, 0.0)]
    chain, u = long_chain()
    found = [chain(u, rho) for rho in rhos]
    monkeypatch.setattr(whole_ar1, "_LOWEST_CEILING", 400)
    for rho, one in zip(rhos, found, strict=True):
        other = long_chain()[0](u, rho)
        for name in ("value", "gradient", "dependence_gradient", "dependence_cross"):
            assert_allclose(getattr(one, name), getattr(other, name), 1e-9, 1e-9)
        assert_allclose(one.dependence_curvature.sum(), other.dependence_curvature.sum(), 1e-7)
        assert_allclose(one.hessian(u), other.hessian(u), 1e-9, 1e-9)


def test_only_a_rho_that_needs_too_many_heights_is_refused(monkeypatch):
    monkeypatch.setattr(whole_ar1, "_FEW_STATES", 0)
    chain, u = long_chain(max_pairs=60_000)
    assert np.isfinite(chain(u, np.array([0.95])).value)
    with pytest.raises(ValueError, match=r"correlation of 1 .* over the limit of 60,000"):
        chain(u, np.ones(1))


@pytest.mark.parametrize("ceiling", [1, 2, 9])
def test_the_states_are_counted_without_laying_them_out(ceiling):
    states = Lattice.of(CLUSTER, EVENT, ceiling).height
    assert count_states(np.bincount(CLUSTER[EVENT]), ceiling) == len(states)


@pytest.mark.parametrize(
    ("censoring", "max_pairs", "advice"),
    [
        (None, 400_000, "Use corr='independence'"),
        (3.64, 450_000, "Use likelihood='full' unless rho is above 0.99, or"),
        (0.6, 400_000, "Use likelihood='full' or"),
    ],
)
def test_whole_chains_are_advised_only_where_they_fit(censoring, max_pairs, advice, monkeypatch):
    monkeypatch.setattr(whole_ar1, "_FEW_STATES", 0)
    df = simulate(1, cluster_size=1000, corr="ar1", censoring=censoring, seed=1)
    df = pd.concat([df, df[:2].assign(cluster=1), df[2:4].assign(cluster=2)], ignore_index=True)
    options = {"corr": "ar1", "rho": 0.99, "fit_options": {"max_pairs": max_pairs}}
    with pytest.raises(ValueError, match=advice):
        fit(df, **options)
    if "full" in advice:
        assert fit(df, likelihood="full", **options).converged_
