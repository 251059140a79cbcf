"""Bad input gets an error that names its cause, and thin data a warning that names the cure."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning

from marginal_frailty import MarginalFrailtyFitter, MixedEffectsFitter, SharedFrailtyFitter
from marginal_frailty.correlation import Kinship
from tests.mixed.samples import SLOPES, fit, trial

DF = trial().assign(
    one=1,
    id=lambda x: x.index,
    name=lambda x: x["centre"].astype(str),
    big=lambda x: x["centre"] % 2,
)
UNRELATED = Kinship("id", pd.DataFrame(np.eye(len(DF))))
CLONES = Kinship("id", pd.DataFrame(np.kron(np.eye(len(DF) // 20), np.ones((20, 20)))))


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("x + (1 | one)", {}, "'one' has only one level"),
        ("x + (big | centre)", {}, "'big' is constant within each level of 'centre'"),
        ("x + (1 | centre) + (1 | name)", {}, "'Intercept' of 'centre' and 'Intercept' of 'name'"),
        ("x + (1 | centre/big)", {}, "cannot be told apart.*'centre:big'"),
        ("(trt | centre) + (1 | centre:trt)", {}, "cannot be told apart"),
        ("(x + I(2 * x) | centre)", {}, "collinear"),
        ("x + (1 | id)", {}, "between single subjects"),
        ("x + (1 | id)", {"kinship": UNRELATED}, "between single subjects"),
        ("(1 | id) + (1 | centre)", {"kinship": CLONES}, "cannot be told apart"),
        ("x + C(centre) + (1 | centre)", {}, "already give each level its own 'Intercept'"),
        (SLOPES, {"strata": "centre"}, r"its own 'Intercept'.*\(0 \+ x \| centre\)"),
        ("x + (1 | centre)", {"kinship": UNRELATED}, r"needs the term \(1 \| id\)"),
        ("(1 | id)", {"kinship": Kinship("id", pd.DataFrame(np.eye(9)))}, "311 id.* unknown"),
        (SLOPES, {"ties": "grouped"}, "ties must be"),
        (SLOPES, {"fit_options": {"step_size": 0.5}}, "no 'step_size'"),
        (SLOPES, {"fitter": MixedEffectsFitter(penalizer=1, l1_ratio=1)}, "l1_ratio"),
        (SLOPES, {"fitter": MixedEffectsFitter(knots=[1, 2])}, "combined with knots"),
        ("x + I(2 * x) + (1 | centre)", {}, "collinear with 'x'"),
    ],
)
def test_refused(formula, options, words):
    with pytest.raises(ValueError, match=words):
        fit(DF, formula, **options)


def test_missing_labels_and_wrong_types():
    with pytest.raises(ValueError, match="'centre' has 1 missing value"):
        fit(DF.assign(centre=DF["centre"].mask(DF.index == 5)))
    with pytest.raises(TypeError, match="kinship must be"):
        fit(DF, kinship=np.eye(3))
    with pytest.raises(TypeError, match="with a random term"):
        fit(DF, None)


def test_a_covariate_that_separates_is_named_and_a_penalty_cures_it():
    df, formula = DF.assign(safe=(DF["event"] == 0) & (DF["x"] > 0)), "x + safe + (1 | centre)"
    with pytest.raises(ConvergenceError, match="'safe' separates"):
        fit(df, formula)
    assert fit(df, formula, MixedEffectsFitter(penalizer=0.01)).converged_


def test_a_slope_beside_strata_is_fitted_as_advised():
    assert (
        fit(DF, "trt + (0 + trt | centre)", strata="centre").covariances_["centre"].iloc[0, 0] > 0
    )


@pytest.mark.parametrize("fitter", [MarginalFrailtyFitter, SharedFrailtyFitter])
def test_other_fitters_point_here(fitter):
    with pytest.raises(ValueError, match="needs MixedEffectsFitter"):
        fitter().fit(DF, "time", "event", "centre", formula=SLOPES)


def loud(df, formula, **options):
    return MixedEffectsFitter().fit(df, "time", "event", formula=formula, **options)


def test_few_levels_and_their_cure():
    with pytest.warns(
        StatisticalWarning, match="coefficient of 'trt', 'big'.* 14 deg.*small_sample"
    ):
        plain = loud(DF, f"{SLOPES} + big")
    cured = loud(DF, f"{SLOPES} + big", small_sample=True)
    assert cured.summary["df"].tolist() == [np.inf, 14, 14]
    reach = cured.confidence_intervals_.diff(axis=1).iloc[:, 1] / 2 / plain.standard_errors_
    assert reach.round(3).tolist() == [1.960, 2.145, 2.145]
    assert cured.wald_test("trt").p_value == pytest.approx(cured.summary.loc["trt", "p"])
    treated = DF[:1].assign(trt=1)
    assert cured.contrast(treated, treated.assign(trt=0))["df"].item() == 14
    with pytest.warns(StatisticalWarning, match="Too few levels.*'doctor' has 9"):
        loud(DF, "x + (1 | doctor)")


def test_few_levels_speak_of_the_standard_deviations_as_they_were_measured(capsys):
    study = (Path(__file__).parents[2] / "benchmarks/results/mixed.md").read_text("utf-8")
    rows = [line.split("|") for line in study.splitlines() if line.startswith("| 20 centres")]
    covered = [float(re.search(r"[\d.]+", row[6])[0]) for row in rows]
    words = f"about {min(covered):.0f} to {max(covered):.0f}% of the time"
    with pytest.warns(StatisticalWarning, match=f"standard deviations are approximate.*{words}"):
        plain = loud(DF, "trt + (0 + trt | centre)")
    cured = loud(DF, "trt + (0 + trt | centre)", small_sample=True)
    pd.testing.assert_frame_equal(cured.variance_summary, plain.variance_summary)
    for model, is_said in [(cured, True), (fit(trial(30, 8), "(1 | centre)"), False)]:
        model.print_summary(style="ascii")
        assert (words in " ".join(capsys.readouterr().out.split())) == is_said


def test_few_events_name_the_exact_fit():
    with pytest.warns(StatisticalWarning, match="Few events.*cluster_col='centre'.*'lognormal'"):
        loud(trial(60, 2), "x + (1 | centre)")


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 steps"):
        model = loud(DF, SLOPES, small_sample=True, fit_options={"max_steps": 1})
    assert not model.converged_
    assert model.variance_summary["p"].isna().all()


def test_a_covariate_from_the_commonest_seed_is_no_obstacle():
    assert fit(
        DF.assign(x=np.random.default_rng(0).normal(size=len(DF))), "x + (1 | centre)"
    ).converged_


def test_a_predictor_that_soars_with_time_is_refused():
    parts = (
        DF.assign(start=k, stop=np.minimum(DF["time"], k + 0.5), x=DF["x"] + 100 * k)[
            DF["time"] > k
        ]
        for k in np.arange(0, 4, 0.5)
    )
    rows = pd.concat(parts).eval("event = event * (stop == time)")
    with pytest.raises(ValueError, match="Subtract from each covariate its trend"):
        MixedEffectsFitter().fit_time_varying(rows, "event", formula="x + (1 | centre)")


def test_a_contrast_between_levels_says_that_it_leaves_them_out():
    model, row = fit(DF, "x + ward + (1 | centre/ward)"), DF[:1]
    with pytest.warns(StatisticalWarning, match="different levels of 'centre'.*known_levels"):
        assert model.contrast(row.assign(centre=1), row)["coef"].item() == 0
    curves = model.standardize(DF, "centre", [0, 1], [1], known_levels=True)
    assert curves.difference["estimate"].item() != 0
    with warnings.catch_warnings(action="error"):
        model.contrast(DF.assign(x=1.0), DF)
        model.contrast(row.assign(ward=7), row)
        model.contrast(DF, row.drop(columns="centre"))


@pytest.mark.parametrize(
    ("term", "harm"),
    [
        ("({} | centre)", "compare the levels at 0"),
        ("({} || centre)", "most alike at 0"),
        ("(0 + {} | centre)", "most alike at 0"),
    ],
)
def test_a_slope_far_from_zero_and_its_cure(term, harm):
    df = DF.assign(year=DF["x"] + 2000, sex=DF["trt"] + 1)
    with pytest.warns(StatisticalWarning, match=f"slope of 'year' in 'centre'.*{harm}.*Subtract"):
        loud(df, "year + " + term.format("year"), small_sample=True)
    with warnings.catch_warnings(action="error"):
        cured = loud(df, "year + " + term.format("I(year - 2000)"), small_sample=True)
        loud(df, "sex + " + term.format("sex"), small_sample=True)
    expected = fit(df, "x + " + term.format("x")).covariances_["centre"]
    np.testing.assert_allclose(cured.covariances_["centre"], expected, atol=1e-6)
