"""A population's mean incidence and time lost, and their contrasts, with errors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.competing.groups import Group, PeriodGroup, groups
from marginal_frailty.competing.increments import CompetingCauses, Increments
from marginal_frailty.competing.joint_sandwich import Errors, baseline_slopes, n_shifts, n_slopes
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.results.curves.period_table import SumSlopes
from marginal_frailty.results.standardization.effect_estimates import (
    Estimate,
    sample_influence,
    tabulate,
)
from marginal_frailty.threads import serial_blas

_TABLES = ["incidence", "time_lost", "difference", "risk_ratio", "time_lost_difference"]


@dataclass(frozen=True)
class _Totals:
    """The incidence so far in a first row, and the area under it in a second."""

    by_subject: Floats
    slopes: list[Floats]  # of the means, by cause

    def advance(self, length: float) -> None:
        """Add the area that the incidence so far builds up over a further ``length`` of time."""
        for each in (self.by_subject, *self.slopes):
            each[1] += length * each[0]


class _Share:
    """What one group adds to the totals."""

    def __init__(
        self, group: Group, competing: CompetingCauses, subjects: Sequence[Subjects], shares: Floats
    ) -> None:
        self.group, self.competing, own = group, competing, shares[group.rows]
        pairs = zip(competing.models, subjects, strict=True)
        z = [model.centred(each, group.rows) for model, each in pairs]
        sums = group.kinds.to_kinds(np.vstack([np.ones(len(own)), *z]) * own)
        # The kinds' weights, and by cause those times their centred covariates.
        self.weights = sums[0]
        self.covariates = np.split(sums[1:], np.cumsum([len(each) for each in z]))

    def add(self, totals: _Totals, analyses: Sequence[Analysis], ends: Floats) -> None:
        """Add the events between two times."""
        group, competing, (first, last) = self.group, self.competing, self.group.grid.places(ends)
        grid = group.grid.between(first, last)
        worth = np.array([np.ones(len(grid)), ends[1] - grid.moments])
        by_kind = np.empty((2, len(self.weights)))
        in_ratio = np.empty((len(analyses), *by_kind.shape))
        in_point = np.zeros((len(analyses), 2, len(grid) + 1))
        for kinds in group.blocks(len(grid)):
            u = group.scaled_baselines(first, last, kinds)
            steps = Increments(competing, grid, competing.hazards(u))
            (at_start, at_end), to_log_u = steps.slopes(), competing.hazard_slopes(u)
            at_start *= to_log_u[:, :-1]
            at_end *= to_log_u[:, 1:]
            by_kind[:, kinds] = worth @ steps.values
            in_ratio[..., kinds] = worth @ (at_start + at_end)
            in_point[..., :-1] += worth * (at_start @ self.weights[kinds])[:, None]
            in_point[..., 1:] += worth * (at_end @ self.weights[kinds])[:, None]
        totals.by_subject[:, group.rows] += group.kinds.to_rows(by_kind)
        for cause, (analysis, slopes) in enumerate(zip(analyses, totals.slopes, strict=True)):
            model, stratum = analysis.model, group.strata[cause]
            slopes[:, : len(model.coef)] += in_ratio[cause] @ self.covariates[cause].T
            slopes[:, len(model.coef) + stratum] += in_ratio[cause] @ self.weights
            reading = baseline_slopes(analysis, stratum, grid.read_by(model))
            for row, own in zip(slopes[:, n_shifts(model) :], in_point[cause], strict=True):
                np.add.at(row, reading.col, own[reading.row] * reading.data)


class _PeriodShare:
    """What one group adds to the totals, where an effect changes with time."""

    def __init__(self, group: PeriodGroup, competing: CompetingCauses, shares: Floats) -> None:
        self.group, self.competing, self.shares = group, competing, shares[group.rows]

    def add(self, totals: _Totals, analyses: Sequence[Analysis], ends: Floats) -> None:
        """Add the events between two times."""
        group, competing, (first, last) = self.group, self.competing, self.group.grid.places(ends)
        grid, points = group.grid.between(first, last), slice(first, last + 1)
        worth = np.array([np.ones(len(grid)), ends[1] - grid.moments])
        sizes = [each.problem.objective.basis.size for each in analyses]
        sums = [[SumSlopes(*each) for _ in worth] for each in zip(group.tables, sizes, strict=True)]
        in_lambda = np.zeros((len(analyses), 2, len(grid) + 1))
        for some in group.blocks(len(grid)):
            u = group.scaled_baselines(first, last, some)
            steps = Increments(competing, grid, competing.hazards(u))
            totals.by_subject[:, group.rows[some]] += worth @ steps.values
            at_start, at_end = steps.slopes()
            to_u = competing.hazard_slopes(u) / np.where(u > 0, u, 1.0) * self.shares[some]
            for cause, row in np.ndindex(len(analyses), 2):
                in_hazard, (period, gain) = np.zeros(u.shape[1:]), group.points[cause]
                in_hazard[:-1] = worth[row, :, None] * at_start[cause]
                in_hazard[1:] += worth[row, :, None] * at_end[cause]
                in_lambda[cause, row] += sums[cause][row].add(
                    period[points], gain[points], in_hazard * to_u[cause], some
                )
        for cause, row in np.ndindex(len(analyses), 2):
            model, slopes = analyses[cause].model, totals.slopes[cause][row]
            sums[cause][row].read_at(grid.read_by(model), in_lambda[cause, row])
            in_coef, in_level, in_baseline = sums[cause][row].totals()
            slopes[: len(in_coef)] += in_coef
            slopes[len(in_coef) + group.strata[cause]] += in_level
            slopes[n_shifts(model) :] += in_baseline


def _estimates(
    parts: Sequence[_Share | _PeriodShare],
    errors: Errors,
    shares: Floats,
    times: Floats,
    *,
    sampled: bool,
) -> Iterator[list[Estimate]]:
    """Yield the mean incidence and time lost at increasing times."""
    analyses = errors.analyses
    totals = _Totals(np.zeros((2, len(shares))), [np.zeros((2, n_slopes(x))) for x in analyses])
    for start, stop in pairwise([-1.0, *times]):
        totals.advance(stop - start)
        for part in parts:
            part.add(totals, analyses, np.array([start, stop]))
        values, (shifts, left, right) = totals.by_subject @ shares, errors.linearise(totals.slopes)
        if sampled:
            deviations = totals.by_subject - values[:, None]
            moves = [sample_influence(analyses[0], shares, each) for each in deviations]
            left, right = np.hstack([left, moves]), np.hstack([right, moves])
        yield list(map(Estimate, values, shifts, left, right))


def _describe(errors: Errors, estimate: Estimate) -> tuple[float, float]:
    se, df = errors.describe(estimate.slopes[None], estimate.left[None], estimate.right[None])
    return se[0], df[0]


@serial_blas
def standardize(
    competing: CompetingCauses,
    errors: Errors,
    populations: Iterable[Sequence[Subjects]],
    weights: Floats,
    times: Floats,
    alpha: float,
    *,
    sampled: bool,
) -> dict[str, Floats]:
    """Return each table as (values, times, columns). Each population is read by every model."""
    shares, streams = weights / weights.sum(), []
    for subjects in populations:
        found = groups(competing, subjects, times, averaged=True)
        parts = [
            _PeriodShare(group, competing, shares)
            if isinstance(group, PeriodGroup)
            else _Share(group, competing, subjects, shares)
            for group in found
        ]
        streams.append(_estimates(parts, errors, shares, times, sampled=sampled))
    tables = tabulate(partial(_describe, errors), streams, times, alpha, of_survival=False)
    return dict(zip(_TABLES, tables, strict=True))
