"""How well the fits of all the causes predict rows with outcomes."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.competing.cause_fits import CauseFits
from marginal_frailty.competing.causes import for_each_cause
from marginal_frailty.competing.incidence import time_lost
from marginal_frailty.data.columns import match_labels
from marginal_frailty.data.schema import Subjects
from marginal_frailty.messages import NoMeaning, listing, require_choice, show
from marginal_frailty.results.goodness_of_fit.concordance import concordance
from marginal_frailty.results.goodness_of_fit.residual_tables import score_rows

_CALL = "score(df, 'concordance_index', event_of_interest={})"
_IN_FOLDS = "To cross-validate it, give cluster_cross_validation a function that makes this call."


def score_causes(
    fits: CauseFits, frame: pd.DataFrame, scoring_method: str, event_of_interest: Any
) -> float:
    """Return the log-likelihood of all the causes, or the concordance of one."""
    require_choice("scoring_method", scoring_method, ["log_likelihood", "concordance_index"])
    call = _CALL.format(show(fits.causes[0]))
    if scoring_method == "concordance_index":
        if event_of_interest is None:
            raise ValueError(
                f"The concordance is that of one of the causes {listing(fits.causes)}. Name it, "
                f"as in {call}. {_IN_FOLDS}"
            )
        return _concordance_of_rows(fits, frame, fits.deciding(event_of_interest))
    if not fits.has_hazards:
        raise NoMeaning(
            f"approach='subdistribution' has no likelihood to score. Call {call}. {_IN_FOLDS}"
        )
    if event_of_interest is not None:
        raise ValueError(
            "event_of_interest cannot be combined with scoring_method='log_likelihood', which is "
            "that of all the causes. Pass scoring_method='concordance_index' or, for one cause's "
            f"part of the likelihood, call fitters_[{show(event_of_interest)}].score(df)."
        )
    return sum(
        for_each_cause(fits.causes, lambda x: score_rows(fits.model(x), frame, scoring_method))
    )


def risk_scores(fits: CauseFits, causes: list[Hashable], subjects: Sequence[Subjects]) -> Floats:
    """Return the area under the incidence of the first of the deciding ``causes``.

    One cause's hazard would not rank its risks, which depend on the others too.
    """
    return time_lost(fits.competing(causes), subjects, fits.horizon)


def cause_concordance(
    durations: Floats,
    events: Bools,
    competing: Bools,
    risk: Floats,
    weights: Floats,
    entries: Floats | None,
) -> float:
    """Return Harrell's concordance where those with a ``competing`` event never have the cause."""
    ends = np.where(competing, 2.0 * durations.max() + 1.0, durations)
    return concordance(ends, events, risk, weights, np.zeros(len(ends), dtype=np.intp), entries)


def _concordance_of_rows(fits: CauseFits, frame: pd.DataFrame, causes: list[Hashable]) -> float:
    roles = fits.model(causes[0]).schema.roles
    if roles.outcome == "start-stop":
        raise NoMeaning(
            "The concordance ranks each subject's risk over the whole follow-up, but after "
            "fit_time_varying a subject's path is not known beyond its own. Use score's default, "
            f"or rank the hazards with fitters_[{show(causes[0])}].score(df, 'concordance_index')."
        )
    read = for_each_cause(
        causes, lambda x: fits.model(x).schema.for_columns(frame.columns).read(frame).whole
    )
    subjects = [
        Subjects(x.index, x.covariates, x.stratum, offset=x.offset).split(x.periods) for x in read
    ]
    data, risk = read[0], risk_scores(fits, causes, subjects)
    competing = match_labels(frame[roles.event_col], roles.statuses) > 1
    value = cause_concordance(
        data.durations, data.events, competing, risk, data.row_weights, data.entries
    )
    if np.isnan(value):
        raise ValueError(
            f"There is no concordance: df has no event of cause {show(causes[0])} to compare with "
            "another row."
        )
    return value
