"""A large table of predictions takes little more memory than its own size."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.competing.samples import ODDS, fit, sample

TIMES = np.linspace(0, 3, 1000)
NEW = sample(1000, seed=2).assign(z=lambda d: d["z"].round(2))
METHODS = {
    "incidence": lambda model, X: [model.predict_cumulative_incidence(X, 1, TIMES)],
    "survival": lambda model, X: [model.predict_survival_function(X, TIMES)],
    "interval": lambda model, X: model.predict_incidence_interval(X, 1, TIMES),
}


@pytest.mark.parametrize(
    ("approach", "method"),
    [
        ("cause-specific", "incidence"),
        ("cause-specific", "survival"),
        ("subdistribution", "incidence"),
        ("subdistribution", "interval"),
    ],
)
def test_a_table_is_made_in_parts_that_agree_with_single_subjects(approach, method):
    model, predict = fit(sample(), ODDS, approach, strata="arm"), METHODS[method]
    tracemalloc.start()
    tables, peak = predict(model, NEW), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 8 * sum(each.size for each in tables)
    for table, few in zip(tables, predict(model, NEW[::701]), strict=True):
        assert_allclose(table.iloc[:, ::701], few, atol=1e-12)
