import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kendalltau, kstest

from benchmarks.studies.designs import members
from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup, Nested, Spatial
from tests.reference.frailty_integrals import PRIORS

POSITIONS = np.array([0, 3, 1, 1.5])
GAPS = np.abs(POSITIONS[:, None] - POSITIONS)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"rho": 0.3}, 0.3),
        ({"rho": 1.0}, 1.0),
        ({"corr": "independence"}, 0.0),
        ({"corr": ByGroup("kind"), "rho": {"k": 0.8}}, 0.8),
        ({"corr": "ar1", "order_col": "x", "rho": 0.6}, 0.6**GAPS),
        ({"corr": Spatial("x", unit=2), "rho": 0.6}, 0.6 ** (GAPS / 2)),
        (
            {"corr": Nested("ward"), "rho": {"ward": 0.7, "cluster": 0.2}},
            0.2 + 0.5 * np.kron(np.eye(2), np.ones((2, 2))),
        ),
    ],
    ids=str,
)
def test_margins_and_frailty_correlation(options, expected):
    df = members(40_000, x=POSITIONS, ward="aabb", kind="kkkk")
    df = simulate(df, censoring=None, follow_up=np.inf, return_frailty=True, seed=1, **options)
    frailty = df["frailty"].to_numpy().reshape(-1, 4)
    assert_allclose(np.corrcoef(frailty.T), np.where(np.eye(4), 1, expected), atol=0.025)
    assert kstest(frailty[:, 3], "expon").pvalue > 1e-3
    log_odds = np.log(2 / 3 * df["time"] ** 1.5) + 1.2 * df["z1"] + 2.5 * df["z2"]
    assert kstest(log_odds[::4], "logistic").pvalue > 1e-3


@pytest.mark.parametrize(("options", "censored"), [({}, 0.40), ({"censoring": 0.59}, 0.75)])
def test_the_papers_design(options, censored):
    df = simulate(20_000, seed=1, **options)
    assert_allclose(1 - df["event"].mean(), censored, atol=0.015)
    assert_allclose(df["z1"].var(), 0.5, atol=0.01)
    assert set(df["cluster"].value_counts()) == {5, 6, 7}


def test_own_covariates_baseline_and_censoring():
    given = pd.DataFrame({"family": range(20_000), "dose": 2.0})
    df = simulate(
        given,
        cluster_col="family",
        coef={"dose": np.log(3) / 2},
        inverse_baseline=lambda odds: 5 * odds,
        censoring=lambda rng, n: np.full(n, 5.0),
        seed=1,
    )
    assert_allclose(df["event"].mean(), 3 / 4, atol=0.01)
    assert list(df) == ["family", "dose", "time", "event"]
    assert list(given) == ["family", "dose"]


@pytest.mark.parametrize(
    ("margins", "variance"), [("hazards", 0), ("hazards", 1), ("odds", 6), (0.5, 0.5), (3, 100)]
)
def test_other_margins_and_claytons_tau(margins, variance):
    options = {"censoring": None, "follow_up": np.inf, "margins": margins, "seed": 1}
    df = simulate(10_000, cluster_size=2, rho=1.0, frailty_variance=variance, **options)
    u = (2 / 3 * df["time"] ** 1.5 * np.exp(1.2 * df["z1"] + 2.5 * df["z2"])).to_numpy()
    r = {"odds": 1, "hazards": 0}.get(margins, margins)
    assert kstest((np.log1p(r * u) / r if r else u)[::2], "expon").pvalue > 1e-3
    assert_allclose(kendalltau(u[::2], u[1::2])[0], variance / (variance + 2), atol=0.02)


@pytest.mark.parametrize(
    ("corr", "times"),
    [
        ("exchangeable", [4.880229758758164, 0.09522364244941574]),
        ("ar1", [4.042901474431707, 0.8874840221673937]),
        ("independence", [2.7795288286860806, 0.6518375301179261]),
        (Spatial("x"), [2.603779470760566, 0.6632898952663646]),
    ],
    ids=lambda value: str(value)[:7],
)
def test_a_seed_gives_the_data_of_the_first_release(corr, times):
    df = pd.DataFrame({"cluster": [0, 0, 0, 1, 1], "x": [0, 1, 3, 0, 2]})
    assert_allclose(simulate(df, corr=corr, censoring=None, seed=1)["time"][[1, 4]], times, 1e-12)


@pytest.mark.parametrize(
    ("name", "spread", "variance"),
    [
        ("stable", {"kendall_tau": 0.5}, 2.0),
        ("lognormal", {"frailty_variance": 2.0}, 2.0),
        ("inverse-gaussian", {"frailty_variance": 0.5}, 0.5),
        ("gamma", {}, 1.0),
    ],
)
def test_a_shared_frailty_multiplies_its_clusters_hazards(name, spread, variance):
    options = {"censoring": None, "follow_up": np.inf, "return_frailty": True, "seed": 1}
    df = simulate(10_000, cluster_size=2, shared_frailty=name, **spread, **options)
    assert (df["frailty"][::2].to_numpy() == df["frailty"][1::2]).all()
    assert kstest(df["frailty"][::2], PRIORS[name](variance).cdf).pvalue > 1e-3
    hazard = df.eval("frailty * 2 / 3 * time ** 1.5 * exp(1.2 * z1 + 2.5 * z2)")
    assert kstest(hazard, "expon").pvalue > 1e-3


def test_seed():
    assert simulate(seed=1).equals(simulate(seed=1))
    assert not simulate(seed=1).equals(simulate(seed=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": -0.1}, "rho must be"),
        ({"margins": "cox"}, "margins must be"),
        ({"frailty_variance": -1}, "frailty_variance must be"),
        ({"frailty_variance": np.nan}, "frailty_variance must be"),
        ({"frailty_variance": "2"}, "frailty_variance must be"),
        ({"shared_frailty": "normal"}, "shared_frailty must be one of"),
        ({"shared_frailty": "gamma", "rho": 1}, "shared_frailty cannot be combined with rho"),
        ({"shared_frailty": "gamma", "corr": "ar1"}, "shared_frailty cannot be combined with corr"),
        ({"shared_frailty": "gamma", "margins": "odds"}, "shared_frailty cannot .* with margins"),
        ({"shared_frailty": "gamma", "kendall_tau": 0.2}, "kendall_tau needs shared_frailty="),
        ({"kendall_tau": 0.2}, "kendall_tau needs shared_frailty="),
        ({"shared_frailty": "stable"}, "needs a kendall_tau"),
        ({"shared_frailty": "stable", "kendall_tau": 1}, "kendall_tau must be"),
        ({"shared_frailty": "stable", "kendall_tau": 0.2, "frailty_variance": 1}, "no variance"),
        ({"cluster_size": 0}, "cluster_size must be"),
        ({"coef": {"age": 1}}, "'age' .* not in the data"),
        ({"inverse_baseline": np.log}, "inverse_baseline must return"),
        ({"clusters": pd.DataFrame({"cluster": [1], "time": 1})}, "already has the column 'time'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(**options, seed=1)
