"""The scikit-learn estimator, among scikit-learn's and scikit-survival's tools."""

import numpy as np
import pytest
import sklearn
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sksurv import metrics
from sksurv.functions import StepFunction
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from marginal_frailty import MarginalFrailtyEstimator, simulate
from tests.helpers import assert_same_fit, fit, quiet

DF = simulate(120, rho=0.4, seed=1).assign(site=lambda df: np.array(list("abc"))[df.index % 3])
X, GROUPS, Y = DF[["z1", "z2"]], DF["cluster"], Surv.from_dataframe("event", "time", DF)


@pytest.fixture(scope="module")
def estimator():
    return MarginalFrailtyEstimator().fit(X, Y, GROUPS)


def test_every_way_in_gives_the_fitters_result(estimator):
    expected, with_column = fit(DF, formula="z1 + z2"), X.assign(c=GROUPS)
    for other in [
        estimator,
        MarginalFrailtyEstimator().fit(X.to_numpy(), DF[["time", "event"]], GROUPS.tolist()),
        MarginalFrailtyEstimator().fit(csr_array(X), Y, GROUPS.set_axis(GROUPS.index[::-1])),
        MarginalFrailtyEstimator().fit(X.set_axis(["time", "groups"], axis=1), Y, GROUPS),
        MarginalFrailtyEstimator(cluster_col="c").fit(with_column, DF[["event", "time"]]),
        MarginalFrailtyEstimator(cluster_col=2).fit(with_column.to_numpy(), Y),
    ]:
        assert_same_fit(other.fitter_, expected, rtol=1e-12)
        assert_allclose(other.coef_, expected.params_)
    assert estimator.feature_names_in_.tolist() == ["z1", "z2"]
    assert list(X) == ["z1", "z2"]


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_ties_are_those_of_scikit_survival(ties):
    y = Surv.from_arrays(Y["event"], np.ceil(Y["time"] * 20))
    with quiet():
        model = clone(MarginalFrailtyEstimator("independence", margins="hazards", ties=ties))
        model.fit(X, y)
    assert_allclose(model.coef_, CoxPHSurvivalAnalysis(ties=ties).fit(X, y).coef_, rtol=1e-6)
    curve, expected = model.predict_survival_function(X[:1])[0], model.fitter_.predict_median(X[:1])
    assert curve(expected) <= 0.5 < curve(expected - 1)


def test_predictions_in_scikit_survivals_form(estimator):
    risk, curves = estimator.predict(X), estimator.predict_survival_function(X[:3])
    expected = metrics.concordance_index_censored(Y["event"], Y["time"], risk)[0]
    assert_allclose(estimator.score(X, Y), expected)
    times = [0, 0.5, 2]
    assert_allclose(
        [f(times) for f in curves], estimator.fitter_.predict_survival_function(X[:3], times).T
    )
    assert curves[0](0) == 1
    assert np.array_equal(curves[0].x, estimator.unique_times_)
    hazards = estimator.predict_cumulative_hazard_function(X[:3], return_array=True)
    assert_allclose(np.exp(-hazards), [f.y for f in curves])
    with pytest.raises(ValueError, match="within"):
        curves[0](1e6)


def test_prediction_does_not_need_the_cluster_column(estimator):
    model = MarginalFrailtyEstimator(cluster_col="cluster").fit(DF[["z1", "cluster", "z2"]], Y)
    assert_allclose(model.predict(X), estimator.predict(X))


def test_weights(estimator):
    weights = GROUPS % 3
    kept = DF.index.repeat(weights)
    assert_allclose(estimator.score(X, Y, weights), estimator.score(X.loc[kept], Y[kept]))
    weighted = MarginalFrailtyEstimator().fit(X, Y, GROUPS, weights)
    expected = fit(DF.assign(w=weights)[weights > 0], formula="z1 + z2", weights_col="w")
    assert_same_fit(weighted.fitter_, expected)


