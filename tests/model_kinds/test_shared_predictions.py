"""A shared-frailty model's curves, limits and residuals against a dense computation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.helpers import quiet
from tests.model_kinds.test_shared_fit import DF, fit
from tests.reference.dense_shared import Dense

TIMES, Z = [0.4, 0.8, 1.3], stats.norm.ppf(0.975)
X = pd.DataFrame({"x": [0.5, -1.0, 0.2], "g": [1, 0, 1], "cluster": [3, 4, 99]})


@pytest.fixture(scope="module")
def dense():
    return Dense(DF)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("given", [None, DF], ids=["marginal", "given"])
def test_curves_and_limits(dense, given, robust):
    with quiet():
        model = fit(robust=robust)
    curves = model.predict_cumulative_hazard(X, TIMES, given=given)
    lower, upper = model.predict_survival_interval(X, TIMES, given=given)
    for row, (*z, cluster) in enumerate(X.to_numpy()):
        known = int(cluster) if given is not None and cluster in DF.cluster.unique() else None
        log_hazard = lambda at: np.log(dense.hazard(at, np.array(z), TIMES, known))  # noqa: B023, E731
        value, reach = log_hazard(dense.best), Z * dense.error(log_hazard, robust)
        np.testing.assert_allclose(curves[row], np.exp(value), 1e-5)
        np.testing.assert_allclose(-np.log(lower[row]), np.exp(value + reach), 1e-5)
        np.testing.assert_allclose(-np.log(upper[row]), np.exp(value - reach), 1e-5)


@pytest.mark.parametrize("method", ["breslow", "spline"])
@pytest.mark.parametrize("simultaneous", [False, True])
def test_a_path_and_an_unknown_cluster_have_the_marginal_limits(method, simultaneous):
    model = fit(fitter={"baseline_estimation_method": method})
    spells = type(model)(baseline_estimation_method=method).fit_time_varying(
        DF, "event", "entry", "time", cluster_col="cluster"
    )
    path = X.iloc[[2, 2]].assign(entry=[0, 0.6], time=[0.6, 2])
    times, options = [0.0, *TIMES], {"simultaneous": simultaneous}
    right = model.predict_survival_interval(X[2:], times, **options).lower.to_numpy()
    for given in (None, DF):
        found = spells.predict_survival_interval(path, times, given=given, **options).lower
        # A band's width is drawn at random, and its draws differ by route.
        np.testing.assert_allclose(found, right, 0.03 if simultaneous else 1e-5)


def test_standardized_survival_and_restricted_mean(dense):
    effects = fit().standardize(DF, "g", [0, 1], [1.0], population=X)
    grid = np.r_[0.0, dense.times[dense.times < 1], 1.0]

    def curve(at):
        return np.mean([np.exp(-dense.hazard(at, np.array([x, 1]), grid)) for x in X.x], axis=0)

    functions = {
        "survival": lambda at: curve(at)[-1],
        "restricted_mean": lambda at: curve(at)[:-1] @ np.diff(grid),
    }
    for name, function in functions.items():
        found = getattr(effects, name)[["estimate", "se"]].iloc[1]
        np.testing.assert_allclose(found, [function(dense.best), *dense.error(function)], 1e-5)


def test_frailties_and_martingale_residuals(dense):
    model, theta, u = fit(), dense.best[2], dense.scaled_baselines(dense.best)
    posterior = stats.gamma(1 / theta + dense.counts, scale=1 / (1 / theta + dense.member @ u))
    right = np.array([posterior.mean(), posterior.std(), posterior.mean()]).T[DF.cluster]
    found = model.predict_frailty(DF).to_numpy()
    np.testing.assert_allclose(found[:, :3], right, 1e-4)
    # The intervals are the posterior's, widened for the errors of the estimates.
    lower, upper = (posterior.ppf(x)[DF.cluster] for x in (0.025, 0.975))
    assert ((found[:, 3] < lower) & (upper < found[:, 4])).all()
    known = model._model.kind.posterior_frailties(
        model._model, model._model.observations, 0.05
    ).effect
    np.testing.assert_allclose(known[1:], [lower, upper], 1e-4)
    residuals = model.compute_residuals(DF, "martingale").martingale.sort_index()
    np.testing.assert_allclose(residuals, DF.event - posterior.mean()[DF.cluster] * u, atol=1e-5)


def test_joint_survival_is_claytons():
    model, pair = fit(), X[:2].drop(columns="cluster")
    theta, (one, other) = (
        model.frailty_variance_,
        model.predict_survival_function(pair, TIMES).T.to_numpy(),
    )
    right = (one[:, None] ** -theta + other**-theta - 1) ** (-1 / theta)
    np.testing.assert_allclose(model.predict_joint_survival(pair, TIMES), right, 1e-10)


def test_the_score_of_the_training_rows_is_their_likelihood():
    model = fit(fitter={"baseline_estimation_method": "spline"})
    assert model.score(DF) * len(DF) == pytest.approx(model.log_likelihood_, 1e-9)
