"""The shared-frailty fit against R, a dense computation and Cox's model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy.stats import chi2

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, datasets
from marginal_frailty.inference.dependence import variance_intervals
from tests.helpers import quiet
from tests.reference.dense_shared import Dense, draw

DF = draw(30, 3, 2.0)
LIMITS = ["variance lower 95%", "variance upper 95%"]


def fit(df=DF, fitter=None, **options):
    options = {"formula": "x + g", "entry_col": "entry", "truncation": "member", **options}
    return SharedFrailtyFitter(**fitter or {}).fit(df, "time", "event", "cluster", **options)


@pytest.fixture(scope="module")
def dense():
    return Dense(DF)


def test_rats_equal_r():
    model = SharedFrailtyFitter().fit(
        datasets.load_rats(), "time", "status", "litter", formula="rx"
    )
    np.testing.assert_allclose(
        [model.params_["rx"], model.frailty_variance_], [0.7212663, 1.98025], 5e-6
    )


@pytest.mark.parametrize("robust", [False, True])
def test_estimates_and_errors_are_the_dense_ones(dense, robust):
    with quiet():
        model = fit(robust=robust)
    variance = model.frailty_summary.iloc[0]
    np.testing.assert_allclose([*model.params_, variance["variance"]], dense.best[:3], 1e-5)
    errors = [*model.standard_errors_, variance["se(variance)"]]
    np.testing.assert_allclose(errors, dense.error(lambda at: at[:3], robust), 1e-5)
    assert model.log_likelihood_ == pytest.approx(dense.by_cluster(dense.best).sum(), 1e-9)
    assert pytest.approx(6 - 2 * model.log_likelihood_) == model.AIC_
    assert variance["kendall tau"] == pytest.approx(dense.best[2] / (dense.best[2] + 2), 1e-5)


def test_limits_and_test_are_those_of_the_profile_likelihood(dense):
    model = fit()
    with pytest.warns(StatisticalWarning, match="differ more than this model"):
        table, cox = model.frailty_summary.iloc[0], fit(frailty_variance=0)
    np.testing.assert_allclose([dense.ratio(x) for x in table[LIMITS]], chi2.ppf(0.95, 1), 1e-5)
    ratio = 2 * (model.log_likelihood_ - cox.log_likelihood_)
    assert table["p"] == pytest.approx(chi2.sf(ratio, 1) / 2, 1e-6)


def test_in_a_large_sample_the_short_cut_gives_the_profiles_limits(monkeypatch):
    df = draw(2_500, 8)
    exact = fit(df).frailty_summary.iloc[0]
    monkeypatch.setattr(variance_intervals, "_NARROW", 0.05)
    short = fit(df).frailty_summary.iloc[0]
    assert 0 < np.abs(exact - short)[LIMITS].max() < 0.02 * exact["se(variance)"]
    assert short["p"] < 1e-100


@pytest.mark.filterwarnings("ignore:The clusters differ more")
def test_a_variance_of_zero_is_coxs_model():
    # Each pair has an early event and a late one.
    df = draw(30, 2, 0.0).sort_values("time").assign(cluster=np.r_[0:30, 29:-1:-1], entry=0.0)
    model = fit(df)
    cox = MarginalFrailtyFitter(margins="hazards").fit(df, "time", "event", formula="x + g")
    pd.testing.assert_frame_equal(model.summary, cox.summary, rtol=1e-5)
    for one, other in zip(
        *(x.predict_survival_interval(df[:2]) for x in (model, cox)), strict=True
    ):
        pd.testing.assert_frame_equal(one, other, rtol=1e-5)
    table = model.frailty_summary.iloc[0]
    assert table[["variance", LIMITS[0], "median hazard ratio", "p"]].tolist() == [0, 0, 1, 1]
    fall = model.log_likelihood_ - fit(df, frailty_variance=table[LIMITS[1]]).log_likelihood_
    assert 2 * fall == pytest.approx(chi2.ppf(0.95, 1), 1e-5)
    assert (model.predict_frailty(df)[["frailty", "cluster effect"]] == 1).all(axis=None)


def test_held_at_one_it_is_the_papers_model_at_its_cap():
    df = DF.drop(columns="entry")
    options = {"likelihood": "full", "rho": 1.0, "robust": False}
    paper = MarginalFrailtyFitter().fit(df, "time", "event", "cluster", **options)
    model = fit(df, entry_col=None, frailty_variance=1)
    pd.testing.assert_frame_equal(model.summary, paper.summary, rtol=1e-5)
    assert pytest.approx(paper.AIC_) == model.AIC_
    assert model.frailty_summary[["se(variance)", *LIMITS, "p"]].isna().all(axis=None)


def test_weights_are_sampling_weights_of_clusters():
    weights = 1.0 + np.arange(30) % 3
    dense = Dense(DF, weights)
    with quiet():
        model, scaled = (
            fit(DF.assign(w=k * weights[DF.cluster]), weights_col="w") for k in (1, 50)
        )
    np.testing.assert_allclose(model.standard_errors_, dense.error(lambda at: at[:2], True), 1e-5)
    table = model.frailty_summary
    pd.testing.assert_frame_equal(table, scaled.frailty_summary, rtol=1e-5)
    inflation = dense.influence[:, 2] @ dense.influence[:, 2] / dense.inverse[2, 2]
    assert dense.ratio(table[LIMITS[1]].item()) == pytest.approx(
        inflation * chi2.ppf(0.95, 1), 1e-4
    )


def test_spells_equal_whole_rows():
    whole = DF.assign(subject=DF.index)
    cut = (whole.entry + whole.time) / 2
    spells = pd.concat([whole.assign(time=cut, event=False), whole.assign(entry=cut)])
    model = SharedFrailtyFitter().fit_time_varying(
        spells, "event", "entry", "time", id_col="subject", cluster_col="cluster"
    )
    for name in ("summary", "frailty_summary"):
        pd.testing.assert_frame_equal(getattr(model, name), getattr(fit(), name), rtol=1e-5)


def test_storage_keeps_the_summaries_and_the_limits_asked_for():
    model = fit()
    limits, table = model.predict_survival_interval(DF[:2], [0.5]).lower, model.frailty_summary
    stored = pickle.loads(pickle.dumps(model.remove_data()))
    pd.testing.assert_frame_equal(stored.frailty_summary, table)
    pd.testing.assert_frame_equal(stored.predict_survival_interval(DF[:2], [0.5]).lower, limits)


def test_the_bootstrap_estimates_the_variance_again():
    with quiet():
        model = fit(draw(150, 4))
        result = model.bootstrap(40, seed=0, show_progress=False)
    ratio = result.frailty_summary["se(variance)"] / model.frailty_summary["se(variance)"]
    assert 0.7 < ratio.item() < 1.4


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"cluster": 1}, {}, "'cluster' holds only one cluster"),
        ({"cluster": DF.index}, {}, "No cluster in column 'cluster' has two members"),
        ({"s": DF.cluster}, {"strata": "s", "formula": "x"}, "a hazard of its own"),
        ({"s": DF.cluster}, {"formula": "x + C(s)"}, "a hazard of its own"),
        ({"w": 1.0 + DF.index % 2}, {"weights_col": "w"}, "'w' .* varies within .* shared frailty"),
        ({"w": 2.0}, {"weights_col": "w", "robust": False}, "robust=False .* weights_col"),
        ({}, {"ties": "grouped"}, "shared frailty cannot be combined with ties='grouped'"),
        ({}, {"frailty_variance": -1}, "frailty_variance must be"),
        ({}, {"frailty_variance": True}, "frailty_variance must be"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(ValueError, match=message), quiet():
        fit(DF.assign(**change), **options)


def test_no_clusters():
    with pytest.raises(ValueError, match="needs a cluster_col"):
        SharedFrailtyFitter().fit(DF, "time", "event")


def test_lone_members_fit_with_the_variance_held():
    df = DF.assign(cluster=DF.index, entry=0.0)
    odds = MarginalFrailtyFitter().fit(df, "time", "event", formula="x + g")
    np.testing.assert_allclose(fit(df, frailty_variance=1).params_, odds.params_, 1e-5)


def test_few_clusters_get_a_warning():
    with pytest.warns(StatisticalWarning, match="only 29 clusters"):
        fit(draw(29, 3))


def test_limits_are_found_where_newtons_steps_are_no_help(monkeypatch):
    expected, root = fit().frailty_summary[LIMITS], variance_intervals._Profile.root
    monkeypatch.setattr(
        variance_intervals._Profile, "root", lambda *x: ((found := root(*x))[0], 0.0, found[2])
    )
    np.testing.assert_allclose(fit().frailty_summary[LIMITS], expected, 1e-4)
