"""A search may cross a choice while the parameters of one of its options stay set."""

import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, GroupKFold

from marginal_frailty import MarginalFrailtyEstimator, simulate
from tests.helpers import fit, quiet

DF = simulate(80, cluster_size=3, corr="ar1", order_col="visit", seed=1)
X, Y = DF.drop(columns=["time", "event"]), DF[["event", "time"]]


def estimate(columns=X, **parameters):
    with quiet():
        return MarginalFrailtyEstimator(cluster_col="cluster", **parameters).fit(columns, Y)


def test_a_search_over_structures_keeps_the_same_covariates():
    def n_coefficients(estimator, X, y):
        return len(estimator.coef_names_)

    estimator = MarginalFrailtyEstimator(cluster_col="cluster", order_col="visit")
    grid = {"corr": ["exchangeable", "ar1", "independence"]}
    search = GridSearchCV(estimator, grid, scoring=n_coefficients, cv=GroupKFold(2))
    with quiet():
        search.fit(X, Y, groups=DF.cluster)
    assert search.cv_results_["mean_test_score"].tolist() == [2, 2, 2]


@pytest.mark.parametrize("formula", [None, ".", ". - visit", ". + visit", ". + z1:visit", "visit"])
def test_the_order_is_a_covariate_only_where_it_is_named(formula):
    one, other = (
        estimate(corr=x, order_col="visit", formula=formula) for x in ("ar1", "exchangeable")
    )
    assert set(one.coef_names_) == set(other.coef_names_)
    assert (
        other.feature_importances_[X.columns.get_loc("visit")] == other.feature_importances_.max()
    )


def test_a_misspelt_order_is_refused_even_where_it_is_not_needed():
    with pytest.raises(ValueError, match="Did you mean 'visit'"):
        estimate(order_col="vist")


@pytest.mark.parametrize(
    ("chosen", "idle"),
    [
        ({"corr": "independence"}, {"rho": 0.5, "likelihood": "full"}),
        ({"corr": "independence"}, {"frailty": "gamma", "frailty_variance": 2}),
        ({}, {"frailty_variance": 2, "n_baseline_knots": 3, "breakpoints": [1]}),
    ],
)
def test_parameters_of_another_choice_are_ignored(chosen, idle):
    found = estimate(formula="z1", **chosen, **idle).fitter_
    assert_allclose(found.summary, fit(DF, formula="z1", **chosen).summary)
