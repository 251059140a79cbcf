"""The intervals of the dependence hold at the cap, and agree with the tests beside them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, norm

from marginal_frailty import correlation, simulate
from marginal_frailty.inference.dependence.agreement import _end
from tests.helpers import fit

UNCENSORED = {"censoring": None, "follow_up": np.inf}


def at_the_cap(size):
    samples = (simulate(200, cluster_size=size, rho=1, seed=k, **UNCENSORED) for k in range(10))
    fits = [(df, model) for df in samples if (model := fit(df)).rho_ == 1]
    assert len(fits) >= 5
    return fits


def test_pairs_at_the_cap_get_the_interval_of_their_likelihood():
    for df, model in at_the_cap(2):
        row = model.correlation_summary.iloc[0]
        held = fit(df, rho=row["rho lower 95%"])
        drop = 2 * (model.log_likelihood_ - held.log_likelihood_)
        assert drop == pytest.approx(chi2.ppf(0.95, 1), rel=5e-3)
        assert row["rho upper 95%"] == 1


def test_larger_clusters_at_the_cap_get_an_interval_that_is_neither_everything_nor_a_point():
    lower = np.array([x.correlation_summary["rho lower 95%"].item() for _, x in at_the_cap(3)])
    assert np.median(lower) > 0.9
    assert ((lower > 0.5) & (lower < 1)).all()


def test_dependence_far_beyond_the_cap_leaves_an_interval_of_some_width():
    df = simulate(300, cluster_size=3, rho=1, frailty_variance=6, seed=1)
    assert 0.9 < fit(df).correlation_summary["rho lower 95%"].item() < 1


def weakly_dependent(seed, rho):
    rng, rows = np.random.default_rng(seed), np.arange(240)
    day = np.cumsum(1 + np.floor(rng.exponential(90, (40, 6))), 1).ravel()
    members = pd.DataFrame({"cluster": rows // 6, "ward": rows // 2 % 3, "day": day})
    return simulate(members, coef={"z1": 0.5}, rho=rho, seed=rng, **UNCENSORED)


@pytest.mark.parametrize(
    "options",
    [
        {"corr": correlation.Nested("ward")},
        {"corr": "ar1", "order_col": "day"},
        {"frailty": "gamma", "rho": 1},
        {"frailty": "gamma", "frailty_variance": 2},
    ],
    ids=["nested", "ar1", "rho held", "variance held"],
)
def test_an_interval_leaves_out_zero_just_when_the_test_rejects_it(options):
    fits = [fit(weakly_dependent(k, 0.1 + k / 15), formula="z1", **options) for k in range(12)]
    table = pd.concat([each.correlation_summary for each in fits])
    rejects = table["p"] < 0.025
    assert 0 < rejects.sum() < len(table)
    for _, lower in table.filter(like="lower").dropna(axis=1).items():
        assert ((lower > 0) == rejects).all()


def test_a_few_close_pairs_do_not_cut_the_interval_short():
    """Each sample has 240 rows, which cannot rule out a correlation of 0.02 at a typical gap."""
    samples = (weakly_dependent(seed, 0.0) for seed in range(20))
    fits = [fit(df, formula="z1", corr="ar1", order_col="day") for df in samples]
    upper = np.array([x.correlation_summary["rho upper 95%"].item() for x in fits if not x.rho_])
    assert len(upper) >= 5
    assert np.mean(upper**60 > 0.02) > 0.8


def test_a_limit_that_must_leave_the_null_value_is_the_test_based_one():
    z = np.array([3.0, 1.0, 3.0, 1.0])
    found = _end(1.0, 4.0, np.array([1.0, 1.5, 1.5, 1.0]), norm.sf(z), 0.05)
    assert_allclose(found, [4.0 - norm.ppf(0.975) * (4.0 - 1.0) / 3.0, 1.0, 1.5, 1.0])
