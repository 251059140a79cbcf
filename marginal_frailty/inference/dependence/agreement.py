"""Making each interval of the dependence agree with the test that is printed beside it.

A test and an interval may rest on different statistics, which can disagree in a borderline case.
The test then decides whether the interval holds the null value.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.fitted.dependence_intervals import DependenceIntervals
from marginal_frailty.estimation.fitted.fitted_model import FittedModel


def with_rho_agreeing(
    model: FittedModel, found: DependenceIntervals, alpha: float
) -> DependenceIntervals:
    """Let each rho's interval leave out 0 just when its one-sided p is below ``alpha / 2``.

    The intervals are read from ``found.base``, and returned in the user's units too.
    """
    dependence = model.dependence
    assert dependence is not None
    assert found.base is not None
    # Only at a typical gap is the estimate's error about normal.
    base, power = found.base.copy(), (dependence.typical_gap or dependence.unit) / dependence.unit
    at_gap = base[:, 0] ** power
    lower = _end(0.0, dependence.base**power, at_gap, found.p_independent, alpha)
    moved = (lower != at_gap) & ~np.isnan(lower)
    base[moved, 0] = lower[moved] ** (1.0 / power)
    return replace(found, rho=base ** (1.0 / dependence.unit), base=base)


def with_variance_agreeing(
    model: FittedModel, found: DependenceIntervals, alpha: float
) -> DependenceIntervals:
    """Do the same for a shared frailty's variance."""
    lower = _end(0.0, model.frailty.variance, found.variance[0], found.p_no_frailty, alpha)
    return replace(found, variance=np.array([lower, found.variance[1]]))


def with_two_stages_agreeing(
    model: FittedModel, found: DependenceIntervals, alpha: float
) -> DependenceIntervals:
    """Do the same for rho, Kendall's tau and the variance of correlated gamma frailties."""
    estimate, tau, variance = model.frailty.variance, found.tau.copy(), found.variance.copy()
    if model.settings.rho is None:
        found = with_rho_agreeing(model, found, alpha)
        variance[0] = _end(1.0, estimate, variance[0], found.p_exponential, alpha)
    else:
        side = int(estimate < 1)
        variance[side] = _end(1.0, estimate, variance[side], found.p_exponential / 2.0, alpha)
        variance[0] = _end(0.0, estimate, variance[0], found.p_independent.min(), alpha)
    taus = model.frailty.kendall_tau(model.rho)
    tau[:, 0] = _end(0.0, taus, tau[:, 0], found.p_independent, alpha)
    return replace(found, tau=tau, variance=variance)


def _end(
    null: float, estimate: Floats | float, end: Floats, p: Floats | float, alpha: float
) -> Floats:
    """Return the end of an interval on the side of ``null``, given the one-sided ``p`` of that.

    Where it must move off ``null``, it goes to Miettinen's test-based limit.
    """
    z, critical = -ndtri(np.maximum(p, 1e-300)), -ndtri(alpha / 2)
    excluded = (end - null) * (estimate - null) > 0
    by_test = null + (estimate - null) * (1.0 - critical / np.maximum(z, critical))
    return np.where(np.isnan(z + end) | (excluded == (z > critical)), end, by_test)
