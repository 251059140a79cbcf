"""The scaled baselines of many subjects who have the same periods, and slopes of their sums.

With `tt`, each subject has a partial hazard in each period. Without it there is one period.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.linear_predictor import ALL


def stratum_of(subjects: Subjects) -> Ints:
    """Return each subject's stratum."""
    return subjects.stratum[subjects.first_pieces]


@dataclass(frozen=True)
class PeriodTable:
    """Some members of one stratum, each of whom was given as one row."""

    model: FittedModel
    subjects: Subjects
    members: Ints
    stratum: int
    between: Callable[[Floats, Floats], Floats]  # what Lambda gains from one time to another

    @classmethod
    def of(cls, model: FittedModel, subjects: Subjects, members: Ints) -> "PeriodTable":
        stratum = int(subjects.stratum[subjects.first_pieces[members[0]]])
        return cls(model, subjects, members, stratum, partial(model.baseline.between, stratum))

    @classmethod
    def by_stratum(cls, model: FittedModel, subjects: Subjects) -> Iterator["PeriodTable"]:
        """Yield a table for each stratum that has any of the subjects."""
        return (cls.of(model, subjects, each) for each in rows_by_group(stratum_of(subjects)))

    @cached_property
    def starts(self) -> Floats:
        """When each period starts."""
        periods = self.model.schema.periods
        return np.append(-1.0, [] if periods is None else periods.cuts)

    @property
    def pieces(self) -> Ints:
        """The places of the members' covariates, one period after another."""
        count = len(self.starts)
        return np.asarray((self.members * count + np.arange(count)[:, None]).ravel())

    @cached_property
    def ratios(self) -> Floats:
        """The partial hazards, as (periods, members)."""
        return self.model.partial_hazard(self.subjects, self.pieces).reshape(len(self.starts), -1)

    @cached_property
    def whole_gains(self) -> Floats:
        """What Lambda gains in each period but the last."""
        return self.between(self.starts[:-1], self.starts[1:])

    @cached_property
    def before(self) -> Floats:
        """The u with which each period starts, as (periods, members)."""
        totals = np.zeros(self.ratios.shape)
        with np.errstate(over="ignore"):
            np.cumsum(self.ratios[:-1] * self.whole_gains[:, None], axis=0, out=totals[1:])
        return totals

    def locate(self, times: Floats) -> tuple[Ints, Floats]:
        """Return each time's period, and what Lambda has gained in it by then."""
        period = np.maximum(self.starts.searchsorted(times) - 1, 0)
        return period, self.between(self.starts[period], times)

    def scaled_baseline(self, period: Ints, gain: Floats, some: slice = ALL) -> Floats:
        """Return u at some points, as (points, members)."""
        with np.errstate(over="ignore"):
            return np.asarray(self.before[period, some] + self.ratios[period, some] * gain[:, None])


class SumSlopes:
    """Gathers the slopes of a sum over a table's members and over some points in time."""

    def __init__(self, table: PeriodTable, n_parameters: int) -> None:
        self.table, self._in_baseline = table, np.zeros(n_parameters)
        # By period and member: the slopes in u at the period's points, and those times the gains.
        self._in_u, self._in_ratio = np.zeros((2, *table.ratios.shape))

    def add(self, period: Ints, gain: Floats, in_u: Floats, some: slice = ALL) -> Floats:
        """Take in (points, members) slopes in u, at rising points. Return those in their Lambda."""
        firsts = np.flatnonzero(np.diff(period, prepend=-1))
        weighted = in_u * np.where(np.isinf(gain), 0.0, gain)[:, None]
        self._in_u[period[firsts], some] += np.add.reduceat(in_u, firsts)
        self._in_ratio[period[firsts], some] += np.add.reduceat(weighted, firsts)
        return np.asarray(np.einsum("pm,pm->p", in_u, self.table.ratios[period, some]))

    def read_at(self, times: Floats, in_lambda: Floats) -> None:
        """Take in the slopes that `add` returned, at the times where Lambda was read."""
        self._scatter(self._in_baseline, times, in_lambda)

    def _scatter(self, total: Floats, times: Floats, in_lambda: Floats) -> None:
        found = self.table.model.baseline.sensitivity(self.table.stratum, times)
        read, q = found.value > 0, found.slopes.shape[1]
        parameters = q * found.block[read, None] + np.arange(q)
        slopes = (found.slopes * (in_lambda * found.value)[:, None])[read]
        np.add.at(total, parameters.ravel(), slopes.ravel())

    def totals(self) -> tuple[Floats, float, Floats]:
        """Return the slopes in the coefficients, the log baseline's level, and its parameters."""
        table, ratios = self.table, self.table.ratios
        onward = np.cumsum(self._in_u[::-1], axis=0)[::-1]
        # A period's whole gain reaches the points of all later periods.
        passed = ratios[:-1] * onward[1:]
        in_predictor = ratios * self._in_ratio
        in_predictor[:-1] += (
            passed * np.where(np.isinf(table.whole_gains), 0.0, table.whole_gains)[:, None]
        )
        in_baseline = self._in_baseline.copy()
        at_cuts = passed.sum(axis=1) - np.einsum("km,km->k", ratios[1:], onward[1:])
        self._scatter(in_baseline, table.starts[1:], at_cuts)
        in_level = float(in_predictor.sum())
        in_coef = table.subjects.covariates[:, table.pieces] @ in_predictor.ravel()
        return in_coef - table.model.center * in_level, in_level, in_baseline
