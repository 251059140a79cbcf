"""Survival averaged over a normal variable, against adaptive quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

from marginal_frailty.model.mixed.normal_average import NormalAverage

SD = np.array([0.0, 0.01, 0.5, 1.5, 4.0])


def hazard(u, sd):
    def mean(function):
        values = lambda z: function(-u * np.exp(sd * z)) * norm.pdf(z)  # noqa: E731
        return quad(values, -14, 14, epsabs=0, epsrel=1e-12, points=[-6, -3, 0, 3])[0]

    return -np.log1p(mean(np.expm1)) if u < 1 else -np.log(mean(np.exp))


@pytest.mark.parametrize("u", [1e-12, 0.3, 30.0])
def test_hazard_slope_and_inverse(u):
    margin, at = NormalAverage(SD), np.full(len(SD), u)
    found, slope = margin.with_slope(at)
    assert_allclose(found, [hazard(u, sd) for sd in SD], 1e-7)
    assert_allclose(
        slope, (margin.hazard(at * 1.00001) - margin.hazard(at * 0.99999)) / 2e-5 / u, 1e-7
    )
    assert_allclose(margin.exposure(found), at, 1e-10)


def test_the_ends_stay():
    ends, margin = np.array([0.0, np.inf]), NormalAverage(np.ones(1))
    assert margin.hazard(ends).tolist() == margin.exposure(ends).tolist() == [0.0, np.inf]
