"""The margins' formulas."""

from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.model.margin import as_margin
from tests.model.test_jets import exact_derivatives, jet_derivatives


@pytest.mark.parametrize("width", [1e-13, 1e-3, 3e-3, 5.0])
def test_the_mean_slope_does_not_cancel(width):
    def exact(low, high):
        return (((1 + 2 * high) / (1 + 2 * low)).ln() / (Decimal(2) * (high - low))).ln()

    point = [1.0, 1.0 + width]
    found = jet_derivatives(as_margin(2).log_mean_slope, point)
    for own, expected, rtol in zip(
        found, exact_derivatives(exact, point), [1e-12, 1e-9, 1e-6], strict=True
    ):
        assert_allclose(own, expected, rtol=rtol)


@pytest.mark.parametrize("margins", ["odds", "hazards", 0.3])
def test_exposure_undoes_hazard(margins):
    margin, u = as_margin(margins), np.array([0, 1e-12, 0.5, 80])
    assert_allclose(margin.exposure(margin.hazard(u)), u, rtol=1e-13)


@pytest.mark.parametrize("margins", ["hazard", -1, np.nan, np.inf, True, None, [1]], ids=str)
def test_other_margins_are_refused(margins):
    with pytest.raises(ValueError, match="margins must be 'odds', 'hazards' or a number"):
        as_margin(margins)
