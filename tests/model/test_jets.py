"""Derivatives carried through formulas, against differences in exact arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.model import special
from marginal_frailty.model.jets import slope_of, value_of, variable, where

STEP = Decimal("1e-40")


def exact_derivatives(function, point):
    """Return the value, gradient and Hessian, by differences with 520 digits."""
    with localcontext(prec=520):
        at, axes = np.array([Decimal(x) for x in point]), np.eye(len(point), dtype=object) * STEP
        gradient = [(function(*at + h) - function(*at - h)) / (2 * STEP) for h in axes]
        hessian = [
            [
                sum(s * t * function(*at + s * h + t * g) for s in (1, -1) for t in (1, -1))
                / (4 * STEP**2)
                for g in axes
            ]
            for h in axes[:2]
        ]
        return float(function(*at)), np.array(gradient, float), np.array(hessian, float)


def jet_derivatives(function, point):
    found = function(*(variable(i, np.array([x])) for i, x in enumerate(point)))
    n = len(point)
    gradient = [np.sum(slope_of(found, i)) for i in range(n)]
    hessian = [[np.sum(slope_of(found, *sorted([i, j]))) for j in range(n)] for i in range(n)[:2]]
    return value_of(found)[0], np.array(gradient), np.array(hessian)


def test_every_rule():
    def formula(x, y, z):
        return np.log1p(x * y) / np.sqrt(z) - np.expm1(-x) * (2 - np.log(y)) + 3 / np.exp(z) ** 3

    def exact(x, y, z):
        return (1 + x * y).ln() / z.sqrt() - ((-x).exp() - 1) * (2 - y.ln()) + 3 / z.exp() ** 3

    point = [0.3, 1.7, 0.9]
    pairs = zip(jet_derivatives(formula, point), exact_derivatives(exact, point), strict=True)
    for found, expected in pairs:
        assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize("x", [-900, -45, -3, -0.051, -0.049, -1e-9, 1e-4, 0.049, 0.051, 2, 6])
@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (special.log_exprel, lambda x: ((x.exp() - 1) / x).ln()),
        (special.log_risk, lambda x: (1 - (-x.exp()).exp()).ln()),
        (special.softplus, lambda x: (1 + x.exp()).ln()),
        (special.log_softplus, lambda x: (1 + x.exp()).ln().ln()),
    ],
)
def test_special_functions_keep_their_digits(function, exact, x):
    pairs = zip(jet_derivatives(function, [x]), exact_derivatives(exact, [x]), strict=True)
    for found, expected in pairs:
        assert_allclose(found, expected, rtol=1e-11, atol=1e-14)


def test_a_branch_not_taken_may_be_infinite():
    x = variable(0, np.array([0.0, 2.0]))
    with np.errstate(all="ignore"):
        found = where(x.value > 0, np.log(x), 3 * x)
    assert slope_of(found, 0).tolist() == [3, 0.5]
    assert slope_of(found, 0, 0).tolist() == [0, -0.25]


def test_a_function_without_a_rule_is_named():
    with pytest.raises(TypeError, match=r"numpy\.sin"):
        np.sin(variable(0, 1.0))


def test_an_array_that_gains_a_jet_in_place_becomes_one():
    total = before = np.ones(2)
    total += 3.0 * variable(0, np.array([1.0, 2.0]))
    assert value_of(total).tolist() == [4, 7]
    assert np.all(slope_of(total, 0) == 3)
    assert before.tolist() == [1, 1]
