"""The step baseline in a fit, with ``s = log Lambda`` in each slot: an event time of a stratum.

The parameters are stored as differences of s, called gaps, except that a stratum's first slot holds
s itself. So the tiny jumps of a large sample keep all their digits. Derivatives and steps are in s,
unless its differences would cancel: then they are in the log jumps, as in `JumpReading`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.special import expit

from marginal_frailty.arrays import Bools, Floats, Ints, counted_median, offsets
from marginal_frailty.model.baseline.base import Baseline, Basis, Curvature, Operator, Reading
from marginal_frailty.model.baseline.spans import Spans, SpansFromEntry
from marginal_frailty.model.baseline.step_grid import Grid
from marginal_frailty.model.baseline.step_jumps import JumpReading
from marginal_frailty.model.baseline.steps import Steps
from marginal_frailty.model.margin import Margin

_LARGEST_LOG_CHANGE = 3.0
_LEAP = 10.0
_WIDE = 15.0  # a range of log u that ordinary data do not reach
_CURVE_POINTS = 100
_FEW_TIES = 1e-3  # events beyond one at each time, as a share: round-off alone makes some
# Without entries, Lambda times the risk set's sum stays below the number of events. By whatever
# factor it exceeds that, differences of Lambda and sums over risk sets lose precision.
_MOST_CANCELLATION = 100.0


@dataclass(frozen=True)
class StepBasis(Basis):
    """A jump at each event time of each stratum."""

    grid: Grid
    slots: Ints  # (k, n) the grid's cell at each point in time
    event_weight: Floats  # (n,)
    has_entry: bool  # whether the last point is the row's entry
    times: Floats
    last_rank: Ints  # by stratum, the time at which everyone left fails under grouped ties, or -1
    afresh: Bools | None = None  # the rows for which only Lambda's gain since their entry counts
    idle: Bools | None = None  # those of them that come after an event but span none
    origins: Floats | None = None  # under late entry, each stratum's first
    memoryless: bool = False  # whether the objective ignores all that came before a row's entry

    @property
    def size(self) -> int:
        return self.grid.size

    @property
    def ever_at_risk(self) -> Bools:
        ever_at_risk = self.slots[0] != self.grid.outside
        return np.asarray(ever_at_risk if self.idle is None else ever_at_risk | self.idle)

    @property
    def by_time(self) -> "StepBasis":
        """The basis with one jump at each event time."""
        return self

    def at_points(self, by_slot: Floats, before_events: float = 0.0) -> Floats:
        """Read a function of the slots at every point in time."""
        return self.grid.cells(by_slot, before_events).take(self.slots, mode="clip")

    def at_exits(self, by_slot: Floats) -> Floats:
        """Read a function of the slots at each row's exit."""
        return np.asarray(self.grid.cells(by_slot).take(self.slots[0], mode="clip"))

    def at_risk(self, values: Floats) -> Floats:
        """Add up, for each slot, the ``values`` of the rows that have entered and not yet left."""
        leaving = self.grid.total(self.slots[0], values)
        if self.has_entry:
            leaving -= self.grid.total(self.slots[-1], values)
        return self.grid.accumulate(leaving, reverse=True)

    def spread_at_risk(self, covariates: Floats) -> Floats | None:
        if not self.has_entry:
            return None
        count = np.maximum(self.at_risk(np.ones(len(self.event_weight))), 1.0)
        passed = self.at_points(self.grid.accumulate(1.0 / count))
        means = np.array([self.at_risk(row) for row in covariates]) / count
        squares = (covariates * (passed[0] - passed[-1])) @ covariates.T
        return np.asarray((squares - means @ means.T) / self.size)

    @cached_property
    def exact_spans(self) -> Spans:
        """Sums that do not cancel, at several times the cost."""
        if self.afresh is None:
            return Spans(self.grid, self.slots)
        return SpansFromEntry.of(self.grid, self.slots, self.afresh)

    def _cancels(self, gaps: Floats) -> bool:
        if self.afresh is None:
            return False
        events = self.grid.events
        small = gaps * (_MOST_CANCELLATION * events.sum()) < events
        small[self.grid.firsts] = False
        return bool(small.any())

    def log_jumps(self, gaps: Floats) -> Floats:
        """Return the log jump in each slot."""
        rest = -np.expm1(-gaps)
        rest[self.grid.firsts] = 1.0
        return self.grid.accumulate(gaps) + np.log(rest)

    def read(self, parameters: Floats) -> Reading:
        if self._cancels(parameters):
            return JumpReading(self.exact_spans, self.log_jumps(parameters))
        return self._read_levels(parameters)

    def _read_levels(self, gaps: Floats) -> "StepReading":
        return StepReading(self, gaps)

    def start(self, margin: Margin, weights: Floats) -> Floats:
        """Return the Nelson-Aalen estimate."""
        grid = self.grid
        hazard = grid.events / np.maximum(self.at_risk(weights), grid.events)
        hazard *= min(1.0, 20.0 / grid.accumulate(hazard).max())
        with np.errstate(over="ignore"):
            while not margin.exposure(grid.accumulate(hazard).max()) < 1e9:
                hazard /= 2.0
        return self.gaps_from_jumps(grid.differences(margin.exposure(grid.accumulate(hazard))))

    def restart(self, parameters: Floats, predictor: Floats) -> Floats | None:
        """Return Breslow's estimate, if the linear predictor may vary widely over time."""
        if self.afresh is None:
            return None
        width = max(np.ptp(predictor), np.ptp(self.grid.accumulate(parameters)) - np.log(self.size))
        if width < _WIDE and not self._cancels(parameters):
            return None
        risk = np.zeros(self.slots.shape)
        risk[0] = np.exp(predictor)
        return self.gaps_from_jumps(self.grid.events / self.exact_spans.at_risk(risk))

    def cumulative_of(self, pilot: Steps) -> Floats:
        """Return another fit's Lambda in each slot, with its logarithm joined by straight lines."""
        grid, s = self.grid, np.full(self.size, np.nan)
        for stratum, own in enumerate(map(slice, grid.bounds[:-1], grid.bounds[1:])):
            times, values = pilot.steps(stratum)
            if (finite := np.isfinite(values)).any():
                s[own] = np.interp(
                    self.times[grid.rank[own]], times[finite], np.log(values[finite])
                )
        return np.asarray(np.exp(s))

    def start_from(self, pilot: Baseline, shift: float, slopes: Operator) -> Floats:
        """Turn the pilot's curve into these data's own jumps, by the update of equation (11)."""
        assert isinstance(pilot, Steps)
        grid, cumulative = self.grid, self.cumulative_of(pilot) * np.exp(shift)
        read = self.at_points(cumulative)
        risk = np.divide(slopes(read), read, out=read, where=read > 0)
        at_risk = -grid.at_risk(self.slots, risk)
        if self.has_entry:
            # Where few have entered, the pilot's error can outweigh them.
            at_risk = np.maximum(at_risk, grid.events / cumulative)
        return self.gaps_from_jumps(grid.events / at_risk)

    def gaps_from_jumps(self, jumps: Floats) -> Floats:
        """Return the parameters with these jumps, without cancellation."""
        before, firsts = np.roll(self.grid.accumulate(jumps), 1), self.grid.firsts
        gaps = np.log1p(jumps / before)
        gaps[firsts] = np.log(jumps[firsts])
        return gaps

    def move(self, parameters: Floats, step: Floats) -> Floats:
        """Take a step that keeps every jump positive.

        Each jump's ratio to the Lambda before it is multiplied by a factor. Where Newton's step for
        one jump alone is x times that ratio, the exact factor is 1 / (1 - x), and small steps use
        it. A huge jump does not: it may be running off to infinity together with a coefficient.
        """
        if self._cancels(parameters):
            with np.errstate(all="ignore"):
                return self.gaps_from_jumps(np.exp(self.log_jumps(parameters) + step))
        change, firsts = self.grid.differences(step), self.grid.firsts
        with np.errstate(all="ignore"):
            ratio = np.expm1(parameters)
            gaps = np.clip(change + change / ratio, -_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE)
            small = np.clip(gaps, -0.5, 0.5)
            small[ratio > _LEAP] = 0.0
            gaps -= small
            np.exp(gaps, out=gaps)
            gaps *= ratio
            gaps /= np.subtract(1.0, small, out=small)
            np.log1p(gaps, out=gaps)
        gaps[firsts] = parameters[firsts] + change[firsts]
        return np.asarray(gaps)

    def explain_runoff(self, step: Floats, strata_labels: list[Any]) -> str:
        return (
            "The baseline odds run off to infinity. With entry_col this happens when too few "
            "subjects are at risk early on; start the time scale later."
        )

    def baseline(self, parameters: Floats) -> Baseline:
        grid, ends = self.grid, self.last_rank >= 0
        places, s = grid.bounds[1:][ends], grid.accumulate(parameters)
        jumps = None
        if self._cancels(parameters):
            jumps = np.insert(np.exp(np.minimum(self.log_jumps(parameters), 700.0)), places, np.inf)
        return Steps(
            times=self.times,
            rank=np.insert(grid.rank, places, self.last_rank[ends]),
            bounds=grid.bounds + offsets(ends.astype(np.intp)),
            values=np.insert(np.exp(np.clip(s, -700.0, 700.0)), places, np.inf),
            jumps=jumps,
            origins=self.origins,
        )

    def parameters_of(self, baseline: Baseline) -> Floats:
        assert isinstance(baseline, Steps)
        finite = np.isfinite(baseline.values)
        s = np.log(baseline.values[finite])
        if len(s) != self.size:
            return s
        if baseline.jumps is None:
            return self.grid.differences(s)
        return self.gaps_from_jumps(baseline.jumps[finite])

    def trends(self, parameters: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """Use a quadratic in the clock: the baseline's failure probability, centred.

        The shapes are those of the stratum with most event times.
        """
        grid, s = self.grid, self.grid.accumulate(parameters)
        if self.by_time.size == len(grid.firsts):
            raise ValueError("Non-proportionality cannot be tested with a single event time.")
        # Centred on the median event, the clock keeps a useful range however rare events are.
        failed = self.event_weight > 0
        s -= counted_median(self.at_exits(s)[failed], counts[failed])
        clock = expit(s) - 0.5
        stratum = np.diff(grid.bounds).argmax()
        first, stop = grid.bounds[stratum : stratum + 2]
        ranks = grid.rank[np.linspace(first, stop - 1, _CURVE_POINTS).round().astype(np.intp)]
        slots = first + np.searchsorted(grid.rank[first:stop], np.unique(ranks), side="right") - 1
        directions = np.array([clock, clock**2])
        shapes = directions[:, slots]
        if self._cancels(parameters):
            # A log jump moves by the clock, plus the clock's step times Lambda over the jump.
            gaps = parameters.copy()
            gaps[grid.firsts] = np.inf
            before = expit(s - gaps)
            step = expit(s) * (1.0 - before) * np.exp(-gaps)
            directions += [step, step * (clock + before - 0.5)]
        return directions, self.times[grid.rank[slots]], shapes

    def expected_at_events(self, values: Floats, risk: Floats) -> Floats:
        at_risk = self.exact_spans.at_risk
        return self.at_exits(at_risk(risk * values) / at_risk(risk))

    def credited_to_events(self, values: Floats, risk: Floats) -> Floats:
        # With each event's own covariate, its jump would absorb the change of effect.
        return self.expected_at_events(values, risk)

    def tie_fraction(self, counts: Floats) -> float:
        basis, failing = self.by_time, counts * (self.event_weight > 0)
        if np.count_nonzero(failing) <= (1.0 + _FEW_TIES) * basis.size and failing.max() <= 1:
            return 0.0
        events = basis.grid.total(basis.slots[0], failing)
        shares = np.maximum(events - 1, 0) / np.maximum(basis.at_risk(counts) - 1, 1)
        return float(events @ shares / events.sum())


class StepReading(Reading):
    """The steps at given gaps."""

    def __init__(self, basis: StepBasis, gaps: Floats) -> None:
        self.basis, self.grid = basis, basis.grid
        self.s = self.grid.accumulate(gaps)
        self.history = 1.0 / np.expm1(gaps)  # Lambda just before each jump, over the jump
        self.history[self.grid.firsts] = 0.0
        self.value = float((self.grid.events * (self.s - np.log1p(self.history))).sum())

    @cached_property
    def looks_extreme(self) -> bool:  # type: ignore[override]
        """Whether one jump multiplies Lambda by 50."""
        return bool(self.history[self.history < 0.02].any())

    def log_cumulative(self) -> Floats:
        return self.basis.at_points(self.s, -np.inf)

    def log_jumps(self) -> Floats:
        return self.basis.at_exits(self.s - np.log1p(self.history))

    def _events(self, event_weight: Floats | None) -> Floats:
        if event_weight is None:
            return self.grid.events
        return self.grid.total(self.basis.slots[0], event_weight)

    def gradient(self, event_weight: Floats | None = None) -> Floats:
        events = self._events(event_weight)
        return events + _transposed_differences(events * self.history)

    def push(self, x: Floats) -> Floats:
        return self.basis.at_points(x)

    def push_jumps(self, x: Floats) -> Floats:
        return self.basis.at_exits(x + self.history * self.grid.differences(x))

    def pull(self, y: Floats) -> Floats:
        return self.grid.total(self.basis.slots, y)

    def probes(self) -> Sequence[Floats]:
        return [np.broadcast_to(1.0, self.basis.slots.shape)]

    def curvature(self, slopes: Floats, event_weight: Floats | None = None) -> Curvature:
        events = self._events(event_weight)
        return _Tridiagonal(self.grid, events * self.history * (1.0 + self.history))

    def row_curvature(self, slopes: Floats, x: Floats, y: Floats) -> Floats:
        gaps = self.grid.differences(x) * self.grid.differences(y)
        by_slot = self.history * (1.0 + self.history) * gaps
        return self.basis.event_weight * self.basis.at_exits(by_slot)


@dataclass(frozen=True)
class _Tridiagonal(Curvature):
    """The jumps tie each slot to the one before: T of equation (12)."""

    grid: Grid
    stiffness: Floats

    def multiply(self, x: Floats) -> Floats:
        return _transposed_differences(self.stiffness * self.grid.differences(x))

    def preconditioner(self, probed: Floats) -> Operator:
        """Add the rest's row sums to the diagonal, made positive definite if need be."""
        stiffness, row_sums = self.stiffness, probed[0]
        if len(stiffness) == 1:
            return lambda rhs: rhs / np.maximum(np.abs(row_sums), 1e-300)
        jumps = stiffness.copy()
        jumps[:-1] += stiffness[1:]
        diagonal, off_diagonal, failed = dpttrf(jumps + row_sums, -stiffness[1:])
        if failed:
            safe = jumps * (1.0 + 1e-14) + np.maximum(row_sums, 1e-12)
            diagonal, off_diagonal, _ = dpttrf(safe, -stiffness[1:])
        return lambda rhs: dpttrs(diagonal, off_diagonal, rhs.T)[0].T if rhs.size else rhs


def _transposed_differences(values: Floats) -> Floats:
    """Apply the transpose of `Grid.differences` to values that are zero in first slots."""
    result = values.copy()
    result[:-1] -= values[1:]
    return result