def test_score_compares_rows_within_strata():
    frame = X.assign(high=X["z2"] > 0)
    with pytest.warns(Warning, match="few clusters"):  # within strata, few rows tell z2 from z1
        model = MarginalFrailtyEstimator(strata="high").fit(frame, Y, GROUPS)
    risk, time, stratum = model.predict(frame), Y["time"], frame["high"].to_numpy()
    comparable = Y["event"][:, None] & (time[:, None] < time) & (stratum[:, None] == stratum)
    assert_allclose(model.score(frame, Y), (risk[:, None] > risk)[comparable].mean())
    with pytest.raises(ValueError, match="'high' has 1 missing"):
        model.score(frame.assign(high=frame["high"].astype(object).mask(X.index == 3)), Y)


@pytest.mark.parametrize(("unit", "robust"), [(1, False), (0.25, True)])
def test_only_fractional_weights_get_the_sandwich(unit, robust):
    weights = unit * (1 + DF.index.to_numpy() % 4)
    model = MarginalFrailtyEstimator("independence").fit(X, Y, sample_weight=weights)
    expected = fit(DF.assign(w=weights), None, formula="z1 + z2", weights_col="w", robust=robust)
    assert_same_fit(model.fitter_, expected)


def test_parameters_reach_the_fitter():
    penalty, options = {"penalizer": 0.1, "l1_ratio": 0.5}, {"rho": 0.3, "formula": "z2"}
    model = MarginalFrailtyEstimator(**penalty, **options).fit(X, Y, GROUPS)
    assert_same_fit(model.fitter_, fit(DF, fitter=penalty, **options))


def test_results_are_writable_and_the_callers_own():
    model = MarginalFrailtyEstimator().fit(X, Y, GROUPS)
    before = model.fitter_.predict_survival_function(X[:2])
    for result in [
        model.predict(X),
        model.predict_survival_function(X[:2], return_array=True),
        model.predict_cumulative_hazard_function(X[:2])[0].y,
        model.coef_names_,
        model.feature_importances_,
        model.coef_,
        model.unique_times_,
    ]:
        result[:] = 0
    assert model.fitter_.predict_survival_function(X[:2]).equals(before)


@pytest.mark.parametrize("widened", [False, True])
def test_single_precision_times_find_their_own_steps(widened):
    y = DF[["event", "time"]].astype({"time": "float32"})
    times = np.unique(y["time"])
    model = MarginalFrailtyEstimator().fit(X, y.astype({"time": float}) if widened else y, GROUPS)
    curve = model.predict_survival_function(X[:1])[0]
    assert np.array_equal(curve(times), curve.y)
    assert [curve(time) for time in times[-9:]] == curve.y[-9:].tolist()
    assert_allclose(curve(times), model.fitter_.predict_survival_function(X[:1], times)[0])


def test_step_functions_behave_as_scikit_survivals(estimator):
    ours, same, other = estimator.predict_survival_function(X.iloc[[0, 0, 1]])
    assert ours == same != other
    assert len({ours, same, other}) == 2
    ours.a, ours.b = -1.0, 1.0
    theirs, times = StepFunction(ours.x, ours.y, a=-1.0, b=1.0), np.linspace(*ours.x[[0, -1]])
    assert ours != same
    assert ours.domain == theirs.domain
    assert np.array_equal(ours(times), theirs(times))
    assert ours(2) == theirs(2) == ours(np.timedelta64(48, "h"))
    assert np.isscalar(ours(2))
    for bad, message in [(np.nan, "finite"), (np.inf, "finite"), (-1, "within")]:
        with pytest.raises(ValueError, match=message):
            ours(bad)


