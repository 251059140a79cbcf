"""A fit of competing risks can start from an earlier one."""

import pytest
from numpy.testing import assert_allclose

from marginal_frailty import CompetingRisksFitter
from tests.competing import samples

DF = samples.sample()


def fit(approach="cause-specific", **options):
    return CompetingRisksFitter(approach=approach).fit(DF, "time", "cause", "cluster", **options)


@pytest.mark.parametrize("approach", ["cause-specific", "subdistribution"])
@pytest.mark.parametrize("formula", ["x + arm", {1: "x + arm", 2: "z"}, {1: "x", 2: "1"}])
def test_each_cause_starts_from_its_own_coefficients(approach, formula):
    first = fit(approach, formula=formula)
    again = fit(approach, formula=formula, initial_point=first.params_[::-1])
    assert_allclose(again.params_, first.params_, atol=1e-6)
    assert again.fitters_[1].n_iter_ < first.fitters_[1].n_iter_


def test_a_start_for_an_unknown_cause_is_refused():
    start = fit(formula="x").params_.rename({2: 7}, level="cause")
    with pytest.raises(ValueError, match="A cause of initial_point is 7"):
        fit(formula="x", initial_point=start)
