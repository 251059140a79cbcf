"""What a smooth baseline with a few parameters must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from marginal_frailty.arrays import Floats


@dataclass(frozen=True)
class LogTerms:
    """A logarithm at m times, and its derivatives in the q parameters.

    Each Hessian is ``diag(diagonal) - root root'``, and None stands for zeros.
    """

    value: Floats  # (m,)
    slopes: Floats  # (q, m)
    diagonal: Floats | None = None
    root: Floats | None = None


# Takes the parameters as (q, m), or as (q, 1) for all times alike.
Evaluator = Callable[[Floats], LogTerms]


class NamedParameters(NamedTuple):
    """The positive numbers by which papers report a baseline."""

    names: list[str]
    logs: Floats
    slopes: Floats  # (names, q) of the logs, in the shape's own parameters


class Undetermined(ValueError):
    """The data cannot determine the parameters of these shapes."""


class Shapes(ABC):
    """The shape of every stratum. All have the same number of parameters."""

    @abstractmethod
    def in_stratum(self, stratum: int) -> "Shape":
        """Return one of them."""


@dataclass(frozen=True, repr=False)
class ByStratum(Shapes):
    """Shapes that differ from one stratum to the next."""

    shapes: "list[Shape]"

    def __repr__(self) -> str:
        return f"{self.shapes[0]!r} (first stratum)"

    def in_stratum(self, stratum: int) -> "Shape":
        return self.shapes[stratum]


class Shape(Shapes):
    """One stratum's Lambda. Adding one number to all its parameters multiplies it."""

    origin: float  # the time from which Lambda rises
    starts_at_entry: ClassVar[bool] = True  # or else at time 0, however late the first entry

    def in_stratum(self, stratum: int) -> "Shape":
        return self

    @property
    @abstractmethod
    def anchors(self) -> Floats:
        """A time that each parameter stands for."""

    @property
    @abstractmethod
    def breaks(self) -> Floats:
        """The times at which the formula changes."""

    @property
    @abstractmethod
    def from_zero(self) -> "Shape":
        """The same in the time since the origin, which keeps the digits of times just after it."""

    @abstractmethod
    def log_cumulative(self, times: Floats) -> Evaluator:
        """Prepare to evaluate ``log Lambda``, which is minus infinity up to the origin."""

    @abstractmethod
    def log_jump(self, lower: Floats, upper: Floats) -> Evaluator:
        """Prepare to evaluate the log of Lambda's rise or, where the ends meet, its derivative."""

    @abstractmethod
    def inverse(self, parameters: Floats, values: Floats) -> Floats:
        """Return the times at which Lambda has these values."""

    @abstractmethod
    def of_unit_rate(self) -> Floats:
        """Return the parameters of ``Lambda(t) = t - origin``."""

    @property
    def slopes(self) -> Floats:
        """Combinations of the parameters, as rows, that keep Lambda rising if they are positive."""
        return np.empty((0, len(self.anchors)))

    def named(self, parameters: Floats) -> NamedParameters | None:
        """Return the parameters as papers report them, if they mean anything one by one."""
        return None

    def time_spent(self, start: Floats, stop: Floats) -> Floats | None:
        """Return how long each row spends at each parameter's own rate, if it has one: (q, n)."""
        return None

    @property
    def _start(self) -> str:
        return f", from {self.origin:.4g}" if self.origin else ""

    @abstractmethod
    def fault(self, lower: Floats, upper: Floats) -> str:
        """Say why a stratum with events in these intervals cannot be fitted, if it cannot."""

    @abstractmethod
    def advice(self, parameter: int) -> str:
        """Say what to do about a parameter that the data do not determine."""
