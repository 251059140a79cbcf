"""One extreme value of a covariate, in the fit or in the rows that are scored."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from tests.mixed.samples import fit, trial

DF = trial(sd=1.0)


@pytest.mark.parametrize(("value", "event"), [(2, 1), (30, 0), (90, 1), (999, 0), (9999, 1)])
@pytest.mark.parametrize("term", ["(1 | centre)", "(0 + x | centre)"])
def test_the_score_of_an_extreme_row_is_that_of_laplace_by_hand(term, value, event):
    model = fit(
        DF.assign(time=DF["time"] * np.exp(DF["x"] * (DF["centre"] % 3 - 1))), f"x + {term}"
    )
    row, inner = DF[:1].assign(x=value, time=1.0, event=event), model._model
    variance = model.covariances_["centre"].iloc[0, 0] * (value**2 if "x" in term else 1.0)
    baseline, time = inner.baseline.with_density(inner.margin, grouped=False), np.ones(1)
    cumulative = baseline.by_row(np.zeros(1, int), time).item()
    log_u = np.log(cumulative) + model.predict_log_partial_hazard(row).item()
    # At the mode, the effect is the variance times the events less those expected.
    log_mean = brentq(lambda z: z - variance * (event - np.exp(z)) - log_u, -50, 50, xtol=1e-14)
    mean = np.exp(log_mean)
    expected = -mean - variance * (event - mean) ** 2 / 2 - np.log1p(variance * mean) / 2
    expected += event * (log_mean + np.log(baseline.rate(0, time).item() / cumulative))
    assert model.score(row) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("value", [999.0, 9999.0])
@pytest.mark.parametrize("formula", ["x + (1 | centre)", "x + (x | centre)"])
def test_a_row_that_leaves_before_the_first_event_changes_nothing(formula, value):
    df = DF.copy()
    df.loc[0, ["time", "event", "x"]] = 1e-9, 0, value
    found, expected = fit(df, formula), fit(df[1:], formula)
    assert found.log_likelihood_ == pytest.approx(expected.log_likelihood_, abs=1e-6)
    assert_allclose(found.params_, expected.params_, atol=1e-4)
    curves = [each.predict_survival_interval(DF[1:3], [1.0]) for each in (found, expected)]
    assert_allclose(*curves, atol=1e-4)
