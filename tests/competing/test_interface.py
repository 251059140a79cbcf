"""Labels, refusals, state, summaries and plots."""

import doctest
import inspect
import pickle
import warnings
from copy import copy as shallow_copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lifelines.exceptions import StatisticalWarning
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, SharedFrailtyFitter
from marginal_frailty.competing import cause_fits
from marginal_frailty.fitters import competing_fitter, storage
from tests.competing.samples import (
    HAZARDS,
    ODDS,
    TIMES,
    WEIBULL,
    X,
    fit,
    in_start_stop_rows,
    sample,
)

DF = sample()
WORDS = DF["cause"].map({0: "censored", 1: "relapse", 2: "death"})


@pytest.fixture(scope="module")
def risks():
    return fit(DF)


@pytest.fixture(scope="module")
def fine_gray():
    return fit(DF, approach="subdistribution", causes=2, censoring_strata="arm")


def loud_fit(df, **options):
    return CompetingRisksFitter().fit(df, "time", "cause", **{"formula": "x + z"} | options)


@pytest.mark.parametrize(
    ("column", "censored", "causes"),
    [
        (WORDS, "censored", ["death", "relapse"]),
        (
            pd.Categorical(WORDS, ["relapse", "x", "censored", "death"]),
            "censored",
            ["relapse", "death"],
        ),
        (DF["cause"].map({0: 9.0, 1: 0.0, 2: -1.0}), 9, [-1, 0]),
    ],
)
def test_any_labels(risks, column, censored, causes):
    model, first = loud_fit(DF.assign(cause=column), censored=censored), column[DF["cause"] == 1]
    assert model.causes_ == list(model.fitters_) == causes
    assert model.summary.index.names == ["cause", "covariate"]
    assert_allclose(
        model.summary.loc[next(iter(first)), "coef"], risks.summary.loc[1, "coef"], 1e-6
    )
    found = model.predict_cumulative_incidence(X, next(iter(first)), TIMES)
    assert_allclose(found, risks.predict_cumulative_incidence(X, 1, TIMES), 1e-6)


def test_polars_without_a_formula(risks):
    df = pl.DataFrame(
        {name: DF[name].to_numpy() for name in ["time", "cause", "cluster", "x", "z"]}
    )
    model = CompetingRisksFitter().fit(df, "time", "cause", "cluster")
    pd.testing.assert_frame_equal(model.summary, risks.summary)
    found = model.predict_cumulative_incidence(X[["x", "z"]].to_numpy(), 1, TIMES)
    assert_allclose(found, risks.predict_cumulative_incidence(X, 1, TIMES))


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        (WORDS, {"censored": "censord"}, "column 'cause' holds .*Did you mean 'censored'"),
        (WORDS.replace("censored", "Lost"), {"censored": "lost."}, "Did you mean 'Lost'"),
        (WORDS.replace("censored", "moved"), {"censored": "mvoed"}, "Did you mean 'moved'"),
        (WORDS.replace("censored", "alive"), {"censored": "censored"}, "Did you mean 'alive'"),
        (WORDS.replace("censored", "lost"), {}, "Its labels are 'death', 'lost', 'relapse'"),
        (DF["cause"].astype(str), {}, "Did you mean '0'"),
        (WORDS.where(DF.index != 4), {"censored": "censored"}, "'cause' has 1 missing value"),
        (0, {}, "Column 'cause' has no events"),
        (DF["z"], {}, "does not look like a column of causes"),
        (DF["cause"], {"formula": {1: "x"}}, "formula has no entry for cause 2 of column 'cause'"),
        (DF["cause"], {"formula": {1: "x", 2: "x", 3: "x"}}, "A key of formula is 3"),
        (DF["cause"], {"formula": {1: "x", 2: "y"}}, "^In cause 2: .*'y'"),
        (DF["cause"], {"causes": 1}, "causes cannot be combined with approach='cause-specific'"),
        (DF["cause"], {"censoring_strata": "arm"}, "censoring_strata cannot be combined"),
    ],
)
def test_refused_input_leaves_everything_as_it_was(column, options, message):
    df, fitter = DF.assign(cause=column), MarginalFrailtyFitter()
    before, state, model = df.copy(), dict(vars(fitter)), fit(DF[:60], fitter, formula="1")
    with pytest.raises(ValueError, match=message):
        model.fit(df, "time", "cause", **{"formula": "x"} | options)
    with pytest.raises(NotFittedError):
        _ = model.summary
    assert vars(fitter) == state
    pd.testing.assert_frame_equal(df, before)


