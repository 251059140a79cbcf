"""A stored model opens whole, in another process and in every later release."""

import copy
import json
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal

from marginal_frailty import simulate
from marginal_frailty.fitters import storage
from tests.helpers import fit, quiet
from tests.stored.models import HERE, data, models, results
from tests.stored.results import examples, reading


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
def test_every_format_opens(version):
    stored = pickle.loads((HERE / f"format_{version}.pickle").read_bytes())
    expected = json.loads((HERE / f"format_{version}.json").read_text())
    assert stored.keys() == expected.keys()
    for name, model in stored.items():
        assert_allclose(results(model), expected[name], rtol=1e-5, atol=1e-9, err_msg=name)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickled_results_open_as_the_classes_of_today():
    stored, fresh = pickle.loads((HERE / "results_3.pickle").read_bytes()), examples()
    assert stored.keys() == fresh.keys()
    for name, result in stored.items():
        assert type(result) is type(fresh[name])
        assert reading(result) == reading(fresh[name]), name


def test_same_results_in_a_new_process(tmp_path):
    fitted = models()
    (tmp_path / "models").write_bytes(pickle.dumps(fitted))
    code = (
        "import json, pickle, sys; from tests.stored.models import results;"
        "print(json.dumps([results(m) for m in pickle.load(open(sys.argv[1], 'rb')).values()]))"
    )
    command = [sys.executable, "-c", code, tmp_path / "models"]
    output = subprocess.run(command, capture_output=True, check=True, cwd=HERE.parents[1]).stdout
    for found, model in zip(json.loads(output), fitted.values(), strict=True):
        assert_array_equal(found, results(model))


def test_the_state_is_plain_data():
    for name, model in models().items():
        if not name.endswith("estimator"):
            model.print_summary()
            texts = {str(text) for _, text, _ in pickletools.genops(pickle.dumps(model))}
            modules = {
                x
                for x in texts
                if x.startswith(("marginal_frailty", "pandas", "formulaic", "lifelines"))
            }
            wrapped = (
                {"marginal_frailty.fitters.marginal_fitter"}
                if hasattr(model, "fitters_")
                else set()
            )
            assert modules == {type(model).__module__} | wrapped, name


def test_labels_of_any_kind_survive(df):
    df = df.assign(band=pd.cut(df["z2"], 2), day=pd.to_datetime(df.index % 2, unit="D", utc=True))
    df = df.set_index(["day", "z1"], drop=False).convert_dtypes()
    model = fit(df, formula="z1 + band", strata="day")
    for stored in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert stored.predict_survival_function(df).equals(model.predict_survival_function(df))
        assert stored.durations.equals(model.durations)


def test_a_later_format_is_refused(model):
    state = model.__getstate__() | {"format": storage.FORMAT + 1}
    with pytest.raises(ValueError, match="Upgrade"):
        model.__setstate__(state)


def test_remove_data_leaves_nothing_of_row_size(capsys):
    df = simulate(2000, seed=1).assign(time=lambda df: np.ceil(df["time"]))
    model = fit(df, ties="grouped")
    model.print_summary()
    before, limits = capsys.readouterr().out, model.predict_survival_interval(df[:2], [1])
    model = fit(df, ties="grouped")
    model.predict_survival_interval(df[:1], [1])
    stored = pickle.dumps(model.remove_data())
    assert len(stored) < len(df) / 2
    model = pickle.loads(stored)
    model.print_summary()
    assert capsys.readouterr().out == before
    assert_array_equal(model.predict_survival_interval(df[:2], [1]), limits)
    for needs_data in (lambda: model.predict_survival_interval(df, [2]), model.bootstrap):
        with pytest.raises(ValueError, match="remove_data"):
            needs_data()


def test_whatever_the_user_attaches_survives(df):
    attached = {
        "series": pd.Series([1.0, 2.0], ["a", "b"], name="kept"),
        "frame": df.set_index("z1").convert_dtypes(),
        "lookalike": {"stored as": "model"},
    }
    model = fit(df)
    vars(model).update(attached)
    stored = pickle.loads(pickle.dumps(model))
    assert stored.series.equals(attached["series"])
    assert stored.frame.equals(attached["frame"])
    assert stored.lookalike == attached["lookalike"]


def test_a_new_alpha_after_remove_data_loses_only_the_intervals_of_rho(df, capsys):
    expected, model = fit(df, fitter={"alpha": 0.1}), fit(df).remove_data()
    model.alpha = 0.1
    assert model.summary.equals(expected.summary)
    with pytest.warns(StatisticalWarning, match=r"alpha=0.1 are lost.*kept for alpha=0.05"):
        found = model.correlation_summary
    lost = ["rho lower 90%", "rho upper 90%"]
    assert found[lost].isna().all(axis=None)
    assert found.drop(columns=lost).equals(expected.correlation_summary.drop(columns=lost))
    with quiet():
        model.print_summary()
    assert "exp(coef) 90% CI" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_model_of_format_1_without_data_keeps_its_summary(capsys):
    pickle.loads((HERE / "format_1.pickle").read_bytes())["removed"].print_summary(decimals=3)
    stored = capsys.readouterr().out
    fit(data(), formula="poly(age, 2)", likelihood="full").print_summary(decimals=3)
    assert stored == capsys.readouterr().out
