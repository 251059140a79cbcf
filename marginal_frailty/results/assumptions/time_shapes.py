"""The shapes in time that a coefficient may take in the plots of the model checks."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.model.baseline.step_basis import StepBasis
from marginal_frailty.model.baseline.step_jumps import JumpReading

_POINTS = 100
_FEWEST_SHAPES, _MOST_SHAPES = 2, 6
_EARLY = 0.01
_NUDGE = 1e-6  # of a time, for a difference quotient


@dataclass(frozen=True)
class Shapes:
    """Some ways for a coefficient to change with time."""

    directions: Floats  # (shapes, baseline parameters), each to be multiplied by the covariate
    times: Floats
    values: Floats  # (shapes, times) the change of the log ratio
    stratum: int | None  # the one that the values are for, if they differ between strata


def _row_counts(analysis: Analysis) -> Floats:
    objective = analysis.problem.objective
    return np.broadcast_to(analysis.cluster_counts, objective.n_clusters)[objective.cluster]


def trends(analysis: Analysis) -> tuple[Floats, Floats, Floats]:
    """Return the baseline's own `Basis.trends`, which are changes of the log cumulative ratio."""
    basis, parameters = analysis.problem.objective.basis, analysis.evaluation.parameters
    return basis.trends(parameters.baseline, _row_counts(analysis))


def shapes_of(analysis: Analysis) -> Shapes:
    """Return shapes for the ratio that the margin names.

    An odds ratio compares what has accumulated by each time. A hazard ratio compares rates.
    """
    basis, of_rates = analysis.problem.objective.basis, analysis.model.margin.quantity == "hazard"
    if not isinstance(basis, StepBasis):
        return _polynomials_in_clock(analysis, of_rates=of_rates)
    if of_rates:
        return _splines_of_jumps(analysis, basis)
    return Shapes(*trends(analysis), int(np.diff(basis.grid.bounds).argmax()))


def _count_for_rates(analysis: Analysis) -> int:
    """Return how many shapes a hazard ratio gets. More events can show more detail."""
    n_events = _row_counts(analysis) @ (analysis.problem.objective.event_weight > 0)
    return int(np.clip(n_events**0.25 - 1, _FEWEST_SHAPES, _MOST_SHAPES))


def _polynomials_in_clock(analysis: Analysis, *, of_rates: bool) -> Shapes:
    """Move the parameters of a smooth baseline, in no more ways than it has."""
    rows, baseline = analysis.observations, analysis.model.baseline
    size = analysis.problem.objective.basis.block_size
    (clock, _), times, _ = trends(analysis)
    degree = min(_count_for_rates(analysis) if of_rates else _FEWEST_SHAPES, size - 1)
    directions = legvander(2.0 * clock, degree).T[1:]
    stratum = int(np.bincount(rows.stratum, rows.events * rows.row_weights).argmax())
    own = directions.reshape(degree, -1, size)[:, stratum]
    # Before nearly all the events, a spline in log time only extrapolates.
    cumulative = baseline.at(stratum, times)
    times = times[cumulative > _EARLY * np.median(cumulative)]
    now = baseline.sensitivity(stratum, times)
    values = own @ now.slopes.T
    if of_rates:
        # If log Lambda changes by g, its log rate changes by g + dg / d log Lambda.
        later = baseline.sensitivity(stratum, times * (1.0 + _NUDGE))
        rise = np.log(later.value / now.value)
        values += (own @ later.slopes.T - values) / np.where(rise > 0, rise, np.nan)
    return Shapes(directions, times, values, stratum)


def _splines_of_jumps(analysis: Analysis, basis: StepBasis) -> Shapes:
    """Let the log jumps of every stratum follow one natural spline in the events' rank."""
    grid, gaps = basis.grid, analysis.evaluation.parameters.baseline
    ranks, place = np.unique(grid.rank, return_inverse=True)
    events = sum_by(place, grid.events, len(ranks))
    share = (np.cumsum(events) - events / 2.0) / events.sum()
    knots = share[_spread(share, _count_for_rates(analysis) + 1)]
    # The first knot's spline is left out, since the coefficient itself supplies a constant.
    values = CubicSpline(knots, np.eye(len(knots))[1:], axis=1, bc_type="natural")(share)
    directions = values[:, place]
    if not isinstance(analysis.evaluation.reading, JumpReading):
        # The parameters are then log Lambda, which moves by the mean change of its jumps so far.
        jumps = np.exp(basis.log_jumps(gaps))
        directions = np.array([grid.accumulate(jumps * x) for x in directions])
        directions /= grid.accumulate(jumps)
    shown = _spread(share, _POINTS)
    return Shapes(directions, basis.times[ranks[shown]], values[:, shown], None)


def _spread(share: Floats, count: int) -> Ints:
    """Return the positions nearest to some even points between the first share and the last."""
    places = np.interp(np.linspace(share[0], share[-1], count), share, np.arange(len(share)))
    return np.unique(places.round().astype(np.intp))
