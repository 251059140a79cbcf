"""A fitted baseline that jumps at the event times."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from marginal_frailty.arrays import Floats, Ints, search
from marginal_frailty.data.outcomes.times import last_at_or_before, last_before
from marginal_frailty.model.baseline.base import Baseline, Sensitivity
from marginal_frailty.model.baseline.spans import Ranges
from marginal_frailty.model.margin import Margin


@dataclass(frozen=True)
class Steps(Baseline):
    """A right-continuous step function for each stratum."""

    times: Floats
    rank: Ints  # position of each step among the times; under Efron's rule, one for each event
    bounds: Ints  # each stratum's first step, then the number of steps
    values: Floats  # infinite at a last step where everyone left fails, under grouped ties
    # Kept only where differences of the values would cancel.
    jumps: Floats | None = field(default=None, kw_only=True)
    # Each stratum's first entry; None without late entry, and in stored formats 1 and 2.
    origins: Floats | None = field(default=None, kw_only=True)
    drawstyle: ClassVar[str] = "steps-post"

    @cached_property
    def event_times(self) -> Floats:
        return self.times[np.unique(self.rank)]

    def steps(self, stratum: int) -> tuple[Floats, Floats]:
        """Return a stratum's event times, and Lambda from each of them on."""
        own = slice(self.bounds[stratum], self.bounds[stratum + 1])
        last = np.diff(self.rank[own], append=len(self.times)) > 0
        return self.times[self.rank[own][last]], self.values[own][last]

    def _step_at(self, stratum: int, times: Floats) -> Ints:
        """Return the step in force at each time, or -1 before the stratum's first event."""
        start = self.bounds[stratum]
        ranks = self.rank[start : self.bounds[stratum + 1]]
        passed = search(ranks, last_at_or_before(self.times, times), "right")
        return np.where(passed > 0, start + passed - 1, -1)

    def at(self, stratum: int, times: Floats) -> Floats:
        step = self._step_at(stratum, times)
        return np.where(step < 0, 0.0, self.values[step])

    def between(self, stratum: int, starts: Floats, stops: Floats) -> Floats:
        if self.jumps is None:
            return super().between(stratum, starts, stops)
        low = np.maximum(self._step_at(stratum, starts) + 1, self.bounds[stratum])
        low, high = np.broadcast_arrays(low, self._step_at(stratum, stops))
        ranges = Ranges(low.ravel(), high.ravel(), len(self.jumps))
        return ranges.sums(self.jumps).reshape(low.shape)

    def shortfall(self, stratum: int, times: Floats) -> Floats:
        """Return how far the mean of the steps at a time lies below the last of them."""
        own = slice(self.bounds[stratum], self.bounds[stratum + 1])
        ranks, firsts, sizes = np.unique(self.rank[own], return_index=True, return_counts=True)
        if not (sizes > 1).any():
            return np.zeros(len(times))
        jumps = np.diff(self.values[own], prepend=0.0) if self.jumps is None else self.jumps[own]
        missed = np.add.reduceat(jumps * (np.arange(len(jumps)) - firsts.repeat(sizes)), firsts)
        rank = last_at_or_before(self.times, times)
        place = np.minimum(np.searchsorted(ranks, rank), len(ranks) - 1)
        tied = (ranks[place] == rank) & (last_before(self.times, times) < rank)
        return np.asarray(tied * (missed / sizes)[place])

    def rate(self, stratum: int, times: Floats) -> Floats:
        raise NotImplementedError(
            "The baseline is a step function, so it has no hazard rate. Use "
            "predict_cumulative_hazard, or fit with baseline_estimation_method='spline'."
        )

    def rise(self, stratum: int, times: Floats) -> Floats:
        return self.between(stratum, np.append(-1.0, times[:-1]), times)

    def inverse(self, stratum: int, values: Floats) -> Floats:
        times, own = self.steps(stratum)
        return np.append(times, np.inf)[np.searchsorted(own, values * (1.0 - 1e-12))]

    @cached_property
    def _endless(self) -> Ints:
        return np.flatnonzero(np.isinf(self.values))

    def sensitivity(self, stratum: int, times: Floats) -> Sensitivity:
        step = self._step_at(stratum, times)
        step = step - np.isin(step, self._endless)
        value = np.where(step >= self.bounds[stratum], self.values[step], 0.0)
        slot = step - np.searchsorted(self._endless, step)
        return Sensitivity(value, slot, np.ones((len(times), 1)))

    def quadrature(self, stratum: int, ends: Floats) -> tuple[Floats, Floats]:
        times = self.steps(stratum)[0]
        edges = np.unique(np.concatenate([[0.0], times[times < ends.max()], ends]))
        return edges[:-1], np.diff(edges)

    def with_density(self, margin: Margin, *, grouped: bool) -> Baseline:
        steps = self.times, self.rank, self.bounds, self.values
        return _Joined(*steps, margin, grouped, origins=self.origins)


@dataclass(frozen=True)
class _Joined(Steps):
    """A piecewise linear cumulative hazard, through a few of the steps or through all."""

    margin: Margin
    every_step: bool

    def _knots(self, stratum: int) -> tuple[Floats, Floats]:
        """Return times and cumulative hazards, from the origin on. Only the data set the times."""
        times, values = self.steps(stratum)
        times, hazard = times[np.isfinite(values)], self.margin.hazard(values[np.isfinite(values)])
        if not len(times):
            # A stratum with no events gets half of the smallest first step of any other.
            times, hazard = self.times[-1:], self.margin.hazard(self.values.min(keepdims=True)) / 2
        elif not self.every_step:
            pieces = int(np.ceil(2.0 * len(times) ** (1 / 3)))
            chosen = np.unique(np.ceil(np.arange(1, pieces + 1) * len(times) / pieces).astype(int))
            times, hazard = times[chosen - 1], hazard[chosen - 1]
        origin = 0.0 if times[0] > 0 else -(times[1] if len(times) > 1 else 1.0)
        if self.origins is not None and 0 < self.origins[stratum] < times[0]:
            origin = self.origins[stratum]
        return np.append(origin, times), np.append(0.0, hazard)

    def _curve(self, stratum: int, times: Floats) -> tuple[Floats, Floats]:
        """Return Lambda and the hazard, which falls off as 1 / t after the last knot."""
        knots, hazard = self._knots(stratum)
        piece = np.clip(np.searchsorted(knots, times) - 1, 0, len(knots) - 2)
        rate = (np.diff(hazard) / np.diff(knots))[piece]
        beyond = np.maximum(times - knots[-1], 0.0) * rate
        total = np.where(times < 0, 0.0, np.interp(times, knots, hazard) + np.log1p(beyond))
        return self.margin.exposure(total), rate / (1.0 + beyond)

    def at(self, stratum: int, times: Floats) -> Floats:
        return self._curve(stratum, times)[0]

    def rate(self, stratum: int, times: Floats) -> Floats:
        values, hazard = self._curve(stratum, times)
        return np.asarray(hazard / np.exp(self.margin.log_slope(values)))
