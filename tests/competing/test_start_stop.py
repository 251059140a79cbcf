"""Repeated events that are given to the wrong method, or that have pauses."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from benchmarks.studies.competing_warnings import late_rows, repeated_rows, start_stop
from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter

ANYONE = pd.DataFrame({"x": [0]})


def fit_rows(df, **options):
    options = {"id_col": "id", "recurrent": 1, "formula": "1"} | options
    return CompetingRisksFitter().fit_time_varying(df, "cause", **options)


@pytest.mark.parametrize(
    "design", [{}, {"pause": 0.5}, {"ids": False}, {"ids": False, "ticks": 365}, {"ticks": 12}]
)
def test_start_stop_rows_in_fit_are_noticed(design):
    assert start_stop(np.random.default_rng(0), repeated_rows, n=200, **design)["Warned"]


@pytest.mark.parametrize("design", [{}, {"ticks": 1}, {"ticks": 12, "ids": False}, {"apart": 25}])
def test_late_entry_is_not_taken_for_them(design):
    assert not start_stop(np.random.default_rng(0), late_rows, n=600, **design)["Warned"]


def test_the_warning_finds_an_id_that_has_no_role_and_its_advice_gives_the_risk_of_death():
    df = repeated_rows(np.random.default_rng(0), 1000).assign(centre=lambda d: d.id % 50)
    with pytest.warns(StatisticalWarning, match="start-stop rows") as said:
        CompetingRisksFitter().fit(df, "stop", "cause", "centre", entry_col="start", formula="1")
    assert any("with id_col='id' and recurrent=1" in str(each.message) for each in said)
    risk = fit_rows(df).predict_cumulative_incidence(ANYONE, 2, [2]).iloc[0, 0]
    assert risk == pytest.approx(1 - np.exp(-2 / 3), abs=0.05)


def test_the_subdistribution_does_not_advise_leaving_the_entries_out():
    df, model = (
        late_rows(np.random.default_rng(0), 50),
        CompetingRisksFitter(None, "subdistribution"),
    )
    with pytest.raises(ValueError, match="fit_time_varying for start-stop rows") as error:
        model.fit(df, "stop", "cause", entry_col="start")
    assert "Leave" not in str(error.value)


@pytest.mark.parametrize("approach", ["cause-specific", "subdistribution"])
def test_gap_times_are_sent_to_a_method_that_this_fitter_has(approach):
    df = repeated_rows(np.random.default_rng(0), 100).assign(gap=lambda d: d.stop - d.start)
    with pytest.warns(StatisticalWarning, match="In cause 1: .* id_col='id' and recurrent=1"):
        CompetingRisksFitter(approach=approach).fit(df, "gap", "cause", "id", formula="1")


def test_pauses_warn_and_closing_them_gives_the_mean_count():
    rng, person = np.random.default_rng(0), np.arange(500).repeat(8)
    times = (rng.exponential(size=(500, 8)) + 0.5).cumsum(axis=1).ravel() - 0.5
    events = pd.DataFrame({"id": person, "stop": times, "cause": 1})[times < 3]
    df = pd.concat([events, pd.DataFrame({"id": range(500), "stop": 3.0, "cause": 0})])
    df = df.reset_index(drop=True).assign(start=lambda d: d.groupby("id").stop.shift(fill_value=0))
    paused = df.assign(start=df.start + 0.5 * (df.start > 0)).query("start < stop")
    with pytest.warns(StatisticalWarning, match="If people are not at risk in the gaps"):
        assert fit_rows(paused).predict_cumulative_incidence(ANYONE, 1, [3]).iloc[0, 0] > 2.7
    count = fit_rows(df).predict_cumulative_incidence(ANYONE, 1, [3]).iloc[0, 0]
    assert count == pytest.approx(len(events) / 500)


@pytest.mark.parametrize(
    ("row", "advice"),
    [
        ((0, 2, 2, 1), "To keep its event, give it a small positive length"),
        ((1, 3, 3, 1), "move its event, if any, to the row that stops at that time"),
        ((1, 5, 5, 1), "To keep its event, give it a small positive length"),
        ((0, 2, 2, 0), "Drop an empty one that has no event.$"),
    ],
)
def test_advice_on_an_empty_row_loses_no_event(row, advice):
    df = pd.DataFrame([(0, 0, 2, 1), (1, 0, 3, 0), row], columns=["id", "start", "stop", "event"])
    with pytest.raises(ValueError, match=advice):
        MarginalFrailtyFitter(margins="hazards").fit_time_varying(df, "event", id_col="id")
