"""The population's hazard ratios, where a shared frailty leaves the hazards proportional."""

from dataclasses import replace

import numpy as np

from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.inference.coefficients import Coefficients, describe_coefficients
from marginal_frailty.messages import NoMeaning
from marginal_frailty.model.jets import slope_of, variable


def describe_population_ratios(model: FittedModel, alpha: float) -> Coefficients:
    """Scale the coefficients. The delta method allows for the error of the factor."""
    moving = replace(model.frailty, variance=variable(0, model.frailty.variance, order=1))
    if (factor := moving.population_factor) is None:
        raise NoMeaning(
            f"Under the {model.kind.frailty_name(model)} frailty the population's hazard ratios "
            "change with time, so there is no population_summary. Use standardize, "
            "frailty='stable', or MarginalFrailtyFitter(margins='hazards')."
        )
    if not model.proportional_in_population:
        raise NoMeaning(
            "There is no population_summary: the population's hazards are proportional only if no "
            "subject's linear predictor changes with time, and this fit's may. Compare curves."
        )
    own, in_tau, known = factor.value, slope_of(factor, 0) * model.coef, model.covariance
    variances = own**2 * known.diagonal()[:-1] + in_tau * (
        2.0 * own * known[-1, :-1] + in_tau * known[-1, -1]
    )
    return describe_coefficients(
        replace(model, coef=own * model.coef, covariance=np.diag(variances)), alpha
    )
