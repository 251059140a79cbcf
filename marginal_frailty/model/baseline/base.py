"""What a kind of baseline must provide: to a fit, as a `Basis`, and afterwards as a `Baseline`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, rows_by_group
from marginal_frailty.model.margin import Margin

Operator = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Sensitivity:
    """How ``log Lambda`` at some times depends on the parameters, which come in equal blocks."""

    value: Floats  # (T,) Lambda; where that is infinite, its last finite value
    block: Ints  # (T,) the one block that each time reads
    slopes: Floats  # (T, q)

    def among(self, blocks: Ints) -> Floats:
        """Return the slopes in all the parameters of some blocks, as (T, blocks * q)."""
        reads = self.block[:, None] == blocks
        return np.asarray((reads[..., None] * self.slopes[:, None]).reshape(len(reads), -1))


class Baseline(ABC):
    """The fitted Lambda at the covariate means, in each stratum. It is 0 at negative times."""

    times: Floats  # the distinct times in the data
    drawstyle: ClassVar[str]

    @property
    @abstractmethod
    def event_times(self) -> Floats:
        """The default times for confidence intervals."""

    @property
    def n_parameters(self) -> int:
        """Those that count in an information criterion."""
        return 0

    @property
    def lasting_blocks(self) -> Ints:
        """The blocks of parameters whose covariance is small enough to store without the data."""
        return np.empty(0, dtype=np.intp)

    @abstractmethod
    def at(self, stratum: int, times: Floats) -> Floats:
        """Return Lambda."""

    def between(self, stratum: int, starts: Floats, stops: Floats) -> Floats:
        """Return what Lambda gains after each start, up to its stop. The two broadcast."""
        low, high = self.at(stratum, starts), self.at(stratum, stops)
        gains = np.zeros(np.broadcast(low, high).shape)
        return np.asarray(np.subtract(high, low, out=gains, where=high > low))

    def shortfall(self, stratum: int, times: Floats) -> Floats:
        """Return how far below Lambda an event at each time reads it, under Efron's rule."""
        return np.zeros(len(times))

    @abstractmethod
    def rate(self, stratum: int, times: Floats) -> Floats:
        """Return the derivative of Lambda."""

    def rise(self, stratum: int, times: Floats) -> Floats:
        """Return what lifelines calls the baseline hazard, at increasing times."""
        return self.rate(stratum, times)

    @abstractmethod
    def inverse(self, stratum: int, values: Floats) -> Floats:
        """Return the first time at which Lambda reaches each value, or infinity."""

    @abstractmethod
    def sensitivity(self, stratum: int, times: Floats) -> Sensitivity:
        """Return the slopes of ``log Lambda`` in the parameters."""

    @abstractmethod
    def quadrature(self, stratum: int, ends: Floats) -> tuple[Floats, Floats]:
        """Return increasing times and weights that integrate functions of Lambda from time 0.

        The nodes before any one of ``ends`` give the integral up to it.
        """

    def with_density(self, margin: Margin, *, grouped: bool) -> "Baseline":
        """Return a baseline under which an event at any time has a density."""
        return self

    def by_row(self, strata: Ints, times: Floats) -> Floats:
        """Return Lambda at each row's own stratum and time."""
        return in_strata(self.at, strata, times)


def in_strata(read: Callable[..., Floats], strata: Ints, *times: Floats) -> Floats:
    """Apply a method of a baseline at each row's own stratum and times."""
    values = np.empty(len(strata))
    for rows in rows_by_group(strata):
        values[rows] = read(strata[rows[0]], *(each[rows] for each in times))
    return values


class Curvature(ABC):
    """The baseline's own part of the negative Hessian."""

    @abstractmethod
    def multiply(self, x: Floats) -> Floats:
        """Return the product with a vector."""

    @abstractmethod
    def preconditioner(self, probed: Floats) -> Operator:
        """Return an approximate solver, along the last axis, for this part plus the rest.

        ``probed`` holds the rest's product with each of the reading's `probes`.
        """


