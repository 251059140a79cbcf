"""Refusals of data that cannot be fitted as asked."""

from collections.abc import Hashable

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.roles import Roles
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.data_checks.truncation import require_baseline_before_entry
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.problem.pairing import Pairing
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import listing, show

_COLLINEAR = 1e-11
_WIDEST_OFFSET = 50.0


def check_observations(observations: Observations, schema: Schema, settings: Settings) -> None:
    """Refuse data that cannot be fitted as asked."""
    roles, subjects = schema.roles, observations.subjects
    if not observations.events.any():
        name = roles.duration_col if roles.in_intervals else roles.event_col
        raise ValueError(
            f"Column {show(name)} has no events: all {observations.n_rows} rows are censored."
        )
    if roles.cluster_col is not None and observations.n_clusters == 1:
        raise ValueError(
            f"Column {show(roles.cluster_col)} holds only one cluster, "
            f"{show(observations.cluster_labels[0])}, with all {observations.n_rows} rows. "
            "Standard errors need several independent clusters."
        )
    if observations.offset is not None and np.ptp(offset := observations.offset) > _WIDEST_OFFSET:
        terms = " + ".join(x.label for x in schema.design.terms if x.is_offset)
        raise ValueError(
            f"{terms} runs from {offset.min():.4g} to {offset.max():.4g}, so it would multiply one "
            f"row's risk by over exp({_WIDEST_OFFSET:g}) times another's. An offset is on the log "
            "scale: for a rate x, write offset(log(x))."
        )
    require_baseline_before_entry(observations, schema, settings)
    weights = observations.weights
    paired = settings.structure is not None and observations.n_clusters < subjects.n_rows
    if paired:
        require_one_weight(observations, roles, f"need {settings.to_independence}")
    if settings.likelihood == "full" and paired and subjects.truncated:
        raise ValueError(
            f"likelihood='full' cannot be combined with late entry, and subject "
            f"{show(subjects.index[subjects.starts.argmax()])} first starts after 0 in column "
            f"{show(roles.entry_col)}. Use likelihood='pairwise'."
        )
    if not settings.robust and not settings.kind.is_true_likelihood(observations, settings):
        cause = f"corr={'independence' if settings.structure is None else settings.structure!r}"
        if weights is not None:
            cause = "weights_col"
        elif settings.structure is not None:
            cause = "likelihood='pairwise'"
        raise ValueError(
            f"robust=False cannot be combined with cluster_col and {cause}: the objective is not a "
            "true likelihood, so only the sandwich gives valid standard errors. Leave robust out."
        )


def require_one_weight(rows: Observations, roles: Roles, reason: str) -> None:
    """Refuse weights that vary inside a cluster."""
    if rows.weights is None:
        return
    one_weight, cluster = np.empty(rows.n_clusters), rows.cluster
    one_weight[cluster] = rows.weights
    if (varies := np.abs(rows.weights / one_weight[cluster] - 1.0) > 1e-12).any():
        raise ValueError(
            f"Column {show(roles.weights_col)} (weights_col) varies within "
            f"{len(np.unique(cluster[varies]))} cluster(s), such as "
            f"{show(rows.cluster_labels[cluster[varies.argmax()]])}. Weights that vary inside a "
            f"cluster {reason}."
        )


def check_covariates(problem: Problem, stratum: Ints, names: list[Hashable]) -> None:
    """Refuse covariates whose effects the data cannot tell apart, naming them."""
    objective, stratified = problem.objective, stratum.any()
    z = objective.covariates
    penalised = objective.ridge + objective.lasso > 0
    if constant := [names[index] for index in np.flatnonzero(~z.any(axis=1) & ~penalised)]:
        raise ValueError(
            f"Covariate {listing(constant)} is constant over all {z.shape[1]} rows, so its effect "
            f"cannot be told from the baseline. Drop it.{_advice_on_a_part(constant[0])}"
        )
    # A penalty picks one solution out of many, so penalised covariates may be collinear.
    free = np.flatnonzero(~penalised)
    if not len(free):
        return
    at_risk, all_rows = objective.basis.ever_at_risk, z if len(free) == len(z) else z[free]
    z = all_rows.compress(at_risk, axis=1)
    if not stratified:
        z -= z.mean(axis=1, keepdims=True)
    else:
        stratum = stratum[problem.layout.order][at_risk]
        sizes = np.maximum(np.bincount(stratum), 1)
        for row in z:
            row -= (sum_by(stratum, row, len(sizes)) / sizes)[stratum]
    own = [names[column] for column in free]
    where = "within each stratum, " * bool(stratified) + "among the rows at risk of an event"
    _require_distinct(z @ z.T / z.shape[1], own, where, _COLLINEAR**2)
    if (gram := objective.basis.spread_at_risk(all_rows)) is not None:
        _require_distinct(gram, own, "among those at risk at each time", _COLLINEAR)


def _require_distinct(gram: Floats, names: list[Hashable], where: str, least: float) -> None:
    left = gram.copy()
    for index, name in enumerate(names):
        if gram[index, index] <= least:
            raise ValueError(
                f"Covariate {show(name)} is constant {where}, so its effect cannot be told from "
                f"the baseline. Drop it.{_advice_on_a_part(name)}"
            )
        if left[index, index] <= max(_COLLINEAR * gram[index, index], least):
            shares = np.abs(np.linalg.lstsq(gram[:index, :index], gram[:index, index], None)[0])
            others = [names[other] for other in np.flatnonzero(shares > 1e-6 * shares.max())]
            raise ValueError(
                f"Covariate {show(name)} is collinear with {listing(others)} {where}, so their "
                "effects cannot be told apart. Drop one, centre before taking powers, or set a "
                "penalizer."
            )
        left -= np.outer(left[:, index], left[index] / left[index, index])


def _advice_on_a_part(name: Hashable) -> str:
    """Say how to drop one coefficient of an interaction, which no formula can name."""
    if ":" not in str(name) or "[" not in str(name):
        return ""
    return (
        " If it is one level of an interaction, merge that level with another, drop its rows, or "
        "set a penalizer."
    )


def check_correlations(
    problem: Problem, pairing: Pairing | None, observations: Observations, settings: Settings
) -> None:
    """Refuse a correlation on which the objective does not depend."""
    if pairing is None or not settings.estimates_dependence:
        return
    ever_at_risk = np.empty(len(problem.events), dtype=bool)
    ever_at_risk[problem.layout.order] = problem.objective.basis.ever_at_risk
    seen = pairing.informed(ever_at_risk[observations.last_rows])
    if not (seen.all() if settings.rho is None else seen.any()):
        # With no pair at all, a gamma frailty's variance could not be estimated either.
        can_hold = settings.rho is None and (seen.any() or not settings.estimates_variance)
        hold = "Hold it fixed with rho=, or use" if can_hold else "Use"
        raise ValueError(
            f"The correlation {show(pairing.labels[seen.argmin()])} cannot be estimated: no "
            f"related pair of members is at risk of an event. {hold} {settings.to_independence}."
        )
