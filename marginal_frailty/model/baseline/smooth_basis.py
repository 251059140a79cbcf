"""A smooth baseline in a fit. The parameters are those of its shape, stratum after stratum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from marginal_frailty.arrays import Bools, Floats, Ints, counted_median, rows_by_group, sum_by
from marginal_frailty.data.outcomes.times import last_at_or_before, rank_times
from marginal_frailty.messages import show
from marginal_frailty.model.baseline.base import Baseline, Basis, Curvature, Operator, Reading
from marginal_frailty.model.baseline.shape import Evaluator, LogTerms, Shape, Shapes, Undetermined
from marginal_frailty.model.baseline.smooth import Smooth
from marginal_frailty.model.baseline.step_grid import build_grid
from marginal_frailty.model.margin import Margin

# Lambda must rise. A steep quadratic penalty, the spring, acts on each of the shape's slopes that
# falls below this. It leaves alone any fit whose Lambda rises anyway.
_LEAST_SLOPE = 1e-4
_SPRING = 1e6  # for each event
_LONGEST_STEP = 5.0


@dataclass(frozen=True)
class _Times:
    """Some times, each in a stratum."""

    stratum: Ints
    n_strata: int
    evaluator: Evaluator

    def spread(self, x: Floats) -> Floats:
        """Give each time its stratum's block of ``x``."""
        blocks = x.reshape(self.n_strata, -1).T
        return blocks if self.n_strata == 1 else blocks[:, self.stratum]

    def push(self, slopes: Floats, x: Floats) -> Floats:
        return x @ slopes if self.n_strata == 1 else (slopes * self.spread(x)).sum(axis=0)

    def pull(self, slopes: Floats, y: Floats) -> Floats:
        """Return the (strata, q) sums of ``slopes * y``."""
        if self.n_strata == 1:
            return (slopes @ y)[None]
        return np.column_stack([sum_by(self.stratum, row * y, self.n_strata) for row in slopes])

    def curvature(self, terms: LogTerms, weight: Floats) -> Floats:
        """Return minus the Hessians, weighted and added up as (strata, q, q)."""
        q = len(terms.slopes)
        blocks = np.zeros((self.n_strata, q, q))
        for index, row in enumerate([] if terms.root is None else terms.root):
            blocks[:, index] = self.pull(np.asarray(terms.root), row * weight)
        if terms.diagonal is not None:
            blocks[:, np.arange(q), np.arange(q)] -= self.pull(terms.diagonal, weight)
        return blocks

    def curvature_between(self, terms: LogTerms, x: Floats, y: Floats) -> Floats:
        """Return minus each Hessian between two directions."""
        result = np.zeros(len(terms.value))
        if terms.root is not None:
            result += self.push(terms.root, x) * self.push(terms.root, y)
        return result if terms.diagonal is None else result - self.push(terms.diagonal, x * y)


