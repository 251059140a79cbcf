"""Frames as people have them give the result of the clean frame."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter
from tests.helpers import assert_same_fit, fit, quiet


@pytest.fixture
def clean(eyes):
    return eyes[["cluster", "time", "event", "trt", "risk", "type"]]


def words(yes, no):
    return lambda df: df.assign(event=df["event"].map({1: yes, 0: no}))


def with_empty_rows(df):
    return df.reindex([-1, *df.index[:9], -2, *df.index[9:], -3])


VARIANTS = {
    "index with gaps": lambda df: df.set_axis(df.index[::-1] * 7),
    "duplicate index": lambda df: df.set_axis([0] * len(df)),
    "index named as a column": lambda df: df.set_index("cluster", drop=False),
    "MultiIndex": lambda df: df.set_axis(pd.MultiIndex.from_arrays([df["type"], df["trt"]])),
    "nullable": lambda df: df.convert_dtypes(),
    "Arrow": lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    "bool": lambda df: df.astype({"event": bool, "trt": bool}),
    "float32": lambda df: df.astype({"time": "float32", "risk": "float32"}),
    "small integers": lambda df: df.astype({"risk": "uint8", "event": "int8"}),
    "object": lambda df: df.astype(object),
    "categorical": lambda df: df.astype(dict.fromkeys(["type", "cluster", "event"], "category")),
    "unused categories": lambda df: df.assign(
        type=pd.Categorical(df["type"], ["aaa", "adult", "none", "juvenile"]),
        cluster=pd.Categorical(df["cluster"], range(2000)),
    ),
    "numbers as text": lambda df: df.astype(str),
    "padded numbers": lambda df: df.assign(risk=" " + df["risk"].astype(str) + " "),
    "yes and no": words("Yes", "NO"),
    "true and false": words("TRUE", "false"),
    "timedelta": lambda df: df.assign(time=pd.to_timedelta(df["time"], unit="D")),
    "text labels": lambda df: df.assign(cluster="é" + df["cluster"].astype(str)),
    "date labels": lambda df: df.assign(cluster=pd.to_datetime(df["cluster"], unit="D")),
    "float labels": lambda df: df.assign(cluster=df["cluster"] / 7),
    "tuple labels": lambda df: df.assign(cluster=[(x % 5, x) for x in df["cluster"]]),
    "empty rows": with_empty_rows,
    "rows of spaces": lambda df: with_empty_rows(df.astype(str)).fillna(" "),
    "round-off": lambda df: df.assign(time=df["time"] * (1 + 2e-16 * (df.index % 5))),
    "Polars": lambda df: pl.from_pandas(df),
    "Polars categorical": lambda df: pl.from_pandas(df).cast({"type": pl.Categorical}),
}


@pytest.mark.parametrize("formula", [None, "trt + risk + type"])
@pytest.mark.parametrize("name", VARIANTS)
def test_same_result_and_the_frame_is_not_changed(clean, name, formula):
    df = VARIANTS[name](clean)
    before = df.clone() if isinstance(df, pl.DataFrame) else df.copy()
    model, expected = fit(df, formula=formula), fit(clean, formula=formula)
    assert model.params_.index.tolist() == ["trt", "risk", "type[T.juvenile]"]
    assert_same_fit(model, expected, rtol=1e-9)
    times = clean["time"][:20]
    assert_allclose(
        *(m.predict_survival_function(x, times) for m, x in [(model, df), (expected, clean)])
    )
    assert_allclose(model.predict_frailty(df), expected.predict_frailty(clean))
    assert_allclose(model.score(df), expected.score(clean))
    assert df.equals(before)


@pytest.mark.parametrize(
    "names",
    [
        ["patient id", "time (months)", "été", "a.b", "1st risk", "type"],
        [0, 1, 2, 3, 4.5, ("a", "b")],
        ["cluster", "time", "event", "exit()", "1/0", "np"],
    ],
)
def test_any_column_names_and_none_is_run_as_code(clean, names):
    df = clean.set_axis(pd.Index(names, tupleize_cols=False), axis=1)
    with quiet():
        model = MarginalFrailtyFitter().fit(df, names[1], names[2], names[0])
    assert_same_fit(model, fit(clean), rtol=1e-12)
    assert model.params_.index[:2].tolist() == names[3:5]
    assert_allclose(model.predict_partial_hazard(df), fit(clean).predict_partial_hazard(clean))
    model.print_summary()


def test_awkward_names_in_a_formula(clean):
    df = clean.rename(columns={"trt": "a.b", "risk": "exit() é"})
    assert_same_fit(fit(df, formula="a.b + `exit() é`"), fit(clean, formula="trt + risk"))


def test_timedelta_is_stated_and_accepted_in_predictions(clean, capsys):
    model = fit(VARIANTS["timedelta"](clean))
    model.print_summary()
    assert "'time' (in days)" in capsys.readouterr().out
    curves = (model.predict_survival_function(clean[:2], t) for t in ([7], [pd.Timedelta(weeks=1)]))
    assert next(curves).equals(next(curves))


def test_single_precision_times_find_their_own_steps(clean):
    df = VARIANTS["float32"](clean)
    curves = (fit(x).predict_survival_function(x[:1], x["time"]) for x in (df, clean))
    assert next(curves).equals(next(curves))


def test_later_changes_to_the_frame_or_a_result_do_not_reach_the_model(df):
    expected, model = fit(df.copy()), fit(df)
    df.loc[:, ["time", "z1"]] = 1.0
    times = model.timeline.to_numpy()
    times.flags.writeable = True  # pandas 3 locks the array of any index
    for result in (model.params_, model.durations, times):
        result[:] = 99.0
    assert model.summary.equals(expected.summary)
    assert model.correlation_summary.equals(expected.correlation_summary)


@pytest.mark.parametrize(
    "positions",
    [
        lambda visit: pd.Timestamp("2020-02-27") + pd.to_timedelta(visit, unit="D"),
        lambda visit: pd.Categorical.from_codes(visit, list("qwertyuiopasdfghj"), ordered=True),
        lambda visit: visit + 0.25,
    ],
)
def test_ar1_positions(df, positions):
    visit = df.groupby("cluster").cumcount() ** 2
    options = {"corr": "ar1", "order_col": "visit"}
    assert_same_fit(
        fit(df.assign(visit=positions(visit)), **options), fit(df.assign(visit=visit), **options)
    )


def test_without_an_event_column_all_rows_are_events(df):
    model = MarginalFrailtyFitter().fit(df.drop(columns="event"), "time", cluster_col="cluster")
    assert_same_fit(model, fit(df.assign(event=np.ones(len(df)))))
