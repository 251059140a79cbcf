"""The estimator keeps each number with its column, through selectors, pipelines and pickles."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import sklearn
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import RFE, RFECV, SelectFromModel
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.metrics import as_concordance_index_ipcw_scorer
from sksurv.util import Surv

from marginal_frailty import MarginalFrailtyEstimator as Estimator
from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup
from tests.helpers import quiet
from tests.stored.models import HERE

DF = simulate(120, rho=0.4, seed=1).assign(
    noise=lambda df: np.random.default_rng(0).normal(size=len(df)),
    site=lambda df: np.array(list("abc"))[df.index % 3],
    odd=lambda df: np.array(["no", "yes"])[df.index % 2],
)
X, GROUPS, Y = DF[["z1", "noise", "z2"]], DF["cluster"], Surv.from_dataframe("event", "time", DF)
WITH_CLUSTER = DF[["cluster", *X]]
BY_COLUMN = {"importance_getter": "feature_importances_"}


@pytest.mark.parametrize(
    ("names", "options"),
    [
        (["cluster", "z1", "z2"], {}),
        (["site", "z1", "cluster"], {}),
        (["site", "z1", "cluster"], {"strata": "site"}),
        (["z1", "z2", "cluster"], {"formula": "z2 + z1"}),
        (["z1", "z2", "cluster"], {"formula": "z1 + z1:z2"}),
        (["z1", "z2", "cluster"], {"formula": "z2"}),
    ],
)
def test_coefficients_out_of_step_with_the_columns_warn(names, options):
    model = Estimator(cluster_col="cluster", **options).fit(DF[names], Y)
    with pytest.warns(StatisticalWarning, match="coef_ does not line up.*coef_names_"):
        labelled = dict(zip(model.coef_names_, model.coef_, strict=True))
    assert labelled == model.fitter_.params_.to_dict()
    assert model.feature_importances_.shape == (3,)
    assert "cluster" in make_pipeline(model)._repr_html_()  # and a notebook shows it quietly


@pytest.mark.parametrize("formula", [None, "scale(z1) + C(odd)"])
def test_coefficients_in_step_are_quiet(formula):
    model = Estimator(cluster_col="cluster", formula=formula).fit(DF[["z1", "odd", "cluster"]], Y)
    assert_allclose(model.coef_, model.fitter_.params_)
    assert "coef_" in dir(model)


def test_importances_gather_the_coefficients_of_each_column():
    # Names that are also a function, an argument, a level, and the start of another name.
    names = {"z1": "df", "z2": "df [2]", "noise": "b", "odd": "C"}
    frame = DF[["cluster", "z1", "z2", "site", "noise", "odd", "time"]].rename(columns=names)
    formula = "df + `df [2]` + site + bs(b, df=3) + df:b"
    with quiet():
        model = Estimator(cluster_col="cluster", strata="C", formula=formula).fit(frame, Y)
    coef = model.fitter_.params_
    parts = [["df", "df:b"], ["df [2]"], ["site[T.b]", "site[T.c]"]]
    parts.append([*coef.filter(like="bs(").index, "df:b"])
    found = model.feature_importances_
    assert_allclose(found[1:5], [np.linalg.norm(coef[part]) for part in parts])
    assert found[0] == found[5] > found[1:5].max()
    assert found[6] == 0


@pytest.mark.parametrize("routing", [False, True])
def test_selectors_drop_the_noise(routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        for y in (Y, DF[["time", "event"]]):
            for selector in (
                RFE(Estimator(), n_features_to_select=2),
                SelectFromModel(Estimator()),
            ):
                selector.fit(X, y, groups=GROUPS)
                assert selector.get_feature_names_out().tolist() == ["z1", "z2"]
                assert selector.estimator_.rho_ > 0
        for selector in (
            RFE(Estimator(cluster_col=0), n_features_to_select=3, **BY_COLUMN),
            SelectFromModel(Estimator(cluster_col="cluster"), threshold=0.3, **BY_COLUMN),
        ):
            kept = selector.fit(WITH_CLUSTER, Y).get_feature_names_out()
            assert kept.tolist() == ["cluster", "z1", "z2"]
        with pytest.warns(StatisticalWarning, match="importance_getter='feature_importances_'"):
            RFE(Estimator(cluster_col=0), n_features_to_select=3).fit(WITH_CLUSTER, Y)


def test_cross_validated_elimination_and_permutations():
    with sklearn.config_context(enable_metadata_routing=True):
        search = RFECV(Estimator(), cv=GroupKFold(2), scoring=lambda model, X, y: model.score(X, y))
        assert search.fit(X, Y, groups=GROUPS).support_[[0, 2]].all()
        assert search.estimator_.rho_ > 0
        model = Estimator(cluster_col="cluster").fit(WITH_CLUSTER, Y)
        loss = permutation_importance(model, WITH_CLUSTER, Y, random_state=0).importances_mean
    assert loss[0] == 0
    assert abs(loss[2]) < 0.01 < 0.05 < loss[[1, 3]].min()


@pytest.mark.parametrize("labels", [[2, 0, 1], [5, 1, 0], [0.5, 2.0, 1.0]])
def test_arrays_match_by_position(labels):
    frame, array = X.set_axis(labels, axis=1), X.to_numpy()
    expected = Estimator().fit(X, Y, GROUPS).predict(X)
    for trained in (frame, array):
        model = Estimator().fit(trained, Y, GROUPS)
        assert_allclose(model.predict(array), expected)
        assert_allclose(model.predict(frame), expected)


def test_frames_match_by_label():
    frame = X.set_axis([10, 20, 30], axis=1)
    model = Estimator().fit(frame, Y, GROUPS)
    assert_allclose(model.predict(frame[[30, 10, 20]]), model.predict(frame))
    with pytest.raises(ValueError, match="X has the columns 20, 30, 40, but the fit had 10, 20"):
        model.predict(X.set_axis([20, 30, 40], axis=1))


def test_a_frame_for_a_fit_on_an_array_needs_no_cluster_column():
    model = Estimator(cluster_col=0).fit(WITH_CLUSTER.to_numpy(), Y)
    assert_allclose(model.predict(pd.DataFrame(X.to_numpy())), model.predict(WITH_CLUSTER.values))


@pytest.mark.parametrize(
    "options",
    [
        {"cluster_col": "cluster"},
        {"corr": "independence", "formula": "z1 + np.exp(z2)"},
        {"corr": "independence", "formula": "`z1`"},
        {"corr": "independence", "strata": ["kind"]},
        {"corr": "independence", "penalizer": dict.fromkeys([*WITH_CLUSTER, "kind"], 0.1)},
        {"corr": ByGroup("kind"), "cluster_col": "cluster"},
    ],
    ids=str,
)
def test_the_advice_on_lost_names_works(options):
    frame = WITH_CLUSTER.assign(kind=GROUPS % 2)
    pipeline = make_pipeline(StandardScaler(), Estimator(**options))
    with pytest.raises(ValueError, match=r"column names.*set_output\(transform='pandas'\)"):
        pipeline.fit(frame, Y)
    assert pipeline.set_output(transform="pandas").fit(frame, Y).score(frame, Y) > 0.6


@pytest.mark.parametrize("options", [{"cluster_col": "cluster"}, {"formula": "center(z1)"}])
def test_the_advice_on_prefixed_names_works(options):
    step = make_column_transformer((StandardScaler(), ["z1"]), remainder="passthrough")
    pipeline = make_pipeline(step, Estimator("independence", **options))
    with pytest.raises(ValueError, match="verbose_feature_names_out=False"):
        pipeline.set_output(transform="pandas").fit(WITH_CLUSTER, Y)
    step.set_params(verbose_feature_names_out=False)
    assert pipeline.fit(WITH_CLUSTER, Y).score(WITH_CLUSTER, Y) > 0.6


def test_a_formula_can_name_the_columns_of_an_array():
    model = Estimator(formula="`0` + np.exp(`2`)").fit(X.to_numpy(), Y, GROUPS)
    expected = Estimator(formula="z1 + np.exp(z2)").fit(X, Y, GROUPS)
    assert_allclose(model.feature_importances_, expected.feature_importances_)


def test_the_advice_on_a_scorer_that_drops_routed_groups_works():
    y = Surv.from_arrays(Y["event"] & (Y["time"] < 4), np.minimum(Y["time"], 4))

    def search(frame, **options):
        scorer = as_concordance_index_ipcw_scorer(Estimator(**options), tau=2)
        return GridSearchCV(scorer, {}, cv=GroupKFold(2)).fit(frame, y, groups=GROUPS)

    with sklearn.config_context(enable_metadata_routing=True):
        with pytest.warns(StatisticalWarning) as caught:
            search(X)
        assert search(WITH_CLUSTER, cluster_col="cluster").best_estimator_.estimator_.rho_ > 0
    assert re.search("routing is on.*scikit-survival.*set cluster_col", str(caught[0].message))
    assert "set_config" not in str(caught[0].message)


def test_a_stored_estimator_has_the_newer_attributes():
    stored = pickle.loads((HERE / "format_1.pickle").read_bytes())
    model = stored["estimator"]
    assert model.coef_names_.tolist() == ["age"]
    assert_allclose(model.coef_, model.fitter_.params_)
    assert model.feature_importances_[0] == abs(model.coef_[0]) < model.feature_importances_[1]
    assert clone(model).get_params().keys() == Estimator().get_params().keys()


def test_a_parameter_newer_than_the_pickle_takes_its_default():
    model = Estimator(penalizer=0.5)
    del model.ties
    assert pickle.loads(pickle.dumps(model)).get_params() == Estimator(penalizer=0.5).get_params()
