"""The pair term when an event is only known to lie between two times: equation (7).

The differences of ``1 / v`` are factored by hand, so only positive numbers are ever added.
"""

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.model.likelihood.exact_pairs import PairTerms, add_one_event, part, power_of_v


def grouped_terms(u: Floats, rho: Floats | float, two_events: int, any_event: int) -> PairTerms:
    """Evaluate a block. ``u[member, 0]`` is the odds at exit, ``u[member, 1]`` just before."""
    size = u.shape[-1]
    value, rho_gradient, rho_curvature = np.zeros((3, size))
    gradient, diagonal, cross, between = np.zeros((4, 2, 2, size))
    terms = PairTerms(
        value, rho_gradient, rho_curvature, gradient, diagonal, cross, between, np.zeros((2, size))
    )
    for a, b, count in ((0, 0, size), (1, 0, any_event), (0, 1, two_events), (1, 1, two_events)):
        pairs = slice(0, count)
        odds = np.stack([u[0, a, pairs], u[1, b, pairs]])[:, None]
        corner = power_of_v(odds, part(rho, pairs), 1.0)
        value[pairs] += corner.value
        rho_gradient[pairs] += corner.rho_gradient
        rho_curvature[pairs] += corner.rho_curvature
        between[a, b, pairs] += corner.between[0, 0]
        for member, point in enumerate((a, b)):
            gradient[member, point, pairs] += corner.gradient[member, 0]
            diagonal[member, point, pairs] += corner.diagonal[member, 0]
            cross[member, point, pairs] += corner.rho_cross[member, 0]
    both, one = slice(0, two_events), slice(two_events, any_event)
    add_one_event(terms, one, u[1, 0, one], part(rho, one))
    _add_two_events(terms, both, u[..., both], part(rho, both))
    return terms


def _add_two_events(terms: PairTerms, pairs: slice, u: Floats, rho: Floats | float) -> None:
    """Add ``log N``, with ``N = 1 + rho + P + Q + c P Q`` and ``c = 1 - rho``."""
    c = 1.0 - rho
    product = u[:, 0] * u[:, 1]
    own = u[:, 0] + u[:, 1] + c * product  # P and Q
    other, other_product = own[::-1], product[::-1]
    numerator = 1.0 + rho + own[0] + own[1] + c * own[0] * own[1]
    outer = (1.0 + c * other) / numerator  # slope of log N in P, and in Q
    inner = u + (c * product)[:, None]  # slope of P in log u
    share = outer[:, None] * inner
    slope = (1.0 - own[0] * own[1]) / numerator - (outer * product).sum(axis=0)
    bend = 2.0 * ((product * other).sum(axis=0) + c * product[0] * product[1]) / numerator
    outer_slope = -(other + c * other_product) / numerator

    terms.value[pairs] += np.log(numerator)
    terms.rho_gradient[pairs] += slope
    terms.rho_curvature[pairs] += bend - slope * slope
    terms.gradient[..., pairs] += share
    terms.diagonal[..., pairs] += share - share * share
    terms.rho_cross[..., pairs] += (
        outer_slope[:, None] * inner - (outer * product)[:, None] - share * slope
    )
    terms.between[..., pairs] += (
        c / numerator * inner[0][:, None] * inner[1] - share[0][:, None] * share[1]
    )
    assert terms.within is not None
    terms.within[:, pairs] += c * product * outer - share[:, 0] * share[:, 1]
