"""Warnings and refusals of data: they come when they should, with advice that suits the fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_recur

from benchmarks.studies.gap_times import gap_times, is_flagged
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, datasets, simulate
from tests.estimation.test_start_stop import HAZARDS, over_time, people, split
from tests.helpers import loud_fit

SPLINE, PIECES = ({"baseline_estimation_method": x} for x in ("spline", "piecewise"))


def said(about, action, *arguments, **options):
    """Return the text of the warnings that hold ``about``."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action(*arguments, **options)
    return " ".join(text for each in caught if about in (text := str(each.message)))


def shared(df, **options):
    return SharedFrailtyFitter().fit(df, "time", "event", "cluster", **options)


def repeated(people=40, **design):
    return gap_times(np.random.default_rng(0), people, **design)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({}, "Fit with likelihood='full', or use SharedFrailtyFitter."),
        ({"corr": "ar1", "fitter": HAZARDS}, "Fit with likelihood='full', or"),
        ({"corr": "independence"}, "likelihood='full' and corr='exchangeable' or 'ar1', or"),
        ({"frailty": "gamma", "rho": 1, "likelihood": "full"}, "frailty='exponential'. Gamma"),
        ({"ties": "grouped"}, "Neither takes intervals"),
        ({"entry_col": "start"}, "Use SharedFrailtyFitter, since"),
    ],
)
def test_gap_times_warn_under_any_other_fit(options, advice):
    df = repeated().assign(start=lambda df: df["time"] / 2 * (df.index < 3))
    assert advice in said("look like gap times", loud_fit, df, formula="x", **options)


def test_gap_times_stratified_by_their_number_are_told_what_the_ratio_means():
    df = (
        repeated(3000)
        .assign(number=lambda df: df.groupby("cluster").cumcount())
        .query("number < 3")
    )
    options = {"corr": "independence", "formula": "x", "fitter": HAZARDS}
    assert said("Prentice", loud_fit, df, **options) == ""
    with pytest.warns(match="Prentice-Williams-Peterson .* nearer 1"):
        model = loud_fit(df, strata="number", **options)
    assert -0.8 + 3 * model.standard_errors_["x"] < model.params_["x"] < 0


def test_the_fits_advised_for_gap_times_are_right_and_quiet(capsys):
    df = repeated(1500)
    with pytest.warns(match="look like gap times"):
        wrong = loud_fit(df, formula="x")
    assert abs(wrong.params_["x"] + 0.8) > 2 * wrong.standard_errors_["x"]
    full = loud_fit(df, formula="x", likelihood="full", rho=1)
    for model in (full, shared(df, formula="x")):
        assert abs(model.params_["x"] + 0.8) < 2 * model.standard_errors_["x"]
    full.check_assumptions(df)
    assert "corr='independence' is left out" in capsys.readouterr().out


def test_the_signature_of_gap_times():
    cgd = datasets.load_cgd().rename(columns={"id": "cluster", "gap": "time", "status": "event"})
    for df in (cgd, repeated(unfinished=0.5), repeated(200, rate=0.1), repeated(20, rate=30)):
        assert is_flagged(df.sample(frac=1, random_state=0))
    pairs = pd.DataFrame({"cluster": np.arange(101) // 2, "time": 1, "event": np.arange(101) % 2})
    uncensored = simulate(60, cluster_size=(3, 9), censoring=None, seed=0).assign(event=1)
    lone = pd.DataFrame({"cluster": np.arange(100, 200), "time": 1, "event": 0})
    planned = [simulate(40, cluster_size=(1, 2, 3, 5), rho=0, seed=seed) for seed in range(20)]
    for df in (pairs, pd.concat([uncensored, lone]), repeated(4), *planned):
        assert not is_flagged(df)


def test_gap_times_on_one_clock_are_start_stop_rows_and_from_zero_are_not():
    df = repeated()
    stop = df.groupby("cluster")["time"].cumsum()
    rows = df.assign(time=stop, start=stop.groupby(df["cluster"]).shift(fill_value=0.0))
    loud_fit(rows, entry_col="start", corr="independence", fitter=HAZARDS)
    start_stop = df.rename(columns={"time": "stop"}).assign(start=0, person=df["cluster"])
    with pytest.raises(
        ValueError, match=r"gap times between .*likelihood='full'; SharedFrailtyFitter"
    ):
        over_time(start_stop.assign(stop=start_stop["stop"].round(1)), formula="x")
    with pytest.raises(ValueError, match="Look for repeated rows"):
        over_time(pd.concat([people()] * 2))
    model = MarginalFrailtyFitter(**HAZARDS).fit_time_varying
    options = {"cluster_col": "cluster", "corr": "independence", "formula": "x"}
    assert said("look like gap times", model, start_stop, "event", **options)


def test_a_copied_status_is_told_from_recurrences():
    def warning(df):
        model = MarginalFrailtyFitter(**HAZARDS).fit_time_varying
        return said("last row alone", model, df, "event", id_col="person", formula="z1")

    df = split(people())
    copied = df.assign(event=df.groupby("person")["event"].transform("max"))
    assert "'event' is read as repeated events" in warning(copied)
    names = {"ID": "person", "TIME0": "start", "TIME1": "stop", "CENSOR": "event", "AGE": "z1"}
    recurrences = load_recur().rename(columns=names)
    unfinished = (recurrences["event"] == 0) & (recurrences["start"] > 0)
    for real in (df, recurrences, recurrences[~unfinished], split(recurrences)):
        assert not warning(real)
    with pytest.raises(ValueError, match=r"more\. Subjects have the same status"):
        over_time(copied)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({}, "margins='hazards' with corr='independence'"),
        ({"fitter": HAZARDS}, "corr='independence'"),
        ({"corr": "independence"}, "margins='hazards'"),
    ],
)
def test_repeated_events_are_told_the_options_that_they_lack(options, cure):
    df = split(people())
    with pytest.raises(ValueError, match=rf"more\. For repeated events use {cure}\. To model"):
        over_time(df.assign(event=df["start"] == 0), **options)


