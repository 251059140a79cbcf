"""Reading `tt` in a formula, and refusing what cannot be fitted."""

import warnings

import numpy as np
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, datasets
from marginal_frailty.data.time_effects import periods
from marginal_frailty.data.time_effects.time_functions import LogSpline
from tests.helpers import quiet

VETERAN = datasets.load_veteran()


def cox(formula, df=VETERAN, fitter=None, **options):
    fitter = MarginalFrailtyFitter(margins="hazards", **fitter or {})
    with quiet():
        return fitter.fit(df, "time", "status", formula=formula, **options)


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ('tt(karno,"log")', ["tt(karno, 'log')"]),
        ("tt(karno, [90, 180.5])", ["[(90, 180.5]]", "[(180.5, inf)]"]),
        ("tt(karno, 'spline', df=2)", ["[1]", "[2]"]),
        ("tt(C(trt), 'linear')", ["tt(C(trt), 'linear')[T.2]"]),
        ("tt(celltype, [50])", [f"[T.{x}][(50, inf)]" for x in ("large", "smallcell", "squamous")]),
        ("age:tt(karno, 'log')", ["age:tt(karno, 'log')"]),
    ],
)
def test_a_term_names_its_coefficients_and_can_be_tested_as_written(term, names):
    model = cox(f"karno + {term}")
    own = model.params_[1:]
    assert [name[-len(end) :] for name, end in zip(own.index, names, strict=True)] == names
    statistic = own @ np.linalg.solve(model.variance_matrix_.iloc[1:, 1:], own)
    assert model.wald_test(term).test_statistic == pytest.approx(statistic)


def test_a_dot_and_a_column_named_tt_keep_their_meaning():
    df = VETERAN[["time", "status", "karno"]].assign(tt=VETERAN["age"])
    found = cox(". + tt(karno, [90]) + tt(tt, [90])", df).params_
    expected = cox("karno + age + tt(karno, [90]) + tt(age, [90])").params_
    assert_allclose(found, expected)
    moved = cox(". + offset(karno / 100)", df).params_
    assert_allclose(
        cox(". + offset(karno)", df.assign(karno=df["karno"] / 100)).params_ / [100, 1], moved
    )


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("tt(karno)", r"tt\(x, 'log'\)"),
        ("tt(karno, log)", "written out"),
        ("tt(karno, 'log', df=3)", "a covariate and then a function"),
        ("tt(karno, 'spline', df=2.5)", "whole number from 1 to 20"),
        ("tt(karno, [180, 90])", "rising order"),
        ("tt(karno, [90, 90])", "rising order"),
        ("tt(karno, [0, 90])", "positive numbers"),
        ("tt(karno, [])", "one or more"),
        ("tt(karno, [90, 999])", "break at 999 is not before the last event, at 999"),
        ("tt(karno, [600, 700])", r"period \(600, 700\] has no events"),
        ("tt(karno, [0.5, 90])", r"period \[0, 0.5\] has no events"),
        ("tt(karno:age, 'log')", r"Write karno:tt\(age, 'log'\) or, for numbers, tt\(karno \* age"),
        ("tt(karno, 'log'):tt(age, 'log')", "only one function of time"),
        ("I(2 * tt(karno, 'log'))", "must be a whole term"),
        ("tt(0 * karno + 3, 'log')", "constant over all 137 rows"),
    ],
)
def test_a_bad_term_is_refused_with_its_cause(term, words):
    with pytest.raises(ValueError, match=words):
        cox(f"karno + {term}")


@pytest.mark.parametrize("shape", ["'log'", "'spline'"])
def test_a_logarithm_needs_positive_times(shape):
    with pytest.raises(ValueError, match="event at time 0"):
        cox(f"karno + tt(karno, {shape})", VETERAN.assign(time=VETERAN["time"] - 1))
    with pytest.raises(ValueError, match="times holds 0"):
        cox(f"karno + tt(karno, {shape})").contrast(VETERAN[:1], VETERAN[1:2], [0, 1])


def test_a_spline_needs_enough_different_times():
    with pytest.raises(ValueError, match="too few different times for 4 knots"):
        cox("karno + tt(karno, 'spline')", VETERAN.assign(time=np.ceil(VETERAN["time"] / 400)))


def test_the_spline_is_natural_and_each_coefficient_is_the_change_until_a_knot():
    spline = LogSpline(3, [2.0, 5.0, 20.0, 90.0])
    assert_allclose(spline.at(np.array(spline.knots)), np.eye(4)[1:], atol=1e-14)
    # The textbook basis of truncated cubes spans the same functions.
    x, k = np.linspace(-3, 8, 50), np.log(spline.knots)
    cubes = [(np.maximum(x - a, 0) ** 3 - np.maximum(x - k[3], 0) ** 3) / (k[3] - a) for a in k[:3]]
    basis = np.column_stack([np.ones(50), x, cubes[0] - cubes[2], cubes[1] - cubes[2]])
    values = spline.at(np.exp(x)).T
    assert_allclose(basis @ np.linalg.lstsq(basis, values, None)[0], values, atol=1e-10)


