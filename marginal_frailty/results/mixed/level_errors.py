"""How well each level's own intercept and slopes are known."""

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.mixed.mixed_analysis import NUDGE, MixedAnalysis
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.threads import serial_blas


def level_totals(model: MixedFit, grouping: int) -> Floats:
    """Return each level's effects plus the coefficients about which they vary: (levels, k)."""
    return model.random.effects[grouping] + model.own_coefficients(grouping) @ model.coef


@serial_blas
def level_errors(analysis: MixedAnalysis) -> list[Floats]:
    """Return the errors of prediction of `level_totals`.

    They allow for the other effects, the coefficients, the baseline and the covariances.
    """
    model, layout = analysis.model, analysis.problem.laplace.layout
    information, scale, found = analysis.mode.information, analysis.problem.cox.scale, []
    covariance = model.covariance * np.outer(scale, scale)
    for grouping, root in enumerate(model.random.user_roots):
        size, k = layout.relatives[grouping].scale, len(root)
        places = layout.places(grouping, np.arange(len(size)))
        pairs = np.repeat(places, k, axis=1).ravel(), np.tile(places, k).ravel()
        given_coef = information.effects.inverse_at(*pairs).reshape(-1, k, k)
        variance = np.einsum("ai,lij,aj->la", root, given_coef, root) * size[:, None] ** 2
        response = root @ information.response[places] * size[:, None, None]
        in_coef = model.own_coefficients(grouping) / scale - response
        variance += (in_coef @ covariance * in_coef).sum(axis=2)
        for other in analysis.nudged:
            variance += (
                (level_totals(other, grouping) - level_totals(model, grouping)) / NUDGE
            ) ** 2
        found.append(np.sqrt(np.maximum(variance, 0.0)))
    return found
