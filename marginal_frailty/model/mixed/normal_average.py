"""Survival averaged over a normal random part of the linear predictor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import wrightomega

from marginal_frailty.arrays import Floats
from marginal_frailty.model.margin import Hazards

# The trapezoid rule keeps about ten digits with steps below both of these: one in standard
# deviations, and one in the linear predictor.
_STEP_IN_SD, _STEP = 0.45, 0.33
_REACH, _LARGEST = 6.6, 1e200
_CELLS = 2**16  # of one working array


@dataclass(frozen=True, repr=False)
class NormalAverage(Hazards):
    """``S = E exp(-u exp(sd Z))``. Unlike a shared lognormal frailty, subjects may differ in sd."""

    sd: Floats  # one for all, or one for each place on the last axis of u

    @property
    def conjugate_variance(self) -> float:
        return np.nan if self.sd.any() else 0.0

    def hazard(self, u: Any) -> Any:
        return self.with_slope(u, slope=False)[0]

    def log_slope(self, u: Any) -> Any:
        return np.log(self.with_slope(u)[1])

    def exposure(self, hazard: Any) -> Any:
        """Take Newton's steps. ``log H`` is concave in ``log u``, so they never pass the root."""
        inside = (hazard > 0) & (hazard < np.inf)
        wanted = np.where(inside, hazard, 1.0)
        u = wanted * np.exp(-(self.sd**2) / 2.0)
        for _ in range(100):
            found, slope = self.with_slope(u)
            step = np.log(wanted / found) * found / (slope * u)
            u = np.minimum(u * np.exp(np.minimum(step, 100.0)), _LARGEST)
            if (np.abs(step) < 1e-13 + (u == _LARGEST) * np.abs(step)).all():
                break
        return np.where(inside, u, hazard)

    def with_slope(self, u: Any, *, slope: bool = True) -> tuple[Floats, Floats]:
        """Return H, and its derivative in u: the survivors' mean of ``exp(sd Z)``."""
        if not self.sd.any():
            return np.array(u, dtype=np.float64), np.ones(np.shape(u))
        sd, largest, bounded = self.sd, float(self.sd.max()), np.minimum(u, _LARGEST)
        # The nodes are centred on the survivors' mode, at which the predictor is -pull.
        with np.errstate(divide="ignore"):
            pull = wrightomega(np.log(bounded * sd**2))
        peak, step = bounded * np.exp(-pull), min(_STEP_IN_SD, _STEP / max(largest, 1e-9))
        nodes = step * np.arange(-(_REACH // step) - 1, (_REACH + largest) // step + 2)
        weights = np.exp(-(nodes**2) / 2.0)
        weights /= weights.sum()
        lost, mean = np.zeros((2, *peak.shape))
        at_once = max(_CELLS // max(peak.size, 1), 1)
        for some in (slice(first, first + at_once) for first in range(0, len(nodes), at_once)):
            moves = nodes[some].reshape(-1, *[1] * peak.ndim) * sd
            rise = np.expm1(moves)
            with np.errstate(over="ignore"):
                change = np.expm1((moves - rise) * peak)
            lost += np.tensordot(weights[some], change, 1)
            if slope:
                mean += np.tensordot(weights[some], (change + 1.0) * (rise + 1.0), 1)
        hazard = np.where(np.isinf(u), np.inf, peak * (1.0 + pull / 2.0) - np.log1p(lost))
        return hazard, mean * np.exp(-pull) / (1.0 + lost) if slope else mean
