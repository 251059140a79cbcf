"""Fitting a model again, on other rows."""

from marginal_frailty.data.observations import Observations
from marginal_frailty.fitted.model import Model
from marginal_frailty.fitting.fit import fit_model


def refit(model: Model, rows: Observations, *, errors: bool = False) -> Model:
    """Fit with the same coding, knots, ties and other settings, from the model's coefficients."""
    start = None if model.unbounded.any() else model.coef
    return fit_model(rows, model.schema, model.settings, start, errors=errors)
