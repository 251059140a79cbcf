"""Long tasks show their progress, if the fit was asked to."""

import re

import pytest

from marginal_frailty import threads
from marginal_frailty.estimation import progress
from tests.helpers import fit

TASKS = ["Standard errors", "Intervals of the dependence", "Likelihood ratio test"]


@pytest.mark.parametrize("frailty", ["exponential", "gamma"])
def test_the_sandwich_and_the_summary_count_their_passes(df, frailty, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(threads, "_LEAST_WORK", 0)
    fit(df, frailty=frailty, show_progress=True, fit_options={"n_threads": 2}).print_summary()
    shown = capsys.readouterr().err
    for task in TASKS + ["Dependence"] * (frailty == "gamma"):
        assert re.search(rf"{task}: [1-9]\d* passes", shown), task


@pytest.mark.parametrize(("show", "delay"), [(False, 0.0), (True, 1e6)])
def test_nothing_is_shown_unasked_or_for_a_short_task(df, show, delay, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", delay)
    fit(df, show_progress=show).print_summary()
    assert capsys.readouterr().err == ""
