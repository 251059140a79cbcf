"""The density of the logarithm of a positive stable variable, from Zolotarev's integral.

By Kanter's representation, ``log Z = a(phi) - kappa log E``, where ``kappa = (1 - alpha) / alpha``,
phi is uniform on (0, pi) and E is exponential.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, logsumexp

from marginal_frailty.arrays import Floats
from marginal_frailty.model.distributions.densities import LogFrailtyDensity

_NEAREST_ONE = 1e-6  # closer to 1 than this, a(phi) would lose its digits
_DEEPEST = 8.0  # in units of kappa, to the left of the bulk, where the log density is -3,000
# A double-exponential rule on (0, 1), whose nodes crowd at both ends.
_T = np.linspace(-3.2, 3.2, 161)
_NODES = expit(np.pi * np.sinh(_T))
_WEIGHTS = np.pi * np.cosh(_T) * _NODES * _NODES[::-1] * (_T[1] - _T[0])


def kanter(alpha: float, rest: Floats) -> Floats:
    """Return ``a(phi)`` at ``phi = pi - rest``, which keeps its digits next to pi."""
    phi, kappa = np.pi - rest, (1.0 - alpha) / alpha
    log_sine = np.log(np.sin(np.minimum(phi, rest)))
    own = np.log(np.sin(alpha * phi)) - log_sine
    return np.asarray(own + kappa * (np.log(np.sin((1.0 - alpha) * phi)) - log_sine))


@lru_cache(maxsize=8)
def stable_density(alpha: float) -> LogFrailtyDensity:
    """Tabulate the log density. Beyond the table, its right tail is that of a power of Z."""
    alpha = min(alpha, 1.0 - _NEAREST_ONE)
    kappa = (1.0 - alpha) / alpha
    least, far = np.log(alpha) + kappa * np.log1p(-alpha), 15.0 / alpha  # a(0), and the table's end
    t = np.linspace(-np.arcsinh(_DEEPEST), np.arcsinh(far / kappa), 600)
    b = least + kappa * np.sinh(t)
    # Each integral is split near its peak, which is sharp when alpha is near 1.
    target, log_peak, step = (
        np.logaddexp(b / kappa, least / kappa) * kappa,
        np.log(np.pi) - 40.0,
        40.0,
    )
    for _ in range(50):
        step /= 2.0
        log_peak = log_peak + np.where(kanter(alpha, np.exp(log_peak)) > target, step, -step)
    peak = np.exp(log_peak)[:, None]
    rest = np.hstack([peak * _NODES, peak * (np.pi / peak) ** _NODES])
    widths = np.hstack([peak * _WEIGHTS, rest[:, len(_T) :] * np.log(np.pi / peak) * _WEIGHTS])
    y = np.minimum((kanter(alpha, np.minimum(rest, np.pi - 1e-9)) - b[:, None]) / kappa, 700.0)
    spline = CubicSpline(t, logsumexp(y - np.exp(y), axis=1, b=widths))

    def log_density(at: Floats) -> Floats:
        inside = spline(np.arcsinh((np.clip(at, b[0], b[-1]) - least) / kappa))
        return np.where(at < b[0], -np.inf, inside - alpha * np.maximum(at - b[-1], 0.0))

    return LogFrailtyDensity(log_density, least, kappa)
