"""Intervals and tests of a dependence that was estimated second. All hold on the bounds.

They invert the adjusted profile of the objective, since a score has heavy tails next to rho = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from scipy.optimize import minimize_scalar
from scipy.special import stdtr

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.fitted.dependence_intervals import DependenceIntervals
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.test_outcome import Test, refer_to_clusters
from marginal_frailty.estimation.two_stage.search import (
    LEAST_VARIANCE,
    TOP,
    Expansion,
    Point,
    Surface,
)
from marginal_frailty.estimation.two_stage.second_stage import estimates
from marginal_frailty.estimation.two_stage.two_stage_errors import TwoStage
from marginal_frailty.inference.dependence.region import Region
from marginal_frailty.messages import show, warn

_ROUGH = 1e-2  # standard errors from a peak, at which its height is known to 1e-4
_CLOSE = 0.02  # standard errors from a limit, from which one Newton step finds it
_NARROW = 0.05  # of the curvature's scale: over so short an interval the objective is quadratic
_NEAR = 2.0  # standard errors from the peak, within which a test can rest on the expansion
_MANY_CLUSTERS, _FAR = 10_000, 80.0  # standard errors from a null value, at which p is 0
_MOST_STEPS = 40
_SAME_TAU = 5e-4  # two searches that end so close have found one limit, and differ by round-off
_INSIDE = 3.0  # where the scores are taken for an estimate of rho = 1


@dataclass(frozen=True)
class Profile:
    """The objective round its peak, with one quantity held at a time."""

    model: FittedModel
    fit: TwoStage
    seen: list[Point] = field(default_factory=list)  # the refits so far
    expansion: Expansion | None = None  # stands in for the objective in a large sample

    @property
    def surface(self) -> Surface:
        return self.expansion or self.fit.surface

    @property
    def peak(self) -> Point:
        return self.fit.at

    @cached_property
    def _interior(self) -> TwoStage:
        y = self.peak.y
        return self.fit.moved(np.where(y == TOP, _INSIDE, y)) if (y == TOP).any() else self.fit

    @cached_property
    def _independent(self) -> bool:
        return not self.surface.rho(self.peak.y).any()

    def _inflation(self, slope: Floats) -> float:
        """Return that of one direction. At rho = 1 the margins can weigh far more than inside."""
        inflation, last = self._interior.inflation(slope[None]), np.eye(len(slope))[-1:]
        if (self.peak.y == TOP).any() and slope[-1] and self.fit.face[-1].any():
            return max(inflation, self.fit.inflation(last))
        return inflation

    def _fall(self, point: Point, inflation: float) -> float:
        """Return the root of the adjusted likelihood ratio."""
        return float(np.sqrt(max(2.0 * (self.peak.value - point.value), 0.0) / inflation))

    def _refit(self, start: Floats, index: int, value: float) -> Point:
        y, held, surface = start.copy(), np.arange(len(start)) == index, self.surface
        y[index] = value
        if index == surface.n_rho:
            y = np.minimum(y, _INSIDE + 2.0, where=y == TOP, out=y)
        point = surface.climb(y, held, _ROUGH)
        if not point.converged:
            again = surface.climb(np.where(held, y, np.minimum(point.y, _INSIDE)), held, _ROUGH)
            if not again.converged or again.value < point.value - _ROUGH:
                raise ConvergenceError("A refit with one parameter held failed twice.")
            point = again
        self.seen.append(point)
        return point

    def _wald(self, slope: Floats, limit: float) -> float:
        return limit * float(np.linalg.norm(slope @ self.fit.influence))

    def _is_quadratic(self, limit: float) -> bool:
        """Tell whether the objective is as good as quadratic over every interval.

        It is smooth across the variance's bounds of 1 and 100, so the peak may lie on those.
        """
        y, free = self.peak.y, ~self.surface.held
        curvature = -self.peak.excess.hessian[np.ix_(free, free)]
        if not ((y > 0) & (y < TOP))[free].all() or not np.linalg.eigvalsh(curvature)[0] > 0:
            return False
        errors = np.linalg.norm(np.linalg.solve(curvature, self.fit.scores[free]), axis=1)
        return bool((limit * errors < _NARROW * np.minimum(y[free], 1.0)).all())

    def _is_wald(self, limit: float) -> bool:
        """Tell whether, besides, every interval is far from the bounds."""
        y, (low, high), free = self.peak.y, self.surface.bounds, ~self.surface.held
        reach = np.array([self._wald(unit, limit) for unit in np.eye(len(y))])
        room = np.minimum(np.minimum(y - low, high - y), 1.0)
        return bool((reach < _NARROW * room)[free].all())

    def interval(self, index: int, limit: float) -> tuple[float, float]:
        """Return the values of one coordinate whose adjusted root is within ``limit``."""
        y, unit = self.peak.y, np.eye(len(self.peak.y))[index]
        low, high = (float(each[index]) for each in self.surface.bounds)
        reach = self._wald(unit, limit)
        if self._is_wald(limit):
            return y[index] - reach, y[index] + reach
        if index == self.surface.n_rho and self._independent:
            return low, high
        inflation, reach = self._inflation(unit), reach or 0.3
        lower, upper = (self._limit(index, end, reach, limit, inflation) for end in (low, high))
        return lower, upper

    def _limit(self, index: int, end: float, reach: float, limit: float, inflation: float) -> float:
        """Find where the root crosses ``limit``, by Newton steps inside a bracket."""
        start, inside, outside = self.peak.y, float(self.peak.y[index]), end
        if inside == end:
            return end
        near = abs(end - inside) < 4 * reach or (end == TOP and inside + 4 * reach > 2.5)
        tried_end = near or index == self.surface.n_rho
        if tried_end and self._fall(self._refit(start, index, end), inflation) <= limit:
            return end
        trial = _INSIDE if inside == TOP else inside + np.sign(end - inside) * min(reach, 1.5)
        for _ in range(_MOST_STEPS):
            if not min(inside, outside) < trial < max(inside, outside):
                if not tried_end and outside == end:
                    if self._fall(self._refit(start, index, end), inflation) <= limit:
                        return end
                    tried_end = True
                trial = (inside + outside) / 2.0
            point = self._refit(start, index, trial)
            root, start = self._fall(point, inflation), point.y
            inside, outside = (trial, outside) if root < limit else (inside, trial)
            slope = -self._slope(point, index) / (inflation * max(root, 1e-3))
            step = float(np.clip((limit - root) / slope, -2.0, 2.0)) if slope else np.inf
            if abs(limit - root) < _CLOSE or abs(outside - inside) < 1e-6:
                return float(np.clip(trial + step, min(inside, outside), max(inside, outside)))
            trial += step
        raise ConvergenceError("Its search ran out of steps.")

    def _slope(self, point: Point, index: int) -> float:
        """Return the profile's slope."""
        held = np.arange(len(point.y)) != index
        return float(self.surface.evaluate(point.y, 1, held).excess.gradient[index])

    def tau(self, y: Floats, index: int) -> float:
        rho, variance = estimates(self.surface, replace(self.peak, y=y))
        own = rho[index : index + 1] ** (1.0 / self.fit.stage.pairing.unit)
        return float(replace(self.model.frailty, variance=variance).kendall_tau(own)[0])

    def _tau_slope(self, y: Floats, index: int) -> Floats:
        slope, (low, high) = np.zeros(len(y)), self.surface.bounds
        for axis in {index, len(y) - 1}:
            shift = 1e-6 * np.eye(len(y))[axis]
            up, down = np.minimum(y + shift, high), np.maximum(y - shift, low)
            slope[axis] = (self.tau(up, index) - self.tau(down, index)) / (up - down)[axis]
        return slope

    def tau_interval(self, index: int, limit: float) -> tuple[float, float]:
        """Return the least and greatest tau where the adjusted root is within ``limit``."""
        inner = self._interior
        slope, estimate = self._tau_slope(inner.at.y, index), self.tau(self.peak.y, index)
        if self._is_wald(limit):
            return estimate - self._wald(slope, limit), estimate + self._wald(slope, limit)
        # A high power of rho has no slope at 0, so its own direction stands in.
        inflation = self._inflation(slope if slope[index] else np.eye(len(slope))[index])
        depth = inflation * limit**2 / 2.0
        widths = 1.0 / np.maximum(
            np.sqrt(inner.point.excess.spread.diagonal() / (2.0 * depth)), 1.0
        )
        region = Region(self.surface, self.peak.value, depth, widths)
        floor, ends = self.peak.value - depth, []
        known = [x for x in [self.peak, *self.seen] if self._fall(x, inflation) < 1.15 * limit]
        for sign in (-1.0, 1.0):

            def gain(y: Floats, sign: float = sign) -> tuple[float, Floats]:
                return sign * self.tau(y, index), sign * self._tau_slope(y, index)

            ranked = sorted(known, key=lambda x: self.tau(x.y, index), reverse=sign > 0)
            best = next(x.y for x in ranked if x.value >= floor)
            # The region can reach out at a second variance too.
            rivals = [
                x
                for x in ranked
                if abs(x.y[-1] - ranked[0].y[-1]) > 2.0 or x.y[index] < TOP == ranked[0].y[index]
            ]
            if sign > 0 or self.tau(best, index):
                best = region.furthest(gain, ranked[0].y, best)
                for other in [region.furthest(gain, x.y, best) for x in rivals[:1]]:
                    best = other if gain(other)[0] > gain(best)[0] + _SAME_TAU else best
            ends.append(self.tau(best, index))
        return ends[0], ends[1]

    def _tau_between(self, ends: Floats, index: int) -> tuple[float, float]:
        """Return the range of tau between two points that differ in rho, or in the variance."""
        if np.isnan(ends).any():
            return np.nan, np.nan

        def along(share: float) -> float:
            return self.tau(np.append(ends[0, :-1], np.interp(share, [0, 1], ends[:, -1])), index)

        taus = [self.tau(y, index) for y in ends]
        if ends[0, -1] < ends[1, -1]:
            # With rho below 1, tau rises with the variance and then falls back towards 0.
            top = minimize_scalar(lambda x: -along(x), bounds=(0.0, 1.0), method="bounded")
            taus.append(-top.fun)
        return min(taus), max(taus)

    def _tail(self, z: float) -> float:
        return float(stdtr(min(self.model.degrees_of_freedom, 1e15), -z))

    def _is_beyond_doubt(self, z: float) -> bool:
        """Tell whether a large sample's rough statistic leaves a p-value too small to refine."""
        return self.expansion is not None and self.model.n_clusters >= _MANY_CLUSTERS and z > _FAR

    def p_independent(self, index: int) -> float:
        """Test by the robust score at independence: of rho, or of the variance if rho is held."""
        surface, pairing = self.surface, self.fit.stage.pairing
        entry = index if surface.held_rho is None else surface.n_rho
        if self.peak.y[entry] == surface.bounds[0][entry]:
            return 1.0
        error = self._wald(np.eye(len(self.peak.y))[entry], 1.0)
        if error and self._is_beyond_doubt(self.peak.y[entry] / error):
            return 0.0
        null = (
            self._null
            if pairing.typical_power <= 1 or entry != index
            else self.fit.moved(surface.bounds[0], pairing.towards_neighbours(index))
        )
        scores = null.point.excess.scores[entry] + null.through_margins[entry]
        return self._tail(float(null.point.excess.gradient[entry] / np.linalg.norm(scores)))

    @cached_property
    def _null(self) -> TwoStage:
        return self.fit.moved(self.surface.bounds[0])

    def p_exponential(self) -> float:
        """Test the paper's variance of 1: against larger ones, or against any if rho is held."""
        index, y = self.surface.n_rho, self.peak.y
        if self._independent:
            return np.nan
        if y[index] == np.log1p(1.0):
            return 1.0
        inflation = self._interior.inflation(np.eye(len(y))[index:])
        root = self._fall(null := self._refit(y, index, np.log1p(1.0)), inflation)
        if self.expansion and root > _NEAR and not self._is_beyond_doubt(root):
            null = replace(self, expansion=None)._refit(null.y, index, np.log1p(1.0))
            root = self._fall(null, inflation)
        return self._tail(root) * (1.0 if self.surface.held_rho is None else 2.0)

    def limits(self, alpha: float) -> DependenceIntervals:
        """Return every interval and test."""
        if self.surface.decreasing and self.surface.held_rho is None:
            return self._round_the_estimates(self._without_order().limits(alpha))
        limit = self.model.critical_value(alpha)
        if not (self._is_wald(limit) or self._is_quadratic(limit)):
            return self._limits(limit)
        expansion = Expansion(**vars(self.surface), centre=self.peak)
        return replace(self, expansion=expansion)._limits(limit)

    def _without_order(self) -> "Profile":
        """Let nested correlations pass each other, so that holding one drags no other along."""
        stage = replace(self.fit.stage, pairing=replace(self.fit.stage.pairing, decreasing=False))
        surface, peak = replace(self.surface, decreasing=False), self.peak
        if not np.diff(peak.y[:-1]).all():
            peak = surface.climb(peak.y, order=3)
            if not peak.converged:
                raise ConvergenceError("The fit with its correlations in any order failed.")
        return Profile(self.model, TwoStage(stage, self.fit.sandwich, surface, peak))

    def _round_the_estimates(self, found: DependenceIntervals) -> DependenceIntervals:
        """Widen any interval that leaves out an estimate which the order had moved."""
        model = self.model
        assert model.dependence is not None
        assert found.base is not None
        return replace(
            found,
            base=_holding(found.base, model.dependence.base),
            tau=_holding(found.tau, model.frailty.kendall_tau(model.rho)),
            variance=_holding(found.variance, model.frailty.variance),
            p_independent=np.where(model.rho == 0, 1.0, found.p_independent),
        )

    def _limits(self, limit: float) -> DependenceIntervals:
        model, surface, pairing = self.model, self.surface, self.fit.stage.pairing
        free, r = ~surface.held, surface.n_rho
        found, ends = DependenceIntervals.unknown(r), np.tile(self.peak.y, (2, 1))
        for index in np.flatnonzero(free).tolist():
            name = "the variance" if index == r else f"rho {show(pairing.labels[index])}"
            ends[:, index] = _or_nan(f"interval of {name}", partial(self.interval, index, limit))
        # Each interval is stretched against the bias, and on that side only.
        bias = np.zeros(r + 1) if self.expansion else self.fit.bias
        ends = np.clip(ends - [np.maximum(bias, 0.0), np.minimum(bias, 0.0)], *surface.bounds)
        if free[-1]:
            found.variance[:] = [x * (x > LEAST_VARIANCE) for x in map(surface.variance, ends)]
            found = replace(found, p_exponential=_or_nan("test of variance 1", self.p_exponential))
        base = found.rho.copy()
        for row, index in enumerate(map(pairing.labels.index, model.rho_labels)):
            if free[0]:
                base[row] = [surface.rho(y)[index] for y in ends]
            if free.all():
                shift = float(bias @ self._tau_slope(self.peak.y, index))
                name = f"interval of Kendall's tau {show(pairing.labels[index])}"
                found.tau[row] = _or_nan(name, partial(self.tau_interval, index, limit))
                found.tau[row] = np.clip(found.tau[row] - [max(shift, 0), min(shift, 0)], 0.0, 1.0)
            else:
                found.tau[row] = self._tau_between(ends, index)
            found.p_independent[row] = self.p_independent(index)
        return replace(found, base=base)

    def equality_test(self) -> Test:
        """Test that all the correlations are equal, by the adjusted likelihood ratio."""
        r, pooled = self.surface.n_rho, self.fit.stage.pairing.with_one_parameter()
        common = replace(self.fit.stage, pairing=pooled).surface().peak()
        if not common.converged:
            raise ConvergenceError("The fit with one common correlation did not converge.")
        each = np.eye(r + 1)
        statistic = self._fall(common, self._interior.inflation(each[1:r] - each[0])) ** 2
        name = "adjusted composite log-likelihood ratio test of equal correlations"
        return refer_to_clusters(name, statistic, r - 1, self.model.degrees_of_freedom)


def _holding(ends: Floats, estimate: Floats | float) -> Floats:
    return np.stack([np.minimum(ends[..., 0], estimate), np.maximum(ends[..., 1], estimate)], -1)


def _or_nan(name: str, search: Callable[[], Any]) -> Any:
    """Let one search that fails cost only its own result."""
    try:
        return search()
    except ConvergenceError as error:
        warn(
            f"The {name} did not converge, and is given as NaN. {error} Hold rho or "
            "frailty_variance fixed, or use bootstrap.",
            ConvergenceWarning,
        )
        return np.nan
