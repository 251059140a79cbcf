"""The optimisation problem for some observations: standardised, sorted, on a grid of times."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.correlation.dependence import read_rho
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.times import last_at_or_before, rank_times
from marginal_frailty.likelihood.grid import build_grid
from marginal_frailty.likelihood.objective import Objective
from marginal_frailty.model.settings import Settings
from marginal_frailty.problem.layout import Layout, lay_out
from marginal_frailty.solvers.constraints import Constraints
from marginal_frailty.solvers.maximise import Controls


@dataclass(frozen=True)
class Problem:
    """An objective, and what is needed to express its solution in the user's terms."""

    objective: Objective
    constraints: Constraints
    controls: Controls
    layout: Layout
    times: Floats  # the distinct durations
    last_rank: Ints  # by stratum, the time at which everyone left fails under grouped ties, or -1
    center: Floats
    scale: Floats
    weight_scale: float  # weights are divided by their mean, so that tolerances mean the same
    fixed_rho: Floats | None


def build_problem(observations: Observations, settings: Settings, n_strata: int) -> Problem:
    """Set up the fit."""
    times, rank = rank_times(observations.durations)
    events, last_rank = observations.events, np.full(n_strata, -1)
    if settings.ties == "grouped":
        events, rank, last_rank = _drop_certain_failures(observations, rank, n_strata)
    if not events.any():
        raise ValueError(
            "With ties='grouped' these data say nothing: no subject is known to outlive an event."
            if observations.events.any()
            else "There are no events."
        )
    weights = observations.row_weights
    weight_scale = float(weights.mean())
    layout = lay_out(observations, settings, events, weights / weight_scale)
    order = layout.order

    ranks = [rank[order]]
    if observations.truncated:
        assert observations.entries is not None
        entries = observations.entries[order]
        ranks.append(np.where(entries > 0, last_at_or_before(times, entries), -1))
    grid, slots = build_grid(ranks, observations.stratum[order], n_strata, layout.event_weight)
    if settings.ties == "grouped":
        slots.insert(1, np.where(layout.event_weight > 0, grid.previous(slots[0]), grid.size))

    # Counts stand for repeated rows, so they also count in the means and in the penalty.
    counts = observations.weights if settings.weights_are_counts else None
    total = observations.n_rows if counts is None else float(counts.sum())
    covariates = observations.covariates.take(order, axis=1)
    center, scale = _standardise(covariates, None if counts is None else counts[order], total)
    for argument in ("penalizer", "l1_ratio"):
        if getattr(settings, argument).shape not in {(), center.shape}:
            raise ValueError(
                f"{argument} has {len(getattr(settings, argument))} values, but the model has "
                f"{len(center)} coefficients."
            )
    strength = np.ones(len(center)) * settings.penalizer * total / weight_scale
    objective = Objective(
        covariates=covariates,
        slots=np.array(slots),
        event_weight=layout.event_weight,
        cluster=layout.cluster,
        grid=grid,
        likelihood=layout.likelihood,
        n_rho=len(layout.labels),
        has_entry=observations.truncated,
        ridge=strength * (1.0 - settings.l1_ratio),
        lasso=strength * settings.l1_ratio,
        threads=layout.threads,
    )
    constraints = Constraints.build(objective.lasso, objective.n_rho, decreasing=layout.decreasing)
    fixed_rho = None
    if settings.rho is not None:
        fixed_rho = read_rho(settings.rho, layout.labels, decreasing=layout.decreasing)
        constraints = constraints.holding(np.eye(objective.n_border)[objective.n_beta :])
    em_only = settings.solver == "em"
    controls = Controls(em_only, settings.precision, settings.step_limit, settings.step_size)
    return Problem(
        objective,
        constraints,
        controls,
        layout,
        times,
        last_rank,
        center,
        scale,
        weight_scale,
        fixed_rho,
    )


def _standardise(covariates: Floats, counts: Floats | None, total: float) -> tuple[Floats, Floats]:
    """Centre and scale in place. A constant covariate becomes zero."""
    center, scale = np.zeros(len(covariates)), np.ones(len(covariates))
    for index, row in enumerate(covariates):
        center[index] = np.average(row, weights=counts)
        row -= center[index]
        low, high = row.min(), row.max()
        if high - low <= 1e-15 * abs(center[index]):
            row[:] = 0.0
            continue
        row /= high - low  # squares of the raw values could overflow
        spread = np.sqrt(np.average(row * row, weights=counts) * total / max(total - 1.0, 1.0))
        row /= spread
        scale[index] = (high - low) * spread
    return center, scale


def _drop_certain_failures(
    observations: Observations, rank: Ints, n_strata: int
) -> tuple[Bools, Ints, Ints]:
    """Handle a last time at which everyone left fails, so that the odds jump to infinity.

    Those events say only that their subjects outlived the event time before.
    """
    events, stratum = observations.events, observations.stratum
    last_event, last_censored = np.full((2, n_strata), -1)
    np.maximum.at(last_event, stratum[events], rank[events])
    np.maximum.at(last_censored, stratum[~events], rank[~events])
    last_rank = np.where(last_event > last_censored, last_event, -1)
    certain = events & (rank == last_rank[stratum])
    return events & ~certain, rank - certain, last_rank
