"""The optimisation problem for some observations: standardised, with its parts laid out."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.problem.layout import Layout
from marginal_frailty.estimation.problem.pairing import Pairing, pair_up
from marginal_frailty.estimation.problem.plan import Plan
from marginal_frailty.estimation.problem.smooth_plan import SmoothPlan
from marginal_frailty.estimation.problem.step_plan import StepPlan
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.solvers.constraints import Constraints
from marginal_frailty.estimation.solvers.maximise import Controls
from marginal_frailty.model.likelihood.objective import Objective


@dataclass(frozen=True)
class Problem:
    """An objective, and what is needed to express its solution in the user's terms."""

    objective: Objective
    constraints: Constraints
    controls: Controls
    layout: Layout
    pairing: Pairing | None
    events: Bools  # those that the fit can use, in the order of the user's rows
    center: Floats
    scale: Floats
    weight_scale: float  # weights are divided by their mean, so that tolerances mean the same
    held_dependence: Floats | None
    stratum: Ints  # in the order of the user's rows
    n_strata: int
    counts: Floats | None  # how many independent subjects each cluster stands for
    offset_center: float

    @property
    def labels(self) -> list[Hashable]:
        """The names of the correlation parameters."""
        return [] if self.pairing is None else self.pairing.labels

    @property
    def unit(self) -> float:
        return 1.0 if self.pairing is None else self.pairing.unit


def build_problem(observations: Observations, settings: Settings, n_strata: int) -> Problem:
    """Set up the fit, or its first stage."""
    plan: Plan
    if settings.shape is None:
        plan = StepPlan.of(observations, n_strata, settings)
    else:
        plan = SmoothPlan(observations, n_strata, settings.shape)
    settings = settings.first_stage
    if not plan.events.any():
        raise ValueError("There are no events.")
    weights = observations.row_weights
    weight_scale = float(weights.mean())
    plan = settings.kind.extend(plan, weights / weight_scale)
    pairing = pair_up(observations.subjects, settings, plan.events[observations.last_rows])
    layout = settings.kind.lay_out(
        observations, settings, plan.events, weights / weight_scale, pairing
    )
    order = layout.order

    covariates = observations.covariates.take(order, axis=1)
    # A start-stop row counts for its share of its subject, so splitting it changes nothing.
    in_scale = shares = observations.shares
    if observations.weights is not None:
        in_scale = weights if shares is None else weights * shares
    total = float(observations.n_rows if in_scale is None else in_scale.sum())
    in_center = in_scale if settings.weights_are_counts else shares
    center, scale = _standardise(
        covariates,
        None if in_center is None else in_center[order],
        None if in_scale is None else in_scale[order],
        max(total, observations.subjects.n_rows),
    )
    offset = observations.offset
    offset_center = 0.0 if offset is None else float(np.average(offset, weights=in_center))
    for argument in ("penalizer", "l1_ratio"):
        if getattr(settings, argument).shape not in {(), center.shape}:
            raise ValueError(
                f"{argument} has {len(getattr(settings, argument))} values, but the model has "
                f"{len(center)} coefficients."
            )
    strength = np.ones(len(center)) * settings.penalizer * total / weight_scale
    objective = Objective(
        covariates=covariates,
        basis=plan.basis(order, layout.event_weight),
        event_weight=layout.event_weight,
        cluster=layout.cluster,
        likelihood=layout.likelihood,
        n_dependence=layout.n_shared if pairing is None else len(pairing.labels),
        ridge=strength * (1.0 - settings.l1_ratio),
        lasso=strength * settings.l1_ratio,
        threads=layout.threads,
        offset=None if offset is None else offset[order] - offset_center,
    )
    objective = plan.complete(objective, settings)
    decreasing = pairing is not None and pairing.decreasing
    constraints = Constraints.build(objective.lasso, objective.n_dependence, decreasing=decreasing)
    # Under a penalty a constant covariate stays at zero.
    constant = np.flatnonzero(~covariates.any(axis=1))
    constraints = constraints.holding(constraints.basis[constant])
    held = settings.kind.held_dependence(settings, pairing)
    if held is not None:
        constraints = constraints.holding(np.eye(objective.n_border)[objective.n_beta :])
    sweep, em_only = plan.sweep, settings.solver == "em"
    controls = Controls(sweep, em_only, settings.precision, settings.step_limit, settings.step_size)
    if pairing is not None:
        controls = replace(controls, flat_fall=controls.flat_fall / pairing.dilution)
    counts = observations.subjects.weights if settings.weights_are_counts else None
    return Problem(
        objective,
        constraints,
        controls,
        layout,
        pairing,
        plan.events,
        center,
        scale,
        weight_scale,
        held,
        observations.stratum,
        n_strata,
        counts,
        offset_center,
    )


def _standardise(
    covariates: Floats, in_center: Floats | None, weights: Floats | None, size: float
) -> tuple[Floats, Floats]:
    """Centre and scale in place. A constant covariate becomes zero.

    Any weights count in the scale, on which the penalty acts. Only counts move the centre.
    """
    center, scale = np.zeros(len(covariates)), np.ones(len(covariates))
    for index, row in enumerate(covariates):
        center[index] = np.average(row, weights=in_center)
        row -= center[index]
        low, high = row.min(), row.max()
        if high - low <= 1e-15 * abs(center[index]):
            row[:] = 0.0
            continue
        row /= high - low  # squares of the raw values could overflow
        deviation = row if weights is None else row - np.average(row, weights=weights)
        spread = np.sqrt(np.average(deviation**2, weights=weights) * size / max(size - 1.0, 1.0))
        row /= spread
        scale[index] = (high - low) * spread
    return center, scale
