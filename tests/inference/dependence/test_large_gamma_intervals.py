"""A large gamma fit takes its limits from an expansion, which is near the profile."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import simulate
from marginal_frailty.estimation.two_stage.pair_excess import PairExcess
from marginal_frailty.inference.dependence import two_stage_profile
from tests.helpers import fit


def limits_and_passes(model, monkeypatch, **constants):
    two_stage, orders, evaluate = model._results.analysis.two_stage, [], PairExcess.__call__
    with monkeypatch.context() as patch:
        patch.setattr(PairExcess, "__call__", lambda x, r: orders.append(r.order) or evaluate(x, r))
        for name, value in constants.items():
            patch.setattr(two_stage_profile, name, value)
        return two_stage_profile.Profile(model._model, two_stage).limits(0.05), orders


@pytest.mark.parametrize(("variance", "refits"), [(0.8, False), (1.07, True), (2, True)])
def test_the_expansion_is_near_the_profile(variance, refits, monkeypatch):
    df = simulate(2000, cluster_size=4, rho=0.6, frailty_variance=variance, censoring=None, seed=1)
    model = fit(df, frailty="gamma")
    assert (model.frailty_variance_ == 1) == (variance < 1)
    exact, many = limits_and_passes(model, monkeypatch)
    # This sample is far below the switch, so the two differ by more than they ever do in use.
    rough, few = limits_and_passes(model, monkeypatch, _NARROW=0.4)
    assert len(many) > 30
    assert (exact.p_exponential < 0.02) == refits
    assert few in ([[2, 3], [2, 2, 3], [2, 2, 2, 3]] if refits else [[3]])
    for name in ("rho", "tau", "variance"):
        width = np.ptp(getattr(exact, name))
        assert_allclose(getattr(rough, name), getattr(exact, name), 0, 0.1 * width, err_msg=name)
    assert rough.variance[0] >= 1
    assert_allclose(rough.p_exponential, exact.p_exponential, 1e-3)
    assert rough.p_independent == exact.p_independent > 0
    near, one = limits_and_passes(model, monkeypatch, _NARROW=0.4, _NEAR=np.inf)
    assert one == [3]
    assert_allclose(np.log(near.p_exponential), np.log(exact.p_exponential), 0.15)

    settled = {"_NARROW": 0.4, "_FAR": 2.0, "_MANY_CLUSTERS": 2000}
    certain, none = limits_and_passes(model, monkeypatch, **settled)
    assert (none, certain.p_independent) == ([], 0)
    assert limits_and_passes(model, monkeypatch, **{**settled, "_MANY_CLUSTERS": 2001})[1] == few
    assert len(limits_and_passes(model, monkeypatch, **{**settled, "_NARROW": 0.05})[1]) > 15
