"""A table of predictions takes little more memory than its own size."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, simulate

DF = simulate(100, cluster_size=4, seed=1).assign(id=lambda d: d.index, start=0.0)
X = pd.concat([DF[["z1", "cluster"]]] * 5, ignore_index=True).assign(id=lambda d: d.index)
TIMES, AFTER = np.linspace(0.01, 2, 1000), np.linspace(0, 0.5, len(X))


def lean(predict):
    """Return the table, if making it took under one and a half times its size."""
    tracemalloc.start()
    table = predict()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 8 * table.size
    return table


@pytest.fixture(scope="module", params=[MarginalFrailtyFitter, SharedFrailtyFitter])
def model(request):
    fitter = request.param(baseline_estimation_method="spline")
    return fitter.fit_time_varying(
        DF, "event", stop_col="time", id_col="id", cluster_col="cluster", formula="z1"
    )


@pytest.mark.parametrize("method", ["predict_survival_function", "predict_hazard"])
def test_curves_along_paths(model, method):
    predict = getattr(model, method)
    paths = pd.concat([X.assign(start=0, time=1), X.assign(start=1, time=2, z1=0)])
    table = lean(lambda: predict(paths, TIMES, AFTER))
    assert_allclose(table[[1234]], predict(paths.loc[1234], TIMES, AFTER[1234]))


def test_curves_given_the_cluster(model):
    table = lean(lambda: model.predict_cumulative_hazard(X, TIMES, given=DF))
    assert_allclose(table[[1234]], model.predict_cumulative_hazard(X[1234:1235], TIMES, given=DF))


def test_joint_survival(model):
    table = lean(lambda: model.predict_joint_survival(X[:2], TIMES))
    corner = model.predict_joint_survival(X[:2], TIMES[[700, 900]])
    assert table.iloc[900, 700] == pytest.approx(corner.iloc[1, 0])


def test_the_baselines_of_many_strata():
    cox = MarginalFrailtyFitter(margins="hazards", strata="cluster")
    cox.fit(DF, "time", "event", formula="z1", timeline=TIMES)
    assert_allclose(lean(lambda: cox.baseline_survival_), np.exp(-cox.baseline_cumulative_hazard_))
