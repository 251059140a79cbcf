"""Correlated frailties given what happened in their cluster."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.correlation.structures import AR1
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_hazards import outcomes
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.problem.pairing import require_few_enough_pairs
from marginal_frailty.messages import show, warn
from marginal_frailty.model.clusters.history import Curves, Frailties, History
from marginal_frailty.model.frailty import EXACT, Frailty, Member


def posterior_frailties(
    model: FittedModel, rows: Observations, alpha: float, factors: Floats | None = None
) -> Frailties:
    """Answer `ModelKind.posterior_frailties`."""
    history, log_width = history_of(model, rows)
    if factors is not None:
        u = model.margin.exposure(history.hazard) * factors[history.cluster]
        history = replace(history, hazard=model.margin.hazard(u))
    everyone = np.ones(len(history.cluster), dtype=bool)
    _require_possible(history, everyone)
    _require_exact(model, history, log_width, everyone, "predict_frailty")
    _require_room(model, rows)
    if model.dependence is not None:
        _warn_of_unseen_members(model, rows, np.bincount(history.cluster)[history.cluster] > 2)
    return model.frailty.posteriors(history, alpha)


def conditional_hazards(
    model: FittedModel, rows: Observations, cluster: Ints, members: pd.DataFrame
) -> Curves:
    """Answer `ModelKind.conditional_hazards`."""
    return curves_given(model, rows, *history_of(model, rows), cluster, members)


def curves_given(
    model: FittedModel,
    rows: Observations,
    history: History,
    log_width: Floats | None,
    cluster: Ints,
    members: pd.DataFrame,
) -> Curves:
    """Yield the `conditional_hazards`, from the `history_of` the rows."""
    if model.dependence is None:
        return
    _require_possible(history, np.isin(history.cluster, cluster))
    relatives = np.append(np.bincount(history.cluster), 0)[cluster]
    if len(subjects := np.flatnonzero(relatives == 1)):
        pairs, copied = history.with_newcomers(cluster[subjects], members.iloc[subjects])
        first = 2 * np.arange(len(subjects))
        rho = model.dependence.of_pairs(pairs.members, first, first + 1)
        width = None if log_width is None else log_width[copied[first]]
        relative = Member(pairs.hazard[first], pairs.event[first], width)
        yield subjects, partial(_given_one, model.frailty, relative, rho)
    if len(subjects := np.flatnonzero(relatives > 1)):
        needed = np.isin(history.cluster, cluster[subjects])
        _require_exact(model, history, log_width, needed, "given= with more than one relative")
        _require_room(model, rows)
        _warn_of_unseen_members(model, rows, needed)
        curves = model.frailty.newcomers(history, cluster[subjects], members.iloc[subjects])
        for found, curve in curves:
            yield subjects[found], curve


def _given_one(frailty: Frailty, relative: Member, rho: Floats, hazard: Floats) -> Floats:
    plain = (hazard == 0) | np.isinf(hazard)
    own = Member(np.where(plain, 0.0, hazard), False, 0.0)
    return np.where(plain, hazard, np.maximum(hazard - frailty.excess(relative, own, rho), 0.0))


def history_of(
    model: FittedModel, rows: Observations, u: Floats | None = None
) -> tuple[History, Floats | None]:
    """Return the subjects' outcomes, and the log widths of any intervals that hold the events."""
    seen, subjects = outcomes(model, rows, u), rows.subjects
    history = History(model.dependence, subjects.members, subjects.cluster, seen.hazard, seen.event)
    return history, seen.log_width


def _warn_of_unseen_members(model: FittedModel, rows: Observations, needed: Bools) -> None:
    """Warn that those who entered late are survivors, whose cluster may have lost others."""
    late = rows.subjects.cluster[needed & (rows.subjects.starts > 0)]
    if np.bincount(late).max(initial=0) > 1:
        warn(
            f"Several members of a cluster enter late in column "
            f"{show(model.schema.roles.entry_col)}, and their survival until then counts in the "
            "cluster's favour. That is right if these are all of its members. If others are "
            "missing because they failed before they could enter, as in a hospital's registry, "
            "the cluster looks much healthier than it is. Then use SharedFrailtyFitter, which "
            "counts only the time at risk."
        )


def _require_possible(history: History, needed: Bools) -> None:
    if (impossible := needed & np.isinf(history.hazard)).any():
        raise ValueError(
            f"A member of cluster {show(history.members.index[impossible.argmax()])} outlives a "
            "time that the model says no one outlives."
        )


def _require_exact(
    model: FittedModel, history: History, log_width: Floats | None, needed: Bools, purpose: str
) -> None:
    if log_width is not None and (vague := needed & history.event & (log_width != EXACT)).any():
        cause = "ties='grouped'" if model.settings.ties == "grouped" else "interval censoring"
        raise ValueError(
            f"{purpose} needs the exact time of each event, but under {cause} an event in cluster "
            f"{show(history.members.index[vague.argmax()])} is only known to lie in an interval. "
            "Curves given one relative in each cluster always work."
        )


def _require_room(model: FittedModel, rows: Observations) -> None:
    """Refuse too many pairs, if the structure needs each cluster's whole matrix."""
    dependence = model.dependence
    if not (dependence is None or dependence.is_uniform or isinstance(dependence.structure, AR1)):
        require_few_enough_pairs(rows.subjects, model.settings.max_pairs)
