"""Robust score tests of several parameters allow for the number of clusters."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup
from marginal_frailty.inference.hypotheses import score_statistic
from marginal_frailty.inference.score_reference import refer_score
from tests.helpers import fit


def test_it_is_hotellings_test_of_the_clusters_scores():
    scores = np.random.default_rng(0).normal(0.4, size=(6, 15))
    mean = scores.mean(axis=1)
    t_squared = 15 * mean @ np.linalg.solve(np.cov(scores), mean)
    found = refer_score("", score_statistic(scores), 6, 15)
    assert_allclose(found.p, stats.f.sf(t_squared * 9 / (6 * 14), 6, 9))


def test_it_tends_to_chi_squared_and_needs_more_clusters_than_parameters():
    assert_allclose(refer_score("", 9.0, 3, 1e7).p, stats.chi2.sf(9.0, 3), rtol=1e-5)
    assert np.isnan(refer_score("", 3.0, 3, 3).p)


def test_the_global_test_of_proportionality_counts_the_clusters():
    table = fit(simulate(12, cluster_size=20, seed=1), corr="independence").proportional_odds_test()
    *each, together = table["test_statistic"]
    assert_allclose(table["p"], [*stats.chi2.sf(each, 1), stats.beta.sf(together / 12, 1, 5)])


def test_the_test_of_equal_correlations_counts_the_clusters():
    df = simulate(30, cluster_size=8, seed=1).assign(kind=lambda d: d["cluster"] % 3)
    test = fit(df, corr=ByGroup("kind"), formula="z1 + z2").correlation_equality_test()
    assert_allclose(test.p_value, stats.beta.sf(test.test_statistic / 30, 1, 14))
