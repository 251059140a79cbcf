"""With rho held below 1, Kendall's tau is not monotone in the variance."""

import numpy as np
import pytest

from marginal_frailty.model.correlated_gamma import Gamma
from tests.helpers import fit, quiet, small_sample


@pytest.mark.parametrize("rho", [0.3, 0.6, 1.0])
def test_limits_of_tau_are_its_range_over_those_of_the_variance(rho):
    df = small_sample(15, frailty_variance=4.0, rho=rho)
    model = fit(df, frailty="gamma", rho=rho)
    with quiet():
        ends = model.frailty_summary.filter(like="95%").iloc[0]
    taus = [Gamma(each).kendall_tau(np.array([rho]))[0] for each in np.linspace(*ends, 1000)]
    assert (np.argmax(taus) < 999) == (rho < 1)
    limits = model.correlation_summary.filter(regex="tau .*95%").iloc[0]
    np.testing.assert_allclose(limits, [min(taus), max(taus)], rtol=1e-3, atol=1e-9)
