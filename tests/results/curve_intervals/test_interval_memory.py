"""Confidence intervals of curves take little more memory than their two tables."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, simulate

DF = simulate(100, cluster_size=4, seed=1)


@pytest.mark.parametrize("fitter", [MarginalFrailtyFitter, SharedFrailtyFitter])
def test_pointwise_intervals(fitter):
    model = fitter(baseline_estimation_method="spline").fit(DF, "time", "event", "cluster")
    new, times = pd.concat([DF] * 10, ignore_index=True), np.linspace(0.01, 2, 200)
    tracemalloc.start()
    lower, upper = model.predict_survival_interval(new, times)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 8 * (lower.size + upper.size)
    alone = model.predict_survival_interval(new[1234:1235], times)
    assert_allclose([lower[[1234]], upper[[1234]]], alone)
