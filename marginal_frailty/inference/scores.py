"""Each row's share of the objective's slope and curvature along given directions."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, sum_by
from marginal_frailty.likelihood.objective import Evaluation


@dataclass(frozen=True)
class Direction:
    """A change of parameters, as each row sees it."""

    log_u: Floats  # (k, n) the change at each point in time
    gap: Floats  # (n,) the change in the gap of s at the row's exit
    rho: Floats  # (r,)

    @classmethod
    def along(cls, evaluation: Evaluation, x: Floats) -> "Direction":
        """Express a vector of beta, rho and s."""
        objective = evaluation.objective
        s = x[objective.n_border :]
        log_u = objective.at_points(s)
        log_u += x[: objective.n_beta] @ objective.covariates
        gap = np.append(objective.grid.differences(s), 0.0)[objective.slots[0]]
        return cls(log_u, gap, x[objective.n_beta : objective.n_border])


def row_scores(evaluation: Evaluation, direction: Direction) -> Floats:
    """Return each row's share of the slope."""
    objective, terms = evaluation.objective, evaluation.terms
    scores = evaluation.row_history * direction.gap
    scores += direction.log_u[0]
    scores *= objective.event_weight
    scores += (terms.gradient * direction.log_u).sum(axis=0)
    scores += direction.rho @ terms.rho_gradient
    return scores


def by_cluster(evaluation: Evaluation, values: Floats) -> Floats:
    """Add up values by row within each cluster."""
    return sum_by(evaluation.objective.cluster, values, 0)


def cluster_scores(evaluation: Evaluation, x: Floats) -> Floats:
    """Return each cluster's score times the vector ``x``."""
    return by_cluster(evaluation, row_scores(evaluation, Direction.along(evaluation, x)))


def expected_at_events(evaluation: Evaluation, values: Floats) -> Floats:
    """Return, for each slot, the mean of ``values`` that the model expects among its events.

    The risk set is weighted by posterior frailty times ``exp(z'beta)``.
    """
    objective, grid, risk = evaluation.objective, evaluation.objective.grid, evaluation.risk
    return grid.at_risk(objective.slots, risk * values) / grid.at_risk(objective.slots, risk)


def cluster_information(evaluation: Evaluation, directions: list[Direction]) -> Floats:
    """Return each cluster's negative Hessian between the directions, as (clusters, q, q)."""
    terms, history = evaluation.terms, evaluation.row_history
    stiffness = evaluation.objective.event_weight * history * (1.0 + history)
    q = len(directions)
    result = np.empty((evaluation.objective.cluster.max() + 1, q, q))
    for a, one in enumerate(directions):
        with_u = terms.hessian(one.log_u) + np.tensordot(one.rho, terms.rho_cross, 1)
        with_rho = (terms.rho_cross * one.log_u).sum(axis=1)
        with_rho += one.rho[:, None] * terms.rho_curvature
        for b, other in enumerate(directions[: a + 1]):
            rows = stiffness * one.gap * other.gap
            rows -= (with_u * other.log_u).sum(axis=0) + other.rho @ with_rho
            result[:, a, b] = result[:, b, a] = by_cluster(evaluation, rows)
    return result
