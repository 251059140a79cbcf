"""A fitted baseline with a few parameters in each stratum."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.model.baseline.base import Baseline, Sensitivity
from marginal_frailty.model.baseline.shape import Evaluator, LogTerms, Shapes
from marginal_frailty.model.margin import Margin

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_CELLS = 200


@dataclass(frozen=True)
class Smooth(Baseline):
    """Each stratum's shape, with its parameters."""

    times: Floats
    shape: Shapes
    parameters: Floats  # (strata, q)
    drawstyle: ClassVar[str] = "default"

    @property
    def event_times(self) -> Floats:
        origin = min(self.shape.in_stratum(x).origin for x in range(len(self.parameters)))
        return np.unique(np.linspace(self.times[self.times > origin][0], self.times[-1], _CELLS))

    @property
    def n_parameters(self) -> int:
        return self.parameters.size

    @property
    def lasting_blocks(self) -> Ints:
        return np.arange(len(self.parameters))

    def _evaluate(self, evaluator: Evaluator, stratum: int) -> LogTerms:
        with np.errstate(all="ignore"):
            return evaluator(self.parameters[stratum, :, None])

    def sensitivity(self, stratum: int, times: Floats) -> Sensitivity:
        found = self._evaluate(self.shape.in_stratum(stratum).log_cumulative(times), stratum)
        value = np.exp(np.minimum(found.value, 700.0))
        return Sensitivity(value, np.full(len(times), stratum), found.slopes.T)

    def at(self, stratum: int, times: Floats) -> Floats:
        return self.sensitivity(stratum, times.ravel()).value.reshape(times.shape)

    def rate(self, stratum: int, times: Floats) -> Floats:
        shape = self.shape.in_stratum(stratum)
        # The trend over two tiny times gives the limit at the origin.
        since = np.append(np.maximum(times.ravel() - shape.origin, 1e-200), [1e-200, 1e-100])
        logs = self._evaluate(shape.from_zero.log_jump(since, since), stratum).value
        if trend := logs[-2] - logs[-1]:
            logs[since == 1e-200] = trend * np.inf
        return np.where(times < shape.origin, 0.0, np.exp(logs[:-2]).reshape(times.shape))

    def inverse(self, stratum: int, values: Floats) -> Floats:
        shape = self.shape.in_stratum(stratum)
        return shape.inverse(self.parameters[stratum], values.ravel()).reshape(values.shape)

    def quadrature(self, stratum: int, ends: Floats) -> tuple[Floats, Floats]:
        shape = self.shape.in_stratum(stratum)
        span = max(ends.max() - shape.origin, 1e-300)
        # Cells grow from next to the origin, where a power of time is not smooth.
        grid = np.append(np.linspace(0.0, span, _CELLS), np.geomspace(1e-9 * span, span, _CELLS))
        edges = np.unique(np.concatenate([[0.0], shape.origin + grid, shape.breaks, ends]))
        half = np.diff(edges)[:, None] / 2.0
        return (edges[:-1, None] + half * (_NODES + 1.0)).ravel(), (half * _WEIGHTS).ravel()

    def with_density(self, margin: Margin, *, grouped: bool) -> Baseline:
        return _Backdated(self.times, self.shape, self.parameters)


@dataclass(frozen=True)
class _Backdated(Smooth):
    """Up to a late origin, an event has the mean rate from there to the last time in the data."""

    def rate(self, stratum: int, times: Floats) -> Floats:
        origin, end = self.shape.in_stratum(stratum).origin, self.times[-1:]
        mean = self.at(stratum, end) / (end - origin)
        return np.where((times <= origin) & (origin > 0), mean, super().rate(stratum, times))