def test_doubtful_input_warns():
    everyone = DF[DF["cause"] > 0]
    with pytest.warns(StatisticalWarning, match="all its labels are read as causes: 1, 2"):
        loud_fit(everyone)
    assert loud_fit(everyone, censored=None).causes_ == [1, 2]
    for label, message in [("Death", "such as 'Death', 'death'"), ("NA", "the cause 'NA', which")]:
        with pytest.warns(StatisticalWarning, match=f"Column 'cause' has .*{message}"):
            loud_fit(DF.assign(cause=WORDS.mask(DF.index < 20, label)), censored="censored")


def test_too_few_events_name_the_cause():
    def with_third(count):
        return DF.assign(cause=DF["cause"].mask(DF.index < count, 3), twice=2 * DF["z"])

    with pytest.warns(
        StatisticalWarning, match="In cause 3: Column 'cause' has too few .*: 9, for 1"
    ):
        loud_fit(with_third(9), formula="z")
    with pytest.warns(StatisticalWarning, match="In cause 3: .*: 14, for 3"):
        loud_fit(with_third(14), formula="x + z + arm")
    loud_fit(with_third(10))
    loud_fit(with_third(9).assign(w=1 + (DF.index == 0)), formula="1", weights_col="w")
    with pytest.raises(ValueError, match=r"In cause 3: .*Only 2 row\(s\) of column 'cause'"):
        loud_fit(with_third(2), formula={1: "z", 2: "z", 3: "z + twice"})


def test_a_warning_of_all_the_causes_comes_once():
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        loud_fit(DF.assign(w=1.5), weights_col="w")
    assert [str(each.message)[:26] for each in found] == ["In causes 1, 2: Column 'w'"]
    assert found[0].filename == __file__


def test_refused_fitters():
    for fitter in (SharedFrailtyFitter(), {1: ODDS, 2: SharedFrailtyFitter()}):
        with pytest.raises(TypeError, match="not SharedFrailtyFitter"):
            CompetingRisksFitter(fitter)
    with pytest.raises(ValueError, match="approach must be one of"):
        CompetingRisksFitter(approach="fine-gray")
    with pytest.raises(ValueError, match=r"one alpha, not 0\.05, 0\.1"):
        CompetingRisksFitter({1: ODDS, 2: MarginalFrailtyFitter(alpha=0.1)})
    with pytest.raises(ValueError, match="event_col must name the column of causes"):
        CompetingRisksFitter().fit(DF, "time", None)
    with pytest.raises(ValueError, match="use CompetingRisksFitter"):
        MarginalFrailtyFitter().fit(DF, "time", "cause", formula="x")


def test_refused_start_stop_rows():
    df = in_start_stop_rows(DF)
    repeats = df.assign(cause=df["cause"].mask(df.index == 3, 1))
    with pytest.raises(ValueError, match=r"Subject 3 .* cause 1 in column 'cause' .* recurrent=1"):
        fit(repeats)
    with pytest.raises(ValueError, match=r"cause 1 .* drop the later rows. If it may repeat too"):
        fit(repeats, recurrent=2)
    with pytest.raises(ValueError, match="recurrent is 3, which is not a cause"):
        fit(df, recurrent=3)
    with pytest.raises(ValueError, match="recurrent needs margins='hazards'"):
        fit(df, ODDS, recurrent=1)
    with pytest.raises(ValueError, match="fit_time_varying has no meaning under approach="):
        fit(df, approach="subdistribution")
    model = fit(repeats, recurrent=1, cluster_col=None)
    assert [each.robust for each in model.fitters_.values()] == [True, True]
    assert model.summary.attrs["exp(coef)"] == {1: "rate ratio", 2: "cause-specific hazard ratio"}
    with pytest.raises(ValueError, match="no meaning for recurrent=1"):
        model.predict_joint_incidence(X[:2], 1)
    with pytest.raises(ValueError, match="predict_incidence_interval"):
        model.standardize(repeats, "x", [0, 1], event_of_interest=2)
    assert (
        "mean count" in model.plot_partial_effects_on_outcome("x", 1, 1, ci_show=False).get_ylabel()
    )


