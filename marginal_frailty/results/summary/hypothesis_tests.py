"""Tests, in the form that the fitter returns."""

from lifelines.statistics import StatisticalResult

from marginal_frailty.estimation.fitted.test_outcome import Test


def as_result(test: Test) -> StatisticalResult:
    """Return a test as lifelines does."""
    return StatisticalResult(
        test.p,
        test.statistic,
        test_name=test.name,
        null_distribution=test.distribution,
        degrees_freedom=test.df,
    )
