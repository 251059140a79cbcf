"""The cluster-robust score test of the coefficients."""

import numpy as np

from marginal_frailty.arrays import Ints
from marginal_frailty.estimation.analysis import Analysis, efficient_direction
from marginal_frailty.estimation.fitted.test_outcome import Test
from marginal_frailty.estimation.variance.scores import cluster_scores
from marginal_frailty.inference.hypotheses import require_several_clusters, score_statistic
from marginal_frailty.inference.score_reference import refer_score
from marginal_frailty.messages import listing
from marginal_frailty.threads import serial_blas


@serial_blas
def score_test(analysis: Analysis, chosen: Ints) -> Test:
    """Test that the chosen coefficients are all zero, from each cluster's score where they are.

    The other coefficients, the baseline and any dependence are fitted again, and the scores are
    cleared of their share in those.
    """
    require_several_clusters(analysis.model, chosen)
    _require_no_other_penalty(analysis, chosen)
    null = analysis.evaluation.parameters.border
    null[chosen] = 0.0
    moves = np.eye(len(null))[chosen]
    information, constraints = analysis.refit(null, moves)
    at = information.evaluation
    face = constraints.face_at(at.parameters.border)
    scores = np.array(
        [cluster_scores(at, efficient_direction(information, x, face)) for x in moves]
    )
    statistic = score_statistic(scores, analysis.cluster_counts)
    test = refer_score("robust score test", statistic, len(chosen), analysis.n_independent)
    if np.isnan(test.p):
        raise ValueError(
            "The scores of these coefficients have no usable covariance: there are too few "
            "clusters, or a covariate is constant or a sum of others. Test fewer of them."
        )
    return test


def _require_no_other_penalty(analysis: Analysis, chosen: Ints) -> None:
    objective = analysis.problem.objective
    penalised = np.setdiff1d(np.flatnonzero(objective.ridge + objective.lasso), chosen)
    if len(penalised):
        names = listing(analysis.model.schema.design.names[x] for x in penalised)
        raise ValueError(
            f"score_test cannot adjust for {names}, which the penalizer shrinks: what is left of "
            "their effects would count against the others. Test all the coefficients, or fit "
            "without a penalizer."
        )
