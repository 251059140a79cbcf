"""The shared frailty's term against an integral, and its derivatives against differences."""

import numpy as np
import pytest
from scipy import integrate, stats

from marginal_frailty.model.distributions.gamma import SharedGamma
from marginal_frailty.model.likelihood.shared_clusters import (
    Shared,
    share_at,
    variance_at,
)
from marginal_frailty.model.special import log1p_ratio

CLUSTER = np.array([1, 0, 1, 2, 0, 1])
TERM = Shared(SharedGamma(), CLUSTER, np.array([0, 3, 1]), np.array([1.0, 0.5, 2.0]))
U = np.array([[0.9, 0.4, 2.0, 0.01, 0.3, 1.1], [0.2, 0.0, 1.5, 0.0, 0.1, 0.0]])


@pytest.mark.parametrize("theta", [0.05, 1.0, 3.0])
def test_the_term_is_the_integral_over_the_frailty(theta):
    density, totals = stats.gamma(1 / theta, scale=theta).pdf, np.bincount(CLUSTER, U[0] - U[1])
    integrals = [
        integrate.quad(lambda w, d=d, u=u: w**d * np.exp(-w * u) * density(w), 0, np.inf)[0]
        for d, u in zip(TERM.n_events, totals, strict=True)
    ]
    found = TERM(U, np.array([share_at(theta)])).value
    np.testing.assert_allclose(found, TERM.weight @ np.log(integrals), 1e-7)


def test_without_a_frailty_the_term_is_coxs():
    assert TERM(U[:1], np.zeros(1)).value == pytest.approx(-TERM.weight[CLUSTER] @ U[0], 1e-15)


@pytest.mark.parametrize("points", [1, 2])
@pytest.mark.parametrize("share", [0.0, 0.01, 0.6])
def test_derivatives(share, points):
    u, rho, h = U[:points], np.array([share]), 1e-6
    x = np.random.default_rng(0).normal(size=u.shape)
    terms = TERM(u, rho)
    up, down = (TERM(u * np.exp(s * x), rho) for s in (h, -h))
    close = {"rtol": 1e-6, "atol": 1e-8}
    np.testing.assert_allclose((terms.gradient * x).sum(), (up.value - down.value) / h / 2, **close)
    np.testing.assert_allclose(terms.hessian(x), (up.gradient - down.gradient) / h / 2, **close)
    up, down = TERM(u, rho + h), TERM(u, rho - h)
    np.testing.assert_allclose(
        terms.dependence_gradient.sum(), (up.value - down.value) / h / 2, **close
    )
    for found, name in (
        (terms.dependence_curvature, "dependence_gradient"),
        (terms.dependence_cross[0], "gradient"),
    ):
        np.testing.assert_allclose(
            found, (getattr(up, name) - getattr(down, name)) / h / 2, **close
        )


def test_the_series_meets_the_formula():
    below, above = np.array(log1p_ratio(np.array([0.02 - 1e-13, 0.02 + 1e-13]))).T
    np.testing.assert_allclose(below, above, 1e-11)
    np.testing.assert_array_equal(np.ravel(log1p_ratio(np.zeros(1))), [1, -1 / 2, 2 / 3])


@pytest.mark.parametrize("variance", [0.0, 0.3, 7.0, 100.0])
def test_the_solvers_scale_is_undone(variance):
    assert variance_at(share_at(variance))[0] == pytest.approx(variance, 1e-13)


def test_the_median_hazard_ratio_is_that_of_drawn_frailties():
    one, other = np.random.default_rng(0).gamma(1 / 0.7, size=(2, 400_000))
    drawn = np.median(np.maximum(one / other, other / one))
    assert SharedGamma(0.7).median_hazard_ratio == pytest.approx(drawn, 0.01)
    assert (SharedGamma(1.0).median_hazard_ratio, SharedGamma(0.0).median_hazard_ratio) == (
        pytest.approx(3.0),
        1.0,
    )
