"""Parity with CoxPHFitter, and lifelines' own tools."""

import inspect
import numbers
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.calibration import survival_probability_calibration
from lifelines.utils import (
    k_fold_cross_validation,
    median_survival_times,
    restricted_mean_survival_time,
)
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, datasets
from tests.helpers import fit, quiet

# lifelines' own deprecations are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore:::lifelines", "ignore:::autograd")

PAGE = (Path(__file__).parents[2] / "docs" / "migrating.md").read_text("utf-8")
TABLE = PAGE.split("## Names that differ")[1].split("\n## ")[0]
DIFFERENT = {
    name
    for cell in re.findall(r"^\| (.*?) \|", TABLE, re.M)
    for name in re.findall(r"`(\w+)`", cell)
}

DF = datasets.load_retinopathy()[["futime", "status", "trt", "risk", "type", "eye"]].sort_values(
    "eye"
)
DF = DF.assign(futime=DF["futime"] + DF.index * 1e-6)
CALLS = {
    **{
        f"predict_{name}": [(DF,), (DF[:1],)]
        for name in ["log_partial_hazard", "partial_hazard", "median", "percentile", "expectation"]
    },
    "predict_survival_function": [(DF,), (DF[:3], [5.0, 10.0]), (DF[:2], [5.0], [1, 2])],
    "predict_cumulative_hazard": [(DF,), (DF[:3], [5.0, 10.0])],
    "compute_residuals": [
        (DF, kind)
        for kind in [
            "martingale",
            "deviance",
            "score",
            "delta_beta",
            "schoenfeld",
            "scaled_schoenfeld",
        ]
    ],
    "compute_followup_hazard_ratios": [(DF[["futime", "status", "trt", "risk"]], [20.0, 40.0])],
    "score": [(DF,), (DF, "concordance_index")],
    "log_likelihood_ratio_test": [()],
    "plot": [()],
    "plot_partial_effects_on_outcome": [("risk", [6, 12])],
    "print_summary": [()],
    "check_assumptions": [(DF,)],
}


def assert_alike(ours, theirs, name):
    if isinstance(theirs, numbers.Real):
        assert isinstance(ours, numbers.Real), name
        return
    assert type(ours) is type(theirs), name
    if isinstance(theirs, pd.DataFrame | pd.Series):
        assert ours.shape == theirs.shape, name
        for own, other in zip(ours.axes, theirs.axes, strict=True):
            assert sorted(own) == sorted(other), name
        if name == "summary":
            assert ours.columns.equals(theirs.columns)
            assert ours.index.equals(theirs.index)
            assert ours.index.name == theirs.index.name
        if name in {"params_", "standard_errors_", "hazard_ratios_", "predict_median"}:
            assert ours.name == theirs.name
    elif isinstance(theirs, np.ndarray | pd.Index | str):
        assert np.array_equal(ours, theirs), name


@pytest.mark.parametrize("strata", [None, ["eye"]])
def test_every_public_name_matches_or_is_listed(strata):
    options = {"formula": "trt + risk", "strata": strata}
    theirs = CoxPHFitter().fit(DF, "futime", "status", **options)
    ours = MarginalFrailtyFitter().fit(DF, "futime", "status", **options)
    names = {name for name in {*dir(theirs), *dir(theirs._model)} if name[0] != "_"}
    for name in sorted(names - DIFFERENT - {"fit", "fit_right_censoring"}):
        other = getattr(theirs, name)
        if not callable(other):
            assert_alike(getattr(ours, name), other, name)
            continue
        arguments = inspect.signature(getattr(ours, name)).parameters
        expected = [x for x in inspect.signature(other).parameters if not x.endswith("kwargs")]
        assert list(arguments)[: len(expected)] == expected, name
        for call in CALLS[name]:
            # With strata, lifelines' plot fails on a formula, and the other frame lacks the column.
            if not (strata and re.search("partial_effects|followup", name)):
                assert_alike(getattr(ours, name)(*call), other(*call), name)


@pytest.mark.parametrize(
    "formula", ["type * trt + risk", "bs(risk, df=3) + C(trt)", "eye:trt + np.log(risk)"]
)
def test_coefficients_have_lifelines_names_and_order(formula):
    ours, theirs = (
        x().fit(DF, "futime", "status", formula=formula)
        for x in (MarginalFrailtyFitter, CoxPHFitter)
    )
    assert ours.params_.index.equals(theirs.params_.index)


def test_fit_takes_every_argument_of_lifelines():
    ours, theirs = (
        inspect.signature(x.fit).parameters for x in (MarginalFrailtyFitter, CoxPHFitter)
    )
    assert set(theirs) <= set(ours)


@pytest.mark.parametrize(
    ("name", "alternative"),
    [
        ("predict_hazard", "predict_cumulative_hazard"),
        ("plot_covariate_groups", "plot_partial_effects_on_outcome"),
    ],
)
def test_what_has_no_meaning_names_the_alternative(df, model, name, alternative):
    with pytest.raises(NotImplementedError, match=alternative):
        getattr(model, name)(df)


def test_k_fold_cross_validation(df):
    def scores(formula, method):
        options = {"cluster_col": "cluster", "formula": formula}
        with quiet():
            return k_fold_cross_validation(
                MarginalFrailtyFitter(), df, "time", "event", 3, method, options, seed=1
            )

    for method in ("log_likelihood", "concordance_index"):
        assert np.mean(scores("z1 + z2", method)) > np.mean(scores("z1", method))


def test_calibration(eyes):
    _, mean_error, _ = survival_probability_calibration(fit(eyes, formula="trt + risk"), eyes, 30)
    assert 0 < mean_error < 0.05


def test_curves_go_into_lifelines_summaries(df, model):
    curves = model.predict_survival_function(df[:3])
    assert_allclose(median_survival_times(curves).iloc[0], model.predict_median(df[:3]))
    end = model.timeline[-1]
    area = restricted_mean_survival_time(
        model.predict_survival_function(df[:1], np.linspace(0, end, 5000)), end
    )
    assert_allclose(area, model.predict_expectation(df[:1]), rtol=0.01)


def test_strata_of_one_fit_do_not_carry_into_the_next(df):
    df["s"] = df.index % 2
    model = fit(df, strata="s", formula="z1")
    assert model.strata == "s"
    assert model.fit_right_censoring(df, "time", "event", formula="z1").strata is None
