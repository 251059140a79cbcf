"""The paper's pair term, ``log w - (1 + events) log v``: equation (3)."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats


@dataclass(frozen=True)
class PairTerms:
    """A pair term and its derivatives in ``log u`` and in the pair's correlation.

    Axes are the member (2), the member's point in time (k) and the pair (P).
    """

    value: Floats  # (P,)
    rho_gradient: Floats  # (P,)
    rho_curvature: Floats  # (P,)
    gradient: Floats  # (2, k, P)
    diagonal: Floats  # (2, k, P)
    rho_cross: Floats  # (2, k, P)
    between: Floats  # (k, k, P) a point of the first member with a point of the second
    within: Floats | None = None  # (2, P) the two points of one member


def power_of_v(u: Floats, rho: Floats | float, power: Floats | float) -> PairTerms:
    """Return ``-power * log v`` for odds ``u`` of shape (2, 1, P)."""
    x, y = u[0, 0], u[1, 0]
    product = x * y
    share = u + (1.0 - rho) * product
    inverse = share[0, 0] + y
    inverse += 1.0
    value = np.log(inverse)
    value *= -power
    np.divide(1.0, inverse, out=inverse)
    share *= inverse
    product *= inverse
    rho_gradient = power * product
    gradient = share * -power
    rest = np.subtract(1.0, share, out=share)
    diagonal = gradient * rest
    rest *= rho_gradient
    product *= rho_gradient
    inverse *= rho_gradient
    inverse *= rho
    return PairTerms(value, rho_gradient, product, gradient, diagonal, rest, inverse[None, None])


def part(rho: Floats | float, pairs: slice) -> Floats | float:
    """Return the correlation of some pairs, which may be one number for all."""
    return rho[pairs] if isinstance(rho, np.ndarray) else rho


def add_one_event(terms: PairTerms, pairs: slice, y: Floats, rho: Floats | float) -> None:
    """Add ``log(1 + (1 - rho) y)``, where ``y`` is the odds of the censored second member."""
    w = (1.0 - rho) * y
    w += 1.0
    terms.value[pairs] += np.log(w)
    inverse = np.divide(1.0, w, out=w)
    ratio = y * inverse
    terms.rho_gradient[pairs] -= ratio
    terms.rho_curvature[pairs] -= ratio * ratio
    terms.gradient[1, 0, pairs] += (1.0 - rho) * ratio
    ratio *= inverse
    terms.rho_cross[1, 0, pairs] -= ratio
    ratio *= 1.0 - rho
    terms.diagonal[1, 0, pairs] += ratio


def _add_two_events(terms: PairTerms, pairs: slice, u: Floats, rho: Floats | float) -> None:
    scaled = (1.0 - rho) * u
    other = scaled[::-1] + 1.0
    w = other[0] * other[1]
    w += rho
    terms.value[pairs] += np.log(w)
    inverse = np.divide(1.0, w, out=w)
    other *= inverse
    other *= u
    share = (1.0 - rho) * other
    product = u[0] * u[1]
    product *= inverse
    slope = inverse - other[0] - other[1]
    terms.rho_gradient[pairs] += slope
    terms.rho_curvature[pairs] += 2.0 * product - slope * slope
    terms.gradient[:, 0, pairs] += share
    terms.diagonal[:, 0, pairs] += share - share * share
    product *= 1.0 - rho
    other += product
    other += share * slope
    terms.rho_cross[:, 0, pairs] -= other
    terms.between[0, 0, pairs] += (1.0 - rho) * product - share[0] * share[1]


def breslow_terms(u: Floats, rho: Floats | float, two_events: int, any_event: int) -> PairTerms:
    """Evaluate a block of pairs whose event times are exact."""
    both, one = slice(0, two_events), slice(two_events, any_event)
    power = np.ones(u.shape[-1])
    power[both], power[one] = 3.0, 2.0
    terms = power_of_v(u, rho, power)
    _add_two_events(terms, both, u[:, 0, both], part(rho, both))
    add_one_event(terms, one, u[1, 0, one], part(rho, one))
    return terms


def survival_terms(u: Floats, rho: Floats | float, two_events: int, any_event: int) -> PairTerms:
    """Evaluate the log probability that both members survive, whatever happened later."""
    return power_of_v(u, rho, 1.0)
