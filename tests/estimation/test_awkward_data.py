"""Small awkward data sets end in a maximum or in a clear error."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.helpers import loud_fit
from tests.reference.dense import Dense

CLEAR = "no events|one cluster|is constant|separates|cannot be estimated|say nothing|say too little"
ROWS = st.lists(
    st.tuples(
        st.integers(0, 4), st.integers(0, 3), st.booleans(), st.sampled_from([-1, 0, 0.5, 2])
    ),
    min_size=2,
    max_size=14,
)
ONE_EVENT = [(0, 1, True, 0), (0, 2, False, 2), (1, 2, False, -1), (1, 3, False, 0.5)]
ALL_TIED = [(i // 2, 1, i % 3 > 0, [0, 2, -1, 0.5][i % 4]) for i in range(10)]
SINGLETONS = [(i, i % 3, i != 2, [0, 2, -1, 0.5, 0][i]) for i in range(5)]


@pytest.mark.parametrize(
    "options", [{}, {"corr": "ar1"}, {"likelihood": "full"}, {"corr": "independence"}], ids=str
)
@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(ROWS)
@example(ONE_EVENT)
@example(ALL_TIED)
@example(SINGLETONS)
def test_maximum_or_clear_error(options, rows):
    df = pd.DataFrame(rows, columns=["cluster", "time", "event", "x"])
    df["position"] = df.groupby("cluster").cumcount()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model, error = loud_fit(df, formula="x", **options), None
        except ValueError as refusal:
            model, error = None, str(refusal)
    assert {each.category.__name__ for each in caught} <= {
        "StatisticalWarning",
        "ConvergenceWarning",
    }
    if model is None or not model.converged_:
        message = error or " ".join(str(each.message) for each in caught)
        assert any(cause in message for cause in CLEAR.split("|")), message
        return

    def pair_rho(rho, j, k):
        return rho[0] ** (abs(j["position"] - k["position"]) if "corr" in options else 1)

    n_rho = len(model.correlation_summary)
    dense = Dense(df, ["x"], pair_rho, n_rho, full="likelihood" in options)
    x = dense.point(model)
    assert_allclose(model.log_likelihood_, dense.by_cluster(x).sum(), rtol=1e-8)
    decided = any("alone decides" in str(each.message) for each in caught)
    assert np.isfinite(model.standard_errors_).all() != decided
    for step in np.vstack([np.eye(len(x)), -np.eye(len(x))]) * 1e-3:
        if not n_rho or 0 <= (x + step)[1] <= 1:
            assert dense.by_cluster(x + step).sum() <= model.log_likelihood_ + 1e-8
