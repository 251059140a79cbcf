"""Every fitter among scikit-learn's and scikit-survival's tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sksurv import metrics
from sksurv.util import Surv

from marginal_frailty import (
    CompetingRisksFitter,
    MarginalFrailtyEstimator,
    MarginalFrailtyFitter,
    MixedEffectsFitter,
    SharedFrailtyFitter,
    SurvivalEstimator,
    cluster_cross_validation,
)
from tests.competing.samples import WEIBULL, sample

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")

DF = sample(70).assign(noise=np.random.default_rng(2).normal(size=210))
DF = DF.assign(event=DF["cause"] > 0, duration=DF["time"])
X, GROUPS = DF[["x", "z", "noise"]], DF["cluster"]
ANY, CAUSES = Surv.from_dataframe("event", "time", DF), DF[["cause", "time"]]
WITH_CLUSTERS = X.assign(cluster=GROUPS)
ESTIMATORS = {
    "marginal": (SurvivalEstimator(MarginalFrailtyFitter()), ANY),
    "shared": (SurvivalEstimator(SharedFrailtyFitter()), ANY),
    "mixed": (
        SurvivalEstimator(MixedEffectsFitter(), formula="x + z + noise + (1 | cluster)"),
        ANY,
    ),
    "competing": (SurvivalEstimator(CompetingRisksFitter(), event_of_interest=1), CAUSES),
}


@pytest.fixture(params=ESTIMATORS)
def case(request):
    estimator, y = ESTIMATORS[request.param]
    return clone(estimator).set_params(cluster_col="cluster"), y


def test_the_fit_and_the_score_are_the_fitters(case):
    estimator, y = case
    params, causes = {"entry_col": "entry", "ties": "efron", "strata": "arm"}, y is CAUSES
    frame = WITH_CLUSTERS.join(DF[["entry", "arm"]])
    estimator.set_params(fit_params=params).fit(frame, y)
    expected = clone(estimator.fitter)
    event, cause = ("cause", {"event_of_interest": 1}) if causes else ("event", {})
    clusters = {"formula": estimator.formula} if estimator.formula else {"cluster_col": "cluster"}
    expected.fit(DF[[*frame, "time", event]], "time", event, **clusters, **params)
    assert_allclose(estimator.fitter_.summary, expected.summary)
    assert_allclose(estimator.score(frame, y), expected.score(DF, "concordance_index", **cause))
    assert estimator.feature_importances_[3:].min() > estimator.feature_importances_[:3].max()
    stored = pickle.loads(pickle.dumps(estimator))
    assert_allclose(stored.predict(frame.drop(columns="cluster")), estimator.predict(frame))
    assert estimator.fitter._fit is None


def test_it_is_the_released_estimator():
    weights = 0.5 * (GROUPS % 3)
    new = SurvivalEstimator(MarginalFrailtyFitter()).fit(X, ANY, GROUPS, weights)
    old = MarginalFrailtyEstimator().fit(X, ANY, GROUPS, weights)
    assert new.fitter_.summary.equals(old.fitter_.summary)
    assert list(new.predict_survival_function(X)) == list(old.predict_survival_function(X))
    assert not hasattr(new, "predict_cumulative_incidence")


def pipeline(estimator):
    scale = [("scale", StandardScaler(), list(X))]
    columns = ColumnTransformer(scale, remainder="passthrough", verbose_feature_names_out=False)
    return make_pipeline(columns, estimator).set_output(transform="pandas")


def search(estimator, X, y, **options):
    grid = {"survivalestimator__fitter__penalizer": [0.0, 5.0]}
    found = GridSearchCV(
        pipeline(estimator), grid, cv=GroupKFold(2), error_score="raise", **options
    )
    return found.fit(X, y, groups=GROUPS)


def test_a_search_with_and_without_routing(case):
    estimator, y = case
    plain = search(estimator, WITH_CLUSTERS, y)
    with sklearn.config_context(enable_metadata_routing=True):
        columns = WITH_CLUSTERS if estimator.formula else X
        routed = search(estimator.set_params(cluster_col=None), columns, y)
    scores = plain.cv_results_["mean_test_score"]
    assert_allclose(routed.cv_results_["mean_test_score"], scores)
    assert scores[0] != scores[1]
    assert_allclose(
        routed.best_estimator_[-1].fitter_.summary, plain.best_estimator_[-1].fitter_.summary
    )
    assert type(estimator.fitter).__name__ in plain._repr_html_()


def test_a_search_is_the_same_for_any_number_of_jobs(case):
    one, two = (search(*case[:1], WITH_CLUSTERS, case[1], n_jobs=n).cv_results_ for n in (1, 2))
    assert_allclose(two["mean_test_score"], one["mean_test_score"])


def test_permutation_importance(case):
    estimator, y = case
    found = permutation_importance(
        estimator.fit(WITH_CLUSTERS, y), WITH_CLUSTERS, y, random_state=0
    )
    _, z, noise, cluster = found.importances_mean
    assert z > abs(noise) > cluster == 0


def test_scikit_survivals_brier_score_and_auc(case):
    estimator, y = case
    times, fitted = np.linspace(0.2, 1.5, 4), clone(estimator).fit(WITH_CLUSTERS, y)
    curves = np.array([each(times) for each in fitted.predict_survival_function(X)])
    hazards = np.array([each(times) for each in fitted.predict_cumulative_hazard_function(X)])
    assert_allclose(np.exp(-hazards), curves)
    unaware = np.broadcast_to(curves.mean(axis=0), curves.shape)
    ours, theirs = (metrics.integrated_brier_score(ANY, ANY, x, times) for x in (curves, unaware))
    assert ours < theirs
    assert metrics.cumulative_dynamic_auc(ANY, ANY, hazards, times)[1] > 0.55
    # The wrappers take only one kind of event.
    y = Surv.from_arrays(ANY["event"] & (ANY["time"] < 2), np.minimum(ANY["time"], 2))
    for wrapper, least in [
        (metrics.as_integrated_brier_score_scorer, -0.3),
        (metrics.as_cumulative_dynamic_auc_scorer, 0.5),
    ]:
        options = {"groups": GROUPS, "cv": GroupKFold(2), "error_score": "raise"}
        assert (
            cross_val_score(wrapper(estimator, times), WITH_CLUSTERS, y, **options).mean() > least
        )


@pytest.mark.parametrize(
    "fitter",
    [
        CompetingRisksFitter(),
        CompetingRisksFitter(WEIBULL),
        CompetingRisksFitter(approach="subdistribution"),
    ],
)
def test_the_risk_of_a_cause_is_the_area_under_its_incidence(fitter):
    estimator = SurvivalEstimator(fitter, event_of_interest=2).fit(X, CAUSES, GROUPS)
    end = DF["time"][DF["event"]].max()
    edges = np.union1d(np.linspace(0, end, 2000), DF["time"][DF["time"] < end])
    curves = estimator.predict_cumulative_incidence(X[:4])
    areas = [each((edges[1:] + edges[:-1]) / 2) @ np.diff(edges) for each in curves]
    assert_allclose(estimator.predict(X[:4]), areas, rtol=1e-5)


@pytest.mark.parametrize("name", ["marginal", "shared", "competing"])
def test_with_tt_the_risk_is_the_area_under_the_risk_curve(name):
    estimator, y = ESTIMATORS[name]
    estimator = clone(estimator).set_params(formula="x + tt(x, 'log') + z").fit(X, y, GROUPS)
    times, fitter = np.sort(DF["time"][DF["event"]]), estimator.fitter_
    risks = 1 - fitter.predict_survival_function(X, times[:-1])
    if y is CAUSES:
        risks = fitter.predict_cumulative_incidence(X, 1, times[:-1])
    assert_allclose(estimator.predict(X), np.diff(times) @ risks.to_numpy(), rtol=1e-6)
    # Round-off must not rank subjects who are alike.
    assert len(set(estimator.predict(X.assign(z=0.0)))) == 2
    assert estimator.score(X, y) > 0.55


def test_groups_only_form_the_folds_of_random_effects():
    formula, columns = ". - cluster + (1 + x | cluster)", WITH_CLUSTERS
    estimator = SurvivalEstimator(MixedEffectsFitter(), formula=formula).fit(
        columns, ANY, DF["arm"]
    )
    expected = MixedEffectsFitter().fit(
        DF[[*columns, "time", "event"]], "time", "event", formula=formula
    )
    assert_allclose(estimator.predict(X), expected.predict_log_partial_hazard(X))
    curves = estimator.predict_survival_function(X, return_array=True)
    assert_allclose(curves.T, expected.predict_survival_function(X))
    with pytest.raises(ValueError, match="sample_weight cannot be combined with MixedEffects"):
        estimator.fit(columns, ANY, sample_weight=np.ones(len(X)))

    def shared_levels(fitted, held_out):
        return held_out["cluster"].isin(fitted.random_effects_["cluster"].index).sum()

    options = {
        "k": 2,
        "scoring_method": shared_levels,
        "fitter_kwargs": {"formula": "x + (1 | cluster)"},
    }
    assert cluster_cross_validation(expected, DF, "time", "event", "cluster", **options) == [0, 0]


def test_a_cluster_column_that_the_model_reads_is_never_made_up():
    estimator = SurvivalEstimator(
        MarginalFrailtyFitter(), cluster_col="cluster", formula="x + cluster"
    )
    with pytest.raises(ValueError, match="cluster"):
        estimator.fit(WITH_CLUSTERS, ANY).predict(X)


def test_every_form_of_causes_is_read_alike():
    df = DF.assign(event=DF["cause"], duration=np.ceil(DF["time"] * 4).astype(int))
    estimator, y = clone(ESTIMATORS["competing"][0]), df[["event", "duration"]]
    expected = estimator.fit(X, y).score(X, y)
    for other in [y.iloc[:, ::-1], y.to_records(index=False), y.to_numpy(), y.to_numpy()[:, ::-1]]:
        assert estimator.fit(X, other).score(X, other) == expected
    words = pd.DataFrame({"a": y["duration"], "b": y["event"].map({0: "no", 1: "ill", 2: "dead"})})
    estimator.set_params(event_of_interest="ill", fit_params={"censored": "no"})
    assert estimator.fit(X, words).score(X, words) == expected


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("shared", {"cluster_col": None}, "No clusters.*SharedFrailtyFitter needs.*routing"),
        ("shared", {"event_of_interest": 1}, "event_of_interest cannot be combined with Shared"),
        ("shared", {"fitter": SharedFrailtyFitter}, "must be a fitter"),
        ("shared", {"fit_params": {"tie": "efron"}}, "Did you mean 'ties'"),
        ("shared", {"fit_params": {"formula": "x"}}, "estimator's own formula"),
        ("shared", {"fit_params": {"timeline": [1]}}, "functions of time"),
        ("mixed", {"cluster_col": "x"}, "cluster_col='x' cannot be combined with MixedEffects"),
        ("competing", {"fit_params": {"penalizer": 1}}, "Set fitter__penalizer"),
        ("competing", {"event_of_interest": None}, "causes 1, 2. Set event_of_interest"),
        ("competing", {"event_of_interest": 0}, "label for censoring"),
        ("competing", {"cluster_col": None, "fit_params": {"corr": "ar1"}}, "No clusters"),
    ],
)
def test_bad_parameters_leave_it_unfitted(name, params, message):
    estimator, y = ESTIMATORS[name]
    estimator = clone(estimator).set_params(**{"cluster_col": "cluster"} | params)
    with pytest.raises((TypeError, ValueError), match=message):
        estimator.fit(WITH_CLUSTERS, y)
    assert not hasattr(estimator, "fitter_")


class WithPlainTarget(SurvivalEstimator):
    """Reads the numeric ``y`` of scikit-learn's checks as uncensored times, and pairs the rows."""

    @staticmethod
    def _outcome(y):
        if y is None:
            return None
        time = np.asarray(y).real.astype(float).ravel()
        return np.rec.fromarrays([np.ones(len(time), int), np.exp(np.arctan(time))])

    def fit(self, X, y, groups=None, sample_weight=None):
        y = self._outcome(y)
        if y is not None and isinstance(self.fitter, SharedFrailtyFitter):
            groups = np.arange(len(y))
        return super().fit(X, y, groups, sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, self._outcome(y), sample_weight)


