"""Marginal curves, their summaries and their confidence intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from tests.helpers import fit


def test_curves_are_right_continuous_steps_from_one(df, model):
    first = df["time"][df["event"] == 1].min()
    curve = model.predict_survival_function(df[:1], [0, first * 0.999, first, first * 1.001])[0]
    assert curve.iloc[0] == curve.iloc[1] == 1 > curve.iloc[2] == curve.iloc[3]
    lower, upper = model.predict_survival_interval(df[:1], [0, first])
    assert lower.iloc[0, 0] == upper.iloc[0, 0] == 1


def test_odds_are_baseline_times_partial_hazard(df, model):
    odds = np.outer(model.baseline_cumulative_hazard_, model.predict_partial_hazard(df))
    assert_allclose(model.predict_survival_function(df), 1 / (1 + odds))
    assert_allclose(model.predict_cumulative_hazard(df), np.log1p(odds))
    assert_allclose(model.baseline_hazard_.cumsum(), model.baseline_cumulative_hazard_)
    mean = model.predict_survival_function(df[["z1", "z2"]].mean())
    assert_allclose(model.baseline_survival_, mean)


def test_baseline_odds_at_zero_and_at_the_means(df, model):
    for centered, subject in [(False, np.zeros(2)), (True, df[["z1", "z2"]].mean())]:
        table = model.baseline_odds(centered)
        lower, upper = model.predict_survival_interval(subject)
        curves = np.hstack([model.predict_survival_function(subject, table.index), upper, lower])
        assert_allclose(table, 1 / curves - 1)


def test_a_row_a_series_and_an_array_are_one_subject(df, model):
    expected = model.predict_survival_function(df[4:5])
    for subject in (df.iloc[4], df[["z1", "z2"]].to_numpy()[4], df[["z2", "z1"]][4:5]):
        assert_allclose(model.predict_survival_function(subject), expected)
    with pytest.raises(ValueError, match="A 1-D array is one subject"):
        fit(df, formula="z1").predict_partial_hazard(np.zeros(3))


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("options", [{}, {"strata": ["a", "b"]}, {"ties": "grouped"}], ids=str)
def test_summaries_are_those_of_the_returned_curve(df, options, conditional):
    df = df.assign(a=df.index % 2, b=df["cluster"] % 2, time=np.ceil(df["time"] * 16) / 16)
    model = fit(df, formula="z1 + z2", **options)
    X = df[:30].assign(z1=np.linspace(-9, 9, 30))
    after = np.arange(30) / 16 if conditional else None
    grid = np.arange(0, model.timeline[-1] + 1e-9, 1 / 16)
    curves = model.predict_survival_function(X, grid, after)
    assert curves.columns.equals(X.index)
    assert_allclose(
        model.predict_expectation(X, after), curves.iloc[: len(grid) - 1].sum() / 16, 1e-10
    )
    for p in (0.5, 0.9):
        expected = (curves <= p).idxmax().where((curves <= p).any(), np.inf)
        assert_allclose(model.predict_percentile(X, p, after), expected)
    if conditional:
        plain = model.predict_survival_function(X[7:8], [7 / 16, 1 + 7 / 16])[7]
        assert_allclose(curves.loc[1.0, 7], plain.iloc[1] / plain.iloc[0])


def test_each_stratum_has_its_own_baseline(df):
    df["s"] = np.where(df["cluster"] % 2, "late", "early")
    model = fit(df.assign(time=df["time"] + 100 * (df["s"] == "late")), fitter={"strata": "s"})
    assert model.baseline_survival_.columns.tolist() == ["early", "late"]
    assert ((model.predict_survival_function(df, 50).iloc[0] == 1) == (df["s"] == "late")).all()
    _, upper = model.predict_survival_interval(df, 50)
    assert ((upper.iloc[0] == 1) == (df["s"] == "late")).all()
    assert model.baseline_odds(times=[50]).loc[("late", 50), "odds"] == 0


def test_timeline_sets_the_default_times(df, model):
    coarse = fit(df, timeline=[2, 1, 0])
    assert coarse.predict_survival_function(df).equals(
        model.predict_survival_function(df, [0, 1, 2])
    )
    assert coarse.baseline_survival_.index.tolist() == [0, 1, 2]


def test_extreme_subjects_get_no_nan(model):
    X = pd.DataFrame({"z1": [-1e6, 1e6], "z2": 0})
    assert_allclose(model.predict_survival_function(X, [0, 5]), [[1, 1], [1, 0]], atol=1e-200)
    assert np.isfinite(model.predict_expectation(X)).all()


@pytest.mark.parametrize("robust", [True, False])
def test_a_band_lies_between_pointwise_and_bonferroni_intervals(df, robust):
    options, times = {"likelihood": "full", "robust": robust}, np.linspace(0.3, 2, 10)

    def width(alpha, **more):
        model = fit(df, fitter={"alpha": alpha}, **options)
        lower, upper = model.predict_survival_interval(df[:3], times, **more)
        return (logit(upper) - logit(lower)).to_numpy()

    band = width(0.05, simultaneous=True)
    assert (1.03 * width(0.05) < band).all()
    assert (band < width(0.005)).all()
    assert_allclose(np.ptp(band / width(0.05), axis=0), 0, atol=1e-6)