@dataclass(frozen=True)
class SmoothBasis(Basis):
    """A shape, read by rows at their exit, the start of their event's interval, and their entry."""

    shape: Shapes
    at: Floats  # (k, n) those times, negative where there is none
    lower: Floats  # (n,) the start of each event's interval, or its exact time
    has_entry: bool
    stratum: Ints
    n_strata: int
    event_weight: Floats
    seen: Floats  # the times in the data

    @cached_property
    def shapes(self) -> list[Shape]:
        return [self.shape.in_stratum(stratum) for stratum in range(self.n_strata)]

    @cached_property
    def slopes(self) -> Floats:
        """Those of the shapes, as (strata, slopes, q)."""
        return np.array([shape.slopes for shape in self.shapes])

    @cached_property
    def origins(self) -> Floats:
        return np.array([shape.origin for shape in self.shapes])

    @cached_property
    def _unit_rate(self) -> Floats:
        return np.array([shape.of_unit_rate() for shape in self.shapes])

    @cached_property
    def block_size(self) -> int:
        return len(self.shapes[0].anchors)

    @property
    def size(self) -> int:
        return self.n_strata * self.block_size

    @property
    def ever_at_risk(self) -> Bools:
        return np.asarray((self.at[0] > self.origins[self.stratum]) | (self.event_weight > 0))

    @cached_property
    def failed(self) -> Ints:
        return np.flatnonzero(self.event_weight)

    def _times(self, stratum: Ints, prepare: Callable[[Shape, Ints | slice], Evaluator]) -> _Times:
        """Have each stratum's shape prepare its own share of some times."""
        if isinstance(self.shape, Shape):
            return _Times(stratum, self.n_strata, prepare(self.shape, slice(None)))
        groups = rows_by_group(stratum)
        evaluators = [prepare(self.shapes[stratum[rows[0]]], rows) for rows in groups]
        back = np.argsort(np.concatenate(groups))

        def evaluate(parameters: Floats) -> LogTerms:
            found = [
                vars(evaluator(parameters[:, rows[:1]])).values()
                for evaluator, rows in zip(evaluators, groups, strict=True)
            ]
            joined: list[Any] = [
                None if parts[0] is None else np.concatenate(parts, axis=-1).take(back, axis=-1)
                for parts in zip(*found, strict=True)
            ]
            return LogTerms(*joined)

        return _Times(stratum, self.n_strata, evaluate)

    @cached_property
    def points(self) -> _Times:
        at, stratum = self.at.ravel(), np.tile(self.stratum, len(self.at))
        return self._times(stratum, lambda shape, own: shape.log_cumulative(at[own]))

    @cached_property
    def jumps(self) -> _Times:
        lower, upper = self.lower[self.failed], self.at[0, self.failed]
        stratum = self.stratum[self.failed]
        return self._times(stratum, lambda shape, own: shape.log_jump(lower[own], upper[own]))

    @cached_property
    def events(self) -> Floats:
        return sum_by(self.stratum, self.event_weight, self.n_strata)

    def slack(self, parameters: Floats) -> Floats:
        """Return how far each of the shape's slopes is above the least, as (strata, slopes)."""
        blocks = parameters.reshape(self.n_strata, -1, 1)
        return (self.slopes @ blocks)[..., 0] - _LEAST_SLOPE

    def read(self, parameters: Floats) -> Reading:
        return SmoothReading(self, parameters)

    def check(self, strata_labels: list[Any]) -> None:
        if not self.events.all():
            raise Undetermined(
                f"{_place(strata_labels[int(self.events.argmin())])}: it has no events. Merge it "
                "with another, or drop its rows."
            )
        groups = [self.failed[own] for own in rows_by_group(self.stratum[self.failed])]
        for shape, rows, label in zip(self.shapes, groups, strata_labels, strict=True):
            if fault := shape.fault(self.lower[rows], self.at[0, rows]):
                raise Undetermined(f"{_place(label)}: {fault}")
        # The times seen must tell the parameters apart.
        with np.errstate(all="ignore"):
            reading = SmoothReading(self, self._unit_rate.ravel())
        gram = np.zeros((self.n_strata, self.block_size, self.block_size))
        for times, terms in [(self.points, reading.points), (self.jumps, reading.jumps)]:
            slopes = terms.slopes / np.maximum(np.abs(terms.slopes).max(axis=0), 1e-300)
            gram += times.curvature(
                LogTerms(terms.value, slopes, root=slopes), np.ones(len(terms.value))
            )
        values, axes = np.linalg.eigh(gram)
        if (flat := values[:, 0] < 1e-13 * values[:, -1]).any():
            index = int(flat.argmax())
            advice = self.shapes[index].advice(int(np.abs(axes[index, :, 0]).argmax()))
            raise Undetermined(f"{_place(strata_labels[index])}: {advice}")

    def spread_at_risk(self, covariates: Floats) -> Floats | None:
        if not self.has_entry:
            return None
        spent = np.empty((self.block_size, len(self.stratum)))
        for own in rows_by_group(self.stratum):
            shape = self.shapes[self.stratum[own[0]]]
            if (found := shape.time_spent(self.at[-1, own], self.at[0, own])) is None:
                return None
            spent[:, own] = found
        rows = _Times(self.stratum, self.n_strata, self.jumps.evaluator)
        spent /= rows.spread(rows.pull(spent, np.ones(len(self.stratum))))
        means = np.array([rows.pull(spent, row).ravel() for row in covariates])
        squares = (covariates * spent.sum(axis=0)) @ covariates.T
        return np.asarray((squares - means @ means.T) / self.size)

    def start(self, margin: Margin, weights: Floats) -> Floats:
        """Return a constant rate."""
        ends = np.where(self.event_weight > 0, (self.lower + self.at[0]) / 2.0, self.at[0])
        spent = ends - np.maximum(self.at[-1], 0.0) * self.has_entry
        rate = self.events / sum_by(self.stratum, weights * spent, self.n_strata)
        rate = np.minimum(rate, 30.0 / (self.seen.max() - self.origins))
        return np.asarray((np.log(rate)[:, None] + self._unit_rate).ravel())

    def start_from(self, pilot: Baseline, shift: float, slopes: Operator) -> Floats:
        return self.parameters_of(pilot) + shift

    def move(self, parameters: Floats, step: Floats) -> Floats:
        return parameters + step

    def longest_step(self, parameters: Floats, step: Floats) -> float:
        """Stop where another slope first falls low enough to be penalised."""
        slack = self.slack(parameters)
        fall = slack - self.slack(parameters + step)
        blocks = (slack >= 0) & (fall > slack + 1e-9)
        longest = _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        return float(((slack[blocks] + 1e-9) / fall[blocks]).min(initial=longest))

    def explain_runoff(self, step: Floats, strata_labels: list[Any]) -> str:
        stratum, parameter = divmod(int(np.abs(step).argmax()), self.block_size)
        return f"{_place(strata_labels[stratum])}: {self.shapes[stratum].advice(parameter)}"

    def baseline(self, parameters: Floats) -> Baseline:
        return Smooth(rank_times(self.seen)[0], self.shape, parameters.reshape(self.n_strata, -1))

    def parameters_of(self, baseline: Baseline) -> Floats:
        assert isinstance(baseline, Smooth)
        return baseline.parameters.ravel()

    def trends(self, parameters: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """Use a quadratic in the baseline's failure probability, at each parameter's anchor."""
        if self.block_size == 1:
            raise ValueError("Non-proportionality cannot be tested with a baseline of one piece.")
        curve, failed = self.baseline(parameters), self.failed
        middle = counted_median(
            curve.by_row(self.stratum[failed], self.at[0, failed]), counts[failed]
        )
        values = np.array([curve.at(x, shape.anchors) for x, shape in enumerate(self.shapes)])
        clock, stratum = expit(np.log(values / middle)) - 0.5, int(self.events.argmax())
        directions, times = np.array([clock, clock**2]), curve.event_times
        interactions = directions[:, stratum] @ curve.sensitivity(stratum, times).slopes.T
        return directions.reshape(2, -1), times, interactions

    def expected_at_events(self, values: Floats, risk: Floats) -> Floats:
        times, rank = rank_times(self.at[0])
        ranks = [rank, *(last_at_or_before(times, at) for at in self.at[1:])]
        grid, slots = build_grid(ranks, self.stratum, self.n_strata, self.event_weight)
        means = grid.at_risk(np.array(slots), risk * values) / grid.at_risk(np.array(slots), risk)
        return np.asarray(np.append(means, 0.0)[slots[0]])


def _place(label: Any) -> str:
    return "The baseline cannot be fitted" + f" in stratum {show(label)}" * (label is not None)


class SmoothReading(Reading):
    """The shape at given parameters."""

    def __init__(self, basis: SmoothBasis, parameters: Floats) -> None:
        self.basis = basis
        self.points, self.jumps = (
            x.evaluator(x.spread(parameters)) for x in (basis.points, basis.jumps)
        )
        self.weight = basis.event_weight[basis.failed]
        self.shortfall = np.maximum(-basis.slack(parameters), 0.0)
        self.stiffness = _SPRING * basis.events[:, None] * (self.shortfall > 0)
        self.value = float(
            self.weight @ self.jumps.value - (self.stiffness * self.shortfall**2).sum() / 2
        )
        if (self.shortfall > _LEAST_SLOPE).any():
            self.value = -np.inf

    def _by_row(self, by_event: Floats) -> Floats:
        values = np.zeros(len(self.basis.stratum))
        values[self.basis.failed] = by_event
        return values

    def log_cumulative(self) -> Floats:
        return self.points.value.reshape(self.basis.at.shape).copy()

    def log_jumps(self) -> Floats:
        return self._by_row(self.jumps.value)

    def gradient(self, event_weight: Floats | None = None) -> Floats:
        if event_weight is not None:
            return self.basis.jumps.pull(self.jumps.slopes, event_weight[self.basis.failed]).ravel()
        springs = ((self.stiffness * self.shortfall)[:, None] @ self.basis.slopes)[:, 0]
        return np.ravel(self.basis.jumps.pull(self.jumps.slopes, self.weight) + springs)

    def push(self, x: Floats) -> Floats:
        return self.basis.points.push(self.points.slopes, x).reshape(self.basis.at.shape)

    def push_jumps(self, x: Floats) -> Floats:
        return self._by_row(self.basis.jumps.push(self.jumps.slopes, x))

    def pull(self, y: Floats) -> Floats:
        return self.basis.points.pull(self.points.slopes, y.ravel()).ravel()

    def probes(self) -> Sequence[Floats]:
        return [row.reshape(self.basis.at.shape) for row in self.points.slopes]

    def curvature(self, slopes: Floats, event_weight: Floats | None = None) -> Curvature:
        basis, rows = self.basis, self.basis.slopes
        weight = self.weight if event_weight is None else event_weight[basis.failed]
        blocks = basis.jumps.curvature(self.jumps, weight)
        blocks += basis.points.curvature(self.points, slopes.ravel())
        if event_weight is None:
            blocks += (rows.swapaxes(1, 2) * self.stiffness[:, None]) @ rows
        return _Blocks(blocks)

    def row_curvature(self, slopes: Floats, x: Floats, y: Floats) -> Floats:
        basis = self.basis
        rows = self._by_row(self.weight * basis.jumps.curvature_between(self.jumps, x, y))
        by_point = basis.points.curvature_between(self.points, x, y).reshape(slopes.shape)
        return np.asarray(rows + (slopes * by_point).sum(axis=0))


@dataclass(frozen=True)
class _Blocks(Curvature):
    """A small matrix for each stratum."""

    blocks: Floats

    def multiply(self, x: Floats) -> Floats:
        return _apply(self.blocks, x)

    def preconditioner(self, probed: Floats) -> Operator:
        """Invert each stratum's block, with its eigenvalues made positive."""
        rest = probed.reshape(len(probed), len(self.blocks), -1).swapaxes(0, 1)
        total = np.nan_to_num(self.blocks + (rest + rest.swapaxes(1, 2)) / 2.0)
        scale = 1.0 / np.sqrt(np.maximum(np.abs(np.diagonal(total, axis1=1, axis2=2)), 1e-100))
        scales = scale[:, :, None] * scale[:, None]
        values, axes = np.linalg.eigh(total * scales)
        inverse = (axes / np.maximum(np.abs(values), 1e-14)[:, None]) @ axes.swapaxes(1, 2)
        return lambda rhs: _apply(inverse * scales, rhs)


def _apply(blocks: Floats, x: Floats) -> Floats:
    """Multiply along the last axis."""
    by_stratum = x.reshape(*x.shape[:-1], *blocks.shape[:2])
    return np.asarray(np.einsum("sab,...sb->...sa", blocks, by_stratum).reshape(x.shape))