def pipeline(**options):
    parts = [
        ("scale", StandardScaler(), ["z1", "z2"]),
        ("code", OneHotEncoder(drop="first", sparse_output=False), ["site"]),
    ]
    if options:
        parts.append(("keep", "passthrough", ["cluster"]))
    columns = ColumnTransformer(parts, verbose_feature_names_out=False).set_output(
        transform="pandas"
    )
    return make_pipeline(columns, MarginalFrailtyEstimator(**options))


@pytest.mark.parametrize("routing", [True, False])
def test_search_and_cross_validation_by_cluster(routing):
    model = pipeline() if routing else pipeline(cluster_col="cluster")
    grid = {"marginalfrailtyestimator__penalizer": [0.0, 5.0]}
    groups = {"params": {"groups": GROUPS}} if routing else {"groups": GROUPS}
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(model, grid, cv=GroupKFold(3), error_score="raise")
        search.fit(DF, Y, groups=GROUPS)
        folds = cross_validate(model, DF, Y, cv=GroupKFold(3), return_estimator=True, **groups)
    assert search.best_score_ > 0.7
    assert_allclose(folds["test_score"].mean(), search.cv_results_["mean_test_score"][0])
    assert all(each[-1].rho_ > 0 for each in [search.best_estimator_, *folds["estimator"]])


def test_dropped_groups_are_reported():
    search = GridSearchCV(MarginalFrailtyEstimator(), {}, cv=GroupKFold(3))
    with pytest.warns(StatisticalWarning, match="No clusters.*enable_metadata_routing"):
        search.fit(X, Y, groups=GROUPS)
    assert MarginalFrailtyEstimator("independence").fit(X, Y).rho_ == 0
    with pytest.raises(ValueError, match="No clusters"):
        MarginalFrailtyEstimator("ar1").fit(X, Y)


def test_scikit_survivals_scorers():
    base, data = MarginalFrailtyEstimator(cluster_col="cluster"), DF[["z1", "z2", "cluster"]]
    y = Surv.from_arrays(Y["event"] & (Y["time"] < 4), np.minimum(Y["time"], 4))
    times = np.linspace(0.3, 2, 5)
    for scorer, low, high in [
        (metrics.as_integrated_brier_score_scorer(base, times), -0.18, -0.1),
        (metrics.as_concordance_index_ipcw_scorer(base, tau=2), 0.7, 0.85),
        (metrics.as_cumulative_dynamic_auc_scorer(base, times), 0.75, 0.9),
    ]:
        scores = cross_validate(
            scorer, data, y, groups=GROUPS, cv=GroupKFold(2), error_score="raise"
        )
        assert low < scores["test_score"].mean() < high


def test_bad_input_leaves_it_unfitted(estimator):
    model = clone(estimator).set_params(penalizer=0.1).fit(X, Y, GROUPS)
    for arguments, message in [
        ((X, Y["time"], GROUPS), "y must be a structured array"),
        ((X, Y[:-1], GROUPS), "y has .* rows"),
        ((X, Y, GROUPS[:-1]), "groups has shape"),
        ((X.mask(np.repeat((X.index == 0)[:, None], 2, 1)), Y, GROUPS), "'z1' has 1 missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(*arguments)
    with pytest.raises(NotFittedError):
        model.predict(X)
    with pytest.raises(ValueError, match="groups cannot be combined with cluster_col"):
        MarginalFrailtyEstimator(cluster_col="z1").fit(X, Y, GROUPS)


class WithPlainTarget(MarginalFrailtyEstimator):
    """Reads the numeric ``y`` of scikit-learn's checks as uncensored times."""

    @staticmethod
    def _outcome(y):
        if y is None:
            return None
        time = np.asarray(y).real.astype(float).ravel()
        return np.rec.fromarrays([np.ones(len(time), bool), np.exp(np.arctan(time))])

    def fit(self, X, y, groups=None, sample_weight=None):
        return super().fit(X, self._outcome(y), groups, sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, self._outcome(y), sample_weight)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@parametrize_with_checks([WithPlainTarget("independence", penalizer=0.1)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
