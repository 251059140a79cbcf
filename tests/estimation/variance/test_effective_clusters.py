"""Degrees of freedom against algebra and a dense computation, and the screens before them."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from marginal_frailty.estimation.variance.few_clusters.assessment import assess, follow_up
from marginal_frailty.estimation.variance.few_clusters.working_model import Rows, WorkingModel


def rows(covariates, cluster, **options):
    n = len(cluster)
    plain = {"stratum": np.zeros(n, int), "weights": np.ones(n), "events": np.ones(n, bool)}
    return Rows(np.array(covariates, float).reshape(-1, n), cluster=cluster, **plain | options)


def uneven(n_clusters=14, seed=0):
    rng = np.random.default_rng(seed)
    cluster = rng.permutation(np.repeat(np.arange(n_clusters), rng.integers(1, 9, n_clusters)))
    n, weights = len(cluster), rng.uniform(0.5, 1.5, n_clusters)[cluster]
    covariates = [rng.normal(size=n), cluster % 3 == 0, rng.exponential(size=n_clusters)[cluster]]
    options = {"stratum": rng.integers(0, 2, n), "share": rng.uniform(0.5, 1, n)}
    return rows(covariates, cluster, weights=weights, **options)


def dense_df(data, contrasts):
    """Pustejovsky and Tipton's match of a Wishart, with matrices of rows by rows."""
    root, same = np.sqrt(data.mass), data.cluster == data.cluster[:, None]
    x = np.vstack([data.covariates, data.stratum == np.arange(data.n_strata)[:, None]]).T
    x = x * root[:, None]
    covariance = np.diag(data.weights) + 0.5 * same * np.outer(root, root)
    loadings = x @ np.linalg.solve(x.T @ x, contrasts.T)
    residual = np.eye(len(x)) - x @ np.linalg.pinv(x)
    parts = []
    for own in data.cluster == np.arange(data.n_clusters)[:, None]:
        values, axes = np.linalg.eigh(residual[np.ix_(own, own)])
        parts.append(residual[:, own] @ (axes / np.sqrt(values)) @ axes.T @ loadings[own])
    between = np.einsum("irs,rq,jqt->ijst", parts, covariance, parts, optimize=True)
    unit = np.linalg.inv(np.linalg.cholesky(np.einsum("iist->st", between)))
    between, k = unit @ between @ unit.T, len(contrasts)
    spread = np.einsum("ijst,ijts", between, between) + np.einsum("ijss,ijtt", between, between)
    return k * (k + 1) / spread


def test_coefficients_curves_and_contrasts_against_dense_matrices():
    data = uneven()
    support, unit = assess(data, small_sample=True), np.eye(5)
    assert_allclose(support.df, [dense_df(data, unit[[k]]) for k in range(3)], rtol=1e-8)
    z = np.array([[0.3], [1.0], [-2.0]])
    assert_allclose(support.curve_df(z, 1), dense_df(data, np.array([[0.3, 1, -2, 0, 1]])))
    mixed = support.contrast_df(z, np.array([[0.4], [-0.1]]))
    assert_allclose(mixed, dense_df(data, np.array([[0.3, 1, -2, 0.4, -0.1]])))
    assert_allclose(support.joint_df(np.array([1])), support.df[1])
    # One small term is bounded from above, which can only lower the result.
    assert 0.9 < support.joint_df(np.arange(3)) / dense_df(data, unit[:3]) <= 1


def test_pooling_the_light_clusters_changes_little():
    cluster = np.arange(600) // 2
    data = rows([cluster < 6, np.random.default_rng(0).normal(size=600)], cluster)
    support = assess(data, small_sample=True)
    assert len(support.contrasts.leverages.starts) < 60
    assert_allclose(support.df[0], dense_df(data, np.eye(3)[:1]), rtol=0.01)
    assert support.df[1] > 100


def test_equal_clusters_give_the_degrees_of_freedom_of_a_t_test():
    cluster = np.arange(48) // 4
    within = [np.resize([1, -1, 1, -1], 48), np.resize([1, 1, -1, -1], 48)]
    support = assess(rows([cluster % 2, *within], cluster), small_sample=True)
    assert_allclose(support.df, [10, 11, 11])
    assert_allclose(support.joint_df(np.array([1, 2])), 11)
    assert_allclose(support.curve_df(np.array([[0.0, 1.0], [0, 0], [0, 0]]), 0), 5)


