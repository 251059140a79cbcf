"""Correlated gamma frailties. The paper's exponential ones have variance 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.correlation.dependence import Dependence
from marginal_frailty.model.clusters import draws, posteriors
from marginal_frailty.model.clusters.history import Curves, Draws, Frailties, History
from marginal_frailty.model.frailty import Frailty, Member
from marginal_frailty.model.jets import Value, compose, value_of, where
from marginal_frailty.model.special import log_risk, log_softplus, softplus

_TINY = 1e-140  # its square is still a number
_LEAST_RHO = 1e-9


@dataclass(frozen=True)
class Gamma(Frailty):
    """A pair survives with chance ``S_j S_k q ** (-1 / variance)``: equation (20)."""

    def excess(self, first: Member, second: Member, rho: Value) -> Value:
        if value_of(self.variance) == 0:
            return 0.0 * (first.hazard + second.hazard)
        a, b = self.variance * first.hazard, self.variance * second.hazard
        if first.log_width is None or not (np.any(first.event) or np.any(second.event)):
            return self._exact(a, b, first.event, second.event, rho)
        return self._intervals(a, b, first, second, rho)

    def _exact(self, a: Value, b: Value, event_a: Any, event_b: Any, rho: Value) -> Value:
        """Evaluate equation (21)."""
        result = (-1.0 / self.variance - (1.0 * event_a + event_b)) * _log_q(rho, a, b)
        if np.any(event_a):
            result += _only(event_a, log_c_b := _log_c(rho, b))
        if np.any(event_b):
            result += _only(event_b, log_c_a := _log_c(rho, a))
        if np.any(both := event_a & event_b):
            ratio = np.exp(-((a + log_c_a) + (b + log_c_b)))
            result += _only(both, np.log1p(self.variance * rho * ratio))
        return result

    def _intervals(self, a: Value, b: Value, first: Member, second: Member, rho: Value) -> Value:
        """Evaluate equation (22), in which only positive numbers are added."""
        theta, log_theta = self.variance, np.log(self.variance)
        log_q = _log_q(rho, a, b)
        result, rises, log_shares, log_odds = -log_q / theta, [], [], []
        for own, other in ((first, b), (second, a)):
            log_width = where(own.event, own.log_width, 0.0)
            rise, log_share = np.exp(log_width + log_theta), log_risk(log_width + log_theta)
            # The hazard of the interval, given that the other is still alive at its own start.
            log_given = log_softplus(rise + log_share + _log_c(rho, other) - log_q) - log_theta
            log_fails = log_risk(log_given)
            result += _only(own.event, log_fails - log_risk(log_width))
            rises.append(rise)
            log_shares.append(log_share)
            log_odds.append(log_fails + np.exp(log_given))
        if not np.any(both := first.event & second.event):
            return result
        log_ratio = np.log(rho + np.maximum(_LEAST_RHO - value_of(rho), 0.0))
        log_ratio += log_shares[0] + log_shares[1] - a - b - log_q
        log_ratio -= _log_q(rho, a + rises[0], b + rises[1])
        log_gain = log_softplus(log_ratio) - log_theta
        extra = softplus(np.exp(log_gain) + log_risk(log_gain) - log_odds[0] - log_odds[1])
        return result + _only(both, extra)

    def kendall_tau(self, rho: Floats) -> Floats:
        """Integrate equation (23), by Gauss-Legendre rules on 24 panels."""
        theta = self.variance
        if theta == 0:
            return np.zeros(len(rho))
        inside = np.clip(rho, 1e-300, 1.0 - 1e-16)[:, None]
        logit = np.log(inside) - np.log1p(-inside)
        end = np.minimum(38.0, 2.0 / theta * (np.maximum(logit, 0.0) + 38.0))
        x = end * _NODES
        mean = (end * _WEIGHTS * np.exp(-x - np.logaddexp(0.0, theta / 2.0 * x - logit))).sum(1)
        return np.asarray(theta / (theta + 2.0) * np.where((rho == 0) | (rho == 1), rho, mean))

    def posteriors(self, history: History, alpha: float) -> Frailties:
        return posteriors.summarise(history, self.variance, alpha)

    def newcomers(self, history: History, cluster: Ints, members: pd.DataFrame) -> Curves:
        return posteriors.newcomers(history, cluster, members, self.variance)

    def draw(
        self,
        dependence: Dependence | None,
        members: pd.DataFrame,
        cluster: Ints,
        rng: np.random.Generator,
    ) -> Draws:
        return draws.draw_members(dependence, members, cluster, self.variance, rng)


def _panels(count: int, nodes: int) -> tuple[Floats, Floats]:
    x, weights = np.polynomial.legendre.leggauss(nodes)
    points = np.arange(count)[:, None] + (x + 1.0) / 2.0
    return points.ravel() / count, np.tile(weights, count) / (2.0 * count)


_NODES, _WEIGHTS = _panels(24, 12)
EXPONENTIAL = Gamma(1.0)


def _only(chosen: Any, term: Value) -> Value:
    return term if np.all(chosen) else term * chosen


def _log_mixture(lost: Floats, kept: Floats, rho: Any, at_one: Any) -> Floats:
    """Return ``log(kept)``, where ``kept = 1 - lost``, from whichever holds more digits."""
    value = np.where(lost < 0.01, np.log1p(-np.minimum(lost, 0.5)), np.log(np.maximum(kept, _TINY)))
    # Only at rho = 1 can it underflow.
    return np.where(kept < _TINY, at_one(), value) if np.any(rho == 1) else value


def _log_c(rho: Value, b: Value) -> Value:
    """Return ``log(1 - rho + rho exp(-b))``."""
    r, y = value_of(rho), value_of(b)
    if isinstance(rho, float) and rho == 1:
        return -b
    s, failed = np.exp(-y), -np.expm1(-y)
    c = 1.0 - r + r * s
    value = _log_mixture(r * failed, c, r, lambda: -y)

    def partials() -> Any:
        inverse = 1.0 / np.maximum(c, _TINY)
        share, slope = np.where(c < _TINY, 1.0, r * s * inverse), failed * inverse
        bends = {(0, 0): -slope * slope, (0, 1): -s * inverse * inverse, (1, 1): share - share**2}
        return [-slope, -share], bends

    return compose(value, [rho, b], partials)


def _log_q(rho: Value, a: Value, b: Value) -> Value:
    """Return ``log(1 - rho (1 - exp(-a)) (1 - exp(-b)))``."""
    r, x, y = value_of(rho), value_of(a), value_of(b)
    s_a, s_b, failed_a, failed_b = np.exp(-x), np.exp(-y), -np.expm1(-x), -np.expm1(-y)
    q, both = 1.0 - r + r * (s_a + s_b * failed_a), failed_a * failed_b
    underflows = np.min(q, initial=1.0) < _TINY
    value = _log_mixture(r * both, q, r * underflows, lambda: np.logaddexp(-x, -y))

    def partials() -> Any:
        inverse = 1.0 / np.maximum(q, _TINY)
        by_a, by_b = s_a * inverse, s_b * inverse
        if underflows:
            by_a, by_b = np.exp(-x - value), np.exp(-y - value)
        neither = by_a * s_b
        by_a, by_b, slope = by_a * failed_b, by_b * failed_a, both * inverse
        share_a, share_b = r * by_a, r * by_b
        bends = {
            (0, 0): -slope * slope,
            (0, 1): -by_a * inverse,
            (0, 2): -by_b * inverse,
            (1, 1): share_a - share_a**2,
            (2, 2): share_b - share_b**2,
            (1, 2): -r * neither - share_a * share_b,
        }
        return [-slope, -share_a, -share_b], bends

    return compose(value, [rho, a, b], partials)
