"""How a step moves the jumps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.model.baseline.step_basis import StepBasis
from marginal_frailty.model.baseline.step_grid import Grid


@pytest.mark.parametrize(("best", "factor"), [(0.1, 1.25), (2.0, 0.7)])
def test_newtons_step_for_one_jump_alone_is_exact(best, factor):
    # With r = exp(gap) - 1, log(1 - exp(-gap)) - gap / best peaks at r = best.
    ratio = best / factor
    newton = (1 / ratio - 1 / best) * ratio**2 / (1 + ratio)
    grid, ones = Grid(np.arange(2), np.array([0, 2]), np.ones(2)), np.ones(2)
    basis = StepBasis(grid, np.array([[0, 1]]), ones, False, ones.cumsum(), np.array([-1]))
    moved = basis.move(np.array([0.0, np.log1p(ratio)]), np.array([0.0, newton]))
    assert_allclose(moved, [0.0, np.log1p(best)], atol=1e-14)
