"""Every prediction reads the one linear predictor, so a term added there reaches them all."""

import numpy as np
import pytest

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, datasets
from marginal_frailty.estimation.fitted import fitted_model
from marginal_frailty.model.linear_predictor import linear_predictor


@pytest.mark.parametrize("fitter", [MarginalFrailtyFitter, SharedFrailtyFitter])
def test_a_shift_of_the_predictor_acts_like_a_shift_of_a_covariate(fitter, monkeypatch):
    rats = datasets.load_rats().query("sex == 'f'")
    model = fitter().fit(rats, "time", "status", "litter", formula="rx")

    def predictions(X):
        lower, upper = model.predict_survival_interval(X, [80, 100])
        return [
            model.predict_partial_hazard(X),
            model.predict_survival_function(X, [80, 100]),
            model.predict_percentile(X, 0.9),
            model.predict_expectation(X),
            # An interval is symmetric about log u, or about the log of the cumulative hazard.
            np.log(lower) * np.log(upper)
            if fitter is SharedFrailtyFitter
            else (1 / lower - 1) * (1 / upper - 1),
        ]

    X = rats.head(3)
    expected = predictions(X.assign(rx=X.rx + 1))
    shift = model.params_["rx"]
    monkeypatch.setattr(fitted_model, "linear_predictor", lambda *x: linear_predictor(*x) + shift)
    for found, wanted in zip(predictions(X), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9)
