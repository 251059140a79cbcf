"""The greatest value of a function over the region where the objective reaches some floor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy.optimize import minimize

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.two_stage.search import TOP, Surface

Gain = Callable[[Floats], tuple[float, Floats]]  # a value and its slope

_STRIDES = 1.0, 1.0, 0.3, 0.1  # of a first search, and of each that follows a failure


@dataclass(frozen=True)
class Region:
    """The coordinates at which the objective is at most ``depth`` below its peak."""

    surface: Surface
    peak: float
    depth: float
    widths: Floats  # roughly, along each coordinate

    def furthest(self, gain: Gain, start: Floats, best: Floats) -> Floats:
        """Climb from ``start``, to improve on ``best``, which is in the region.

        From just outside a search can fail to get in. It is taken up again from the best point.
        """
        for stride in _STRIDES:
            inside, failure = self._search(gain, start, stride)
            start = best = max([best, *inside], key=lambda y: gain(y)[0])
            if not failure:
                return best
        raise ConvergenceError(f"Its search failed {len(_STRIDES)} times: {failure}.")

    def _search(self, gain: Gain, start: Floats, stride: float) -> tuple[list[Floats], str]:
        """Return the points of the region that one search met, and why it failed, if it did."""
        surface, floor, inside = self.surface, self.peak - self.depth, []
        constraints, (low, high) = surface.constraints(start, surface.held), surface.bounds
        basis = constraints.basis * stride * self.widths[:, None]
        size = max(float(np.linalg.norm(gain(start)[1] @ basis)), 1e-3 * stride)
        high[:-1] -= 1.0

        def place(z: Floats) -> Floats:
            return np.where(start == TOP, TOP, np.clip(start + basis @ z, low, high))

        @lru_cache(maxsize=1)
        def room(*z: float) -> tuple[float, Floats]:
            point = surface.evaluate(place(np.array(z)), 1)
            if (left := (point.value - floor) / self.depth) > -1e-3:
                inside.append(point.y)
            return left, point.excess.gradient @ basis / self.depth

        def loss(z: Floats) -> tuple[float, Floats]:
            value, slope = gain(place(z))
            return -value / size, -slope @ basis / size

        rules = [
            {"type": "ineq", "fun": lambda z: room(*z)[0], "jac": lambda z: room(*z)[1]},
            {
                "type": "ineq",
                "fun": lambda z: constraints.slack(start + basis @ z),
                "jac": lambda z: constraints.normals @ basis,
            },
        ]
        found = minimize(
            loss,
            np.zeros(basis.shape[1]),
            jac=True,
            method="SLSQP",
            constraints=rules,
            options={"ftol": 2e-4, "maxiter": 30},
        )
        return inside, "" if found.success else str(found.message)
