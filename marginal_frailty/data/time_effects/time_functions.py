"""The functions of time by which a `tt` term multiplies its covariate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np
from scipy.interpolate import CubicSpline

from marginal_frailty.arrays import Floats, counted_quantiles
from marginal_frailty.data.outcomes.times import last_before

# The spline is straight beyond these quantiles, so that a few extreme events cannot bend it.
_OUTER_KNOTS = 0.05, 0.95


class TimeFunction(ABC):
    """One or more functions of time, each of which gets a coefficient."""

    is_smooth: ClassVar[bool] = True
    takes_logs: ClassVar[bool] = False

    @property
    def suffixes(self) -> list[str]:
        """What tells the coefficients' names apart."""
        return [""]

    @property
    def jumps(self) -> list[float]:
        """The times just after which it jumps."""
        return []

    @abstractmethod
    def at(self, times: Floats) -> Floats:
        """Return the values, as (functions, times)."""

    def suited_to(self, events: Floats, counts: Floats) -> Self:
        """Adapt to the rising times of the ``events``, or say why they do not suit."""
        if self.takes_logs and events[0] == 0:
            raise ValueError(
                "it takes the logarithm of time, but there is an event at time 0. Give those "
                "events a small positive time, or use 'linear' or a list of breaks"
            )
        return self


@dataclass(frozen=True)
class Linear(TimeFunction):
    """Time itself."""

    def at(self, times: Floats) -> Floats:
        return times[None]


@dataclass(frozen=True)
class Log(TimeFunction):
    """The logarithm of time."""

    takes_logs = True

    def at(self, times: Floats) -> Floats:
        return np.log(times)[None]


@dataclass(frozen=True)
class Breaks(TimeFunction):
    """An indicator of each period but the first. A period includes its end."""

    times: list[float]

    is_smooth = False

    @property
    def _periods(self) -> list[str]:
        ends = [f"{time:.10g}" for time in self.times]
        inner = [f"({start}, {stop}]" for start, stop in pairwise(ends)]
        return [f"[0, {ends[0]}]", *inner, f"({ends[-1]}, inf)"]

    @property
    def suffixes(self) -> list[str]:
        return [f"[{period}]" for period in self._periods[1:]]

    @property
    def jumps(self) -> list[float]:
        return self.times

    def at(self, times: Floats) -> Floats:
        period = last_before(np.array([-1.0, *self.times]), times)
        return np.asarray(period == np.arange(1, len(self.times) + 1)[:, None], dtype=np.float64)

    def suited_to(self, events: Floats, counts: Floats) -> Self:
        later = self.at(events)
        if not later[-1].any():
            raise ValueError(
                f"its break at {self.times[-1]:g} is not before the last event, at {events[-1]:g}. "
                "Drop that break, or check its unit"
            )
        if not (seen := np.append(not later[:, 0].any(), later.any(axis=1))).all():
            raise ValueError(
                f"the period {self._periods[seen.argmin()]} has no events, so the effect in it "
                "cannot be estimated. Drop a break, or move it"
            )
        return self


@dataclass(frozen=True)
class LogSpline(TimeFunction):
    """A natural cubic spline in the logarithm of time.

    Each function is 1 at one knot and 0 at the others, and the first knot has none. A coefficient
    is thus the change in the effect from the first knot to its own.
    """

    df: int
    knots: list[float] = field(default_factory=list)

    takes_logs = True

    @property
    def suffixes(self) -> list[str]:
        return [f"[{number + 1}]" for number in range(self.df)]

    def at(self, times: Floats) -> Floats:
        knots, logs = np.log(self.knots), np.log(times)
        spline = CubicSpline(knots, np.eye(len(knots))[1:], axis=1, bc_type="natural")
        inside = np.clip(logs, knots[0], knots[-1])
        return np.asarray(spline(inside) + spline(inside, 1) * (logs - inside))

    def suited_to(self, events: Floats, counts: Floats) -> Self:
        super().suited_to(events, counts)
        knots = counted_quantiles(events, counts, np.linspace(*_OUTER_KNOTS, self.df + 1))
        if (np.diff(knots) <= 1e-10 * knots[1:]).any() or len(np.unique(events)) <= self.df:
            raise ValueError(
                f"the events have too few different times for {self.df + 1} knots. Lower df, or "
                "use 'log' or a list of breaks"
            )
        return replace(self, knots=knots.tolist())


@dataclass(frozen=True)
class TimeTerm:
    """A term with `tt`. Each column of its covariate has a coefficient for each function."""

    label: str
    function: TimeFunction
    first: int  # the position of its first coefficient
    n_columns: int

    @property
    def coefficients(self) -> slice:
        return slice(self.first, self.first + self.n_columns * len(self.function.suffixes))

    def at(self, times: Floats) -> Floats:
        """Return what multiplies each coefficient's covariate, as (coefficients, times)."""
        return np.tile(self.function.at(times), (self.n_columns, 1))


def multipliers(terms: list[TimeTerm], n_coefficients: int, times: Floats) -> Floats:
    """Return what multiplies every covariate, as (p, times). It is 1 for a constant effect."""
    table = np.ones((n_coefficients, len(times)))
    for term in terms:
        table[term.coefficients] = term.at(times)
    return table
