"""Likelihoods under any margin, by the chain rule: equations (24) and (25)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.model.jets import Value, slope_of, value_of, variable, where
from marginal_frailty.model.likelihood.terms import Likelihood, Terms
from marginal_frailty.model.margin import Margin
from marginal_frailty.model.special import log_exprel


def of_log(index: int, u: Floats) -> Value:
    """Return u as a function of its logarithm."""
    return variable(index, u, u, u)


@dataclass(frozen=True)
class Rows:
    """How each row ends, and which points in time it has."""

    margin: Margin
    event: Bools
    bracketed: bool
    truncated: bool

    def ends(self, u: Floats, sign: float) -> tuple[Value, Value]:
        """Return H when last known alive, and the log mean slope of ``exp(sign (H - that))``."""
        margin, high = self.margin, of_log(0, u[0])
        if not self.bracketed:
            return margin.hazard(high), margin.log_slope(high)
        low = where(self.event, of_log(1, u[1]), high)
        slope = margin.log_mean_slope(low, high)
        return margin.hazard(low), slope + log_exprel(sign * (high - low) * np.exp(slope))


@dataclass(frozen=True)
class _ByRow:
    """A sum of terms that each read one row."""

    value: float
    gradient: Floats
    diagonal: Floats
    within: Floats | None  # between the two ends of a row's interval

    @classmethod
    def of(cls, terms: Value, shape: tuple[int, ...], *, bracketed: bool) -> "_ByRow":
        gradient, diagonal = np.zeros((2, *shape))
        for point in range(1 + bracketed):
            gradient[point], diagonal[point] = slope_of(terms, point), slope_of(terms, point, point)
        within = slope_of(terms, 0, 1) if bracketed else None
        return cls(float(np.sum(value_of(terms))), gradient, diagonal, within)

    def hessian(self, x: Floats) -> Floats:
        result = self.diagonal * x
        if self.within is not None:
            result[:2] += self.within * x[1::-1]
        return result


@dataclass(frozen=True)
class Independent:
    """Every row on its own."""

    rows: Rows
    weight: Floats

    def __call__(self, u: Floats, rho: Floats, /) -> Terms:
        rows = self.rows
        hazard, slope = rows.ends(u, -1.0)
        terms = -self.weight * hazard + (self.weight * rows.event) * slope
        own = _ByRow.of(terms, u.shape, bracketed=rows.bracketed)
        value = own.value
        if rows.truncated:
            entry = self.weight * rows.margin.hazard(of_log(0, u[-1]))
            value += float(entry.value.sum())
            own.gradient[-1], own.diagonal[-1] = slope_of(entry, 0), slope_of(entry, 0, 0)
        return Terms.without_dependence(value, own.gradient, own.hessian)


@dataclass(frozen=True)
class ThroughOdds:
    """The paper's likelihoods, applied to the failure odds ``A = exp(H) - 1`` of another margin."""

    inner: Likelihood
    rows: Rows
    event_weight: Floats

    def __call__(self, u: Floats, rho: Floats, /) -> Terms:
        odds, slope, bend = _odds(self.rows.margin.hazard, u)
        inner = self.inner(odds, rho)
        # An event's density is in u, and not in the odds.
        hazard, log_slope = self.rows.ends(u, 1.0)
        jacobian = self.event_weight * (hazard + log_slope)
        own = _ByRow.of(jacobian, u.shape, bracketed=self.rows.bracketed)
        own.diagonal[:] += inner.gradient * bend
        return Terms(
            inner.value + own.value,
            inner.gradient * slope + own.gradient,
            lambda x: slope * inner.hessian(slope * x) + own.hessian(x),
            inner.dependence_gradient,
            inner.dependence_curvature,
            inner.dependence_cross * slope,
        )


def _odds(hazard: Callable[[Value], Value], u: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the odds, and two derivatives of their logarithm in ``log u``."""
    odds = np.expm1(hazard(of_log(0, u)))
    inverse = 1.0 / np.where(odds.value > 0, odds.value, 1.0)
    slope = slope_of(odds, 0) * inverse
    return odds.value, slope, slope_of(odds, 0, 0) * inverse - slope * slope
