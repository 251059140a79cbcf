"""Profile intervals and boundary tests of random effects' standard deviations and correlations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy.special import chdtrc, ndtri

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.mixed import covariance_search as search
from marginal_frailty.estimation.mixed.covariance_search import Block, lower_triangle, triangular
from marginal_frailty.estimation.mixed.laplace import Mode
from marginal_frailty.estimation.mixed.mixed_analysis import MixedAnalysis
from marginal_frailty.estimation.mixed.mixed_fit import RandomEffects

_TOLERANCE = 1e-4  # of a refit's log-likelihood, before its last step
_CLOSE = 0.005  # of the likelihood ratio's root to its critical value, before one more secant step
_LARGEST_SD = 30.0  # standardised; beyond it an interval is open


@dataclass(frozen=True)
class Parameter:
    """A standard deviation, or the correlation of two effects."""

    block: Block
    effects: tuple[int, ...]  # one or two places in the block

    def label(self, random: RandomEffects) -> tuple[str, str]:
        """Name the grouping, and the parameter in it."""
        grouping = random.groupings[self.block.grouping]
        names = [str(grouping.effects[self.block.effects[each]]) for each in self.effects]
        return grouping.name, f"{'sd' if len(names) == 1 else 'corr'}({', '.join(names)})"

    def is_on_bound(self, random: RandomEffects) -> bool:
        """Tell whether it is a standard deviation of 0, or a correlation of 1 or -1."""
        return abs(self.estimate(random)) == len(self.effects) - 1

    def estimate(self, random: RandomEffects) -> float:
        """Return it in the user's units. Beside a variance of 0, a correlation is NaN."""
        rows = self.block.of(random.user_roots)[list(self.effects)]
        sizes = np.hypot.reduce(rows, axis=1, initial=0.0)
        if len(rows) == 1:
            return float(sizes[0])
        if not sizes.all():
            return np.nan
        value = float((rows[0] / sizes[0]) @ (rows[1] / sizes[1]))
        return value if abs(value) < 1.0 - 1e-14 else float(np.sign(value))


def parameters_of(random: RandomEffects) -> Iterator[Parameter]:
    """Yield each term's standard deviations, and then its correlations."""
    for block in search.blocks_of(random.groupings):
        for count in (1, 2):
            places = combinations(range(len(block.effects)), count)
            yield from (Parameter(block, each) for each in places)


def boundary_p(statistic: float, df: int) -> float:
    """Refer to an even mixture of chi-squared distributions on ``df`` and one fewer."""
    if statistic <= 0:
        return 1.0
    return float(chdtrc(df, statistic) + (chdtrc(df - 1, statistic) if df > 1 else 0.0)) / 2.0


class Profile:
    """The likelihood ratio against one parameter, with all the others fitted again.

    The block's standardised effects are turned so that the first lies along the parameter's first
    effect, and the second in the plane of its two. Its triangular root then shows the parameter.
    """

    def __init__(self, analysis: MixedAnalysis, parameter: Parameter) -> None:
        self._problem, self._best = analysis.problem.laplace, analysis.mode
        self._block = block = parameter.block
        directions = block.of(analysis.model.random.bases)[list(parameter.effects)]
        self._units = np.hypot.reduce(directions, axis=1, initial=0.0)
        self._turn, upper = np.linalg.qr((directions / self._units[:, None]).T, "complete")
        signs = np.sign(upper.diagonal())
        self._turn[:, : len(signs)] *= signs
        self._angle = signs * upper[: len(signs), -1]  # its cosine and sine, for a correlation
        others = [each for each in analysis.problem.blocks if each != block]
        rest, self._others = search.free_parameters(others, self._best.roots)
        lower = triangular(self._turn.T @ block.of(self._best.roots))
        own = lower[np.tri(len(lower), dtype=bool)]
        if len(signs) == 2:
            cos, sin = self._angle
            second = np.hypot(cos * own[0] + sin * own[1], sin * own[2])
            own = np.append([0.0, own[0], (second - abs(cos) * own[0]) / sin], own[3:])
        self._n_own = block.n_parameters - 1
        self.estimate = parameter.estimate(analysis.model.random)
        self._visited = {self.estimate: (np.append(own[1:], rest), self._best)}

    def _root(self, held: float, free: Floats) -> Floats:
        if len(self._angle) == 1:
            entries = np.append(held / self._units[0], free)
        else:
            (cos, sin), first = self._angle, abs(free[0])
            second = abs(abs(cos) * first + sin * free[1])
            row = np.array([second * held - cos * first, second * np.sqrt(1.0 - held**2)]) / sin
            entries = np.concatenate([[first], row, free[2:]])
        return np.asarray(self._turn @ lower_triangle(entries, len(self._turn)))

    def ratio(self, held: float) -> float:
        """Return twice the fall in the log-likelihood, with the parameter held at a value."""

        def to_roots(x: Floats) -> list[Floats]:
            own = self._root(held, x[: self._n_own])
            return self._block.put(self._others(x[self._n_own :]), own)

        # A value on a bound has lost the signs that the others need, so it is no place to start.
        start, near = self._visited[min(self._visited, key=lambda value: abs(value - held))]
        summit = search.climb(self._problem, to_roots, start, near, tolerance=_TOLERANCE)
        if held not in ((0.0,) if len(self._angle) == 1 else (-1.0, 1.0)):
            self._visited[held] = summit.parameters, summit.mode
        return _ratio(self._best, summit.value)

    def limit(self, bound: float, level: float, at_bound: float | None = None) -> float:
        """Return where the ratio's root reaches ``level``, between the estimate and a bound."""
        start = self.estimate
        if np.isfinite(bound):
            at_bound = self.ratio(bound) if at_bound is None else at_bound
            if at_bound <= level**2:
                return bound
            return _crossing(self.ratio, level, start, 0.0, bound, np.sqrt(at_bound))
        near, low, far = start, 0.0, 1.2 * start + 0.1 * self._units[0]
        while (high := np.sqrt(self.ratio(far))) < level:
            if far > _LARGEST_SD * self._units[0]:
                return np.inf
            near, low, far = (
                far,
                high,
                start + (far - start) * min(1.2 * level / (high + 1e-9), 4.0),
            )
        return _crossing(self.ratio, level, near, low, far, high)


