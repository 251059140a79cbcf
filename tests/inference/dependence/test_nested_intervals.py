"""The order of nested correlations does not shorten their intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import correlation, simulate
from tests.helpers import fit

WARDS = correlation.Nested("ward")


class InAnyOrder(correlation.Nested):
    def describe_pairs(self, members, first, second):
        return replace(super().describe_pairs(members, first, second), decreasing=False)


@pytest.mark.parametrize("frailty", ["exponential", "gamma"])
@pytest.mark.parametrize(("seed", "tied"), [(1, True), (3, False)])
def test_they_are_those_of_the_same_pairs_without_the_order(frailty, seed, tied):
    cluster, ward, _ = np.indices((60, 8, 3)).reshape(3, -1)
    df = simulate(pd.DataFrame({"cluster": cluster, "ward": ward}), corr=WARDS, rho=0.4, seed=seed)
    ordered, free = (
        fit(df, corr=each, formula="z1 + z2", frailty=frailty).correlation_summary
        for each in (WARDS, InAnyOrder("ward"))
    )
    assert (ordered["rho"].nunique() == 1) == tied
    # One interval inverts a likelihood ratio, and the other a score.
    assert_allclose(ordered.filter(like="95%"), free.filter(like="95%"), atol=0.03)
