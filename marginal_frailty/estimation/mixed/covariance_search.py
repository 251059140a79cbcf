"""The outer problem: the covariances that maximise Laplace's approximation.

Their triangular roots are free, with either sign. The objective is then smooth through a variance
of 0 and a correlation of 1, and Newton's method needs no constraints.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats
from marginal_frailty.data.groupings import Grouping
from marginal_frailty.estimation.mixed.laplace import LaplaceProblem, Mode
from marginal_frailty.model.mixed.effect_layout import Roots

_DIFFERENCE, _LONGEST_STEP = 1e-3, 0.5  # in standard deviations of the linear predictor
_FLAT = 1e-2  # a curvature below this counts as none
_SAME_HEIGHT = 1e-6

ToRoots = Callable[[Floats], Roots]


@dataclass(frozen=True)
class Block:
    """Some effects of one grouping, with a covariance that is free."""

    grouping: int
    effects: list[int]

    @property
    def n_parameters(self) -> int:
        return len(self.effects) * (len(self.effects) + 1) // 2

    def of(self, matrices: Roots) -> Floats:
        """Return this block's part of its grouping's matrix."""
        return matrices[self.grouping][np.ix_(self.effects, self.effects)]

    def put(self, roots: Roots, own: Floats) -> Roots:
        """Return the roots with another for this block."""
        changed = [each.copy() for each in roots]
        changed[self.grouping][np.ix_(self.effects, self.effects)] = own
        return changed


def blocks_of(groupings: list[Grouping]) -> list[Block]:
    """Return the blocks in the formula's order."""
    return [Block(place, own) for place, each in enumerate(groupings) for own in each.blocks]


def triangular(root: Floats) -> Floats:
    """Return the lower triangular root of the same covariance, with no negative diagonal."""
    lower = np.linalg.qr(root.T)[1].T
    return np.asarray(lower * np.where(lower.diagonal() < 0, -1.0, 1.0))


def lower_triangle(values: Floats, size: int) -> Floats:
    """Fill a lower triangle, row by row."""
    matrix = np.zeros((size, size))
    matrix[np.tri(size, dtype=bool)] = values
    return matrix


def free_parameters(blocks: list[Block], roots: Roots) -> tuple[Floats, ToRoots]:
    """Return the entries of some blocks' roots, and the map back. Other blocks stay as they are."""
    parts = [triangular(x.of(roots))[np.tri(len(x.effects), dtype=bool)] for x in blocks]

    def to_roots(values: Floats) -> Roots:
        found, start = roots, 0
        for block in blocks:
            own, start = values[start : start + block.n_parameters], start + block.n_parameters
            found = block.put(found, lower_triangle(own, len(block.effects)))
        return found

    return np.concatenate([np.empty(0), *parts]), to_roots


@dataclass(frozen=True)
class Summit:
    """Where a search ended."""

    mode: Mode  # before the last, small step
    parameters: Floats  # after it
    value: float  # as predicted there
    n_iter: int
    converged: bool


def _derivatives(
    problem: LaplaceProblem, to_roots: ToRoots, x: Floats, mode: Mode
) -> tuple[Floats, Floats, Floats]:
    """Return the gradient, the curvature, and the slopes of the inner solution, by differences."""
    moves, centre = _DIFFERENCE * np.eye(len(x)), mode.estimates

    def at(move: Floats, start: Floats) -> tuple[float, Floats]:
        found = problem.solve(to_roots(x + move), centre + start, mode.curvature)
        return found.value - mode.value, found.estimates - centre

    ups = [at(move, np.zeros(1)) for move in moves]
    downs = [at(-move, -up[1]) for move, up in zip(moves, ups, strict=True)]
    up, down = (np.array([each[0] for each in side]) for side in (ups, downs))
    bends = np.diag(up + down)
    for i, j in combinations(range(len(x)), 2):
        both = at(moves[i] + moves[j], ups[i][1] + ups[j][1])[0]
        bends[i, j] = bends[j, i] = both - up[i] - up[j]
    slopes = np.array([one[1] - other[1] for one, other in zip(ups, downs, strict=True)])
    return (up - down) / (2 * _DIFFERENCE), -bends / _DIFFERENCE**2, slopes / (2 * _DIFFERENCE)


def climb(
    problem: LaplaceProblem,
    to_roots: ToRoots,
    x: Floats,
    near: Mode,
    *,
    tolerance: float,
    most_steps: int = 100,
    report: Callable[[int, float, float], None] | None = None,
) -> Summit:
    """Take Newton's steps until the next would gain less than ``tolerance``."""
    mode = problem.solve(to_roots(x), near.estimates, near.curvature)
    count = 0
    while len(x) and count < most_steps:
        gradient, curvature, slopes = _derivatives(problem, to_roots, x, mode)
        count += 1
        if report is not None:
            report(count, mode.value, float(np.linalg.norm(gradient)))
        bends, axes = np.linalg.eigh(curvature)
        along = gradient @ axes
        lengths = along / np.maximum(np.abs(bends), _FLAT)
        # A root of 0 always has a slope of 0, so only the curvature shows the way out of it.
        least = np.where(bends < -_FLAT, 0.1, 0.0)
        lengths = np.copysign(np.maximum(np.abs(lengths), least), lengths)
        gain = float(along @ lengths) / 2.0
        step = axes @ lengths
        if gain < tolerance and not least.any():
            return Summit(mode, x + step, mode.value + gain, count, True)
        step *= min(1.0, _LONGEST_STEP * max(1.0, np.abs(x).max()) / np.abs(step).max())
        for share in 0.4 ** np.arange(12):
            start = mode.estimates + share * step @ slopes * (np.abs(step).max() < 0.1)
            try:
                found = problem.solve(to_roots(x + share * step), start, mode.curvature)
            except ConvergenceError:
                continue
            if found.value > mode.value:
                x, mode = x + share * step, found
                break
        else:
            # The differences' own error is all that is left of the gradient.
            return Summit(mode, x, mode.value, count, gain < 1e-4)
    return Summit(mode, x, mode.value, count, not len(x))


def error_directions(problem: LaplaceProblem, to_roots: ToRoots, x: Floats, mode: Mode) -> Floats:
    """Return rows whose outer products add up to the covariance of the parameters."""
    bends, axes = np.linalg.eigh(_derivatives(problem, to_roots, x, mode)[1])
    return np.asarray((axes[:, bends > _FLAT] / np.sqrt(bends[bends > _FLAT])).T)


def settle_on_bounds(problem: LaplaceProblem, blocks: list[Block], mode: Mode) -> Mode:
    """Put a covariance exactly on a bound, wherever that fits as well."""
    height = mode.value
    for block in blocks:
        for own in _simpler(triangular(block.of(mode.roots))):
            found = problem.solve(block.put(mode.roots, own), mode.estimates, mode.curvature)
            if found.value > height - _SAME_HEIGHT:
                mode = found
                break
    return mode


def _simpler(root: Floats) -> Iterator[Floats]:
    """Yield the nearest roots of each lower rank, from rank 0 up, that are not far."""
    axes, sizes, _ = np.linalg.svd(root)
    for rank in range(len(root)):
        if sizes[rank] < 0.05:
            yield triangular(axes * np.where(np.arange(len(root)) < rank, sizes, 0.0))