def _ratio(best: Mode, value: float) -> float:
    fall = best.value - value
    return 2.0 * fall if fall > 1e-6 else 0.0


def _crossing(
    ratio: Callable[[float], float], level: float, near: float, low: float, far: float, high: float
) -> float:
    """Use secant steps inside a bracket. The ratio's root is close to a straight line."""
    last = [(near, low), (far, high)]
    for _ in range(40):
        (a, at_a), (b, at_b) = last
        guess = a + (b - a) * (level - at_a) / (at_b - at_a) if at_a != at_b else far
        if abs(at_b - level) < _CLOSE:
            return float(np.clip(guess, min(near, far), max(near, far)))
        if not min(near, far) < guess < max(near, far):
            guess = (near + far) / 2.0
        last = [last[1], (guess, np.sqrt(ratio(guess)))]
        near, far = (guess, far) if last[1][1] < level else (near, guess)
        if abs(far - near) <= 1e-9 * abs(far):
            return far
    raise ConvergenceError("The search for a confidence limit did not converge.")


def _p_of_term(analysis: MixedAnalysis, block: Block) -> float:
    """Test a whole term. With several effects, the mixture is Kodde and Palm's upper bound."""
    problem, best = analysis.problem, analysis.mode
    roots = block.put(best.roots, np.zeros((len(block.effects),) * 2))
    x, to_roots = search.free_parameters([each for each in problem.blocks if each != block], roots)
    summit = search.climb(problem.laplace, to_roots, x, best, tolerance=_TOLERANCE)
    return boundary_p(_ratio(best, summit.value), block.n_parameters)


def variance_limits(analysis: MixedAnalysis, alpha: float) -> Floats:
    """Return a row for each parameter: its two limits, its p-value and that of its whole term."""
    level = -float(ndtri(alpha / 2.0))
    rows, may_be_absent = [], set[tuple[int, int]]()

    for parameter in parameters_of(analysis.model.random):
        block, profile = parameter.block, Profile(analysis, parameter)
        own = [(block.grouping, block.effects[each]) for each in parameter.effects]
        if len(own) == 2:
            # Without one of the two effects, every correlation fits alike.
            ends = [-1.0, 1.0]
            if may_be_absent.isdisjoint(own):
                ends = [x if x == profile.estimate else profile.limit(x, level) for x in ends]
            rows.append([*ends, np.nan, np.nan])
            continue
        at_zero = profile.ratio(0.0) if profile.estimate else 0.0
        p = boundary_p(at_zero, len(block.effects))
        # At 0 the correlations vanish too, so the test there asks for more than the level does.
        lower = 0.0 if p >= alpha else profile.limit(0.0, level, at_zero)
        may_be_absent.update(own * (lower == 0))
        whole = p if len(block.effects) == 1 else np.nan
        if len(block.effects) > 1 and parameter.effects == (0,):
            whole = _p_of_term(analysis, block)
        rows.append([lower, profile.limit(np.inf, level), p, whole])
    return np.array(rows)
