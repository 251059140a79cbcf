"""Refusals of data that cannot give a shared frailty's variance."""

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.messages import show

_CURES = (
    "Hold it with frailty_variance=, or fit Cox's model: MarginalFrailtyFitter(margins='hazards')."
)


def check_shared_frailty(problem: Problem, rows: Observations, roles: Roles) -> None:
    """Refuse to estimate a variance that nothing bears on."""
    name, objective = show(roles.cluster_col), problem.objective
    if problem.held_dependence is not None:
        return
    subjects = (
        np.unique(rows.row_subject[objective.basis.ever_at_risk])
        if rows.start_stop
        else objective.basis.ever_at_risk
    )
    if np.bincount(rows.subjects.cluster[subjects]).max() < 2 and not rows.repeats_events:
        raise ValueError(
            f"No cluster in column {name} has two members at risk of an event, or repeated events. "
            "The frailties' variance then cannot be told from the shape of the baseline, or from "
            f"hazards that are not proportional. {_CURES}"
        )
    free = objective.covariates[objective.ridge + objective.lasso == 0]
    if _absorbed(rows.cluster, rows.stratum, free):
        raise ValueError(
            f"The strata and covariates give each cluster in column {name} a hazard of its own, so "
            f"nothing is left for a frailty's variance. Take the clusters out of them. {_CURES}"
        )


def _absorbed(cluster: Ints, stratum: Ints, covariates: Floats) -> bool:
    """Tell whether the strata and the covariates span every cluster's indicator."""
    sizes, in_stratum = np.bincount(cluster), np.maximum(np.bincount(stratum), 1)
    if len(sizes) > len(covariates) + len(in_stratum):
        return False
    cells, counts = np.unique(cluster * np.int64(len(in_stratum)) + stratum, return_counts=True)
    own, cell_stratum = np.divmod(cells, len(in_stratum))
    explained = sum_by(own, counts**2 / in_stratum[cell_stratum], len(sizes))
    if len(covariates):
        z = np.array([x - (sum_by(stratum, x, 0) / in_stratum)[stratum] for x in covariates])
        sums = np.array([sum_by(cluster, x, len(sizes)) for x in z])
        explained += (sums * (np.linalg.pinv(z @ z.T) @ sums)).sum(axis=0)
    return bool((explained > (1.0 - 1e-8) * sizes).all())