class Reading(ABC):
    """The baseline at given parameters, evaluated at the k points in time of each of n rows.

    The `push` methods multiply by a Jacobian in the parameters, and the `pull` methods by its
    transpose.

    A row for which only Lambda's gain since its entry counts may read that gain, and 0 at entry. An
    event's jump is the rise of Lambda over its step or interval, or else its derivative.
    """

    value: float  # the weighted sum of the log jumps
    looks_extreme: bool = False  # as on the way to an infinite estimate

    @abstractmethod
    def log_cumulative(self) -> Floats:
        """Return ``log Lambda`` in a new (k, n) array."""

    @abstractmethod
    def log_jumps(self) -> Floats:
        """Return the log jump of each row, which means nothing for one without an event."""

    @abstractmethod
    def gradient(self, event_weight: Floats | None = None) -> Floats:
        """Return the gradient of `value`, or of the log jumps under other weights."""

    @abstractmethod
    def push(self, x: Floats) -> Floats:
        """Return the change of `log_cumulative` along ``x``."""

    @abstractmethod
    def push_jumps(self, x: Floats) -> Floats:
        """Return the change of `log_jumps` along ``x``."""

    @abstractmethod
    def pull(self, y: Floats) -> Floats:
        """Apply the transpose of `push`."""

    def push_parameters(self, x: Floats) -> Floats:
        """Return the change along ``x`` of the parameters that a `Sensitivity` refers to."""
        return x

    def pull_parameters(self, slopes: Floats) -> Floats:
        """Apply the transpose of `push_parameters`."""
        return slopes

    @abstractmethod
    def probes(self) -> Sequence[Floats]:
        """Return the changes of `log_cumulative` whose effect the preconditioner needs."""

    @abstractmethod
    def curvature(self, slopes: Floats, event_weight: Floats | None = None) -> Curvature:
        """Return minus the Hessian of the weighted log jumps plus ``slopes * log_cumulative``."""

    @abstractmethod
    def row_curvature(self, slopes: Floats, x: Floats, y: Floats) -> Floats:
        """Return each row's share of ``x' curvature y``."""


class Basis(ABC):
    """A family of baselines, laid out for the rows of a fit. Its parameters are on a log scale."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of parameters. Adding one number to all of them multiplies Lambda."""

    @property
    def block_size(self) -> int:
        """The number of parameters that Lambda reads at one time."""
        return 1

    def check(self, strata_labels: list[Any]) -> None:  # noqa: B027
        """Refuse data that cannot determine the parameters."""

    @property
    @abstractmethod
    def ever_at_risk(self) -> Bools:
        """The rows that are at risk at some time when the baseline rises."""

    def spread_at_risk(self, covariates: Floats) -> Floats | None:
        """Return the covariates' covariance among rows at risk together, if some enter late."""
        return None

    @abstractmethod
    def read(self, parameters: Floats) -> Reading:
        """Evaluate."""

    @abstractmethod
    def start(self, margin: Margin, weights: Floats) -> Floats:
        """Return rough parameters, which ignore the covariates."""

    def restart(self, parameters: Floats, predictor: Floats) -> Floats | None:
        """Return rough parameters for this linear predictor, if the given ones may be far off."""
        return None

    @abstractmethod
    def start_from(self, pilot: Baseline, shift: float, slopes: Operator) -> Floats:
        """Return starting values from ``pilot``, a subsample's baseline, times ``exp(shift)``.

        ``slopes`` takes Lambda at the rows' points, and gives the objective's slopes in its log.
        """

    @abstractmethod
    def move(self, parameters: Floats, step: Floats) -> Floats:
        """Take a step."""

    def longest_step(self, parameters: Floats, step: Floats) -> float:
        """Return how much of a step may be taken."""
        return 1.0

    @abstractmethod
    def explain_runoff(self, step: Floats, strata_labels: list[Any]) -> str:
        """Say why the parameters run off to infinity along ``step``, and what to do."""

    @abstractmethod
    def baseline(self, parameters: Floats) -> Baseline:
        """Return the curves that the parameters stand for."""

    @abstractmethod
    def parameters_of(self, baseline: Baseline) -> Floats:
        """Undo `baseline`."""

    @abstractmethod
    def trends(self, parameters: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """Return two directions in which to test for an effect that changes with time.

        Also returns some times, and the two shapes at those times. Each row stands for ``counts``
        subjects.
        """

    @abstractmethod
    def expected_at_events(self, values: Floats, risk: Floats) -> Floats:
        """Return, by row, the mean of ``values`` among those at (k, n) ``risk`` at its exit."""

    def credited_to_events(self, values: Floats, risk: Floats) -> Floats:
        """Return each event's covariate, as the test of non-proportionality counts it."""
        return values

    def tie_fraction(self, counts: Floats) -> float:
        """Return the mean share of the others at risk who fail at the same time as an event."""
        return 0.0
