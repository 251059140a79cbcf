"""Which fits `pool` takes, and how its result prints, is stored and refuses."""

import doctest
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from matplotlib.text import Text
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from benchmarks.studies import imputation
from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, SharedFrailtyFitter, pool
from marginal_frailty.correlation import ByGroup, Kinship
from marginal_frailty.fitters import pooling
from tests.results.pooling.imputed import EYES, FRAMES, ROW, fit, fits

ONE, TWO = FRAMES[:2]
CAUSES = [x.assign(status=x["status"] * (1 + ROW // 2 % 2)) for x in (ONE, TWO)]
X = pd.DataFrame({"trt": [1], "risk": [9]})


def marginal(**options):
    return partial(MarginalFrailtyFitter, **options)


def swapped(name, first, second):
    values = TWO[name].to_numpy(copy=True)
    values[[first, second]] = values[[second, first]]
    return TWO.assign(**{name: values})


OTHER_FITS = {
    "class: MarginalFrailtyFitter and Shared": {"fitter": SharedFrailtyFitter},
    "class: MarginalFrailtyFitter and Competing": {"fitter": CompetingRisksFitter},
    "alpha: 0.05 and 0.1": {"fitter": marginal(alpha=0.1)},
    "model, through margins": {"fitter": marginal(margins="hazards")},
    "model, through penalizer": {"fitter": marginal(penalizer=0.1)},
    "model, through baseline_": {"fitter": marginal(baseline_estimation_method="spline")},
    "model, through corr": {"corr": "independence"},
    "model, through frailty": {"frailty": "gamma"},
    "model, through ties": {"ties": "efron"},
    "model, through rho": {"rho": 0.5},
    "model, through small_sample": {"small_sample": True},
    "cluster_col: 'id' and 'age'": {"cluster_col": "age", "rho": 0.1},
    r"strata: \[\] and \['eye'\]": {"strata": "eye"},
    "terms: the formulas are": {"formula": "trt + risk + age"},
    "number of rows: 394 and 393": {"df": TWO.iloc[1:]},
    "number of events: 155 and 156": {"df": TWO.assign(status=TWO["status"] | (ROW == 0))},
    "number of clusters: 197 and 196": {"df": TWO.assign(id=TWO["id"].replace(5, 14))},
    "outcomes: the times": {"df": TWO.assign(futime=TWO["futime"] * 1.001)},
    r"outcomes\. Only": {"df": swapped("status", 2, 3)},
    "clusters, in column 'id'": {"df": swapped("id", 0, 3)},
}


@pytest.mark.parametrize("message", OTHER_FITS)
def test_another_model_or_other_subjects_are_refused(message):
    other = fit(**{"df": TWO} | OTHER_FITS[message])
    with pytest.raises(ValueError, match=rf"models\[0\] and models\[2\] differ in their {message}"):
        pool([fit(ONE), fit(TWO), other])


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        ("trt + scale(risk)", "scale"),
        ("trt * center(risk)", "center"),
        ("risk + I(center(risk) ** 2)", "I"),
        ("center(scale(risk))", "center"),
        ("poly(risk, 2)", "poly"),
        ("bs(I(risk + age), df=5)", "bs"),
    ],
)
def test_a_term_that_learnt_something_else_is_refused(formula, term):
    with pytest.raises(ValueError, match=rf"differ in what {term}\(.* learnt from the data"):
        pool(fits([ONE, TWO.assign(risk=TWO["risk"] + (ROW % 10 < 3))], formula))


@pytest.mark.parametrize(
    "formula",
    [
        "trt * I((risk - 9) / 2)",
        "bs(risk, knots=[9], lower_bound=6, upper_bound=12)",
        "risk + bs(age, df=4)",
    ],
)
def test_fixed_numbers_and_complete_columns_are_pooled(formula):
    models = fits([ONE, TWO], formula)
    assert_allclose(pool(models).params_, (models[0].params_ + models[1].params_) / 2)


def test_centring_a_term_of_its_own_changes_nothing():
    frames = [ONE, TWO.assign(risk=TWO["risk"] + (ROW % 10 < 3))]
    plain, centred = (pool(fits(frames, f"trt + {x}")) for x in ("risk", "center(risk)"))
    assert_allclose(centred.summary, plain.summary, rtol=1e-5)
    assert_allclose(*(x.predict_survival_interval(X, [20]) for x in (plain, centred)), rtol=1e-5)


def test_a_term_that_reads_other_rows_is_refused():
    with pytest.raises(ValueError, match=r"computes I\(risk - risk.mean\(\)\) from other rows"):
        pool(fits([ONE, TWO], "I(risk - risk.mean())"))


@pytest.mark.parametrize(
    ("levels", "options", "message"),
    [
        (["abc", "ab"], {"formula": "g"}, r"levels of 'g': \['a', 'b', 'c'\] and \['a', 'b'\]"),
        (["ac", "bc"], {"formula": "g"}, "levels of 'g'"),  # both coefficients are named g[T.c]
        ([[1, 3], [2, 3]], {"formula": "C(g)"}, r"levels of 'C\(g\)'"),
        (["abc", "ab"], {"strata": "g"}, "strata: only one has 'c'"),
        (["abc", "ab"], {"corr": ByGroup("g")}, "correlations: only one has 'c'"),
    ],
)
def test_a_level_that_one_imputation_lacks_is_refused(levels, options, message):
    frames = [ONE.assign(g=np.array(list(x))[ROW // 2 % len(x)]) for x in levels]
    with pytest.raises(ValueError, match=message):
        pool(fits(frames, **options))


def test_columns_in_another_order_are_refused():
    names = ["futime", "status", "id", "trt", "risk"]
    with pytest.raises(ValueError, match="terms: they are in another order"):
        pool(fits([ONE[names], TWO[names[::-1]]], None))


def test_the_order_of_rows_must_agree_where_the_correlation_reads_it():
    frames = [x.assign(id=ROW // 4, place=ROW % 4) for x in (ONE, TWO)]
    frames[1] = frames[1].iloc[np.argsort(ROW % 2, kind="stable")]
    with pytest.raises(ValueError, match="order of the rows within clusters"):
        pool(fits(frames, corr="ar1"))
    assert len(pool(fits(frames, corr="ar1", order_col="place")).params_) == 2


def test_structures_are_compared_by_their_contents():
    def twins(df, relatedness):
        matrix = np.kron(np.eye(197), [[1, relatedness], [relatedness, 1]])
        return fit(df.assign(row=ROW), corr=Kinship("row", pd.DataFrame(matrix)))

    first = twins(ONE, 1.0)
    assert len(pool([first, twins(TWO, 1.0)]).params_) == 2
    with pytest.raises(ValueError, match="through corr"):
        pool([first, twins(TWO, 0.5)])


def test_the_solver_and_sampling_weights_may_differ():
    one = fit(ONE.assign(w=1 + ROW // 2 % 2 / 2), weights_col="w")
    other = fit(TWO.assign(w=1 + ROW // 2 % 3 / 2), weights_col="w", fit_options={"max_steps": 99})
    assert_allclose(pool([one, other]).params_, (one.params_ + other.params_) / 2)


def test_other_causes_or_another_approach_are_refused():
    first = fit(CAUSES[0], fitter=CompetingRisksFitter)
    gray = partial(CompetingRisksFitter, approach="subdistribution")
    for other, message in [
        (fit(CAUSES[1], fitter=gray), "approach"),
        (fit(CAUSES[1].replace({"status": {2: 3}}), fitter=CompetingRisksFitter), "causes"),
        (fit(CAUSES[1], {1: "trt + risk", 2: "trt"}, CompetingRisksFitter), "terms"),
    ]:
        with pytest.raises(ValueError, match=f"differ in their {message}"):
            pool([first, other])


def test_what_is_no_list_of_fits_is_refused():
    model = fit(ONE)
    for models, error, message in [
        ([], ValueError, "at least two fits.* got 0"),
        (model, ValueError, "at least two fits.* got 1"),
        ([model, model], ValueError, "same fitter more than once"),
        ([model, MarginalFrailtyFitter()], NotFittedError, r"models\[1\] is not fitted"),
        ([model, ONE], TypeError, r"models\[1\] is a DataFrame"),
        ({"a": model}, TypeError, "list of fitted models, not a dict"),
    ]:
        with pytest.raises(error, match=message):
            pool(models)


def test_imputations_that_do_not_differ_give_a_warning():
    with pytest.warns(StatisticalWarning, match="all the same.*sample_posterior=True"):
        pool(fits([ONE, ONE]))


def test_a_lasso_that_drops_the_imputed_covariate_gives_no_such_warning():
    lasso = marginal(penalizer={"trt": 0.0, "risk": 5.0}, l1_ratio=1.0)
    models = fits([ONE, TWO], fitter=lasso)
    assert_allclose(pool(models).params_, [models[0].params_["trt"], 0.0])
    with pytest.warns(StatisticalWarning, match="all the same"):
        pool(fits([ONE, ONE], fitter=lasso))


def test_a_fit_that_did_not_converge_is_refused():
    with pytest.warns(ConvergenceWarning):
        separated = fit(TWO.assign(risk=TWO["status"]), corr="independence")
    with pytest.raises(ValueError, match=r"models\[1\] did not converge"):
        pool([fit(ONE, corr="independence"), separated])


@pytest.mark.parametrize(
    "fitter", [MarginalFrailtyFitter, SharedFrailtyFitter, CompetingRisksFitter]
)
def test_the_result_is_pickled_and_outlives_changes_to_the_fits(fitter):
    models = fits(CAUSES if fitter is CompetingRisksFitter else [ONE, TWO], fitter=fitter)
    pooled = pool(models)
    summary, curve = pooled.summary, pooled.predict_survival_function(X)
    for model in models:
        for each in getattr(model, "fitters_", {0: model}).values():
            each.alpha = 0.5
        model.fit(EYES, "futime", "status", "id", formula="trt")
    for each in pooled, pickle.loads(pickle.dumps(pooled)):
        pd.testing.assert_frame_equal(each.summary, summary)
        pd.testing.assert_frame_equal(each.predict_survival_function(X), curve)


def test_fits_without_their_data_are_pooled():
    whole, bare = pool(fits()), pool(x.remove_data() for x in fits())
    pd.testing.assert_frame_equal(bare.summary, whole.summary)
    pd.testing.assert_frame_equal(bare.correlation_summary, whole.correlation_summary)
    effects = (x.standardize(FRAMES[:3], "trt", [0, 1], 48).difference for x in (whole, bare))
    pd.testing.assert_frame_equal(*effects)


def test_what_is_not_pooled_is_refused_by_name():
    shared = pool(fits(fitter=SharedFrailtyFitter))
    risks = pool(fits(CAUSES, fitter=CompetingRisksFitter))
    for pooled, name, message in [
        (shared, "AIC_", "AIC_ is not available for pooled fits, which have .*wald_test"),
        (shared, "correlation_summary", "SharedFrailtyFitter has no correlation_summary"),
        (shared, "sumary", "has no attribute 'sumary'"),
        (risks, "wald_test", r"as in fitters_\[1\].wald_test"),
        (risks, "predict_joint_incidence", "predict_joint_incidence is not available"),
    ]:
        with pytest.raises(AttributeError, match=message):
            getattr(pooled, name)


@pytest.mark.parametrize("fitter", [MarginalFrailtyFitter, CompetingRisksFitter])
def test_it_prints_and_plots_the_pooled_numbers(fitter, capsys):
    frames = CAUSES if fitter is CompetingRisksFitter else [ONE, TWO]
    pooled = pool(fits(frames, fitter=fitter, corr="exchangeable"))
    pooled.print_summary(3, dataset="<eyes>")
    text, last = capsys.readouterr().out, pooled.summary.iloc[-1]
    row = [line for line in text.splitlines() if " risk " in f" {line}"][-1]
    for name in "coef", "se(coef)", "missing information":
        assert f"{last[name]:.3f}" in row
    for words in "number of imputations = 2", "dataset = <eyes>", "rho 95% CI", "exp(coef) is":
        assert words in text
    pooled.print_summary(style="latex", columns=["missing information"])
    assert "& missing information \\\\" in capsys.readouterr().out
    assert "&lt;marginal_frailty." in pooled._repr_html_()
    bars = pooled.plot("risk").containers[0].lines[2][0].get_segments()
    assert_allclose(bars[0][:, 0], last[["coef lower 95%", "coef upper 95%"]])


def test_a_missing_covariate_points_to_pool_and_a_missing_outcome_does_not():
    with pytest.raises(ValueError, match=r"'risk' has 1 missing .*pool.*docs/missing-data.md"):
        fit(ONE.assign(risk=ONE["risk"].mask(ROW == 3)))
    with pytest.raises(ValueError, match=r"'futime' has 1 missing (?!.*pool)"):
        fit(ONE.assign(futime=ONE["futime"].mask(ROW == 3)))


def test_the_docstrings_example():
    result = doctest.testmod(pooling)
    assert result.attempted > result.failed == 0


def test_the_manuals_recipe_recovers_the_truth_in_one_large_sample(monkeypatch):
    monkeypatch.setattr(imputation, "N_CLUSTERS", 2_000)
    df, columns = imputation.draw(np.random.default_rng(1), 1.0, 0.5), ("time", "event", "cluster")
    assert df["marker"].isna().mean() == pytest.approx(0.3, abs=0.02)
    frames = imputation.recipe()(df, ["treated", "marker"], *columns, 5, 1)
    pd.testing.assert_frame_equal(frames[0].where(df.notna()), df)
    pooled = pool(
        MarginalFrailtyFitter().fit(x, *columns, formula="treated + marker") for x in frames
    )
    errors = (pooled.params_ - pd.Series(imputation.COEF)) / pooled.standard_errors_
    assert (errors.abs() < 3.5).all()


def test_the_forest_plot_can_show_the_pooled_values():
    pooled = pool(fits([ONE, TWO]))
    figure = pooled.plot(hazard_ratios=True, show_values=True).figure
    figure.draw_without_rendering()
    ratio = f"{pooled.summary.loc['trt', 'exp(coef)']:.2f} ("
    assert any(ratio in text.get_text() for text in figure.findobj(Text))