def test_refused_questions(risks, fine_gray):
    for cause, message in [(3, "3, which is not a cause in column 'cause'"), (0, "for censoring")]:
        with pytest.raises(ValueError, match=message):
            risks.predict_cumulative_incidence(X, cause)
    with pytest.raises(ValueError, match=r"Cause 1 of column 'cause' was not fitted"):
        fine_gray.predict_incidence_interval(X, 1)
    for name, ask in {
        "given=": lambda: fine_gray.predict_cumulative_incidence(X, 2, given=DF),
        "predict_survival_function": lambda: fine_gray.predict_survival_function(X),
        "predict_joint_incidence": lambda: fine_gray.predict_joint_incidence(X[:2], 2),
        "stacked plot": lambda: fine_gray.plot_partial_effects_on_outcome("x", [0, 1]),
    }.items():
        with pytest.raises(ValueError, match=f"{name}.* no meaning under approach='subdistr"):
            ask()
    with pytest.raises(TypeError, match="different covariates"):
        fit(DF, formula={1: "x", 2: "z"}).predict_cumulative_incidence(np.zeros((1, 1)), 1)
    small = MarginalFrailtyFitter()
    small.max_prediction_cells = 8
    model = fit(DF, small, formula="1")
    for method in ("cumulative_incidence", "incidence_interval", "joint_incidence"):
        with pytest.raises(ValueError, match="over the limit of 8 cells"):
            getattr(model, f"predict_{method}")(X[:2], 1, [1, 2, 3, 4, 5])


@pytest.mark.parametrize("method", ["fit", "fit_time_varying"])
def test_every_option_of_the_wrapped_fitter_reaches_it(monkeypatch, method):
    theirs, ours = (
        inspect.signature(getattr(cls, method)).parameters
        for cls in (MarginalFrailtyFitter, CompetingRisksFitter)
    )
    names = [name for name, each in theirs.items() if each.kind is each.KEYWORD_ONLY]
    assert {x for x in names if ours[x].default != theirs[x].default} <= {"corr", "id_col"}
    monkeypatch.setattr(competing_fitter, "fit_causes", lambda _, __, given, *x, **y: vars(given))
    options = {name: name for name in names}
    given = getattr(CompetingRisksFitter(), method)(DF, "time", "cause", **options)._fit
    assert {name for name in names if given.get(name) != name} <= {"batch_mode", "id_col"}


def test_the_stored_model_is_whole_and_can_lose_its_rows(monkeypatch):
    used = MarginalFrailtyFitter().fit(DF, "time", formula="z")
    model = fit(in_start_stop_rows(DF), {1: HAZARDS, 2: used}, recurrent=1, timeline=TIMES)
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(*(each.predict_incidence_interval(X, 1, TIMES) for each in (model, copy)))
    stored = pickle.dumps(shallow_copy(model).remove_data())
    secret = np.float64(DF["z"][0]).tobytes()
    assert secret in pickle.dumps(model)
    assert secret not in stored
    assert cause_fits.CauseFits.__name__.encode() not in stored
    assert len(used.durations) == len(DF)
    copy = pickle.loads(stored)
    pd.testing.assert_frame_equal(*(x.predict_cumulative_incidence(X, 1) for x in (model, copy)))
    assert copy._repr_html_() == model._repr_html_()
    with pytest.raises(ValueError, match="remove_data"):
        copy.predict_incidence_interval(X, 1, 1.0)
    assert "pre" in pickle.loads(pickle.dumps(CompetingRisksFitter()))._repr_html_()
    monkeypatch.setattr(storage, "FORMAT", storage.FORMAT - 1)
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(stored)


