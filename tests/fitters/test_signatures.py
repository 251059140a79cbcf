"""Each way to fit shows its options to ``help()``, and they agree with those of ``fit``."""

from inspect import Parameter, signature

import pytest

from marginal_frailty import MarginalFrailtyFitter


def options(method):
    parameters = signature(getattr(MarginalFrailtyFitter, method)).parameters.values()
    assert Parameter.VAR_KEYWORD not in {each.kind for each in parameters}
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


@pytest.mark.parametrize(
    ("method", "without"),
    [
        ("fit_time_varying", "entry_col"),
        ("fit_interval_censoring", "ties"),
        ("fit_left_censoring", "ties"),
    ],
)
def test_the_options_and_defaults_are_those_of_fit(method, without):
    assert dict(options("fit").items() - options(method).items()).keys() == {without}
