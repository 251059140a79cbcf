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
from marginal_frailty.model.clusters.draws import _loops, log_gamma_frailties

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