def test_fits_without_known_times_or_hazards_refuse_it():
    formula = "karno + tt(karno, 'log')"
    with pytest.raises(ValueError, match="cannot be combined with solver='em'"):
        cox(formula, solver="em")
    with pytest.raises(ValueError, match="cannot be combined with fit_left_censoring"):
        MarginalFrailtyFitter().fit_left_censoring(VETERAN, "time", "status", formula=formula)
    df = VETERAN.assign(status=VETERAN["status"] * VETERAN["trt"])
    with pytest.raises(ValueError, match="cannot be combined with approach='subdistribution'"):
        CompetingRisksFitter(approach="subdistribution").fit(df, "time", "status", formula=formula)


@pytest.mark.parametrize(
    ("question", "words"),
    [
        (lambda m: m.predict_partial_hazard(VETERAN), r"Use contrast\(X, reference, times\)"),
        (lambda m: m.predict_survival_function(np.ones(3)), "must be a DataFrame"),
        (lambda m: m.contrast(VETERAN[:1], VETERAN[1:2]), "changes with time"),
        (lambda m: m.compute_followup_hazard_ratios(VETERAN, [100]), "plot_time_effect"),
        (lambda m: m.odds_ratios_, "not the ratio of the odds"),
    ],
)
def test_what_has_no_meaning_says_what_to_call(question, words):
    with quiet():
        model = MarginalFrailtyFitter().fit(
            VETERAN, "time", "status", formula="trt + karno + tt(karno, [90])"
        )
    with pytest.raises((ValueError, AttributeError), match=words):
        question(model)


def test_a_ratio_that_does_not_change_needs_no_times():
    model = cox("trt + karno + tt(karno, [90])")
    found = model.contrast(VETERAN[:1].assign(trt=2), VETERAN[:1])
    assert found["coef"].item() == pytest.approx(model.params_["trt"])


@pytest.mark.parametrize("baseline", ["weibull", "spline"])
def test_a_smooth_baseline_warns_where_few_subjects_are_near_zero(baseline):
    model = MarginalFrailtyFitter(margins="hazards", baseline_estimation_method=baseline)
    with pytest.warns(StatisticalWarning) as said:
        model.fit(VETERAN, "time", "status", formula="karno + tt(karno, [60])")
    assert any("runs from 10 to 99, and few subjects are near 0" in str(x.message) for x in said)
    hidden, steps = model.params_.iloc[1], cox("karno + tt(karno, [60])").summary.iloc[1]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model.fit(VETERAN, "time", "status", formula="karno + tt(center(karno), [60])")
    assert not any("near 0" in str(x.message) for x in said)
    assert hidden < steps["coef lower 95%"] < model.params_.iloc[1] < steps["coef upper 95%"]


def test_a_penalised_logarithm_warns_and_the_spline_of_one_df_is_free_of_units():
    def ratios(shape, unit, penalizer=0.1):
        df, model = (
            VETERAN.assign(time=VETERAN["time"] * unit),
            MarginalFrailtyFitter(margins="hazards", penalizer=penalizer),
        )
        model.fit(df, "time", "status", formula=f"karno + tt(karno, {shape})", ties="efron")
        return model.contrast(df[:1], df[1:2], [10 * unit, 400 * unit])["coef"]

    with pytest.warns(StatisticalWarning, match="depends on the unit of time"):
        ratios("'log'", 86_400)
    ratios("'log'", 1 / 365)
    assert_allclose(ratios("'spline', df=1", 1), ratios("'spline', df=1", 86_400))
    assert_allclose(ratios("'spline', df=1", 1, 0.0), ratios("'log'", 1, 0.0), 1e-6)


def test_a_period_without_events_in_one_arm_names_the_break():
    df = VETERAN.assign(
        status=VETERAN["status"] * ((VETERAN["trt"] == 1) | (VETERAN["time"] < 200))
    )
    with pytest.warns(ConvergenceWarning, match="Move or drop a break"):
        model = cox("trt + tt(trt, [200])", df)
    with pytest.warns(StatisticalWarning, match="without intervals"):
        times, ratios = model.plot_time_effect("trt").lines[0].get_data()
    assert (np.isnan(ratios) == (times > 200)).all()


def test_the_checks_draw_only_the_effects_that_are_constant():
    axes = cox("karno + tt(karno, 'log') + age").check_assumptions(VETERAN, show_plots=True)
    assert len(axes) == 1
    assert "age" in axes[0][0].get_title() + axes[0][0].get_ylabel()


def test_too_many_pieces_are_refused(monkeypatch):
    monkeypatch.setattr(periods, "MOST_PIECES", 1000)
    with pytest.raises(ValueError, match=r"137 rows would be cut into .* over the limit of 1,000"):
        cox("karno + tt(karno, 'log')")
