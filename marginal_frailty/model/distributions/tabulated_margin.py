"""The margin of a shared frailty whose Laplace transform is costly, or has no known inverse."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from marginal_frailty.arrays import Floats
from marginal_frailty.model.margin import Margin

LARGEST = 1e100  # a scaled baseline whose cube is still a number
# In log u. Quintic splines through these reproduce H to about ten digits.
_NODES = 4.0 * np.sinh(np.linspace(-1.0, 1.0, 1501) * np.arcsinh(np.log(LARGEST) / 4.0))
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class TabulatedMargin(Margin):
    """Splines in log u. H is added up from its slope, so that it keeps its digits next to 0."""

    def __init__(self, slope: Callable[[Floats], Floats]) -> None:
        logs = np.log(slope(np.exp(_NODES)))
        self._log_slope, half = make_interp_spline(_NODES, logs, k=5), np.diff(_NODES) / 2.0
        inside = _NODES[:-1] + half * (_POINTS[:, None] + 1.0)
        rises = half * (_WEIGHTS @ np.exp(inside + self._log_slope(inside)))
        self._log_hazards = np.log(np.cumsum(np.append(np.exp(_NODES[0] + logs[0]), rises)))
        self._log_hazard = make_interp_spline(_NODES, self._log_hazards, k=5)
        self._log_u = make_interp_spline(self._log_hazards, _NODES, k=5)

    def hazard(self, u: Any) -> Any:
        return _through(self._log_hazard, _NODES, u)

    def log_slope(self, u: Any) -> Any:
        return self._log_slope(np.log(np.clip(u, 1.0 / LARGEST, LARGEST)))

    def exposure(self, hazard: Any) -> Any:
        u = _through(self._log_u, self._log_hazards, hazard)
        return np.where(hazard > np.exp(self._log_hazards[-1]), np.inf, u)


def _through(spline: Callable[[Floats], Floats], nodes: Floats, values: Any) -> Floats:
    """Apply a spline between logarithms, and keep 0 and infinity as they are."""
    found = np.exp(spline(np.log(np.clip(values, *np.exp(nodes[[0, -1]])))))
    return np.where((values > 0) & (values < np.inf), found, values)
