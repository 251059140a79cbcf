"""Frailties and curves given the cluster, against permanents and Monte Carlo."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy.stats import gamma

from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup, Nested, Spatial
from tests.helpers import fit
from tests.reference.dense import frailty_moment

FAMILY = pd.DataFrame(
    {
        "cluster": -1,
        "x": [0.0, 3.5, 1.0, 2.0, 5.0],
        "ward": [0, 0, 1, 1, 0],
        "kind": 1,
        "z1": [0.3, -1.0, 0.8, 0.0, 0.5],
        "z2": 0.1,
        "time": [0.4, 1.5, 0.2, 2.0, 0.9],
        "event": [1, 1, 0, 1, 0],
    }
)
GAPS = np.abs(FAMILY[["x"]].to_numpy() - FAMILY["x"].to_numpy())
SAME_WARD = FAMILY[["ward"]].to_numpy() == FAMILY["ward"].to_numpy()
CASES = {
    "exchangeable": ({"rho": 0.6}, 0.6),
    "full": ({"rho": 0.6, "likelihood": "full"}, 0.6),
    "at one": ({"rho": 1.0}, 1.0),
    "at zero": ({"rho": 0.0}, 0.0),
    "independence": ({"corr": "independence"}, 0.0),
    "by group": ({"corr": ByGroup("kind"), "rho": {0: 0.1, 1: 0.8}}, 0.8),
    "ar1": ({"corr": "ar1", "order_col": "x", "rho": 0.7}, 0.7**GAPS),
    "ar1 at one": ({"corr": "ar1", "order_col": "x", "rho": 1.0}, 1.0),
    "ar1 at zero": ({"corr": "ar1", "order_col": "x", "rho": 0.0}, 0.0),
    "spatial": ({"corr": Spatial("x"), "rho": 0.7}, 0.7**GAPS),
    "nested": (
        {"corr": Nested("ward"), "rho": {"ward": 1.0, "cluster": 0.3}},
        np.where(SAME_WARD, 1, 0.3),
    ),
}


@pytest.fixture
def train(df):
    return df.assign(x=2.0 * df.index, ward=df.index % 2, kind=df["cluster"] % 2)


def odds(model, rows, times):
    return np.expm1(np.diag(model.predict_cumulative_hazard(rows, times)))


@pytest.mark.parametrize("name", CASES)
def test_against_permanents(train, name):
    options, off_diagonal = CASES[name]
    model = fit(train, formula="z1 + z2", **options)
    correlation = np.where(np.eye(5), 1.0, off_diagonal)
    u, failed = odds(model, FAMILY, FAMILY["time"]), [0, 1, 3]
    moments = np.array(
        [[frailty_moment(u, failed + [j] * k, correlation) for j in range(5)] for k in range(3)]
    )
    mean, square = moments[1:] / moments[0]
    mixed = pd.concat([train[:20], FAMILY.set_axis(range(900, 905))]).sample(frac=1, random_state=0)
    found = model.predict_frailty(mixed).loc[range(900, 905)]
    assert_allclose(found["frailty"], mean, rtol=1e-9)
    assert_allclose(found["sd(frailty)"], np.sqrt(square - mean**2), rtol=1e-9)

    def survival(time):
        u[2] = odds(model, FAMILY[2:3], [time])[0]
        return frailty_moment(u, failed, correlation)

    X, history = pd.concat([FAMILY[2:3], train[40:41], FAMILY[2:3]]), mixed.drop(902)
    curves = model.predict_survival_function(X, [0, 0.5, 2], given=history)
    assert_allclose(curves[2].T, [[survival(t) / survival(0) for t in (0, 0.5, 2)]] * 2, rtol=1e-9)
    assert curves[40].equals(model.predict_survival_function(X, [0, 0.5, 2])[40])
    later = model.predict_survival_function(X[:1], [1.5], [0.5], given=history)
    assert_allclose(later, survival(2) / survival(0.5), rtol=1e-9)

    u = np.append(odds(model, FAMILY[:2], [0.5, 2]), [0, 0, 0])
    joint = model.predict_joint_survival(FAMILY[:2], [0.5, 2])
    assert_allclose(joint.loc[0.5, 2], frailty_moment(u, [], correlation))


@pytest.mark.parametrize("corr", ["exchangeable", "ar1"])
def test_against_monte_carlo_over_frailties(df, corr):
    model = fit(df, corr=corr, rho=0.6)
    draws = simulate(200_000, cluster_size=5, corr=corr, rho=0.6, return_frailty=True, seed=1)
    w, u = draws["frailty"].to_numpy().reshape(-1, 5), odds(model, FAMILY, FAMILY["time"])
    weight = (w ** FAMILY["event"].to_numpy() * np.exp(-u * w)).prod(axis=1)
    assert_allclose(model.predict_frailty(FAMILY)["frailty"], weight @ w / weight.sum(), rtol=0.01)


@pytest.mark.parametrize("size", [1, 8, 400, 5000])
def test_shared_effect_at_rho_one_is_the_conjugate_gamma(df, size):
    model, centre = fit(df, rho=1.0), simulate(1, cluster_size=size, rho=1.0, seed=size)
    u = model.baseline_cumulative_hazard_.iloc[:, 0].asof(centre["time"].to_numpy()).fillna(0)
    rate = 1 + u.to_numpy() @ model.predict_partial_hazard(centre)
    posterior = gamma(1 + centre["event"].sum(), scale=1 / rate)
    expected = [posterior.mean(), posterior.std(), posterior.mean()]
    assert_allclose(model.predict_frailty(centre).iloc[:, :3], [expected] * size, rtol=1e-6)
    known = model._model.kind.posterior_frailties(
        model._model, model._model.schema.read(centre), 0.05
    ).effect
    assert_allclose(known[1:].T, [posterior.interval(0.95)] * size, rtol=1e-6)
    X = FAMILY[:1].assign(cluster=0)
    survival = (1 + odds(model, X, [1]) / rate) ** -(1.0 + centre["event"].sum())
    assert_allclose(model.predict_survival_function(X, [1], given=centre)[0], survival, rtol=1e-8)


def test_a_long_chain_at_rho_one_is_the_shared_frailty(df):
    centre = simulate(1, cluster_size=120, rho=1.0, seed=1)
    chain, shared = (
        fit(df, corr=x, rho=1.0).predict_frailty(centre) for x in ("ar1", "exchangeable")
    )
    assert_allclose(chain, shared.iloc[:, :2], rtol=1e-5)


def test_cluster_effect_is_a_further_members_frailty(df, model):
    newcomer = pd.concat([FAMILY, FAMILY[:1].assign(time=0, event=0)])
    assert_allclose(
        model.predict_frailty(FAMILY)["cluster effect"], model.predict_frailty(newcomer).iloc[-1, 0]
    )


def test_without_positions_a_subject_comes_next(train):
    by_row = fit(train, formula="z1", corr="ar1", rho=0.7)
    by_position = fit(train.assign(x=train.index), formula="z1", corr="ar1", order_col="x", rho=0.7)
    history, X = FAMILY[:3].assign(x=[0, 1, 2]), FAMILY[3:].assign(x=3)
    assert_allclose(*(m.predict_survival_function(X, given=history) for m in (by_row, by_position)))


def test_empty_history_gives_the_marginal_curve(df, model):
    assert model.predict_survival_function(df, given=df[:0]).equals(
        model.predict_survival_function(df)
    )


def test_refusals(train, model):
    large = simulate(1, cluster_size=60, censoring=None, seed=1).assign(x=range(60))
    with pytest.raises(ValueError, match=r"Cluster 0 has \d+ events.* limit is 14"):
        fit(train, formula="z1", corr=Spatial("x"), rho=0.5).predict_frailty(large)
    with pytest.raises(ValueError, match="ties='grouped'"):
        fit(train, formula="z1", ties="grouped").predict_frailty(train)
    with pytest.raises(ValueError, match="'cluster' holds '-1' in X but -1 in given"):
        model.predict_survival_function(FAMILY[:1].assign(cluster="-1"), given=FAMILY[1:])
    with pytest.raises(ValueError, match=r"'cluster' .* is not in the data"):
        model.predict_survival_function(FAMILY[["z1", "z2"]], given=FAMILY)
    with pytest.raises(ValueError, match="different clusters"):
        model.predict_joint_survival(FAMILY[:2].assign(cluster=[1, 2]))
    with pytest.warns(StatisticalWarning, match="also in given"):
        model.predict_survival_function(FAMILY[:1], given=FAMILY)
