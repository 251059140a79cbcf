"""A fitted baseline with a few parameters in each stratum."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.model.baseline.protocol import Baseline, Sensitivity
from marginal_frailty.model.baseline.shape import Evaluator, LogTerms, Shape

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_CELLS = 200


@dataclass(frozen=True)
class Smooth(Baseline):
    """One shape, with each stratum's own parameters."""

    times: Floats
    shape: Shape
    parameters: Floats  # (strata, q)
    drawstyle: ClassVar[str] = "default"

    def __repr__(self) -> str:
        return repr(self.shape)

    @property
    def event_times(self) -> Floats:
        return np.unique(np.linspace(self.times[self.times > 0][0], self.times[-1], _CELLS))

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
        found = self._evaluate(self.shape.log_cumulative(times), stratum)
        value = np.exp(np.minimum(found.value, 700.0))
        return Sensitivity(value, np.full(len(times), stratum), found.slopes.T)

    def at(self, stratum: int, times: Floats) -> Floats:
        return self.sensitivity(stratum, times.ravel()).value.reshape(times.shape)

    def rate(self, stratum: int, times: Floats) -> Floats:
        # The trend over two tiny times gives the limit at 0.
        at = np.append(np.maximum(times.ravel(), 1e-200), [1e-200, 1e-100])
        logs = self._evaluate(self.shape.log_jump(at, at), stratum).value
        if trend := logs[-2] - logs[-1]:
            logs[at == 1e-200] = trend * np.inf
        return np.asarray(np.exp(logs[:-2]).reshape(times.shape))

    def inverse(self, stratum: int, values: Floats) -> Floats:
        return self.shape.inverse(self.parameters[stratum], values.ravel()).reshape(values.shape)

    def quadrature(self, stratum: int, limits: Floats) -> tuple[Floats, Floats]:
        end = max(limits.max(), 1e-300)
        # Cells grow from next to 0, where a power of time is not smooth.
        grids = [np.linspace(0.0, end, _CELLS), np.geomspace(1e-9 * end, end, _CELLS)]
        edges = np.unique(np.concatenate([*grids, self.shape.breaks, limits]))
        half = np.diff(edges)[:, None] / 2.0
        return (edges[:-1, None] + half * (_NODES + 1.0)).ravel(), (half * _WEIGHTS).ravel()
