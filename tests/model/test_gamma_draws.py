"""Drawn gamma frailties have the joint Laplace transform of the model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest, loggamma

from benchmarks.studies.designs import members
from marginal_frailty.correlation import Nested, Spatial
from marginal_frailty.correlation.dependence import Dependence, as_structure
from marginal_frailty.correlation.structures import Exchangeable
from marginal_frailty.model.clusters import draws
from marginal_frailty.model.clusters.draws import _loops, draw_members, log_gamma_frailties

X, Y = np.array([0, 3, 1, 1.5]), np.array([0, 0, 1, -1])
LINE = np.abs(X[:, None] - X)
PLANE = np.hypot(LINE, Y[:, None] - Y)
WARD = np.array([0, 1, 0, 1])
SAME = WARD[:, None] == WARD


def known(structure, **rho):
    return Dependence(structure, list(rho), np.array(list(rho.values())))


CASES = {
    "independent": (None, 0.0),
    "exchangeable": (known(Exchangeable(), exchangeable=0.6), 0.6),
    "shared": (known(Exchangeable(), exchangeable=1.0), 1.0),
    "nearly shared": (known(Exchangeable(), exchangeable=1 - 1e-12), 1.0),
    "ar1": (known(as_structure("ar1", "x"), ar1=0.7), 0.7**LINE),
    "line": (known(Spatial("x"), spatial=0.7), 0.7**LINE),
    "tight line": (known(Spatial("x"), spatial=1 - 1e-12), 1.0),
    "nested": (known(Nested("ward"), ward=0.9, cluster=0.5), np.where(SAME, 0.9, 0.5)),
    "copies": (known(Nested("ward"), ward=1.0, cluster=0.5), np.where(SAME, 1.0, 0.5)),
}
IN_A_PLANE = known(Spatial("x", "y"), spatial=0.7)


def draw(dependence, variance, n=20_000):
    df = members(n, x=X, y=Y, ward=WARD)
    df.index = pd.Index(df["cluster"] + 100)
    rng = np.random.default_rng(1)
    return log_gamma_frailties(dependence, df, df["cluster"].to_numpy(), variance, rng).reshape(
        n, 4
    )


def assert_joint_law(logs, correlation, variance):
    root = np.sqrt(np.where(np.eye(4), 1.0, correlation))
    for hazard in np.array([[1, 1, 1, 1], [3, 0, 0, 3], [0, 2, 4, 1], [0, 0, 5, 5]]) / 4:
        load = np.expm1(hazard * min(variance, 10.0))
        survival = np.exp(-np.exp(logs) @ load / variance)
        expected = np.linalg.det(np.eye(4) + load * root) ** (-1 / variance)
        assert_allclose(survival.mean(), expected, atol=4 * survival.std() / np.sqrt(len(logs)))
    for column in (0, 3):
        assert kstest(logs[:, column], loggamma(1 / variance, np.log(variance)).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("name", "variance"),
    [
        *((name, 5.0) for name in CASES),
        *((name, 100.0) for name in ("exchangeable", "ar1", "tight line", "copies")),
        ("nearly shared", 1e-5),
        ("nested", 0.8),
    ],
)
def test_any_variance(name, variance):
    dependence, correlation = CASES[name]
    assert_joint_law(draw(dependence, variance), correlation, variance)


@pytest.mark.parametrize("variance", [0.45, 2 / 3, 2.0])
def test_any_structure_with_a_wishart_variance(variance):
    assert_joint_law(draw(IN_A_PLANE, variance), 0.7**PLANE, variance)


@pytest.mark.parametrize("variance", [0.8, 5.0])
def test_a_cluster_without_a_known_law_is_named(variance):
    with pytest.raises(ValueError, match="known for the 4 members of cluster 100 under Spatial"):
        draw(IN_A_PLANE, variance, 3)


def test_loops_on_a_ring_share_out_the_crossings():
    # The last two members are alternative routes between the first two.
    covariance = np.linalg.inv(np.eye(4) - 0.45 * np.kron([[0, 1], [1, 0]], np.ones((2, 2))))
    root = covariance / covariance[0, 0]
    logs = _loops(np.tile(root, (100_000, 1, 1)), 1 / 3, np.random.default_rng(1))
    assert_joint_law(logs + np.log(3), root**2, 3.0)


@pytest.mark.parametrize("variance", [1.0, 5.0])
@pytest.mark.parametrize("name", ["nested", "copies", "three levels", "wards apart", "tied"])
def test_level_by_level_gives_the_same_law(name, variance, monkeypatch):
    monkeypatch.setattr(draws, "_SMALL_MEMBERS", 3)
    room = SAME & ((Y[:, None] == Y) | (WARD[:, None] == 0))
    dependence, correlation = {
        **CASES,
        "three levels": (
            known(Nested("ward", "room"), room=0.9, ward=0.6, cluster=0.2),
            np.select([room, SAME], [0.9, 0.6], 0.2),
        ),
        "wards apart": (known(Nested("ward"), ward=0.7, cluster=0.0), 0.7 * SAME),
        "tied": (known(Nested("ward"), ward=0.5, cluster=0.5), 0.5),
    }[name]
    df, rng = members(20_000, ward=WARD, room=np.array([0, 0, 0, 1])), np.random.default_rng(1)
    found = draw_members(dependence, df, df["cluster"].to_numpy(), variance, rng)
    assert_joint_law(np.log(found.frailty).reshape(-1, 4), correlation, variance)


def test_large_nested_clusters_are_drawn_and_others_are_refused_at_once():
    rng, n = np.random.default_rng(1), 200_000
    df, cluster = pd.DataFrame({"ward": np.arange(n) // 2, "x": np.arange(n)}), np.zeros(n, int)
    dependence = known(Nested("ward"), ward=0.6, cluster=0.0)
    assert len(draws.pairs_to_describe(dependence.structure, df, cluster)[0]) < n
    pairs = draw_members(dependence, df, cluster, 1.0, rng).frailty.reshape(-1, 2)
    assert_allclose(np.corrcoef(pairs.T)[0, 1], 0.6, atol=0.015)
    for size, variance, words in [
        (n, 1.0, "200,000 members, over the limit of 5,000"),
        (2000, 5.0, "2,000 members, over the limit of 1,500"),
        (1000, 2.0, "99,900,000 pairs, over the limit of 50,000,000"),
    ]:
        with pytest.raises(ValueError, match=words):
            draw_members(CASES["line"][0], df, np.arange(n) // size, variance, rng)
