"""Messages of one cause's fit speak of its incidence, and not of survival."""

import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty import CompetingRisksFitter
from tests.competing.samples import fit, sample


def test_a_stratum_without_one_cause():
    df = sample().query("arm == 'a' or cause != 1")
    with pytest.warns(StatisticalWarning, match="cause 1: .* incidence of this cause is 0"):
        CompetingRisksFitter().fit(df, "time", "cause", "cluster", formula="x", strata="arm")


def test_times_beyond_a_stratums_follow_up():
    df = sample().query("arm == 'a' or time < 1")
    with pytest.warns(StatisticalWarning, match="held flat, which understates the incidence"):
        fit(df, strata="arm").standardize(df, "x", [0, 1], [1.5], event_of_interest=1)
