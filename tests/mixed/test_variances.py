"""Profile intervals and tests, against dense refits by a general optimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import chi2

from tests.mixed.samples import fit, trial
from tests.reference.dense_mixed import DenseMixed, indicators


@pytest.fixture(scope="module")
def df():
    return trial(10, 16, 1.2, 1.5).assign(trt=lambda x: x["trt"] - 0.2)


@pytest.fixture(scope="module")
def model(df):
    return fit(df, "trt + (1 + trt | centre)")


def test_the_limits_are_where_the_profile_falls_by_the_critical_value(df, model):
    dense = DenseMixed(df, df[["trt"]], indicators(df["centre"], np.ones(len(df)), df["trt"]))
    table = model.variance_summary

    def ratio(place, held):
        def at(free):
            a, b, rho = np.insert(free, place, held)
            root = np.array([[a, 0], [b * rho, b * np.sqrt(1 - rho**2)]])
            return 2 * (model.partial_log_likelihood_ - dense.fit(np.kron(np.eye(10), root))[0])

        bounds = np.delete([(0, 9), (0, 9), (-0.999, 0.999)], place, 0)
        return minimize(at, np.delete(table["estimate"], place), bounds=bounds, tol=1e-5).fun

    assert table.index.get_level_values(1).tolist() == [
        "sd(Intercept)",
        "sd(trt)",
        "corr(Intercept, trt)",
    ]
    found = [ratio(place, x) for place, own in enumerate(table.to_numpy()) for x in own[1:3]]
    assert_allclose(found, chi2.isf(0.05, 1), atol=0.005)


def test_the_tests_compare_with_the_simpler_fits(df, model):
    def ratio(other):
        return 2 * (model.partial_log_likelihood_ - other.partial_log_likelihood_)

    table, simpler = model.variance_summary, fit(df, "trt + (1 | centre)")
    assert table["p"].iloc[1] == pytest.approx(chi2.sf(ratio(simpler), [1, 2]).mean(), rel=1e-3)
    cox = DenseMixed(df, df[["trt"]], np.zeros((len(df), 1))).fit(np.eye(1))[0]
    whole = chi2.sf(2 * (model.partial_log_likelihood_ - cox), [2, 3]).mean()
    assert table["p(term)"].iloc[0] == pytest.approx(whole, rel=1e-3)
    one = chi2.sf(2 * (simpler.partial_log_likelihood_ - cox), 1) / 2
    assert_allclose(simpler.variance_summary[["p", "p(term)"]], one, 1e-3)
    without = ratio(fit(df, "(1 + trt | centre)"))
    assert model.log_likelihood_ratio_test().test_statistic == pytest.approx(without, abs=1e-4)


def test_a_variance_of_zero_is_an_ordinary_result(capsys):
    one = trial(1, 20)
    model = fit(one.loc[one.index.repeat(6)].assign(centre=np.tile(np.arange(6), 20)))
    table = model.variance_summary.to_numpy()
    assert_allclose(table[:2, [0, 1, 3]], [[0, 0, 1]] * 2)
    assert (table[:2, 2] > 0.1).all()
    assert_allclose(table[2, :3], [np.nan, -1, 1])
    assert model.plot_random_effects().get_xlabel().endswith("(estimated not to vary)")
    model.print_summary()
    assert (
        "sd(trt) of 'centre' is on its bound of 0. That is an ordinary" in capsys.readouterr().out
    )


def test_a_correlation_of_one_is_an_ordinary_result(capsys):
    """The centres have the same patients, on clocks whose speeds are squared by the treatment."""
    one = trial(1, 20, 0, 0)
    df = one.loc[one.index.repeat(12)].assign(centre=np.tile(np.arange(12), 20))
    df["time"] *= np.exp(np.linspace(-1, 1, 12)[df["centre"]] * (1 + df["trt"]))
    model = fit(df)
    estimate, lower, upper = model.variance_summary.iloc[2, :3]
    assert -1 < lower < estimate == upper == 1
    model.print_summary()
    assert "is on its bound of 1. That is an ordinary" in capsys.readouterr().out
