"""The shared lognormal frailty."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri, wrightomega

from marginal_frailty.arrays import Floats
from marginal_frailty.model.distributions.densities import LogFrailtyDensity
from marginal_frailty.model.distributions.distribution import SharedDistribution
from marginal_frailty.model.jets import Jet, Value, compose, value_of

_DROP = 34.0  # of the log integrand, from its peak to each end of the rule
# The trapezoid rule is exact to round-off with steps below both of these: one in log Z, for the
# steep right side of the integrand, and one in its standard deviations at the peak.
_STEP, _STEP_IN_SD = 0.33, 0.75
_AT_ONCE = 1024  # clusters, so that their nodes stay in the cache
_LEAST_VARIANCE = 1e-100


@dataclass(frozen=True)
class SharedLognormal(SharedDistribution):
    """The log of the frailty is normal with mean 0, and ``variance`` is that of the log."""

    name: ClassVar[str] = "lognormal"
    least_variance: ClassVar[float] = -np.inf
    one_is: ClassVar[str] = "the median"
    note: ClassVar[str] = "The variance is that of the frailty's logarithm, whose mean is 0."

    def log_moment(self, events: Any, total: Value) -> Value:
        """Integrate over log Z, on nodes that span each cluster's own posterior."""
        counts, totals = np.broadcast_arrays(events, value_of(total))
        slopes = isinstance(self.variance, Jet) or isinstance(total, Jet)
        shape, counts, totals = totals.shape, counts.ravel(), totals.ravel()
        variance = max(value_of(self.variance), _LEAST_VARIANCE)
        found = np.empty((6 if slopes else 1, len(totals)))
        for own in (slice(first, first + _AT_ONCE) for first in range(0, len(totals), _AT_ONCE)):
            found[:, own] = _integrate(counts[own], totals[own], variance, slopes=slopes)
        value, *others = found.reshape(len(found), *shape)
        bends = dict(zip([(0, 0), (0, 1), (1, 1)], others[2:], strict=False))
        return compose(value, [self.variance, total], lambda: (others[:2], bends))

    def posterior_moments(self, events: Any, total: Floats) -> tuple[Floats, Floats]:
        """Take each moment on its own nodes, since with little history it lies far in the tail."""
        if not self.variance:
            return super().posterior_moments(events, total)
        own, first, second = (self.log_moment(events + power, total) for power in range(3))
        mean = np.exp(first - own)
        return mean, mean * np.sqrt(np.maximum(np.expm1(second - 2.0 * first + own), 0.0))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return rng.lognormal(0.0, np.sqrt(self.variance), n)

    @property
    def density(self) -> LogFrailtyDensity:
        return LogFrailtyDensity(lambda b: -b * b / (2.0 * self.variance), 0.0, self.variance**0.5)

    @property
    def median_hazard_ratio(self) -> float:
        return float(np.exp(np.sqrt(2.0 * self.variance) * ndtri(0.75)))


def _nodes(peak: Floats, variance: float) -> Floats:
    """Return even steps in log Z from the mode, at which ``U Z`` is ``peak``."""
    sd = 1.0 / np.sqrt(peak + 1.0 / variance)
    reach = _DROP / np.maximum(peak, 1e-300)
    # Both start beyond their end, from where Newton's steps on a convex function stay beyond it.
    left = -np.minimum(np.sqrt(2.0 * _DROP * variance), reach + 1.0)
    ends = np.array([left, np.minimum(np.sqrt(2.0 * _DROP) * sd, np.log1p(reach) + 2.0)])
    for _ in range(4):
        rise = np.expm1(ends)
        fall = peak * (rise - ends) + ends * ends / (2.0 * variance)
        ends -= np.maximum(fall - _DROP, 0.0) / (peak * rise + ends / variance)
    steps = (ends[1] - ends[0]) * np.hypot(1.0 / _STEP, 1.0 / (_STEP_IN_SD * sd))
    return np.asarray(np.linspace(ends[0], ends[1], int(steps.max()) + 2))


def _integrate(events: Any, total: Floats, variance: float, *, slopes: bool) -> list[Floats]:
    """Return psi, its slopes in the variance and in U, and its three second derivatives."""
    with np.errstate(divide="ignore", invalid="ignore"):
        pull = wrightomega(np.log(variance * total) + variance * events)
        mode = np.where(pull > 1, np.log(pull / (variance * total)), variance * events - pull)
    peak = pull / variance
    steps = _nodes(peak, variance)
    rise = np.expm1(steps)
    mass = np.exp(peak * (steps - rise) - steps * steps / (2.0 * variance))
    area = mass.sum(axis=0)
    width = (steps[-1] - steps[0]) / (len(steps) - 1) / np.sqrt(2.0 * np.pi * variance)
    value = mode * (events - mode / (2.0 * variance)) - peak + np.log(area * width)
    value = np.where(total > 0, value, variance * events * events / 2.0)
    if not slopes:
        return [value]

    def mean(values: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", mass, values) / area)

    scale, mean_rise = np.exp(mode), mean(rise)
    spread = rise - mean_rise  # of Z about its mean, in units of its mode
    in_total = [-scale * (1.0 + mean_rise), scale * scale * mean(spread * spread)]
    # The variance acts through the prior's score, but that cancels where the prior outweighs the
    # data. There the heat equation moves its derivatives onto the likelihood.
    by_prior = pull + variance > 0.1
    slope, bend, cross = np.empty((3, len(total)))
    if by_prior.any():
        squares = (mode + steps) ** 2 / (2.0 * variance**2)
        own = mean(squares)
        squares -= own
        slope, cross = own - 0.5 / variance, -mean(squares * spread)
        bend = mean(squares * squares) + (0.5 / variance - 2.0 * own) / variance
    if not by_prior.all():
        load = peak * (1.0 + rise)
        score = events - load
        second = score * score - load
        own = mean(second) / 2.0
        fourth = second * second - load * (4.0 * score * (score + 1.0) - 2.0 * load + 1.0)
        mixed = -mean((2.0 * score + 1.0) * (1.0 + rise) + second * spread) / 2.0
        others = [own, mean(fourth) / 4.0 - own * own, mixed]
        slope, bend, cross = np.where(by_prior, [slope, bend, cross], others)
    return [value, slope, in_total[0], bend, scale * cross, in_total[1]]