def test_curves_among_many_strata_rest_on_their_own_clusters():
    cluster = np.arange(2 * 161) // 2
    data = rows([np.resize([1, -1], len(cluster))], cluster, stratum=cluster // 4)
    support = assess(data, small_sample=True)
    assert_allclose(support.curve_df(np.zeros((1, 1)), 0), 3)
    for each in (support, assess(data, small_sample=False)):
        assert np.isnan(each.curve_df(np.zeros((1, 1)), 40))
        assert not each.decided.any()


def test_splitting_a_row_changes_nothing():
    data = uneven()
    n, part = len(data.cluster), np.random.default_rng(1).random(len(data.cluster))
    names = ["covariates", "stratum", "cluster", "weights"]
    split = replace(
        data,
        **{name: np.tile(getattr(data, name), 2) for name in names},
        events=np.arange(2 * n) >= n,
        share=np.append(data.share * part, data.share * (1 - part)),
    )
    one, other = assess(data, small_sample=True), assess(split, small_sample=True)
    assert_allclose(one.df, other.df)
    assert_allclose(one.coverage, other.coverage)


def test_the_follow_up_of_start_stop_rows_adds_up():
    rng = np.random.default_rng(0)
    time, event, stratum = rng.random(90), rng.random(90) < 0.6, rng.integers(0, 3, 90)
    cut, whole = time * rng.random(90), follow_up(time, event, None, stratum)
    start_stop = np.append(cut, time), np.append(event & False, event), np.append(0 * cut, cut)
    assert_allclose(follow_up(*start_stop, np.tile(stratum, 2)).reshape(2, -1).sum(axis=0), whole)
    assert_array_equal(whole[event], 1)
    passed = time[event] <= time[~event, None]
    at_risk = (passed & (stratum[event] == stratum[~event, None])).any(axis=1)
    assert_allclose(whole[~event], passed.mean(axis=1) * at_risk, atol=0.05)


def test_rare_events_limit_the_degrees_of_freedom():
    z = np.random.default_rng(0).normal(size=400)
    data = rows([z], np.arange(400) // 2, events=np.arange(400) < 10)
    assert_allclose(assess(data, small_sample=True).df, 4)
    assert assess(data, small_sample=False).thin.all()
    assert assess(replace(data, events=np.arange(400) < 2), small_sample=False).decided.all()


@pytest.mark.parametrize("size", [3, 60])
@pytest.mark.parametrize("oddity", [None, "level", "size", "weight", "stratum"])
def test_the_screen_of_large_data_passes_only_what_is_well_spread(oddity, size, monkeypatch):
    rng, cluster = np.random.default_rng(0), np.arange(60_000) // size
    z, options = [rng.normal(size=60_000), cluster % 2], {}
    if oddity == "level":
        z[1] = cluster < 5
    elif oddity == "size":
        cluster = np.maximum(cluster - 3000 // size, 0)
        z[1] = cluster % 2
    elif oddity == "weight":
        options["weights"] = np.where(cluster == 0, 200.0, 1.0)
    elif oddity == "stratum":
        z[1], options["stratum"] = np.where(cluster < 6, cluster % 2, 0), 1 * (cluster < 6)
    data = rows(z, cluster, **options)
    assert data.bound_on_shares(0.05) >= WorkingModel(data).variance_shares()[:2].max()
    if oddity is None:
        monkeypatch.delattr(WorkingModel, "variance_shares")
    assert assess(data, small_sample=False).thin[1] == (oddity is not None)


def test_a_wide_penalised_design_is_not_decomposed(monkeypatch):
    monkeypatch.delattr(WorkingModel, "contrasts")
    z = np.random.default_rng(0).normal(size=(300, 200))
    support = assess(rows(z, np.arange(200) // 2, ridge=20.0, penalised=True), small_sample=False)
    assert not (support.thin | support.decided).any()
