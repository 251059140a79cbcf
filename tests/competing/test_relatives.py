"""Joint incidences, and incidences given relatives."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty.competing import joint_incidence
from tests.competing.samples import ODDS, PIECES, TIMES, WEIBULL, X, fit, sample

PAIR = X[:2]


@pytest.fixture(scope="module")
def smooth():
    options = {"corr": "exchangeable", "frailty": "gamma", "frailty_variance": 2.0, "rho": 1.0}
    return fit(sample(), WEIBULL, **options)


def test_the_joint_incidence_against_an_integral_over_shared_frailties(smooth):
    # Given both causes' gamma frailties, of shape 1/2, the members are independent.
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    frailty, weights = nodes[60:] ** 2, weights[60:] / weights[60:].sum()
    times = 0.8 * np.linspace(0, 1, 501) ** 2
    first, second = (
        np.expm1(2 * each.predict_cumulative_hazard(PAIR, times).to_numpy()) / 2
        for each in smooth.fitters_.values()
    )
    own = -np.diff(np.exp(-first[..., None] * frailty), axis=0)
    other = np.exp(-(second[1:] + second[:-1])[..., None] / 2 * frailty)
    early = np.einsum("ta,tb->ab", own[:250, 0], other[:250, 0])
    late = np.einsum("ta,tb->ab", own[:, 1], other[:, 1])
    table = smooth.predict_joint_incidence(PAIR, 1, [0.8, 0.2])
    assert_allclose(table.loc[0.2, 0.8], weights @ (early * late) @ weights, 1e-4)


def test_a_relatives_cause_gives_the_slope_of_the_joint_incidence(smooth):
    times = [0.499, 0.501, 1.2]
    both = smooth.predict_joint_incidence(PAIR, 1, times)[1.2]
    own = smooth.predict_cumulative_incidence(PAIR[:1], 1, times)[0]
    relative = PAIR[:1].assign(cluster=7, time=0.5, cause=1)
    found = smooth.predict_cumulative_incidence(
        X[1:].assign(cluster=[7, 8]), 1, 1.2, given=relative
    )
    assert_allclose(found[1], both.diff().iloc[1] / own.diff().iloc[1], 1e-4)
    assert_allclose(found[2], smooth.predict_cumulative_incidence(X[2:], 1, 1.2)[2])


def test_each_cause_reads_its_own_events_among_the_relatives():
    model = fit(df := sample(), ODDS, corr="exchangeable", rho=0.8)
    subjects = X.assign(cluster=[0, 1, 2])
    total = sum(model.predict_cumulative_incidence(subjects, k, TIMES, given=df) for k in (1, 2))
    alive = 1.0
    for cause, fitter in model.fitters_.items():
        own = df.assign(cause=cause * (df["cause"] == cause))
        alive *= fitter.predict_survival_function(subjects, TIMES, given=own)
    assert_allclose(total + alive, 1.0, 1e-12)
    with pytest.raises(ValueError, match=r"Column 'cause' has 1 value not seen in the fit"):
        model.predict_cumulative_incidence(subjects, 1, given=df[:1].assign(cause=3))


def test_independent_members_multiply():
    model = fit(sample(n_causes=3), {1: ODDS, 2: PIECES, 3: ODDS}, strata="arm")
    first, second = model.predict_cumulative_incidence(PAIR, 1, [0, *TIMES]).to_numpy().T
    with pytest.warns(StatisticalWarning, match="predict_joint_incidence takes the members"):
        found = model.predict_joint_incidence(PAIR, 1, [0, *TIMES])
    assert_allclose(found, np.outer(first, second), 1e-9)
    with pytest.warns(StatisticalWarning, match="given= takes the members of a cluster as indep"):
        found = model.predict_cumulative_incidence(PAIR.assign(cluster=0), 1, TIMES, given=sample())
    assert_allclose(found[0], first[1:])


def test_one_cause_gives_the_joint_survival():
    model = fit(sample(n_causes=1), corr="exchangeable", rho=0.9)
    fitter, found = model.fitters_[1], model.predict_joint_incidence(PAIR, 1)
    first, second = fitter.predict_survival_function(PAIR, found.index).to_numpy().T
    expected = 1 - first[:, None] - second + fitter.predict_joint_survival(PAIR)
    pd.testing.assert_frame_equal(found, expected, atol=1e-12)


def test_merged_cells_keep_the_joint_incidence(monkeypatch):
    model = fit(sample(), corr="exchangeable", rho=1.0)
    exact = model.predict_joint_incidence(PAIR, 2, TIMES)
    monkeypatch.setattr(joint_incidence, "CELLS", 40)
    monkeypatch.setattr(joint_incidence, "AT_ONCE", 1)
    assert (
        0 < (model.predict_joint_incidence(PAIR, 2, TIMES) / exact - 1).abs().max(axis=None) < 2e-3
    )
