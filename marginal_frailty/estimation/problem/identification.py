"""Refusals of data that cannot give a shared frailty's variance."""

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import show
from marginal_frailty.model.distributions.distribution import SharedDistribution


def check_shared_frailty(
    problem: Problem,
    rows: Observations,
    roles: Roles,
    settings: Settings,
    frailty: SharedDistribution,
) -> None:
    """Refuse to estimate a variance that nothing bears on."""
    name, objective = show(roles.cluster_col), problem.objective
    if (counts := np.bincount(rows.cluster[rows.events])).max() > frailty.most_events:
        raise ValueError(
            f"Cluster {show(rows.cluster_labels[counts.argmax()])} in column {name} has "
            f"{counts.max():,} events, over the limit of {frailty.most_events:,.0f} for a "
            f"{frailty.name} frailty, whose time grows with their square. Choose another frailty."
        )
    if problem.held_dependence is not None:
        return
    if settings.shape is not None:
        lengths = rows.durations - np.maximum(rows.starts, 0.0)
        require_time_at_risk(frailty, rows, sum_by(rows.cluster, lengths, rows.n_clusters))
    word = frailty.parameter_word
    cure = "Hold it with frailty_variance=, or fit" if frailty.has_moments else "Fit"
    cure += " Cox's model: MarginalFrailtyFitter(margins='hazards')."
    subjects = (
        np.unique(rows.row_subject[objective.basis.ever_at_risk])
        if rows.start_stop
        else objective.basis.ever_at_risk
    )
    if np.bincount(rows.subjects.cluster[subjects]).max() < 2 and not rows.repeats_events:
        raise ValueError(
            f"No cluster in column {name} has two members at risk of an event, or repeated events. "
            f"The frailties' {word} then cannot be told from the shape of the baseline, or from "
            f"hazards that are not proportional. {cure}"
        )
    free = objective.covariates[objective.ridge + objective.lasso == 0]
    if _absorbed(rows.cluster, rows.stratum, free):
        raise ValueError(
            f"The strata and covariates give each cluster in column {name} a hazard of its own, so "
            f"nothing is left for a frailty's {word}. Take the clusters out of them. {cure}"
        )


def require_time_at_risk(frailty: SharedDistribution, rows: Observations, total: Floats) -> None:
    """Refuse an event in a cluster whose ``total`` is 0, where that needs the frailty's mean."""
    if frailty.has_moments or not (sudden := rows.events & (total[rows.cluster] == 0)).any():
        return
    raise ValueError(
        f"Cluster {show(rows.cluster_labels[rows.cluster[sudden.argmax()]])} has an event, but all "
        f"its time at risk ends before the baseline rises from 0. Its {frailty.name} frailty would "
        "be infinite. Leave that cluster out, or choose another frailty."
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
