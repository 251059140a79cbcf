"""Information criteria, and how far tied times move them."""

import numpy as np
import pandas as pd

from marginal_frailty.data.outcomes.times import last_before
from marginal_frailty.estimation.fitted.fitted_hazards import scaled_baseline_on_paths
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import show
from marginal_frailty.model.baseline.base import in_strata

_NOTABLE = 2.0  # what one more parameter costs


def information_criterion(model: FittedModel, *, composite: bool) -> float:
    """Return Akaike's criterion, or its composite form. A step baseline is not counted."""
    model.require_ordinary_hazard("An information criterion")
    penalised = model.settings.penalizer.any()
    count = model.effective_parameters if composite or penalised else model.n_parameters
    return -2.0 * model.log_likelihood + 2.0 * count


def handicap_from_ties(model: FittedModel) -> float:
    """Return about how much Breslow's rule adds to a criterion, beyond what it adds under hazards.

    The rule reads each tied event's hazard after all of the tie, and not halfway through it. Under
    any margin but hazards, the hazard is lower by then.
    """
    settings, rows = model.settings, model.observations
    if rows is None or settings.bracketed or settings.shape or settings.margin.memoryless:
        return 0.0
    if not model.kind.ordinary_hazard or model.unbounded.any():
        return 0.0
    failed = np.flatnonzero(rows.events)
    stratum, times, weights = rows.stratum[failed], rows.durations[failed], rows.row_weights[failed]
    tie = pd.factorize(pd.factorize(times)[0] * (stratum.max() + 1) + stratum)[0]
    counts = np.bincount(tie, weights if settings.weights_are_counts else None)[tie]
    # Efron's rule spreads a tie over its rows, and so misses the ties inside a row's count.
    spread = np.bincount(tie)[tie] if settings.ties == "efron" else 1.0
    if (missed := np.maximum(1.0 / spread - 1.0 / counts, 0.0)).max() == 0:
        return 0.0
    visits = model.baseline.times
    before = np.append(visits, -1.0)[last_before(visits, times)]
    jump = in_strata(model.baseline.between, stratum, before, times)
    jump *= model.partial_hazard(rows, failed)
    u = scaled_baseline_on_paths(model, rows)[0, failed]
    halfway = np.maximum(u - jump * missed / 2.0, 0.0)
    return 2.0 * float(weights @ (model.margin.log_slope(halfway) - model.margin.log_slope(u)))


def describe_handicap(model: FittedModel, handicap: float) -> str:
    """Say that margins cannot be compared, if the handicap is large enough to matter."""
    if abs(handicap) < _NOTABLE:
        return ""
    counted = model.settings.weights_are_counts and model.schema.roles.weights_col is not None
    return (
        f"Under {model.settings.ties.title()}'s rule, the "
        f"ties in column {show(model.schema.roles.duration_col)} move "
        f"this fit's AIC by about {handicap:+.0f} against that of margins='hazards', whichever is "
        f"true. To compare margins, fit each with ties={'grouped' if counted else 'efron'!r}. "
        "Fits with the same margins can be compared as they are."
    )
