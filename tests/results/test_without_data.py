"""remove_data() leaves nothing of any one row or cluster, and keeps the degrees of freedom."""

import pickle

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty import simulate
from tests.helpers import fit

SPLINE = {"baseline_estimation_method": "spline", "n_baseline_knots": 1}


def design(n_clusters, size=1):
    df = simulate(n_clusters, cluster_size=size, seed=2)
    rng = np.random.default_rng(0)
    return df.assign(x=rng.lognormal(size=len(df)), ward=df["cluster"] % 3)


def arrays(part):
    if isinstance(part, dict | list | tuple):
        for each in part.values() if isinstance(part, dict) else part:
            yield from arrays(each)
    elif isinstance(part, np.ndarray):
        yield part


def shared(model):
    return pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(model)).remove_data()))


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (1, {"corr": "independence"}),
        (2, {"strata": "ward"}),
        (
            2,
            {"corr": "independence", "formula": "z1 + I(cluster_copy == 0)", "small_sample": False},
        ),
    ],
)
def test_what_is_left_does_not_grow_with_the_rows(size, options):
    def shapes(n_clusters):
        df = design(n_clusters, size).assign(cluster_copy=lambda d: d["cluster"])
        df["time"] = np.resize([1.0, 2.0], len(df))
        model = fit(df, **{"formula": "z1 + x", "small_sample": True, **options})
        assert model._model.effective_clusters.contrasts is not None
        return [each.shape for each in arrays(model.remove_data().__getstate__())]

    assert shapes(40) == shapes(70)


def test_a_lone_rows_covariates_do_not_stay_as_its_stratums_means():
    df = design(40).sort_values("event", ascending=False, ignore_index=True)
    df["ward"] = np.where(df.index == 0, -1, df["ward"])
    model = fit(df, None, formula="z1 + x", strata="ward", small_sample=True)
    own, times = df.loc[0, "x"] - df["x"].mean(), [df.loc[0, "time"]]

    def holds_it():
        return any(np.isclose(each, own).any() for each in arrays(model.__getstate__()))

    others = model.predict_survival_interval(df[1:], times)
    with pytest.warns(StatisticalWarning, match="One cluster alone decides the curve"):
        model.predict_survival_interval(df[:1], times)
    assert holds_it()
    model.remove_data()
    assert not holds_it()
    assert_allclose(model.predict_survival_interval(df[1:], times), others)
    with pytest.warns(StatisticalWarning, match="One cluster alone decides the curve"):
        assert np.isnan(model.predict_survival_interval(df[:1], times)).all()


@pytest.mark.parametrize(
    ("n_clusters", "size", "options"),
    [
        (25, 1, {"corr": "independence"}),
        (12, (3, 8, 20), {"strata": "ward", "corr": "independence", "weights_col": "x"}),
        (400, 2, {}),
        (30, 2, {"formula": "1"}),
        (400, 2, {"formula": "1"}),
    ],
)
def test_degrees_of_freedom_are_kept(n_clusters, size, options):
    df = design(n_clusters, size)
    model = fit(df, fitter=SPLINE, small_sample=True, **{"formula": "z1 + z2 + x", **options})
    copy = shared(shared(model))
    assert copy.summary.equals(model.summary)
    limits = [each.predict_survival_interval(df[:20], [0.3, 1]) for each in (copy, model)]
    assert_allclose(*limits, rtol=1e-9)
    for columns in [["z1", "x"], None] if len(model.params_) else []:
        assert copy.wald_test(columns).p_value == pytest.approx(model.wald_test(columns).p_value)


@pytest.mark.parametrize("small_sample", [False, True])
def test_a_curve_that_one_cluster_decides_still_has_no_intervals(small_sample):
    df = design(40, 4).assign(rare=lambda d: d["cluster"] == 1)
    model = fit(df, fitter=SPLINE, formula="z1 + rare", small_sample=small_sample)
    with pytest.warns(StatisticalWarning, match="curve of row 4, 5, 6, 7,"):
        limits = [x.predict_survival_interval(df[:12], [1]) for x in (shared(model), model)]
    assert_allclose(*limits, rtol=1e-9)


def test_with_too_many_coefficients_only_the_summary_is_kept():
    df = design(80, 3)
    df[[f"v{index}" for index in range(27)]] = np.random.default_rng(1).normal(size=(240, 27))
    formula = " + ".join(["z1", "z2", "x", *df.columns[-27:]])
    model = fit(df, corr="independence", formula=formula, small_sample=True)
    copy = shared(model)
    assert copy.summary.equals(model.summary)
    with pytest.raises(ValueError, match=r"which remove_data\(\) dropped"):
        copy.wald_test(["z1", "z2"])