def test_the_summary_fits_a_page_and_says_which_ratio(capsys, fine_gray):
    df = DF.assign(cause=WORDS.replace("death", "<b>$5 & up_"))
    fitters, formulas = (
        {"relapse": ODDS, "<b>$5 & up_": WEIBULL},
        {"relapse": "x", "<b>$5 & up_": "1"},
    )
    model = fit(df, fitters, censored="censored", corr="exchangeable", formula=formulas)
    printed = {}
    for style in ("ascii", "html", "latex"):
        model.print_summary(3, style, study="ours")
        printed[style] = capsys.readouterr().out
        assert "nan" not in printed[style]
    text = " ".join(printed["ascii"].split())
    assert max(map(len, printed["ascii"].split("\n"))) <= 100
    for piece in [
        "Cause 'relapse': exp(coef) is the cause-specific odds ratio",
        "up_': exp(coef) is the cause-specific hazard ratio",
        "ties = none (cause '<b>$5 & up_'); breslow (cause 'relapse')",
        f"relapse x {model.summary['coef'].item():.3f}",
        f"relapse exchangeable {model.fitters_['relapse'].rho_:.3f}",
        f"{(DF['cause'] == 1).sum()} (cause 'relapse')",
        "censored = 'censored' cluster col = 'cluster'",
        "not shared across causes",
        "study = ours",
    ]:
        assert piece in text
    assert "marginal odds" not in text
    assert "<b>" not in printed["html"]
    assert r"\$5 \& up\_" in printed["latex"]
    fine_gray.print_summary(columns=["coef"])
    text = capsys.readouterr().out
    assert "\nexp(coef) is the subdistribution hazard ratio" in text
    assert "frailties" not in text
    assert "cause = " not in text
    assert "se(coef)" not in text


def test_the_forest_plot():
    model = fit(DF, formula={1: "x + z", 2: "z"})
    ax = model.plot(hazard_ratios=True)
    labels = [each.get_text() for each in ax.get_yticklabels()]
    assert labels == ["cause 2: z", "cause 1: z", "cause 1: x"]
    assert_allclose(ax.get_lines()[0].get_xdata(), model.summary["exp(coef)"][::-1])
    assert ax.get_xlabel() == "cause-specific hazard ratio (95% CI)"
    chosen = model.plot("z", ax=pyplot.subplots()[1]).get_lines()[0].get_xdata()
    assert_allclose(chosen, model.summary["coef"].iloc[[2, 1]])
    with pytest.raises(ValueError, match="No cause has a coefficient 'y'"):
        model.plot(["x", "y"])


def test_the_curves_of_one_cause_in_each_stratum():
    model = fit(
        DF[:90], {1: MarginalFrailtyFitter(strata="arm"), 2: ODDS}, formula={1: "1", 2: "x"}
    )
    axes = model.plot_partial_effects_on_outcome("x", [0, 1], 2)
    assert [ax.get_title() for ax in axes] == ["arm=a", "arm=b"]
    times, values = axes[1].get_lines()[1].get_data()
    assert_allclose(values, model.predict_cumulative_incidence(X[1:2], 2, times)[1])
    upper = model.predict_incidence_interval(X[1:2], 2, times[-1]).upper.iat[0, 0]
    assert_allclose(axes[1].collections[1].get_paths()[0].vertices[:, 1].max(), upper)
    ax = model.plot_partial_effects_on_outcome("arm", ["a", "b"], 2, ci_show=False)
    assert (len(ax.get_lines()), len(ax.collections)) == (2, 0)


def test_the_stacked_causes_reach_one_minus_survival(risks):
    axes = risks.plot_partial_effects_on_outcome(["x", "z"], [[0, -0.5], [1, 0.2]])
    assert [ax.get_title() for ax in axes] == ["x=0, z=-0.5", "x=1, z=0.2"]
    tops = [each.get_paths()[0].vertices[:, 1].max() for each in axes[1].collections]
    first = risks.predict_cumulative_incidence(X, 1).iat[-1, 1]
    assert_allclose(tops, [first, 1 - risks.predict_survival_function(X).iat[-1, 1]])
    with pytest.raises(ValueError, match="ax must hold 2 Axes"):
        risks.plot_partial_effects_on_outcome("x", [0, 1], ax=axes[0])
    with pytest.raises(ValueError, match="ci_show needs an event_of_interest"):
        risks.plot_partial_effects_on_outcome("x", [0, 1], ci_show=True)


def test_the_docstring_example():
    result = doctest.testmod(competing_fitter)
    assert result.attempted > result.failed == 0


def test_start_stop_rows_need_their_subjects():
    with pytest.raises(ValueError, match="needs an id_col, to join each subject's rows"):
        CompetingRisksFitter().fit_time_varying(
            in_start_stop_rows(DF), "cause", id_col=None, formula="x"
        )
