import pytest

from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup
from tests.helpers import fit


def test_whole_clusters_are_compared_by_their_likelihood_ratio():
    df, options = simulate(120, seed=1), {"likelihood": "full", "formula": "z1 + z2"}
    apart = fit(df.assign(kind=df.cluster % 2), corr=ByGroup("kind"), **options)
    ratio = 2 * (apart.log_likelihood_ - fit(df, **options).log_likelihood_)
    assert apart.correlation_equality_test().test_statistic == pytest.approx(ratio, 1e-6)
