"""A pair's likelihood, against differences of the joint survival in exact arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import dblquad

from marginal_frailty.model.correlated_gamma import Gamma
from marginal_frailty.model.frailty import EXACT, Member
from marginal_frailty.model.jets import slope_of, variable


def exact_excess(rho, theta, hazards, widths):
    """A width is None for a censored member."""

    def survival(x, y):
        a, b = (theta * x).exp() - 1, (theta * y).exp() - 1
        return (1 + a + b + (1 - rho) * a * b) ** (-1 / theta)

    ends = [[(h, 1), *([(h + w, -1)] if w else [])] for h, w in zip(hazards, widths, strict=True)]
    joint = sum(s * t * survival(x, y) for x, s in ends[0] for y, t in ends[1])
    first, second = (sum(s * (-x).exp() for x, s in own) for own in ends)
    return (joint / first / second).ln()


def found_excess(rho, theta, hazards, widths, *, as_intervals):
    members = [
        Member(
            h,
            np.array([w is not None]),
            np.array([max(np.log(w or 1.0), EXACT)]) if as_intervals else None,
        )
        for h, w in zip(hazards, widths, strict=True)
    ]
    return Gamma(theta).excess(*members, rho)


def decimals(values):
    return [None if x is None else Decimal(x) for x in values]


KINDS = [
    *[(a, b) for a in (None, 1e-30) for b in (None, 1e-30)],
    (0.4, None),
    (1e-30, 0.7),
    (0.3, 2.0),
    (1e-9, 1e-7),
]


@pytest.mark.parametrize("widths", KINDS, ids=str)
@pytest.mark.parametrize(("rho", "theta"), [(0.6, 2.5), (0.0, 1.0), (0.99, 40.0), (0.5, 1e-3)])
def test_value_and_derivatives(widths, rho, theta):
    with localcontext(prec=160):
        at, h = (
            np.array(decimals([rho, theta, 0.5, 0.8])),
            np.eye(4, dtype=object) / Decimal(10**20),
        )

        def exact(x):
            return exact_excess(x[0], x[1], x[2:], decimals(widths))

        value = float(exact(at))
        slopes = [float((exact(at + e) - exact(at - e)) * 10**20 / 2) for e in h]
        bends = {
            (i, j): float(
                sum(s * t * exact(at + s * h[i] + t * h[j]) for s in (1, -1) for t in (1, -1))
                * 10**40
                / 4
            )
            for i in range(2)
            for j in range(i, 4)
        }
    for as_intervals in {True, any(w and w > 1e-30 for w in widths)}:
        x = [variable(i, np.array([float(each)])) for i, each in enumerate(at)]
        found = found_excess(x[0], x[1], x[2:], widths, as_intervals=as_intervals)
        assert_allclose(found.value, value, rtol=1e-10, atol=2e-9)
        assert_allclose([np.sum(slope_of(found, i)) for i in range(4)], slopes, 1e-8, 1e-8)
        assert_allclose(
            [np.sum(slope_of(found, *key)) for key in bends], [*bends.values()], 1e-6, 1e-6
        )


@pytest.mark.parametrize("widths", KINDS, ids=str)
@pytest.mark.parametrize("rho", [1.0, 1 - 1e-12])
@pytest.mark.parametrize("hazards", [(9.0, 9.0), (0.0, 8.0), (8.2, 7.9)], ids=str)
def test_extreme_dependence_neither_overflows_nor_cancels(widths, rho, hazards):
    with localcontext(prec=480):
        expected = float(exact_excess(*decimals([rho, 100]), decimals(hazards), decimals(widths)))
    for as_intervals in {True, any(w and w > 1e-30 for w in widths)}:
        x = [variable(2 + i, np.array([each])) for i, each in enumerate(hazards)]
        found = found_excess(rho, variable(1, 100.0), x, widths, as_intervals=as_intervals)
        assert_allclose(found.value, expected, rtol=1e-9, atol=1e-9)
        assert all(np.isfinite(x).all() for x in [*found.first.values(), *found.second.values()])


@pytest.mark.parametrize(("rho", "theta"), [(0.3, 1.0), (0.9, 4.0), (0.5, 0.2)])
def test_kendall_tau_is_the_double_integral(rho, theta):
    def integrand(u, v):
        a, b = u**-theta - 1, v**-theta - 1
        slopes = (1 + (1 - rho) * a) * (1 + (1 - rho) * b) * (u * v) ** (-theta - 1)
        return slopes * (1 + a + b + (1 - rho) * a * b) ** (-2 / theta - 2)

    expected = 1 - 4 * dblquad(integrand, 0, 1, 0, 1, epsabs=1e-10)[0]
    assert_allclose(
        Gamma(theta).kendall_tau(np.array([rho, 0, 1])), [expected, 0, theta / (theta + 2)], 1e-7
    )


def test_kendall_tau_of_the_paper_has_a_closed_form():
    rho = np.array([0.05, 0.5, 0.999999])
    closed = 1 - 2 * (rho + (1 - rho) ** 2 * np.log1p(-rho)) / (3 * rho**2)
    assert_allclose(Gamma(1.0).kendall_tau(rho), closed, rtol=1e-11)
