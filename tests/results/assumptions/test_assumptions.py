"""The model checks."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ProportionalHazardAssumptionError
from numpy.testing import assert_allclose

from benchmarks.studies.whole_cluster import clayton, crossing
from marginal_frailty import simulate
from marginal_frailty.arrays import counted_median
from marginal_frailty.results.assumptions import proportionality
from tests.helpers import fit


def test_non_proportionality_variance_is_that_of_the_score_itself():
    # Reweighting the clusters and fitting again must move the score by their efficient scores.
    df = simulate(1500, cluster_size=2, coef={"z1": 1.0}, seed=1)

    def scores(weights):
        analysis = fit(df.assign(w=weights[df["cluster"]]), weights_col="w")._results.analysis
        return proportionality._time_interaction(
            analysis, 0, proportionality.trends(analysis)[0][0]
        ).scores

    plain = scores(np.ones(1500))
    nudge = 0.02 * np.sign(plain)
    assert_allclose(scores(1 + nudge).sum() - plain.sum(), nudge @ plain, rtol=0.03)


@pytest.mark.parametrize("baseline", ["breslow", "spline"])
def test_counts_move_the_middle_of_the_clock(baseline):
    df = simulate(200, cluster_size=1, seed=1)
    df["n"] = np.where(df["time"] < 0.3, 4, 1)
    fitter = {"baseline_estimation_method": baseline}
    fitter |= {"knots": [0.05, 0.5, 3]} if baseline == "spline" else {}
    counted = fit(df, None, formula="z1", weights_col="n", fitter=fitter)
    written = fit(df.loc[df.index.repeat(df["n"])], None, formula="z1", fitter=fitter)
    assert_allclose(counted.proportional_odds_test(), written.proportional_odds_test(), 1e-5)


@pytest.mark.parametrize("counts", [[1, 1, 1, 1], [1, 2, 1, 1], [3, 1, 1, 1], [1, 1, 1, 9]])
def test_a_counted_median_is_that_of_the_rows_written_out(counts):
    values = np.array([7.0, 1.0, 4.0, 2.0])
    assert counted_median(values, np.array(counts)) == np.median(values.repeat(counts))


def test_counts_are_repeated_rows(eyes):
    eyes["n"] = 1 + eyes.index % 3
    counted = fit(eyes, None, formula="trt + risk", weights_col="n")
    repeated = fit(eyes.loc[eyes.index.repeat(eyes["n"])], None, formula="trt + risk")
    assert_allclose(counted.proportional_odds_test(), repeated.proportional_odds_test(), rtol=1e-4)


def test_data_from_the_model_pass_and_the_plots_agree(capsys):
    df = simulate(3000, rho=0.7, seed=1)
    model = fit(df)
    (z1,), _, (dependence,) = model.check_assumptions(df, show_plots=True, raise_on_fail=True)
    assert capsys.readouterr().out.count("No sign that") == 2
    assert len(z1.get_lines()) == 15 + 2
    assert_allclose(z1.get_lines()[-2].get_ydata(), 1.2, atol=0.15)
    observed, fitted, _ = dependence.get_lines()
    assert_allclose(observed.get_ydata(), fitted.get_ydata(), atol=0.025)


def test_crossing_curves_are_named_and_drawn(capsys):
    df = crossing(np.random.default_rng(0), 0.4, n=1000)
    model = fit(df)
    (ax,), _ = model.check_assumptions(df, show_plots=True, columns=["arm"], plot_n_bootstraps=0)
    assert "odds ratio of 'arm' changes with time" in (report := capsys.readouterr().out)
    assert "strata=" in report
    times, curve = ax.get_lines()[0].get_data()
    assert_allclose(curve[20:80], 0.6 * np.log(times[20:80]), atol=0.2)
    with pytest.raises(ProportionalHazardAssumptionError):
        model.check_assumptions(df, advice=False, raise_on_fail=True)
    assert "strata=" not in capsys.readouterr().out


def test_dependence_beyond_the_cap_is_exposed(capsys):
    df = clayton(np.random.default_rng(0), 0.7, 600)
    *_, (ax,) = fit(df).check_assumptions(df, show_plots=True)
    report = " ".join(capsys.readouterr().out.split())
    assert "exceeds the model's cap" in report
    assert f"{fit(df, corr='independence').params_['z2']:.3f}" in report
    observed, fitted, _ = ax.get_lines()
    assert (observed.get_ydata()[4:] > fitted.get_ydata()[4:] + 0.1).all()


def test_a_penalised_fit_is_refused(df):
    with pytest.raises(ValueError, match="without a penalizer"):
        fit(df, fitter={"penalizer": 0.1}).check_assumptions(df)


def test_followup_ratios_are_refits_with_earlier_censoring(df, model):
    cut = df.assign(event=df["event"] * (df["time"] <= 1), time=df["time"].clip(upper=1))
    expected = pd.DataFrame([fit(cut).odds_ratios_, model.odds_ratios_])
    assert_allclose(model.compute_followup_hazard_ratios(df, [1, 100]), expected, rtol=1e-6)


def test_a_followup_ratio_overflows_as_the_summarys_does(df):
    model = fit(tiny := df.assign(z1=df["z1"] * 1e-9))
    assert model.compute_followup_hazard_ratios(tiny, [100])["z1"].item() == np.inf
