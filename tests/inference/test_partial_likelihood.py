"""The partial log-likelihood and the naive errors, against those that R's survival prints."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import SharedFrailtyFitter, datasets
from marginal_frailty.inference.coefficients import naive_errors
from tests.helpers import fit, quiet, small_sample
from tests.reference import cox_fits
from tests.reference import dense_subdistribution as causes


def partial(model):
    return model._results.partial_log_likelihood


def naive(model):
    return naive_errors(model._model, lambda: model._results.analysis)


@pytest.mark.parametrize(
    ("name", "ties", "expected", "errors"),
    [
        ("eyes", "efron", -853.322139, [0.168805101, 0.0558817358]),
        ("eyes", "breslow", -853.408336, [0.168805294, 0.0558877056]),
        ("weighted_eyes", "efron", -1239.31977, [0.136717757, 0.0451032667]),
        ("weighted_eyes", "breslow", -1239.47919, [0.136718334, 0.0451110245]),
        ("infections", "efron", -329.195187, [0.261278136, 0.013145557]),
    ],
)
def test_cox_fits_equal_r(name, ties, expected, errors):
    model = pickle.loads(pickle.dumps(getattr(cox_fits, name)(ties).remove_data()))
    assert_allclose(partial(model), expected, 1e-8)
    assert_allclose(naive(model), errors, 1e-6)


@pytest.mark.parametrize(("ties", "expected"), [("efron", -181.705427), ("breslow", -182.137304)])
def test_a_gamma_frailty_gives_the_integrated_likelihood_of_r(ties, expected):
    options = {"formula": "age + sex", "ties": ties, "frailty_variance": 0.5}
    with quiet():
        model = SharedFrailtyFitter().fit(datasets.load_kidney(), "time", "status", "id", **options)
    assert_allclose(partial(model), expected, 1e-7)


@pytest.mark.parametrize("frailty", ["gamma", "inverse-gaussian", "lognormal", "stable"])
def test_its_gain_over_cox_is_that_of_the_full_likelihood(frailty):
    eyes, cox = datasets.load_retinopathy(), cox_fits.eyes("efron")
    with quiet():
        model = SharedFrailtyFitter().fit(
            eyes, "futime", "status", "id", formula="trt + risk", ties="efron", frailty=frailty
        )
    assert_allclose(partial(model) + 853.322139, model.log_likelihood_ - cox.log_likelihood_, 1e-5)


def test_two_stages_give_that_of_the_first():
    model = cox_fits.eyes("efron", corr="exchangeable", frailty="gamma")
    assert_allclose(partial(model), -853.322139, 1e-8)


def test_fine_and_gray():
    """R's coxph on the rows of finegray."""
    k = np.arange(1, 201)
    df = pd.DataFrame({"x": np.sin(k), "time": k * 37 % 211 + 0.5, "cause": k * 7 % 3})
    model = causes.fit(df.assign(cluster=k), formula="x")
    assert_allclose(partial(model), -318.316093, 1e-8)


def test_the_penalty_is_left_out():
    df = small_sample()
    model = fit(df, None, formula="z1 + z2", fitter={"margins": "hazards", "penalizer": 0.5})
    ratio = np.exp(df[["z1", "z2"]].to_numpy() @ model.params_.to_numpy())
    at_risk = (df["time"].to_numpy() >= df[["time"]].to_numpy()) @ ratio
    assert_allclose(partial(model), df["event"] @ np.log(ratio / at_risk))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fitter": {}}, "margins='hazards'"),
        ({"corr": "exchangeable"}, "corr='independence'"),
        ({"fitter": {"margins": "hazards", "baseline_estimation_method": "weibull"}}, "smooth"),
        ({"ties": "grouped"}, "grouped"),
    ],
)
def test_other_fits_say_that_they_have_none(options, words, capsys):
    cox = {"corr": "independence", "fitter": {"margins": "hazards"}}
    model = fit(small_sample(), **cox | options)
    with pytest.raises(AttributeError, match=f"no partial_log_likelihood_.*{words}"):
        partial(model)
    model.print_summary()
    assert "partial log" not in capsys.readouterr().out


def test_a_cox_summary_shows_it(capsys):
    cox_fits.eyes("efron").print_summary()
    assert "partial log-likelihood -853.32" in " ".join(capsys.readouterr().out.split()).replace(
        " =", ""
    )


def test_naive_errors_are_those_without_the_sandwich():
    df = small_sample()
    assert_allclose(
        naive(fit(df, likelihood="full", robust=True)),
        fit(df, likelihood="full", robust=False).standard_errors_,
    )
    assert np.isnan(naive(fit(df, fitter={"penalizer": 9.0, "l1_ratio": 1.0}))).all()
