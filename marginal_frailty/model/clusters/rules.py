"""Quadrature rules for a gamma variable y with mean 1, and their derivatives in its variance."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import digamma, gammaln, polygamma, roots_hermitenorm, softmax, wrightomega

from marginal_frailty.arrays import Floats

_LINEAR_REACH = 12.0  # of a window's coordinate
_LARGEST_VARIANCE_FOR_STIRLING = 0.03


@dataclass(frozen=True)
class Rule:
    """Nodes, and weights that include the density of y. Each is (nodes, clusters or 1)."""

    log_y: Floats
    log_weight: Floats

    @classmethod
    def at(cls, log_y: Floats, log_step: Floats, variance: float) -> "Rule":
        """Weight nodes that stand for steps in ``log y``."""
        constant = _log_constant(variance)[0]
        return cls(log_y, log_step + (log_y - np.expm1(log_y)) / variance + constant)

    @property
    def y(self) -> Floats:
        """The nodes, kept clear of zero so that they can divide."""
        return np.asarray(np.exp(np.maximum(self.log_y, -200.0)))


def _log_constant(variance: float) -> tuple[float, float, float]:
    """Return the log density of ``log y`` at 0, and its two derivatives in the variance."""
    if variance < _LARGEST_VARIANCE_FOR_STIRLING:
        rest = np.polynomial.Polynomial([0, -1 / 12, 0, 1 / 360, 0, -1 / 1260, 0, 1 / 1680])
        return (
            rest(variance) - np.log(2.0 * np.pi * variance) / 2.0,
            rest.deriv()(variance) - 0.5 / variance,
            rest.deriv(2)(variance) + 0.5 / variance**2,
        )
    shape = 1.0 / variance
    slope, bend = np.log(shape) - digamma(shape), variance - float(polygamma(1, shape))
    value = shape * (np.log(shape) - 1.0) - gammaln(shape)
    return value, -slope * shape**2, 2.0 * slope * shape**3 + bend * shape**4


def fixed_rule_slopes(log_y: Floats, variance: float) -> tuple[Floats, Floats]:
    """Return two derivatives of the log weights of nodes that do not move with the variance."""
    _, slope, bend = _log_constant(variance)
    drop = (np.expm1(log_y) - log_y) / variance**2
    return slope + drop, bend - 2.0 * drop / variance


def _jacobi_matrices(nodes: int, variance: float) -> Floats:
    """Return the matrix whose eigenvalues are Gauss's nodes less 1, and its two derivatives."""
    k = np.arange(1.0, nodes)
    beside = np.sqrt(k * variance * (1.0 + (k - 1.0) * variance))
    slope = k * (0.5 + (k - 1.0) * variance) / beside
    bands = [(variance, beside), (1.0, slope), (0.0, -(k**2) / (4.0 * beside**3))]
    even = 2.0 * np.arange(nodes)
    return np.array([np.diag(x * even) + np.diag(b, 1) + np.diag(b, -1) for x, b in bands])


@lru_cache(256)
def gauss_rule(nodes: int, variance: float) -> Rule:
    """Return the generalised Gauss-Laguerre rule, exact below degree ``2 * nodes``."""
    x = np.linalg.eigvalsh(_jacobi_matrices(nodes, variance)[0])
    # Unlike the eigenvectors, this product keeps the far nodes' tiny weights accurate.
    logs = -np.log1p(x) - 2.0 * np.log(np.abs(x[:, None] - x) + np.eye(nodes)).sum(axis=1)
    logs -= logs.max()
    return Rule(np.log1p(x)[:, None], (logs - np.log(np.exp(logs).sum()))[:, None])


@lru_cache(256)
def gauss_rule_slopes(nodes: int, variance: float) -> tuple[Rule, Rule]:
    """Return the first and second derivatives of `gauss_rule` in the variance."""
    matrix, *slopes = _jacobi_matrices(nodes, variance)
    x, vectors = np.linalg.eigh(matrix)
    first, second = vectors.T @ np.array(slopes) @ vectors
    nearness = 1.0 / (x[:, None] - x + np.diag(np.full(nodes, np.inf)))
    speed = np.diag(first)
    turn = np.diag(second) + 2.0 * (first**2 * nearness).sum(axis=1)
    node_slope = speed / (1.0 + x)
    node_bend = turn / (1.0 + x) - node_slope**2
    parting = (speed[:, None] - speed) * nearness
    slope = -node_slope - 2.0 * parting.sum(axis=1)
    bend = -node_bend - 2.0 * ((turn[:, None] - turn) * nearness - parting**2).sum(axis=1)
    weight = softmax(gauss_rule(nodes, variance).log_weight[:, 0])
    slope -= weight @ slope
    bend -= weight @ (bend + slope**2)
    return Rule(node_slope[:, None], slope[:, None]), Rule(node_bend[:, None], bend[:, None])


@cache
def _hermite(nodes: int) -> tuple[Floats, Floats]:
    z, weights = roots_hermitenorm(nodes)
    return z[:, None], (np.log(weights) + z**2 / 2.0)[:, None]


def peak_rule(nodes: int, mode: Floats, bend: Floats, skew: Floats, variance: float) -> Rule:
    """Return a Gauss-Hermite rule for a narrow peak, bent so as to remove its skewness.

    In ``e = y / mode - 1`` the integrand's logarithm is near ``skew e^3 / 3 - bend e^2 / 2``.
    """
    z, log_weight = _hermite(nodes)
    z, curve = z / np.sqrt(bend), skew / (3.0 * bend)
    e = z + curve * z**2
    step = (1.0 + 2.0 * curve * z) / ((1.0 + e) * np.sqrt(bend))
    return Rule.at(np.log(mode) + np.log1p(e), log_weight + np.log(step), variance)


@dataclass(frozen=True)
class Window:
    """An interval of y for each cluster, with a coordinate in which the integrand is smooth.

    The coordinate is linear in y near the top. Towards zero, where the density has a pole if the
    variance is over 1, it is the logarithm of ``-log y``.
    """

    log_unit: Floats
    start: Floats
    width: Floats

    @classmethod
    def between(cls, low: Floats, high: Floats, variance: float) -> "Window":
        """Span the two ends. A ``low`` end that is not positive asks for all the mass near zero."""
        unit = high / _LINEAR_REACH
        ratio = np.maximum(low / unit, 1e-300)
        bottom = np.maximum(ratio + np.log(-np.expm1(-ratio)), -2.0 - 33.0 * variance)
        bottom = np.where(low > 0, bottom, -2.0 - 33.0 * variance)
        start = bottom + wrightomega(-bottom)
        return cls(np.log(unit), start, _LINEAR_REACH - start)

    def locate(self, position: Floats) -> tuple[Floats, Floats]:
        """Return ``log y`` at positions in [0, 1], and the logarithm of its slope."""
        t = self.start + position * self.width
        v = t - (decay := np.exp(-t))
        y = np.log1p(np.exp(np.maximum(v, -36.0)))
        log_y = np.where(v < -36.0, v, np.log(y))
        log_slope = np.log1p(decay) + (v - log_y) - y
        return self.log_unit + log_y, log_slope + np.log(self.width)

    def rule(self, positions: Floats, weights: Floats, variance: float) -> Rule:
        """Carry over a rule on [0, 1]."""
        log_y, log_slope = self.locate(positions[:, None])
        return Rule.at(log_y, log_slope + np.log(weights[:, None]), variance)