class InThreeLevels(MixedEffectsFitter):
    """Adds a grouping to the unnamed columns of scikit-learn's checks."""

    def fit(self, df, duration_col, event_col=None, *, formula=None):
        df, formula = df.assign(level=np.arange(len(df)) % 3), ". - level + (1 | level)"
        return super().fit(df, duration_col, event_col, formula=formula)


class WithoutWeights(WithPlainTarget):
    def fit(self, X, y):
        return super().fit(X, y)


def checks_of_counts(estimator):
    """With clusters, weights are sampling weights, and scores count from the unweighted means."""
    names = [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")]
    clustered = isinstance(estimator.fitter, SharedFrailtyFitter)
    return dict.fromkeys(names * clustered, checks_of_counts.__doc__)


def test_a_clusters_weight_moves_the_scores_as_its_copies_do_but_for_a_constant():
    estimator, twice = clone(ESTIMATORS["shared"][0]), (GROUPS < 20).to_numpy()
    weighted = estimator.fit(X, ANY, GROUPS, 1 + twice).predict(X)
    groups = np.append(GROUPS, GROUPS[twice] + 100)
    copied = estimator.fit(pd.concat([X, X[twice]]), np.append(ANY, ANY[twice]), groups).predict(X)
    assert np.ptp(weighted - copied) < 1e-6


@parametrize_with_checks(
    [
        WithPlainTarget(MarginalFrailtyFitter(penalizer=0.1), fit_params={"corr": "independence"}),
        WithPlainTarget(SharedFrailtyFitter(penalizer=0.1), fit_params={"frailty_variance": 0.5}),
        WithPlainTarget(CompetingRisksFitter().set_params(penalizer=0.1)),
        WithoutWeights(InThreeLevels(penalizer=0.1)),
    ],
    expected_failed_checks=checks_of_counts,
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
