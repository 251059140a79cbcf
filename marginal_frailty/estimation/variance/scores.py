"""Each row's share of the objective's slope and curvature along given directions."""

from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.arrays import Floats, sum_by
from marginal_frailty.model.likelihood.objective import Evaluation


@dataclass(frozen=True)
class Direction:
    """A change of parameters, as each row sees it."""

    log_u: Floats  # (k, n) the change at each point in time
    log_jump: Floats  # (n,) the change of an event's log jump, with its covariates
    dependence: Floats  # (r,)
    baseline: Floats
    factor: Floats | float = 1.0  # how much of the baseline's change each row takes

    @classmethod
    def along(cls, evaluation: Evaluation, x: Floats) -> "Direction":
        """Express a vector of beta, rho and the baseline's parameters."""
        objective, reading = evaluation.objective, evaluation.reading
        baseline, shift = x[objective.n_border :], x[: objective.n_beta] @ objective.covariates
        log_u, log_jump = reading.push(baseline), reading.push_jumps(baseline)
        log_u += shift
        log_jump += shift
        return cls(log_u, log_jump, x[objective.n_beta : objective.n_border], baseline)

    def times(self, factor: Floats) -> "Direction":
        """Scale a change of the baseline alone, row by row."""
        return replace(
            self, log_u=self.log_u * factor, log_jump=self.log_jump * factor, factor=factor
        )


def row_scores(evaluation: Evaluation, direction: Direction) -> Floats:
    """Return each row's share of the slope."""
    scores = evaluation.objective.event_weight * direction.log_jump
    for slope, change in zip(evaluation.terms.gradient, direction.log_u, strict=True):
        scores += slope * change
    scores += direction.dependence @ evaluation.terms.dependence_gradient
    return scores


def by_cluster(evaluation: Evaluation, values: Floats) -> Floats:
    """Add up values by row within each cluster."""
    return sum_by(evaluation.objective.cluster, values, 0)


def cluster_scores(evaluation: Evaluation, x: Floats) -> Floats:
    """Return each cluster's score times the vector ``x``."""
    scores = row_scores(evaluation, Direction.along(evaluation, x))
    evaluation.add_scores(scores, x)
    return by_cluster(evaluation, scores)


def cluster_information(evaluation: Evaluation, directions: list[Direction]) -> Floats:
    """Return each cluster's negative Hessian between the directions, as (clusters, q, q)."""
    terms, reading, q = evaluation.terms, evaluation.reading, len(directions)
    result = np.empty((evaluation.objective.n_clusters, q, q))
    for a, one in enumerate(directions):
        with_u = terms.hessian(one.log_u) + np.tensordot(one.dependence, terms.dependence_cross, 1)
        with_rho = (terms.dependence_cross * one.log_u).sum(axis=1)
        with_rho += one.dependence[:, None] * terms.dependence_curvature
        for b, other in enumerate(directions[: a + 1]):
            rows = reading.row_curvature(terms.gradient, one.baseline, other.baseline)
            rows *= one.factor * other.factor
            rows -= (with_u * other.log_u).sum(axis=0) + other.dependence @ with_rho
            result[:, a, b] = result[:, b, a] = by_cluster(evaluation, rows)
    return result


def cluster_information_along(evaluation: Evaluation, vectors: Floats) -> Floats:
    """Return `cluster_information` between vectors of the parameters."""
    result = cluster_information(evaluation, [Direction.along(evaluation, x) for x in vectors])
    evaluation.add_cluster_information(result, vectors)
    return result