def rounded(width):
    df = simulate(60, seed=1)
    return df.assign(time=width * np.ceil(df["time"] / width))


@pytest.mark.parametrize(
    ("width", "options", "cure"),
    [
        (0.01, {}, None),
        (
            0.1,
            {},
            "'efron', which removes most of the bias; ties='grouped' removes all of it",
        ),
        (0.1, {"ties": "efron"}, None),
        (0.1, {"fitter": SPLINE}, None),
        (0.1, {"fitter": PIECES}, "ties='grouped' and baseline_estimation_method='breslow'"),
        (0.3, {}, "visits, fit with ties='grouped'"),
        (0.3, {"ties": "efron"}, "visits, fit with ties='grouped'"),
        (0.3, {"ties": "grouped"}, None),
        (0.3, {"likelihood": "full"}, "ties='grouped' and likelihood='pairwise'"),
        (
            0.3,
            {"fitter": SPLINE},
            "censoring, or fit with ties='grouped' and baseline_estimation_method='breslow'",
        ),
    ],
)
def test_the_cure_for_ties_suits_their_coarseness(width, options, cure):
    text = said("heavy ties", loud_fit, rounded(width), **options)
    assert text.endswith(f"{cure}.") if cure else not text


def test_a_shared_frailty_and_gap_times_are_not_advised_grouped_ties():
    df = repeated().assign(time=lambda df: np.ceil(df["time"]))
    assert said("heavy ties", loud_fit, df, likelihood="full").endswith("part of the bias.")
    assert said("heavy ties", shared, rounded(0.3)).endswith("which removes part of the bias.")
    assert said("heavy ties", shared, rounded(0.3), ties="efron").endswith("cure in this model.")


@pytest.mark.parametrize(
    ("options", "harm"),
    [
        ({"fitter": HAZARDS, "corr": "independence"}, None),
        ({"fitter": HAZARDS, "cluster_col": None}, None),
        ({"fitter": HAZARDS, "frailty": "gamma", "rho": 1}, "the dependence. Use fewer strata."),
        ({"fitter": HAZARDS}, "the coefficients and the dependence. Use fewer strata."),
        ({"cluster_col": None}, "the coefficients. Use fewer strata, or name matched sets"),
    ],
)
def test_small_strata_bias_all_but_coxs_model(options, harm):
    df = people().assign(s=lambda df: df.index % 60)
    df.loc[df["s"] == 0, "event"] = 0
    text = said("of 's' has no", loud_fit, df, formula="z1", strata="s", **options)
    assert bool(text) == bool(harm)
    text = said("small strata", loud_fit, df, formula="z1", strata="s", **options)
    assert f"each biases {harm}" in text if harm else not text


@pytest.mark.parametrize(
    ("status", "causes"),
    [
        ([0, 1, 2], True),
        ([1, 2, 3], True),
        (["alive", "relapse", "death"], True),
        ([1, 2], False),
        (["alive", "dead", "Dead"], False),
        ([0, 0.5, 1], False),
        (range(50), False),
    ],
)
def test_several_causes_are_pointed_to_their_fitter(df, status, causes):
    with pytest.raises(ValueError, match="cannot be read as event") as error:
        loud_fit(df.assign(event=np.resize(status, len(df))))
    assert ("CompetingRisksFitter" in str(error.value)) == causes
