"""The inner problem: for given covariances, the coefficients and the effects at their mode.

The penalised likelihood is concave. Its gradient is exact, and so is the mode. The information that
directs the steps may be an earlier one, or have its events grouped.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy import sparse

from marginal_frailty.arrays import Floats
from marginal_frailty.model.mixed.effect_layout import EffectLayout, Matrix, Roots
from marginal_frailty.model.mixed.event_groups import EffectInformation, EventGroups
from marginal_frailty.model.mixed.risk_sets import PartialLikelihood, RiskSets
from marginal_frailty.model.mixed.sparse_factor import Factor, LessLowRank, factorise

# Squared distances from the mode, in standard errors. The determinant is not stationary there, so
# differences of the objective need all the digits of the first.
EXACT, _ROUND_OFF, _NEAR = 1e-19, 1e-14, 1e-4
_SLOW, _MOST_STEPS = 0.01, 100


class Point(Protocol):
    """A log-likelihood of the rows' predictors, at one value of them."""

    @property
    def value(self) -> float: ...

    @property
    def residuals(self) -> Floats: ...

    def information(self, by_row: Floats) -> Floats: ...


class Likelihood(Protocol):
    """What the inner problem asks of a likelihood."""

    def at(self, predictor: Floats) -> Point: ...

    def on_effects(self, at: Point) -> EffectInformation: ...


@dataclass(frozen=True)
class Cox:
    """The partial likelihood."""

    sets: RiskSets
    groups: EventGroups

    def at(self, predictor: Floats) -> PartialLikelihood:
        return self.sets.at(predictor)

    def on_effects(self, at: Point) -> EffectInformation:
        assert isinstance(at, PartialLikelihood)
        return self.groups.information(at)


@dataclass(frozen=True)
class Curvature:
    """Minus the likelihood's second derivatives, in the coefficients and the effects."""

    among_coef: Floats  # (p, p) with any ridge
    cross: Floats  # (effects, p)
    among_effects: EffectInformation


class PenalisedInformation:
    """The information on the coefficients and on v together, ready for solves."""

    def __init__(self, curvature: Curvature, loadings: Matrix, precision: Matrix) -> None:
        own, turned = curvature.among_effects, loadings.T
        self.effects: Factor = factorise(turned @ (turned @ own.local).T + precision)
        if own.columns.size:
            self.effects = LessLowRank(self.effects, turned @ own.columns)
        cross = turned @ curvature.cross
        self.response = self.effects.solve(cross)  # of v, to a fall in each coefficient
        self.coef = factorise(curvature.among_coef - cross.T @ self.response)

    def solve(self, right: Floats) -> Floats:
        """Multiply a vector, or some columns, by the inverse."""
        p = self.response.shape[1]
        top = self.coef.solve(right[:p] - self.response.T @ right[p:])
        return np.concatenate([top, self.effects.solve(right[p:]) - self.response @ top])


@dataclass(frozen=True)
class Mode:
    """The solution of the inner problem."""

    roots: Roots
    estimates: Floats  # the standardised coefficients, and then v
    point: Point
    curvature: Curvature
    information: PenalisedInformation
    value: float  # Laplace's approximation to the log of the integral over the effects


@dataclass(frozen=True)
class LaplaceProblem:
    """A likelihood, and the linear predictor ``X beta + offset + Z L v``."""

    likelihood: Likelihood
    covariates: Floats  # (p, n) standardised
    offset: Floats | float
    ridge: Floats
    layout: EffectLayout
    design: sparse.csr_array

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.design.T

    def push(self, loadings: Matrix, x: Floats) -> Floats:
        """Return what some coefficients and v add to the predictors."""
        p = len(self.covariates)
        return np.asarray(x[:p] @ self.covariates + self.design @ (loadings @ x[p:]))

    def pull(self, loadings: Matrix, by_row: Floats) -> Floats:
        """Apply the transpose of `push`."""
        return np.append(self.covariates @ by_row, (self._transposed @ by_row) @ loadings)

    def penalty_slope(self, x: Floats) -> Floats:
        """Multiply by the precision of the coefficients and v."""
        p = len(self.covariates)
        return np.append(self.ridge * x[:p], self.layout.precision @ x[p:])

    def _curvature(self, at: Point) -> Curvature:
        products = np.reshape([at.information(x) for x in self.covariates], self.covariates.shape)
        among_coef = self.covariates @ products.T + np.diag(self.ridge)
        return Curvature(among_coef, self._transposed @ products.T, self.likelihood.on_effects(at))

    def with_only(self, kept: np.ndarray) -> "LaplaceProblem":
        """Return the problem without the other coefficients."""
        return replace(self, covariates=self.covariates[kept], ridge=self.ridge[kept])

    def solve(self, roots: Roots, start: Floats, near: Curvature | None = None) -> Mode:
        """Find the mode by Newton's steps. The curvature of a ``near`` one serves while it can."""
        try:
            return self._solve(roots, start, near)
        except np.linalg.LinAlgError:
            raise ConvergenceError(
                "The information on the coefficients and the random effects is singular. Simplify "
                "the random terms, and look for extreme values of the covariates."
            ) from None

    def _solve(self, roots: Roots, x: Floats, curvature: Curvature | None) -> Mode:
        loadings, precision = self.layout.loadings(roots), self.layout.precision

        def evaluate(x: Floats) -> tuple[Point, Floats, float]:
            at = self.likelihood.at(self.push(loadings, x) + self.offset)
            slope = self.penalty_slope(x)
            return at, slope, at.value - float(x @ slope) / 2.0

        at, slope, value = evaluate(x)
        if not np.isfinite(value):
            at, slope, value = evaluate(x := np.zeros(len(x)))
        information = PenalisedInformation(curvature or self._curvature(at), loadings, precision)
        before = np.inf
        for _ in range(_MOST_STEPS):
            gradient = self.pull(loadings, at.residuals) - slope
            step = information.solve(gradient)
            distance = float(gradient @ step)
            slow = distance > _SLOW * before
            if distance < EXACT * len(x) or (slow and distance < _ROUND_OFF * len(x)):
                curvature = self._curvature(at)
                information = PenalisedInformation(curvature, loadings, precision)
                log_det = information.effects.log_det - self.layout.log_det_precision
                return Mode(roots, x, at, curvature, information, value - log_det / 2.0)
            if slow:
                information = PenalisedInformation(self._curvature(at), loadings, precision)
                step = information.solve(gradient)
            for _ in range(50):
                found = evaluate(x + step)
                if found[2] > value or (distance < _NEAR and found[2] > value - _NEAR):
                    break
                step = step / 2.0
            else:
                break
            x, before, (at, slope, value) = x + step, distance, found
        raise ConvergenceError(
            "The search for the coefficients and the random effects did not converge. Simplify the "
            "random terms, and look for extreme values of the covariates."
        )
