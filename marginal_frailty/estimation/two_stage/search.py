"""The second stage's search over the correlations and the frailties' variance.

Its coordinates are ``-log(1 - rho)``, in which a large variance leaves the objective nearly linear
next to 1, and ``log(1 + variance)``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.estimation.progress import count_pass
from marginal_frailty.estimation.solvers.constraints import Constraints, positive_definite
from marginal_frailty.estimation.two_stage.excess import Excess, ExcessLikelihood, Request
from marginal_frailty.model.likelihood.pair_band import within_limit

TOP = 30.0  # stands for rho = 1 itself
MOST_VARIANCE = 100.0
LEAST_VARIANCE = 1e-5  # stands for 0, below which second derivatives would cancel
_NEAR_TOP = 9.0
_LONGEST_STEP = 1.5
_STARTS = 1.0, 6.0, 50.0
_FIRST_SAMPLE, _SECOND_STRIDE = 10_000, 8
_WORTH_FOLLOWING = 10.0  # a sample's peak is followed up if it is within this of the best


@dataclass(frozen=True)
class Point:
    """The objective at some coordinates, with its derivatives in them."""

    y: Floats
    excess: Excess
    converged: bool = False

    @property
    def value(self) -> float:
        return self.excess.value


@dataclass(frozen=True)
class Surface:
    """The objective, and the region to search."""

    likelihood: ExcessLikelihood
    n_rho: int
    decreasing: bool
    held_rho: Floats | None
    held_variance: float | None
    typical_power: float
    goal: float  # the distance from a peak at which to stop, in standard errors

    @property
    def least_variance(self) -> float:
        """Below 1, rho and the variance can hardly be told apart."""
        return 1.0 if self.held_rho is None else LEAST_VARIANCE

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        low, high = np.log1p([self.least_variance, MOST_VARIANCE])
        return np.append(np.zeros(self.n_rho), low), np.append(np.full(self.n_rho, TOP), high)

    @property
    def held(self) -> Bools:
        return np.append([self.held_rho is not None] * self.n_rho, self.held_variance is not None)

    def constraints(self, y: Floats, held: Bools) -> Constraints:
        """Keep within the bounds. At rho = 1 the slope vanishes, so a climb stays there."""
        own, (low, high) = (
            Constraints.build(np.empty(0), self.n_rho, decreasing=self.decreasing),
            self.bounds,
        )
        normals = block_diag(own.normals, [[1.0], [-1.0]])
        levels = np.append(own.levels * TOP, [low[-1], -high[-1]])
        free = ~(held | self.held | (y == TOP))
        return Constraints(normals, levels, np.full(len(levels), np.inf), np.eye(len(y))[:, free])

    def rho(self, y: Floats) -> Floats:
        found = np.where(y[:-1] == TOP, 1.0, -np.expm1(-y[:-1]))
        return found if self.held_rho is None else self.held_rho

    def variance(self, y: Floats) -> float:
        if self.held_variance is not None:
            return self.held_variance
        low, high = self.bounds
        exact = {low[-1]: self.least_variance, high[-1]: MOST_VARIANCE}
        return float(exact.get(y[-1], np.expm1(y[-1])))

    def place(self, rho: Floats, variance: float) -> Floats:
        """Return the coordinates."""
        with np.errstate(divide="ignore"):
            y: Floats = np.append(-np.log1p(-rho), np.log1p(variance))
        return np.minimum(np.maximum(y, self.bounds[0]), self.bounds[1])

    def evaluate(self, y: Floats, order: int, held: Bools | None = None) -> Point:
        """Leave out the derivatives in whatever is ``held``."""
        count_pass()
        moves = ~self.held if held is None else ~(self.held | held)
        rho, variance = self.rho(y), self.variance(y)
        by_rho = bool((moves[:-1] & (rho < 1)).any())
        found = self.likelihood(Request(rho, variance, order, by_rho, bool(moves[-1])))
        pace = np.append(np.ones(self.n_rho), 1.0 + variance)
        paces, gradient = np.outer(pace, pace), found.gradient * pace
        hessian = found.hessian * paces
        hessian[-1, -1] += gradient[-1]
        found = replace(found, gradient=gradient, hessian=hessian)
        if order > 2:
            found.scores[-1] *= pace[-1]
            found.cross[-1] *= pace[-1]
            found.spread[:] *= paces
        return Point(y, found)

    def climb(
        self, y: Floats, held: Bools | None = None, goal: float | None = None, order: int = 2
    ) -> Point:
        """Take projected Newton steps to the nearest peak. ``order`` is wanted there."""
        held = np.zeros(len(y), dtype=bool) if held is None else held
        goal = self.goal if goal is None else goal
        blind = min(10.0 * self.goal, 3e-4)  # so short a step changes no derivative that matters
        point = self.evaluate(y, 2 if self.constraints(y, held).basis.size else 0, held)
        for _ in range(200):
            constraints = self.constraints(point.y, held)
            step, distance = self._newton_step(point, constraints)
            # With a huge variance the peak can lie closer to rho = 1 than a number can.
            pinned = distance < 1e-3 and ((point.y > TOP - 0.01) & (point.y < TOP)).any()
            if distance <= goal or pinned:
                return replace(point, converged=True)
            if (length := np.abs(step).max()) < blind and distance * length <= goal:
                excess = replace(point.excess, value=point.value + distance**2 / 2.0)
                return Point(constraints.snap(point.y + step), excess, converged=True)
            # Newton's method squares the step, so the next point may well be the last.
            near = distance**2 < 1e4 * goal or length**2 < blind
            wanted = order if near else 2
            trials = within_limit(
                partial(self.evaluate, y, wanted, held) for y in _trials(point.y, step, constraints)
            )
            floor = point.value - 1e-13 * (abs(point.value) + 1.0)
            better = next((trial for trial in trials if trial.value >= floor), None)
            if better is None or (better.y == point.y).all():
                # Fractional powers of rho make a cusp at 0.
                return replace(point, converged=bool(distance < 1e-3 or point.y[:-1].min() < 1e-6))
            point = better
        return point

    def _newton_step(self, point: Point, constraints: Constraints) -> tuple[Floats, float]:
        y, gradient, curvature = point.y, point.excess.gradient, -point.excess.hessian
        if not constraints.basis.size:
            return np.zeros(len(y)), 0.0
        if not np.isfinite(curvature).all():
            return np.zeros(len(y)), np.inf
        low, high = self.bounds
        # A parameter that stays on a bound may have any curvature, so it is left out of the others'
        # step.
        stays = ((y == low) & (gradient <= 0)) | ((y == high) & (gradient >= 0))
        free = constraints.basis.any(axis=1) & ~stays
        used = np.diag(np.abs(curvature.diagonal()) + 1.0)
        used[np.ix_(free, free)] = positive_definite(curvature[np.ix_(free, free)])
        step, _ = constraints.best_step(y, gradient, used)
        return step, float(np.sqrt(abs(step @ used @ step)))

    def peak(self) -> Point:
        """Return the highest peak that a search finds."""
        rough = replace(self, likelihood=self.likelihood.sample(_FIRST_SAMPLE))
        found = _distinct(list(rough._search()))
        if rough.likelihood is not self.likelihood:
            found = [each for each in found if each.value > found[0].value - _WORTH_FOLLOWING]
            # A sample cannot settle whether rho is 1.
            starts = [np.minimum(each.y, _NEAR_TOP) for each in found]
            closer = replace(self, likelihood=self.likelihood.sample(_FIRST_SAMPLE, _SECOND_STRIDE))
            if closer.likelihood is not self.likelihood:
                starts = [np.minimum(closer.climb(y, goal=3.0).y, _NEAR_TOP) for y in starts]
        else:
            starts = [found[0].y]
        return max((self.climb(y, order=3) for y in starts), key=lambda each: each.value)

    def _search(self) -> Iterator[Point]:
        """Climb from several variances, and compare with the bound at rho = 1."""
        best = None
        starts = _STARTS if self.held_rho is None else _STARTS[:2]
        for variance in starts if self.held_variance is None else [self.held_variance]:
            rho = np.full(self.n_rho, min(0.5, 1.5 / variance) ** (1.0 / self.typical_power))
            rho = rho if self.held_rho is None else self.held_rho
            yield (point := self.climb(self.place(rho, variance), goal=1e-2))
            best = point if best is None or point.value > best.value else best
        assert best is not None
        for index in np.flatnonzero(~self.held[:-1] & (best.y[:-1] > 0.7) & (best.y[:-1] < TOP)):
            y = best.y.copy()
            y[0 if self.decreasing else index : index + 1] = TOP
            if (at_top := self.climb(y, goal=1e-2)).value > best.value:
                yield at_top
                yield self.climb(np.minimum(at_top.y, _NEAR_TOP), goal=1e-2)


@dataclass(frozen=True)
class Expansion(Surface):
    """The objective to second order round its peak, which costs no pass over the data."""

    centre: Point

    def evaluate(self, y: Floats, order: int, held: Bools | None = None) -> Point:
        """Give the value and two derivatives, whatever is asked."""
        known, step = self.centre.excess, y - self.centre.y
        slope = known.gradient + known.hessian @ step
        value = known.value + float((known.gradient + slope) @ step) / 2.0
        return Point(y, Excess(value, slope, known.hessian))


def _trials(y: Floats, step: Floats, constraints: Constraints) -> Iterator[Floats]:
    """Yield ever shorter steps. A steady climb next to rho = 1 first tries 1 itself."""
    leap = np.where((y >= _NEAR_TOP) & (step > 0.9), TOP, y)
    if (leap != y).any() and (constraints.slack(leap) >= 0).all():
        yield leap
    step = step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)
    for halvings in range(30):
        yield constraints.snap(y + 0.5**halvings * step)


def _distinct(points: list[Point]) -> list[Point]:
    kept: list[Point] = []
    for point in sorted(points, key=lambda each: -each.value):
        if not any(np.abs(point.y - other.y).max() < 0.05 for other in kept):
            kept.append(point)
    return kept
