"""Arguments are gathered by name, so one with no field of its name would be dropped silently."""

import inspect
from dataclasses import fields

import pytest

from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, SharedFrailtyFitter
from marginal_frailty.fitters.fit_arguments import FitArguments
from marginal_frailty.fitters.shared_arguments import SharedArguments

OUTCOME = {"duration_col", "start_col", "stop_col", "id_col", "lower_bound_col", "upper_bound_col"}
CAUSES = {"censored", "causes", "censoring_strata", "recurrent"}
UNUSED = {"self", "batch_mode"}


@pytest.mark.parametrize(
    "method",
    [
        MarginalFrailtyFitter.fit,
        MarginalFrailtyFitter.fit_time_varying,
        MarginalFrailtyFitter.fit_interval_censoring,
        MarginalFrailtyFitter.fit_left_censoring,
        SharedFrailtyFitter.fit,
        SharedFrailtyFitter.fit_time_varying,
        CompetingRisksFitter.fit,
        CompetingRisksFitter.fit_time_varying,
    ],
    ids=lambda method: method.__qualname__,
)
def test_every_argument_is_gathered_or_passed_on_by_hand(method):
    arguments = SharedArguments if method.__qualname__.startswith("Shared") else FitArguments
    gathered = {each.name for each in fields(arguments)}
    assert set(inspect.signature(method).parameters) <= gathered | OUTCOME | CAUSES | UNUSED
