"""The cure for coarse ties is one that the limit on pairs allows."""

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty import simulate
from tests.helpers import loud_fit

DF = simulate(60, cluster_size=50, rho=0.1, censoring=None, seed=1)
DF["time"] = np.ceil(2 * DF["time"])
LIMIT = {"fit_options": {"max_pairs": 50_000}}


@pytest.mark.parametrize(
    ("options", "ending"),
    [
        ({}, ""),
        ({"ties": "efron"}, ""),
        ({"likelihood": "full"}, " without likelihood"),
        ({"frailty": "gamma"}, " without frailty"),
    ],
)
@pytest.mark.filterwarnings("ignore:rho is at its upper bound")
def test_the_warning_names_independence_where_the_pairs_would_be_refused(options, ending):
    with pytest.warns(StatisticalWarning, match=rf"'grouped' and corr='independence'{ending} \("):
        loud_fit(DF, **LIMIT, **options)


def test_that_advice_ends_the_warnings():
    with pytest.raises(ValueError, match="over the limit"):
        loud_fit(DF, ties="grouped", **LIMIT)
    model = loud_fit(DF, ties="grouped", corr="independence", **LIMIT)
    assert (abs(model.params_ - [1.2, 2.5]) < 3 * model.standard_errors_).all()


def test_below_the_limit_the_correlation_is_kept():
    with pytest.warns(StatisticalWarning, match=r"fit with ties='grouped'\.$"):
        loud_fit(DF)
