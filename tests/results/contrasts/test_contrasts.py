"""A contrast is the coefficient of the same model, parameterised to show it."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter
from tests.helpers import fit, quiet, small_sample
from tests.stored.models import HERE

DF = small_sample(40).assign(
    g=lambda df: np.resize(list("abc"), len(df)),
    trt=lambda df: (df["z1"] > df["z1"].median()) * 1,
    s=lambda df: df["cluster"] % 2,
    w=lambda df: 1 + df["cluster"] % 3,
)
TREATED = pd.DataFrame({"g": list("abc"), "trt": 1}, index=list("xyz"))
LEVELS = pd.DataFrame({"g": list("abc"), "z2": 0.0})
FROM_B = "z2 + C(g, contr.treatment(base='b'))"


def assert_same_rows(found, expected):
    assert found.columns.tolist() == expected.columns.tolist()
    assert_allclose(found, expected, rtol=1e-4, atol=1e-6)


@pytest.fixture(scope="module")
def subgroups():
    return fit(DF, formula="g * trt", strata="s")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"small_sample": True, "strata": "s", "weights_col": "w"},
        {"likelihood": "full", "robust": False, "fitter": {"alpha": 0.2}},
        {"frailty": "gamma", "rho": 1, "ties": "efron", "fitter": {"margins": "hazards"}},
        {"small_sample": True, "fitter": {"baseline_estimation_method": "spline"}},
    ],
    ids=str,
)
def test_an_effect_inside_a_subgroup_is_a_coefficient(options):
    model = fit(DF, formula="g * trt", **options)
    found = model.contrast(TREATED, TREATED.assign(trt=0))
    assert_same_rows(found, fit(DF, formula="g + g:trt", **options).summary[2:])
    assert found.index.equals(TREATED.index)
    stored = pickle.loads(pickle.dumps(model.remove_data()))
    assert_allclose(stored.contrast(TREATED, TREATED.assign(trt=0)), found, rtol=1e-12)


def test_a_shared_frailtys_contrast_is_within_the_cluster():
    with quiet():
        model, shown = (
            SharedFrailtyFitter().fit(DF, "time", "event", "cluster", formula=formula)
            for formula in ("g * trt", "g + g:trt")
        )
    assert_same_rows(model.contrast(TREATED, TREATED.assign(trt=0)), shown.summary[2:])
    assert model.plot_contrast("trt", 0).get_ylabel().startswith("within-cluster hazard ratio")


def test_a_ratio_along_a_curve_is_a_coefficient():
    # Both terms vanish at 0.2, and at 0.9 they are 1 and 0.
    shown = fit(DF, formula="I((z2 - 0.2) / 0.7) + I((z2 - 0.2) * (z2 - 0.9))", small_sample=True)
    model = fit(DF, formula="poly(z2, 2)", small_sample=True)
    found = model.contrast(pd.DataFrame({"z2": [0.9, 0.2]}), pd.Series({"z2": 0.2}))
    assert_same_rows(found[:1], shown.summary[:1])
    at_reference = found.iloc[1]
    assert at_reference[["coef", "se(coef)", "coef lower 95%", "coef upper 95%"]].eq(0).all()
    assert np.isnan(at_reference["p"])


def test_start_stop_rows_are_compared_row_by_row():
    start_stop = DF.assign(start=0.0, stop=DF["time"], id=DF.index)
    with quiet():
        model = MarginalFrailtyFitter().fit_time_varying(
            start_stop, "event", id_col="id", formula="trt"
        )
    found = model.contrast(start_stop[:9], start_stop[:1].assign(trt=0))
    assert_allclose(found["coef"], start_stop["trt"][:9] * model.params_["trt"])


@pytest.mark.parametrize("small_sample", [False, True])
def test_only_contrasts_that_one_cluster_decides_lose_their_errors(small_sample):
    largest = DF.groupby("cluster")["event"].sum().idxmax()
    df = DF.assign(g=DF["g"].replace("a", "b").mask(DF["cluster"] == largest, "a"))
    model = fit(df, formula="z2 + g", small_sample=small_sample)
    assert model.standard_errors_[1:].isna().all()
    found = model.contrast(LEVELS.iloc[[0, 2]], LEVELS[1:2])
    assert found["se(coef)"].isna().tolist() == [True, False]
    assert_same_rows(found, fit(df, formula=FROM_B, small_sample=small_sample).summary[1:])
    assert_same_rows(model.remove_data().contrast(LEVELS.iloc[[0, 2]], LEVELS[1:2]), found)


@pytest.mark.parametrize(
    "fitter", [{"penalizer": [0, 9, 0], "l1_ratio": 1}, {"penalizer": 0.01}], ids=str
)
def test_a_penalised_contrast_of_one_coefficient_is_its_row(fitter):
    df = DF.assign(z1=DF["z1"].mask(DF.index == DF["event"].idxmax(), 100))
    model = fit(df, formula="z1 + z2 + trt", fitter=fitter, small_sample=True)
    assert model.standard_errors_.isna().any()
    assert_same_rows(model.contrast(np.eye(3), np.zeros(3)), model.summary)


def test_a_coefficient_that_the_lasso_drops_adds_nothing():
    model = fit(DF, formula="z1 + z2", fitter={"penalizer": [0, 9], "l1_ratio": 1})
    assert_same_rows(model.contrast([1, 5], [0, 0]), model.summary[:1])


def test_an_infinite_coefficient_spoils_only_its_own_contrasts():
    with pytest.warns(ConvergenceWarning):
        model = fit(DF.assign(event=DF["event"] * (DF["g"] != "c")), formula="z2 + g")
    found = model.contrast(LEVELS[1:], LEVELS[:1])
    assert np.isinf(found["se(coef)"]).tolist() == [False, True]
    assert_same_rows(found, model.summary[1:])
    with pytest.warns(StatisticalWarning, match="drawn without intervals"):
        model.plot_contrast("g", "a").figure.canvas.draw()


def test_any_kind_of_table(subgroups):
    expected = subgroups.contrast(TREATED, TREATED[:1])
    found = subgroups.contrast(pl.DataFrame({"g": list("abc"), "trt": [1] * 3}), TREATED.iloc[0])
    assert_same_rows(found, expected)
    assert_same_rows(subgroups.contrast(TREATED.assign(s=1), TREATED[:1].assign(s=1.0)), expected)
    assert_same_rows(subgroups.contrast(TREATED.assign(s=[0, 1, 0]), TREATED[:1]), expected)
    with pytest.warns(StatisticalWarning, match="paired by position"):
        subgroups.contrast(TREATED, TREATED[::-1])


@pytest.mark.parametrize(
    ("X", "reference", "message"),
    [
        (TREATED, TREATED[:2], "reference has 2 rows, but it needs one, or as many as X: 3"),
        (TREATED[:1], TREATED, "reference has 3 rows"),
        (TREATED, TREATED[:0], "Cannot read reference"),
        (TREATED, TREATED[["g"]], "Cannot read reference. Column 'trt'"),
        (TREATED[["trt"]], TREATED, "Cannot read X. Column 'g'"),
        (TREATED, TREATED.assign(g="d"), "reference. Column 'g' has 3 values not seen in the fit"),
        (TREATED.assign(trt=np.nan), TREATED, "X. Column 'trt' has 3 missing"),
        (TREATED.reindex([*"xqy"]), TREATED.reindex([*"xyq"]), "reference has an empty row"),
        (TREATED.assign(s=[0, 1, 0]), TREATED[:1].assign(s=0), "'s' has 1 value in another strat"),
        (TREATED.assign(s=None), TREATED.assign(s=0), "'s' has 3 missing"),
        (TREATED, {"g": "a", "trt": 0}, "reference must be a DataFrame"),
    ],
)
def test_bad_input(subgroups, X, reference, message):
    before = pickle.dumps(subgroups)
    with pytest.raises((ValueError, TypeError), match=message):
        subgroups.contrast(X, reference)
    assert pickle.dumps(subgroups) == before


def test_the_plot_of_a_spline():
    model = fit(DF, formula="cr(z2, df=3, constraints='center') + g").remove_data()
    ax = model.plot_contrast("z2", 0.5, color="red", label="all")
    at, ratios = ax.lines[0].get_data()
    assert (at[0], at[-1]) == (DF["z2"].min(), DF["z2"].max())
    table = model.contrast(pd.DataFrame({"z2": at, "g": "c"}), pd.Series({"z2": 0.5, "g": "c"}))
    assert_allclose(ratios, table["exp(coef)"])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    limits = table[["exp(coef) lower 95%", "exp(coef) upper 95%"]].to_numpy()
    assert_allclose([band.min(), band.max()], [limits.min(), limits.max()])
    assert (ax.get_yscale(), ax.get_title(), ax.lines[0].get_color()) == ("log", "", "red")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("z2", "odds ratio against 0.5 (95% CI)")
    assert ax.get_legend().get_texts()[0].get_text() == "all"


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda row: pd.DataFrame([row])])
def test_the_plot_inside_a_subgroup(subgroups, kind):
    ax = subgroups.plot_contrast("trt", kind({"trt": 0, "g": "c"}))
    expected = subgroups.contrast(TREATED[2:], TREATED[2:].assign(trt=0)).iloc[0]
    assert_allclose(ax.lines[0].get_xydata(), [[0, 1], [1, expected["exp(coef)"]]])
    assert_allclose(ax.collections[0].get_segments()[1][:, 1], expected.iloc[5:7])
    assert ax.get_title() == "at g=c"


def test_the_plot_of_levels_keeps_their_text():
    model = fit(DF.assign(g=DF["g"].replace("c", "$^$")), formula="g + C(w)")
    ax = model.plot_contrast("g", "$^$", values=["b", "$^$"])
    ax.figure.canvas.draw()
    assert [each.get_text() for each in ax.get_xticklabels()] == ["b", r"\$^\$"]
    assert_allclose(ax.lines[0].get_ydata(), [model.hazard_ratios_["g[T.b]"], 1])
    ax.clear()
    assert model.plot_contrast("w", 1, ax=ax).lines[0].get_xdata().tolist() == [1, 2, 3]


def test_the_plot_of_a_dummy_names_the_others():
    model = fit(pd.get_dummies(DF, drop_first=True), formula="g_b + g_c")
    with pytest.warns(StatisticalWarning, match="together with 'g_c'"):
        model.plot_contrast("g_b", 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariate": "tr"}, "Did you mean 'trt'"),
        ({"covariate": "s"}, "no ratio between them"),
        ({"covariate": ["trt"]}, "must name one column"),
        ({"reference": [0, 1]}, "one value of 'trt'"),
        ({"reference": TREATED}, "one value of 'trt'"),
        ({"reference": {"g": "a"}}, "one value of 'trt'"),
        ({"reference": {"trt": 0, "gg": "a"}}, "'gg', which is not a column"),
        ({"reference": pd.Series({"trt": 0, "g": "d"})}, "not seen in the fit"),
        ({"reference": "none"}, "Cannot read reference"),
        ({"values": []}, "at least one value"),
    ],
)
def test_bad_input_to_the_plot(subgroups, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        subgroups.plot_contrast(**{"covariate": "trt", "reference": 0} | arguments)


@pytest.mark.parametrize("number", [1, 2])
def test_stored_models(number):
    path = HERE / f"format_{number}.pickle"
    model = pickle.loads(path.read_bytes())["splines"]
    row = pd.Series({"age": 40, "sex": 1, "disease": "GN"})
    found = model.contrast(pd.Series({**row, "sex": 2}), row)
    assert_same_rows(found, model.summary[4:5])
    with pytest.raises(ValueError, match="Pass values"):
        model.plot_contrast("age", 40)
    assert model.plot_contrast("age", 40, values=[50, 40]).lines[0].get_ydata()[0] == 1
