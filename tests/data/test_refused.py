"""Bad input gets an error that names the column and the cause."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from sklearn.exceptions import NotFittedError

from marginal_frailty import MarginalFrailtyFitter, datasets, simulate
from tests.helpers import fit, loud_fit


def spoil(column, value):
    def change(df):
        values = df[column].astype(object if isinstance(value, str) else float)
        return df.assign(**{column: values.mask(df.index.isin([3, 8]), value)})

    return change


DATA = {
    "'z1' has 2 missing values, such as nan in row 3": spoil("z1", np.nan),
    "'time' has 2 missing values": spoil("time", np.nan),
    "'event' has 2 missing values": spoil("event", np.nan),
    "'cluster' has 2 missing values, such as nan": spoil("cluster", np.nan),
    "'cluster' has 2 missing values, such as ' '": spoil("cluster", " "),
    "'z2' has 2 infinite values, such as -inf": spoil("z2", -np.inf),
    "'time' has 2 infinite values": spoil("time", np.inf),
    "'time' has 2 negative values, such as -1.0": spoil("time", -1),
    "'event' has .* such as 2 .* coded 1/2": lambda df: df.assign(event=df["event"] + 1),
    "'event' has 2 values that cannot be read .* 'dead'": spoil("event", "dead"),
    "'z1' has 2 non-numeric values, such as 'n/a'": spoil("z1", "n/a"),
    "'z1' has 2 non-numeric values, such as '1,5'": spoil("z1", "1,5"),
    "'z1' has .* non-numeric values": lambda df: df.assign(
        z1=df["z1"].astype(str).str.replace(".", ",")
    ),
    "'time' has .* dates": lambda df: df.assign(time=pd.Timestamp("2020-01-01")),
    "'name' has .* such as 'P0'.* identifier": lambda df: df.assign(
        name="P" + df.index.astype(str)
    ),
    "'time' .* not in the data. Did you mean 'Time '": lambda df: df.rename(
        columns={"time": "Time "}
    ),
    "'cluster' .* in the index": lambda df: df.set_index("cluster"),
    "'z1' .* appears 2 times": lambda df: df.rename(columns={"z2": "z1"}),
    "'one' is constant": lambda df: df.assign(one=1),
    "'site' is constant": lambda df: df.assign(site="a"),
    "'sum' is collinear with 'z1', 'z2'": lambda df: df.assign(sum=df["z1"] + df["z2"] + 5),
    "'event' has no events": lambda df: df.assign(event=0),
    "'cluster' holds only one cluster, 7": lambda df: df.assign(cluster=7),
    "'extra' .* whole column is empty": lambda df: df.assign(extra=np.nan),
    "is the header its first line": lambda df: df.set_axis(
        [f"Unnamed: {i}" for i in range(5)], axis=1
    ),
    "no rows": lambda df: df[:0],
}


@pytest.mark.parametrize("message", DATA)
def test_bad_data_and_no_stale_results(df, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(DATA[message](df), "time", "event", "cluster")
    assert not hasattr(model, "params_")
    with pytest.raises(NotFittedError, match="Call fit"):
        model.predict_median(df)


OPTIONS = {
    "'z11' .* Did you mean 'z1'": {"formula": "z11"},
    "Did you mean 'z2'": {"formula": "np.exp(z22)"},
    "'time' is the outcome": {"formula": "z1 + time"},
    "formula is empty": {"formula": " "},
    "right-hand side only": {"formula": "time ~ z1"},
    r"'np.log\(z1\)' has .* missing or infinite": {"formula": "np.log(z1)"},
    "'half' has .* repeated position.* cluster": {"corr": "ar1", "order_col": "half"},
    "order_col .* corr='exchangeable'": {"order_col": "half"},
    "corr.* must be one of": {"corr": "AR(1)"},
    "ties must be one of": {"ties": "exact"},
    "rho must be a number in": {"rho": 1.2},
    "rho cannot be combined with corr='independence'": {"rho": 0.2, "corr": "independence"},
    "rho needs a cluster_col": {"rho": 0.2, "cluster_col": None},
    "corr='ar1' needs a cluster_col": {"corr": "ar1", "cluster_col": None},
    "likelihood='full' needs corr='exchangeable'": {"likelihood": "full", "corr": "independence"},
    "likelihood='full' .* ties='grouped'": {"likelihood": "full", "ties": "grouped"},
    "likelihood='full' .* entry_col": {"likelihood": "full", "entry_col": "half"},
    "robust=False .* likelihood='pairwise'": {"robust": False},
    "small_sample=True .* robust=False": {"robust": False, "small_sample": True},
    "'half' .* varies within .* corr='independence'": {"weights_col": "half"},
    "'z1' has .* zero or negative": {"weights_col": "z1"},
    "'half' has .* entry times at or after": {"entry_col": "half"},
    "'half' is constant within each stratum": {"strata": "half", "formula": "half"},
    "initial_point must hold": {"initial_point": [0.0]},
    "penalizer has 3 values": {"fitter": {"penalizer": [1, 1, 1]}},
    "penalizer must be at least 0": {"fitter": {"penalizer": -1}},
    "alpha must be between": {"fitter": {"alpha": 95}},
    "Did you mean 'max_steps'": {"fit_options": {"max_step": 3}},
}


@pytest.mark.parametrize("message", OPTIONS)
def test_bad_options(df, message):
    with pytest.raises(ValueError, match=message):
        fit(df.assign(half=1 + df.index % 2), **{"formula": "z1 + z2", **OPTIONS[message]})


def test_lifelines_fourth_argument(df):
    with pytest.raises(TypeError, match="show_progress"):
        MarginalFrailtyFitter().fit(df, "time", "event", True)


@pytest.mark.parametrize("formula", [None, "type + risk", "C(type) + risk"])
def test_unseen_level(eyes, formula):
    model = fit(eyes[["cluster", "time", "event", "type", "risk"]], formula=formula)
    with pytest.raises(ValueError, match=r"'type' has 1 value not seen .* Did you mean 'adult'"):
        model.predict_median(eyes[:1].assign(type="Adult"))


def test_unseen_number_in_a_categorical_term(eyes):
    with pytest.raises(ValueError, match=r"not seen in the fit.*C\(risk\).*7"):
        fit(eyes, formula="C(risk)").predict_median(eyes[:1].assign(risk=7))


def test_bad_prediction_arguments(eyes):
    model = fit(eyes, formula="risk", strata="eye")
    with pytest.raises(ValueError, match=r"Unknown stratum. Column 'eye' .* 'both'"):
        model.predict_survival_function(eyes[:1].assign(eye="both"))
    with pytest.raises(ValueError, match="'risk' has 1 missing"):
        model.predict_survival_function(eyes[:1].assign(risk=np.nan))
    with pytest.raises(ValueError, match="'times' has 1 missing"):
        model.predict_survival_function(eyes, [1, np.nan])
    with pytest.raises(ValueError, match="conditional_after has 2 values"):
        model.predict_survival_function(eyes, conditional_after=[1, 2])
    with pytest.raises(ValueError, match="stratified by 'eye'"):
        model.predict_survival_function(np.array([9]))


def test_a_missing_value_in_a_lone_column_is_not_an_empty_row(df):
    with pytest.raises(ValueError, match="'z1' has 1 missing value"):
        fit(df, formula="z1").predict_median(pd.DataFrame({"z1": [0, np.nan]}))


def test_a_dotted_name_inside_a_function(df):
    with pytest.raises(ValueError, match="backticks"):
        fit(df.rename(columns={"z1": "ph.ecog"}), formula="np.exp(ph.ecog)")


@pytest.mark.parametrize("other", ["É", " é", "é.", "e\u0301"])
def test_labels_that_look_alike(df, other):
    with pytest.warns(StatisticalWarning, match="'arm' has labels that differ only"):
        loud_fit(df.assign(arm=np.where(df.index % 2, "é", other)), rho=0.5)


def test_start_stop_rows():
    cgd = datasets.load_cgd().rename(columns={"status": "event"})
    cgd["time"] = cgd.groupby("id")["gap"].cumsum()
    with pytest.warns(StatisticalWarning, match="'start', 'time' look like start-stop rows"):
        loud_fit(cgd.eval("start = time - gap"), "id", formula="treat", entry_col="start", rho=0.5)


def test_a_formula_that_reads_other_rows_is_not_applied_to_new_ones(df):
    with pytest.raises(ValueError, match="from other rows"):
        fit(df, formula="I(z1 - z1.mean())").predict_median(df[:2])


@pytest.mark.parametrize(
    ("message", "change", "options"),
    [
        (
            "'arm' .* differ only in case",
            lambda df: df.assign(arm=np.array(["a", "b", "A"])[df.index % 3]),
            {},
        ),
        (
            "'cluster' .* '0', '0 '",
            lambda df: df.assign(cluster=df["cluster"].astype(str).mask(df.index == 1, "0 ")),
            {},
        ),
        (
            "Stratum True of 's' has no events",
            lambda df: df.assign(s=df["time"] >= 10),
            {"strata": "s"},
        ),
        ("only 20 clusters.*small_sample=True", lambda df: df[df["cluster"] < 20], {"rho": 0.5}),
        (
            "'time' has heavy ties.*ties='grouped'",
            lambda df: df.assign(time=df["time"].round(1)),
            {},
        ),
        (
            "'s' is split into many small strata: 40",
            lambda df: df.assign(s=df.index % 40),
            {"strata": "s"},
        ),
        ("Every cluster .* has one row", lambda df: df.assign(cluster=df.index), {}),
        (
            "'w' .* not whole numbers",
            lambda df: df.assign(w=1.5),
            {"weights_col": "w", "cluster_col": None},
        ),
        (
            "No one enters before time 1 ",
            lambda df: df[df["time"] > 1].assign(e=1),
            {"entry_col": "e", "rho": 0.5},
        ),
    ],
)
def test_warning_names_the_cause(message, change, options):
    with pytest.warns(StatisticalWarning, match=message):
        loud_fit(change(simulate(200, seed=1)), **options)


@pytest.mark.parametrize("sexes", [["f"], ["f", "m"]])
def test_the_rats_give_no_warning_of_ties(sexes, recwarn):
    rats = datasets.load_rats().rename(columns={"status": "event"})
    loud_fit(rats[rats["sex"].isin(sexes)], "litter", formula="rx", rho=0.7)
    assert not recwarn
