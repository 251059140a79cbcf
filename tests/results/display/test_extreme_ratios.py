"""Ratios that are very near 1, or infinitely far from it."""

import numpy as np
import pytest
from lifelines.exceptions import ConvergenceWarning

from tests.helpers import fit, small_sample


def test_a_ratio_near_one_gets_the_digits_that_show_it(capsys):
    model = fit(small_sample().assign(z1=lambda d: 1000 * d.z1))
    model.print_summary()
    row = next(x for x in capsys.readouterr().out.splitlines() if x.startswith("z1")).split()
    right = model.summary.loc["z1", ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]]
    np.testing.assert_allclose(np.array(row)[[2, 4, 6]].astype(float) - 1, right - 1, 0.1)


def test_an_infinite_estimate_is_named_and_not_drawn():
    df = small_sample().assign(safe=lambda d: (d.event == 0) & (d.index % 2 == 0))
    with pytest.warns(ConvergenceWarning):
        ax = fit(df, formula="z1 + safe").plot(hazard_ratios=True)
    assert [x.get_text() for x in ax.get_yticklabels()] == ["safe (infinite)", "z1"]
    assert ax.get_xlim()[0] > 0.1
