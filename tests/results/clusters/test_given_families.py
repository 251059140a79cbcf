"""Predictions given the cluster follow the margin and the frailty."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import simulate
from marginal_frailty.correlation import Spatial
from marginal_frailty.model.correlated_gamma import Gamma
from marginal_frailty.model.frailty import Frailty
from marginal_frailty.model.margin import as_margin
from marginal_frailty.results.assumptions import assumption_plots
from marginal_frailty.results.assumptions.dependence_curves import dependence_curves
from marginal_frailty.results.cached import CachedResults, Memo
from tests.helpers import fit
from tests.reference.gamma_clusters import moment
from tests.results.clusters.test_given import CASES, FAMILY

TIMES = [0, 0.5, 2]


@pytest.fixture
def train(df):
    return df.assign(x=2.0 * df.index, y=0.0, ward=df.index % 2, kind=df["cluster"] % 2)


def with_family(fitter, frailty, margins="odds"):
    settings = replace(fitter._model.settings, margin=as_margin(margins))
    model = replace(fitter._model, settings=settings, frailty=frailty)
    fitter._fit = CachedResults(model, Memo(estimates_as_known=True))
    return fitter


def hazards(model, rows, times):
    return np.diag(model.predict_cumulative_hazard(rows, times)).copy()


def pair_survival(first, second, rho, variance):
    a, b = np.expm1(variance * first), np.expm1(variance * second)
    return (1 + a + b + (1 - rho) * a * b) ** (-1 / variance)


@pytest.mark.parametrize(("margins", "variance"), [("hazards", 7.0), (0.5, 0.3)])
@pytest.mark.parametrize("name", ["independence", "by group", "at one", "ar1", "spatial", "nested"])
def test_against_the_sum_over_permutations(train, name, margins, variance):
    options, off_diagonal = CASES[name]
    model = with_family(fit(train, formula="z1 + z2", **options), Gamma(variance), margins)
    correlation = np.where(np.eye(5), 1.0, off_diagonal)
    at_exit, failed = hazards(model, FAMILY, FAMILY["time"]), [0, 1, 3]
    base = moment(at_exit, failed, correlation, variance)
    means = [float(moment(at_exit, [*failed, j], correlation, variance) / base) for j in range(5)]
    assert_allclose(model.predict_frailty(FAMILY)["frailty"], means, rtol=1e-9)

    def curve(relatives):
        chosen, own = [*relatives, 2], model.predict_cumulative_hazard(FAMILY[2:3], TIMES)[2]
        events, among = (
            np.flatnonzero(FAMILY["event"][relatives]),
            correlation[np.ix_(chosen, chosen)],
        )
        joint = [moment([*at_exit[relatives], h], events, among, variance) for h in own]
        return [float(each / joint[0]) for each in joint]

    # One call holds a cluster with four relatives, two with one, and one with none.
    sets = [[1], [0, 1, 3, 4], [], [4]]
    given = pd.concat([FAMILY.loc[rows].assign(cluster=k) for k, rows in enumerate(sets)])
    X = FAMILY.loc[[2] * 4].assign(cluster=range(4))
    found = model.predict_survival_function(X, TIMES, given=given)
    assert_allclose(found.T, [curve(rows) for rows in sets], rtol=1e-9)

    expected = pair_survival(*hazards(model, FAMILY[:2], [0.5, 2]), correlation[0, 1], variance)
    assert_allclose(model.predict_joint_survival(FAMILY[:2], [0.5, 2]).loc[0.5, 2], expected)


def test_variance_zero_is_independence(df):
    model = with_family(fit(df, rho=0.6), Gamma(0.0))
    assert_allclose(model.predict_frailty(FAMILY), [[1, 0, 1, 1, 1]] * 5)
    for given in (FAMILY[1:2], FAMILY[1:]):
        found = model.predict_survival_function(FAMILY[:1], given=given)
        assert_allclose(found, model.predict_survival_function(FAMILY[:1]))


@pytest.mark.parametrize("variance", [1.0, 6.0])
def test_one_relative_under_grouped_ties(variance):
    df = simulate(150, follow_up=4, seed=1).assign(time=lambda df: np.ceil(df["time"]))
    model = with_family(fit(df, ties="grouped", rho=0.6), Gamma(variance))
    X, relatives = FAMILY[:1], FAMILY[1:].assign(time=[2, 3, 1, 1], event=[1, 0, 1, 0])
    own = model.predict_cumulative_hazard(X, [0, 1, 3])[0].to_numpy()
    for _, relative in relatives.iterrows():
        low, high = model.predict_cumulative_hazard(
            relative, relative["time"] - np.array([1, 0])
        ).to_numpy()
        joint = pair_survival(own, high, 0.6, variance)
        joint = pair_survival(own, low, 0.6, variance) - joint if relative["event"] else joint
        found = model.predict_survival_function(X, [0, 1, 3], given=relatives.loc[[relative.name]])
        assert_allclose(found[0], joint / joint[0], rtol=1e-10)

    alive = relatives[relatives["event"] == 0]
    at_exit, correlation = hazards(model, alive, alive["time"]), 0.6 + 0.4 * np.eye(3)
    joint = np.array([moment([*at_exit, h], [], correlation, variance) for h in own], float)
    assert_allclose(model.predict_survival_function(X, [0, 1, 3], given=alive)[0], joint / joint[0])
    with pytest.raises(ValueError, match=r"more than one relative .*'grouped' .* cluster -1 is"):
        model.predict_survival_function(X, given=relatives)


def test_a_last_visit_that_no_one_outlives():
    df = simulate(150, censoring=None, seed=1)
    df = df.assign(time=np.minimum(np.ceil(df["time"]), 3), event=1)
    model, X = fit(df, ties="grouped", rho=0.6), FAMILY[:1]
    last, before = FAMILY[1:2].assign(time=3), FAMILY[1:2].assign(time=2, event=0)
    found = model.predict_survival_function(X, [1, 3], given=last)
    assert_allclose(found, model.predict_survival_function(X, [1, 3], given=before))
    assert found[0][3] == 0 < found[0][1]
    with pytest.raises(ValueError, match="cluster -1 outlives a time"):
        model.predict_survival_function(X, given=last.assign(event=0))


def test_without_a_joint_distribution_only_one_relative_works(train):
    model = with_family(fit(train, formula="z1", corr=Spatial("x", "y"), rho=0.7), Gamma(5.0))
    square = FAMILY[:4].assign(x=[0, 0, 1, 1], y=[0, 1, 0, 1], cluster="farm")
    line = square.assign(x=range(4), y=0)
    assert (model.predict_frailty(line)["frailty"] > 0).all()
    with pytest.raises(ValueError, match="4 members of cluster 'farm'"):
        model.predict_frailty(square)
    with pytest.raises(ValueError, match="4 members of cluster 'farm'"):
        model.predict_survival_function(square[:1], given=square[1:])
    found = [model.predict_survival_function(x[:1], given=x[1:2]) for x in (square, line)]
    assert_allclose(*found)


@dataclass(frozen=True)
class Morgenstern(Frailty):
    """A family that knows only pairs. The second member is censored."""

    def excess(self, first, second, rho):
        risk = -np.expm1(-first.hazard)
        return np.log1p(rho * np.where(first.event, 2 * risk - 1, risk) * -np.expm1(-second.hazard))

    def kendall_tau(self, rho):
        return 2 * rho / 9


def test_a_family_of_pairs_gives_one_relative_and_refuses_more(df):
    model = with_family(fit(df, rho=0.6), Morgenstern(1.0))
    own = model.predict_survival_function(FAMILY[:1], TIMES)[0]
    other = model.predict_survival_function(FAMILY[1:2], [1.5]).iloc[0, 0]
    found = model.predict_survival_function(FAMILY[:1], TIMES, given=FAMILY[1:2])[0]
    assert_allclose(found, own * (1 + 0.6 * (1 - own) * (1 - 2 * other)))
    with pytest.raises(NotImplementedError, match=r"more than one relative .* Morgenstern"):
        model.predict_survival_function(FAMILY[:1], given=FAMILY[1:])
    with pytest.raises(NotImplementedError, match="predict_frailty needs"):
        model.predict_frailty(FAMILY)


@pytest.mark.parametrize(
    "options",
    [
        {"rho": 1.0},
        {"rho": 1 - 1e-12},
        {"corr": "ar1", "rho": 1.0},
        {"corr": Spatial("x"), "rho": 1},
    ],
    ids=str,
)
def test_extreme_dependence_gives_numbers(train, options):
    model = with_family(fit(train, formula="z1", **options), Gamma(100.0), "hazards")
    family = FAMILY.assign(z1=4.0, time=[2, 2, 2, 1, 0])
    assert model.predict_cumulative_hazard(family, [2]).min().min() > 20
    assert np.isfinite(model.predict_frailty(family)).all().all()
    for given in (family[1:2], family[1:]):
        curve = model.predict_cumulative_hazard(family[:1], None, 0.1, given=given)[0]
        assert np.isfinite(curve).all()
        assert (np.diff(curve) > -1e-9).all()
        assert curve.iloc[-1] > 1


def test_the_dependence_plot_follows_the_family():
    df = simulate(3000, rho=0.8, frailty_variance=6, seed=1)
    paper = fit(df, rho=0.8)
    (capped,) = dependence_curves(paper._results.analysis)
    assert_allclose(capped.cap, capped.level / (1 + capped.level))
    assert (capped.observed - capped.cap).max() > 0.1
    analysis = paper._results.analysis
    (curve,) = dependence_curves(
        replace(analysis, model=replace(analysis.model, frailty=Gamma(6.0)))
    )
    hazard = -np.log1p(-curve.level)
    covariance = pair_survival(hazard, hazard, 0.8, 6) - (1 - curve.level) ** 2
    assert_allclose(curve.fitted, covariance / (curve.level * (1 - curve.level)))
    assert_allclose(curve.observed, curve.fitted, atol=0.04)
    assert [len(assumption_plots.dependence([each]).get_lines()) for each in (capped, curve)] == [
        3,
        2,
    ]
