"""Lambda with a constant slope between breakpoints: equation (30)."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.model.baseline.shape import Evaluator, LogTerms, NamedParameters, Shape


@dataclass(frozen=True, repr=False)
class Pieces(Shape):
    """The parameters are the log slopes on each (a, b]. The last piece has no end."""

    breakpoints: Floats
    origin: float = 0.0

    def __repr__(self) -> str:
        times = ", ".join(f"{time:.4g}" for time in self.breakpoints)
        pieces = f"with breakpoints at {times}" if times else "in one piece"
        return f"piecewise{self._start}, {pieces}"

    @property
    def anchors(self) -> Floats:
        starts = self._edges[:-1]
        last = starts[-1] + (starts[-1] - self.origin) / 4.0
        return np.append((starts[:-1] + starts[1:]) / 2.0, last)

    @property
    def breaks(self) -> Floats:
        return self.breakpoints

    @property
    def from_zero(self) -> Shape:
        return Pieces(self.breakpoints - self.origin)

    @property
    def _edges(self) -> Floats:
        return np.concatenate([[self.origin], self.breakpoints, [np.inf]])

    def _overlaps(self, lower: Floats, upper: Floats) -> Floats:
        """Return how long each interval lies in each piece; 1 for the piece of an exact time."""
        edges = self._edges[:, None]
        lengths = np.maximum(np.minimum(edges[1:], upper) - np.maximum(edges[:-1], lower), 0.0)
        exact = np.flatnonzero(lower == upper)
        just_before = upper[exact] - 1e-10 * (upper[exact] - self.origin)
        lengths[np.searchsorted(self.breakpoints, just_before), exact] = 1.0
        return np.asarray(lengths)

    def log_cumulative(self, times: Floats) -> Evaluator:
        return self.log_jump(np.full(len(times), -np.inf), times)

    def log_jump(self, lower: Floats, upper: Floats) -> Evaluator:
        overlaps = self._overlaps(lower, upper)

        def evaluate(parameters: Floats) -> LogTerms:
            shares = overlaps * np.exp(parameters)
            total = shares.sum(axis=0)
            shares /= np.where(total > 0, total, 1.0)
            return LogTerms(np.log(total), shares, shares, shares)

        return evaluate

    def inverse(self, parameters: Floats, values: Floats) -> Floats:
        rates, starts = np.exp(parameters), self._edges[:-1]
        reached = np.append(0.0, np.cumsum(rates[:-1] * np.diff(starts)))
        piece = np.maximum(np.searchsorted(reached, values) - 1, 0)
        return np.asarray(starts[piece] + (values - reached[piece]) / rates[piece])

    def of_unit_rate(self) -> Floats:
        return np.zeros(len(self.breakpoints) + 1)

    def time_spent(self, start: Floats, stop: Floats) -> Floats:
        return self._overlaps(start, stop)

    def named(self, parameters: Floats) -> NamedParameters:
        names = [f"rate in {self._span(piece)}" for piece in range(len(parameters))]
        return NamedParameters(names, parameters, np.eye(len(parameters)))

    def _span(self, piece: int) -> str:
        return f"({self._edges[piece]:.7g}, {self._edges[piece + 1]:.7g}]"

    def _name(self, piece: int) -> str:
        return f"the piece ({self._edges[piece]:.4g}, {self._edges[piece + 1]:.4g}]"

    def fault(self, lower: Floats, upper: Floats) -> str:
        if (self.breakpoints <= self.origin).any():
            return (
                f"no one enters before {self.origin:g}, so the piece up to "
                f"{self.breakpoints[0]:.4g} has no events. Drop the breakpoints up to that entry."
            )
        empty = np.flatnonzero(~self._overlaps(lower, upper).any(axis=1))
        if not len(empty):
            return ""
        return f"{self._name(empty[0])} has no events, so its rate would be 0. Drop a breakpoint."

    def advice(self, parameter: int) -> str:
        if not len(self.breakpoints):
            return "the data put its one rate at 0 or infinity, as when no one is seen to survive."
        return (
            f"the data do not determine the rate in {self._name(parameter)}, or put it at 0 or "
            "infinity. Drop a breakpoint next to it."
        )
