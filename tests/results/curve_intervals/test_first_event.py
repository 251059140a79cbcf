"""Confidence intervals before the first event."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter
from tests.competing.samples import ODDS, X, fit, in_start_stop_rows, sample
from tests.helpers import quiet

DF = sample()
FIRST = DF["time"][DF["cause"] == 1].min()
TIMES = [0.0, FIRST / 2, FIRST]


def survival(df=DF, **options):
    rows = df.assign(event=df["cause"] == 1)
    with quiet():
        return MarginalFrailtyFitter().fit(rows, "time", "event", formula="x + z", **options)


@pytest.mark.parametrize("options", [{}, {"fitter": ODDS, "approach": "subdistribution"}])
def test_an_incidence_has_the_upper_limit_of_its_first_event(options):
    lower, upper = map(np.array, fit(DF, **options).predict_incidence_interval(X, 1, TIMES))
    assert not lower[:2].any()
    assert not upper[0].any()
    assert_allclose(upper[1], upper[2])


def test_the_limit_is_above_the_exact_binomial_one_and_of_its_order():
    df = pd.DataFrame({"time": np.arange(1.0, 201.0)})
    model = MarginalFrailtyFitter(margins="hazards").fit(df, "time")
    lower, upper = (x.iloc[0, 0] for x in model.predict_survival_interval(df[:1], [0.5]))
    assert upper == 1
    assert 1 < (1 - lower) / (1 - 0.025 ** (1 / 200)) < 2


def test_each_stratum_has_its_own_first_event_or_none():
    df = DF.assign(arm=DF["arm"].mask((DF["cause"] == 0) & (DF.index < 40), "c"))
    firsts = df[df["cause"] == 1].groupby("arm")["time"].min()
    model, new = survival(df, strata="arm"), X.assign(arm=["a", "b", "c"])
    lower = model.predict_survival_interval(new, [FIRST / 2, *firsts]).lower.to_numpy()
    assert_allclose(lower[0], [lower[1, 0], lower[2, 1], 0.0])


def test_a_curve_is_certain_until_someone_enters():
    model = survival(DF.assign(time=DF["time"] + 5, entry=5.0), entry_col="entry")
    lower = model.predict_survival_interval(X, [4, 5, 5 + FIRST / 2]).lower.to_numpy()
    assert (lower[:2] == 1).all()
    assert (lower[2] < 1).all()


def test_paths_have_the_intervals_of_their_first_covariates():
    model = fit(in_start_stop_rows(DF))
    paths = pd.concat([X.assign(start=1, stop=2, z=3.0), X.assign(start=0, stop=1)])
    found = model.predict_incidence_interval(paths.assign(id=paths.index), 1, TIMES).upper
    assert_allclose(found, model.predict_incidence_interval(X, 1, TIMES).upper)
    assert (found.iloc[1] > 0).all()


def test_without_the_data_an_early_limit_is_kept_or_open():
    asked, unasked = survival(), survival()
    before = asked.predict_survival_interval(X, TIMES[1:2]).lower
    assert_allclose(asked.remove_data().predict_survival_interval(X, TIMES[1:2]).lower, before)
    assert not unasked.remove_data().predict_survival_interval(X, TIMES[1:2]).lower.any(axis=None)


def test_standardized_incidences_and_their_differences_are_not_certain():
    effects = fit(DF).standardize(DF, "x", [0, 1], TIMES, event_of_interest=1)
    upper = effects.incidence["upper 95%"].to_numpy().reshape(2, 3)
    assert_allclose(upper[:, :2], upper[:, 2:] * [0, 1])
    assert_allclose(effects.time_lost["upper 95%"], (upper * TIMES).ravel())
    limits = upper[:, 1] * [-1, 1]
    assert_allclose(effects.difference.iloc[1, 2:4], limits)
    assert_allclose(effects.time_lost_difference.iloc[1, 2:4], limits * TIMES[1])
