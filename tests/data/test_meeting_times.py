"""Times that meet to the precision of their dtype, and times at or before zero."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.estimation.test_interval_censoring import between, visits
from tests.estimation.test_start_stop import COX, over_time, people, split
from tests.helpers import assert_same_fit, fit


@pytest.mark.parametrize("types", [{"start": "float32"}, {"stop": "Float32"}])
def test_starts_and_stops_meet(types):
    df = split(people())
    assert_same_fit(over_time(df.astype(types)), over_time(df))
    assert over_time(df).predict_median(df.astype(types)).notna().all()


def test_stops_that_were_summed_in_single_precision_meet_the_starts():
    df = split(split(people()), 1)
    single = df.astype({"start": "float32"})
    single["stop"] = single["start"] + (df["stop"] - df["start"]).astype("float32")
    assert_same_fit(over_time(single), over_time(df))
    with pytest.raises(ValueError, match="a gap"):
        over_time(single.assign(start=single["start"] * np.float32(1.00001)))


@pytest.mark.parametrize("types", [{"start": "float32"}, {"time": "float32"}, {"start": "float16"}])
def test_a_row_that_enters_at_an_event_is_not_at_risk_of_it(types):
    df = people(n=40)
    df["time"] = (1 + df["time"].rank(method="first")) / 7
    df["start"] = np.maximum(np.round(7 * df["time"]) - 5, 0) / 7
    options = {"formula": "z1", "entry_col": "start", **COX}
    assert_same_fit(fit(df.astype(types), **options), fit(df, **options))


def test_a_short_row_in_two_precisions_is_not_made_empty():
    df = people().assign(start=np.float32(0))
    df.loc[0, ["start", "time"]] = np.float32(0.5), 0.5 + 1e-8
    assert fit(df, formula="z1", entry_col="start").converged_


def test_bounds_that_meet_are_exact():
    assert_same_fit(between(visits().astype({"lower": "float32"})), between(visits()))


@pytest.mark.parametrize("options", [{}, COX])
def test_a_subject_censored_at_zero_is_taken_as_fit_takes_it(options):
    df = people()
    df.loc[3, ["time", "stop", "event"]] = 0
    start_stop = pd.concat([split(df.drop(3)), df.loc[[3]]], ignore_index=True)
    model, plain = over_time(start_stop, **options), fit(df, formula="z1 + z2", **options)
    assert_same_fit(model, plain)
    assert_allclose(model.predict_median(start_stop).sort_index(), plain.predict_median(df), 1e-6)
    for bad in (
        start_stop.assign(event=start_stop["stop"] == 0),
        pd.concat([start_stop, df.loc[[3]]]),
    ):
        with pytest.raises(ValueError, match=r"Subject 3 .* an empty row"):
            over_time(bad, **options)


@pytest.mark.parametrize("endless", [-np.inf, "-Inf"])
def test_a_lower_bound_of_minus_infinity_is_left_censoring(endless):
    df = visits()
    left = df.assign(lower=[x or endless for x in df["lower"]])
    assert_same_fit(between(left), between(df))
    with pytest.raises(ValueError, match=r"'upper' has .* left-censored times of 0"):
        between(left.assign(upper=df["upper"].where(df["lower"] > 0, 0)))
