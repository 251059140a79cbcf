"""The derivatives of the second stage's pairs, against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.estimation.two_stage.search import Surface
from tests.helpers import fit, small_sample


@pytest.mark.parametrize("corr", ["exchangeable", "ar1"])
def test_derivatives_away_from_the_peak(monkeypatch, corr):
    surfaces, peak = [], Surface.peak
    monkeypatch.setattr(Surface, "peak", lambda self: surfaces.append(self) or peak(self))
    fit(small_sample(), frailty="gamma", corr=corr)
    y, evaluate = np.array([0.7, 1.5]), surfaces[0].evaluate
    pairs = [[evaluate(y + sign * 1e-5 * unit, 2).excess for sign in (1, -1)] for unit in np.eye(2)]
    found = evaluate(y, 2).excess
    assert_allclose(found.gradient, [(a.value - b.value) / 2e-5 for a, b in pairs], 1e-6)
    assert_allclose(found.hessian, [(a.gradient - b.gradient) / 2e-5 for a, b in pairs], 1e-6)
