"""The bootstrap of a number that the user derives from a fit."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty import MarginalFrailtyFitter
from tests.helpers import fit, small_sample

DF = small_sample(120).assign(z2=lambda d: 1 * (d.z2 > d.z2.median()))
QUIET = {"seed": 0, "show_progress": False}


def test_a_statistic_is_that_function_of_each_replicate():
    model = fit(DF)
    plain = model.bootstrap(5, **QUIET)
    same = model.bootstrap(
        5, **QUIET, statistic=lambda m: m.params_.sort_values(ascending=m.rho_ == model.rho_)
    )
    pd.testing.assert_frame_equal(same.summary.sort_index(), plain.summary)
    ratio = model.bootstrap(5, **QUIET, statistic=lambda m: m.odds_ratios_["z1"], n_jobs=1)
    np.testing.assert_allclose(ratio.params["statistic"], np.exp(plain.params["z1"]))
    assert ratio.summary["coef"].item() == model.odds_ratios_["z1"]
    pd.testing.assert_frame_equal(ratio.correlation_summary, plain.correlation_summary)


@pytest.mark.parametrize("options", [{}, {"cluster_col": None, "weights_col": "n"}])
def test_the_training_frame_is_resampled_with_the_fit(options):
    df = DF.assign(n=1 + DF.index % 3)
    model = fit(df, formula="z1 + z2", **options)

    def survival(fitted):
        return fitted.standardize(df, "z2", [0, 1], [1.0]).survival.iloc[0]

    result = model.bootstrap(60, **QUIET, statistic=lambda m: survival(m)["estimate"])
    assert result.n_failed == 0
    # The Monte Carlo error of a standard deviation from 60 draws is 9%.
    assert result.summary["se(coef)"].item() == pytest.approx(survival(model)["se"], 0.3)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda m: {}["x"], "failed with KeyError"),
        (lambda m: m.params_ * np.nan, "not finite for 'z1'"),
        (lambda m: m.params_[:1], "other labels"),
        (lambda m: m.compute_residuals(DF[:50], "score"), "not the data"),
    ],
)
def test_a_failing_statistic_is_counted(fault, message):
    model = fit(DF)
    before, high = model.summary, model.bootstrap(8, **QUIET).params["z1"] > model.params_["z1"]

    def statistic(fitted):
        return (
            fault(fitted)
            if fitted.params_["z1"] > before.coef["z1"]
            else fitted.remove_data().params_
        )

    with pytest.warns(StatisticalWarning, match=message):
        result = model.bootstrap(8, **QUIET, statistic=statistic)
    assert result.params["z1"].isna().equals(high)
    pd.testing.assert_frame_equal(model.summary, before)
    assert len(model.durations) == len(DF)


@pytest.mark.parametrize("statistic", ["z1", lambda m: m.summary, lambda m: pd.Series(["a"])])
def test_other_things_are_refused(statistic):
    with pytest.raises(TypeError, match="statistic must"):
        fit(DF).bootstrap(2, statistic=statistic)


def test_start_stop_rows_are_not_drawn_as_subjects():
    start_stop = DF.rename(columns={"time": "stop"}).assign(start=0.0)
    model = MarginalFrailtyFitter(margins="hazards")
    with pytest.raises(ValueError, match="id_col"):
        model.fit_time_varying(start_stop, "event", formula="z1").bootstrap(2, **QUIET)
    model.fit_time_varying(
        start_stop, "event", formula="z1", cluster_col="cluster", corr="independence"
    )
    assert model.bootstrap(2, **QUIET).n_failed == 0


def test_resampled_rows_keep_their_labels():
    def mismatch(fitted):
        times = fitted.compute_residuals(DF, "martingale")["time"]
        return np.abs(times.to_numpy() - DF["time"][times.index].to_numpy()).max()

    with pytest.warns(StatisticalWarning, match="same value in every resample"):
        assert (fit(DF).bootstrap(2, **QUIET, statistic=mismatch).params == 0).all(axis=None)


def test_an_entry_that_reads_the_outer_model_is_named():
    model = fit(DF)

    def statistic(fitted):
        start = fitted.predict_survival_function(DF[:1], [0]).iloc[0, 0]
        return pd.Series({"start": start, "own": fitted.rho_, "outer": model.rho_})

    with pytest.warns(StatisticalWarning, match="every resample for 'outer', so"):
        model.bootstrap(3, **QUIET, statistic=statistic)


def test_a_summary_of_predictions_for_fixed_training_rows_is_reported():
    model = fit(DF)
    with pytest.warns(StatisticalWarning, match="rows given to a prediction are not resampled"):
        model.bootstrap(2, **QUIET, statistic=lambda m: m.predict_partial_hazard(DF).mean())
    each = model.bootstrap(2, **QUIET, statistic=lambda m: m.predict_partial_hazard(DF))
    assert each.summary.index.equals(DF.index)


@pytest.mark.parametrize(
    "frame",
    [DF, DF[::-1].reset_index(drop=True), DF.drop(columns="cluster")],
    ids=["as fitted", "reversed", "without clusters"],
)
def test_score_resamples_the_training_rows(frame):
    def both(fitted):
        return pd.Series([fitted.score(frame, "concordance_index"), fitted.concordance_index_])

    draws = fit(DF).bootstrap(3, **QUIET, statistic=both).params
    np.testing.assert_allclose(draws[0], draws[1])


def test_score_resamples_a_subgroup_but_not_new_rows():
    # With one covariate, the concordance of fixed rows does not depend on the coefficient's size.
    def both(fitted):
        frames = DF[DF.z2 == 1], small_sample(120, seed=2)
        return pd.Series(
            [fitted.score(each, "concordance_index") for each in frames], ["old", "new"]
        )

    with pytest.warns(StatisticalWarning, match="every resample for 'new', so"):
        result = fit(DF, formula="z1").bootstrap(4, **QUIET, statistic=both)
    assert result.params["old"].nunique() == 4
