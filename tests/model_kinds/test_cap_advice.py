"""At the cap, the advice names a fit that the library will take."""

import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty import simulate
from tests.helpers import loud_fit


@pytest.mark.parametrize(
    ("options", "ending"),
    [
        ({}, r"has no cap\. Its coefficients"),
        ({"likelihood": "full"}, r"has no cap\. For gap times .* SharedFrailtyFitter"),
        ({"likelihood": "full", "corr": "ar1"}, r"and likelihood='pairwise'\. For gap times"),
    ],
)
def test_the_cure_suits_the_fit(options, ending):
    df = simulate(200, cluster_size=3, frailty_variance=4, rho=1, seed=0)
    with pytest.warns(StatisticalWarning, match=ending):
        loud_fit(df, **options)
