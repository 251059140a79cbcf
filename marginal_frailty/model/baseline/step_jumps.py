"""The steps by their log jumps, for when Lambda is far larger than its rise over a row.

That happens where the linear predictor rises far with time. Differences of Lambda then cancel, and
so would any derivative in ``log Lambda``. Here a row sums only the jumps since its entry, and
derivatives and steps are in the log jumps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.model.baseline.base import Curvature, Operator, Reading
from marginal_frailty.model.baseline.spans import Spans


class JumpReading(Reading):
    """The steps at given log jumps."""

    looks_extreme = True

    def __init__(self, spans: Spans, log_jumps: Floats) -> None:
        self.spans, self.grid, self._log_jumps = spans, spans.grid, log_jumps
        self.jumps = np.exp(log_jumps)
        self.value = float(self.grid.events @ log_jumps)
        self.rises = spans.rises(self.jumps)
        self._inverse = 1.0 / np.where(self.rises > 0, self.rises, np.inf)

    def log_cumulative(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.rises)

    def log_jumps(self) -> Floats:
        return self.push_jumps(self._log_jumps)

    def gradient(self, event_weight: Floats | None = None) -> Floats:
        if event_weight is None:
            return self.grid.events
        return self.grid.total(self.spans.slots[0], event_weight)

    def push(self, x: Floats) -> Floats:
        return self.spans.rises(self.jumps * x) * self._inverse

    def push_jumps(self, x: Floats) -> Floats:
        return np.asarray(self.grid.cells(x)[self.spans.slots[0]])

    def pull(self, y: Floats) -> Floats:
        return np.asarray(self.jumps * self.spans.at_risk(y * self._inverse))

    def push_parameters(self, x: Floats) -> Floats:
        accumulate = self.grid.accumulate
        return np.asarray(accumulate(self.jumps * x) / accumulate(self.jumps))

    def pull_parameters(self, slopes: Floats) -> Floats:
        slopes = slopes / self.grid.accumulate(self.jumps)
        return np.asarray(self.jumps * self.grid.accumulate(slopes, reverse=True))

    def probes(self) -> Sequence[Floats]:
        return []

    def curvature(self, slopes: Floats, event_weight: Floats | None = None) -> Curvature:
        return _Variances(self, slopes, -self.pull(slopes))

    def row_curvature(self, slopes: Floats, x: Floats, y: Floats) -> Floats:
        return np.asarray((slopes * (self.push(x) * self.push(y) - self.push(x * y))).sum(axis=0))


@dataclass(frozen=True)
class _Variances(Curvature):
    """The second derivative of the log of a sum of jumps is a weighted variance."""

    reading: JumpReading
    slopes: Floats
    expected: Floats  # events in each slot

    def multiply(self, x: Floats) -> Floats:
        return self.expected * x + self.reading.pull(self.slopes * self.reading.push(x))

    def preconditioner(self, probed: Floats) -> Operator:
        """Use the expected events, which in Cox's model are the whole information."""
        diagonal = np.maximum(np.abs(self.expected), 1e-3 * self.reading.grid.events)
        return lambda rhs: rhs / diagonal
