"""Fitting a copy of a fitter to each cause."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.competing.cause_fits import (
    APPROACHES,
    CauseFits,
    common_alpha,
    refuse_subdistribution,
)
from marginal_frailty.competing.causes import Causes, for_each_cause
from marginal_frailty.competing.repeated_causes import warn_of_start_stop_rows
from marginal_frailty.data.frames import as_frame, get_column
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.data.outcomes.last_day import LastDay
from marginal_frailty.data.outcomes.start_stop import read_start_stop
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.data_checks.repeated_events import warn_of_pauses
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.fitters.cause_options import or_default
from marginal_frailty.fitters.constructor_options import unfitted_copy
from marginal_frailty.fitters.fit_arguments import FitArguments
from marginal_frailty.fitters.marginal_fitter import MarginalFrailtyFitter
from marginal_frailty.fitters.subdistribution_arguments import fit_subdistribution, refusal
from marginal_frailty.messages import listing, require_choice, show, warn

_LEAST_EVENTS, _LEAST_BY_COEFFICIENT = 10, 5


def read_fitters(fitter: Any, approach: Any) -> list[MarginalFrailtyFitter]:
    """Check the constructor's arguments, and return the fitters that were given."""
    require_choice("approach", approach, APPROACHES)
    given = list(fitter.values()) if isinstance(fitter, Mapping) else [fitter]
    given = [] if fitter is None else given
    for each in given:
        if not isinstance(each, MarginalFrailtyFitter):
            what = f"the class {each.__name__}" if isinstance(each, type) else type(each).__name__
            raise TypeError(
                f"fitter must be a MarginalFrailtyFitter(), or a dict of them by cause, not {what}."
            )
    if given:
        common_alpha(given)
    return given


def fit_causes(
    fitter: Any,
    approach: str,
    arguments: FitArguments,
    outcome: dict[str, Any],
    censored: Any,
    *,
    chosen: Any = None,
    censoring_strata: Any = None,
    recurrent: Any = None,
) -> CauseFits:
    """Fit a copy of ``fitter`` to each cause. The formula of the ``arguments`` may be by cause."""
    given = read_fitters(fitter, approach) or [MarginalFrailtyFitter()]
    either = not any(refusal(each, arguments) for each in given)
    _check_approach(approach, outcome, chosen, censoring_strata, either=either)
    if arguments.event_col is None:
        raise ValueError("event_col must name the column of causes, and cannot be None.")
    if isinstance(arguments.strata, Mapping):
        raise TypeError("strata cannot be a dict. Give each cause a fitter with its own strata.")
    df = as_frame(arguments.df)
    causes = Causes.read(get_column(df, arguments.event_col, "event_col"), censored)
    labels = causes.labels
    if chosen is not None:
        named = [causes.named("An entry of causes", each) for each in as_list(chosen)]
        if not (labels := [label for label in labels if label in named]):
            raise ValueError(f"causes must name at least one of {listing(causes.labels)}.")
    recurrent = None if recurrent is None else causes.named("recurrent", recurrent)
    fitters = unfitted_copy(causes.by_cause("fitter", or_default(fitter), labels))
    formulas = causes.by_cause("formula", arguments.formula, labels)
    starts = _initial_points(arguments.initial_point, causes, labels)
    arguments = replace(arguments, df=df)
    if outcome.get("outcome") == "start-stop":
        _require_ends(arguments, outcome, causes, recurrent)
    if recurrent is not None and arguments.robust is None:
        # Repeated events need the sandwich, and the weights must mean the same for every cause.
        arguments = replace(arguments, robust=True)

    def fit(cause: Hashable) -> None:
        own, statuses = fitters[cause], causes.statuses(cause)
        options = replace(
            arguments, margins=own.margins, formula=formulas[cause], initial_point=starts[cause]
        )
        try:
            if approach == "subdistribution":
                duration_col = outcome["duration_col"]
                fit_subdistribution(own, options, duration_col, statuses, censoring_strata)
            else:
                own._fit_to(options, **outcome, statuses=statuses)
        except ValueError as error:
            if (count := causes.count(cause)) < _LEAST_EVENTS:
                few = f"Only {count} row(s) of column {show(causes.column)} have this cause."
                error.args = (f"{error} {few}",)
            raise
        if cause == recurrent:
            _require_rates(own._model.schema.roles)
            warn_of_pauses(own._model.data("A fit").whole, own._model.schema.roles)
        warn_of_start_stop_rows(own._model, df)
        _warn_of_few_events(own._model)

    for_each_cause(labels, fit)
    trusts_likelihood = arguments.robust is not None and not arguments.robust
    durations = fitters[labels[0]]._model.data("A fit").whole.durations
    last_event_time = float(durations[causes.codes >= 0].max())
    return CauseFits(labels, list(fitters.values()), recurrent, trusts_likelihood, last_event_time)


def _initial_points(given: Any, causes: Causes, labels: list[Hashable]) -> dict[Hashable, Any]:
    """Give each cause its part of an earlier fit's ``params_``. Any other start is for them all."""
    if not (isinstance(given, pd.Series) and given.index.names == ["cause", "covariate"]):
        return dict.fromkeys(labels, given)
    parts = {
        causes.named("A cause of initial_point", cause): given.xs(cause, level="cause")
        for cause in given.index.unique("cause")
    }
    # A cause without covariates has no rows in params_.
    return {cause: parts.get(cause) for cause in labels}


def _check_approach(
    approach: str, outcome: dict[str, Any], chosen: Any, strata: Any, *, either: bool
) -> None:
    """Refuse the other approach's arguments. Advise that approach only if ``either`` would fit."""
    other = ", or use approach='subdistribution'" * either
    if approach == "subdistribution":
        if outcome.get("outcome") == "start-stop":
            reason = "those who fail from another cause stay at risk, with unknown covariates"
            refuse_subdistribution("fit_time_varying", reason)
    elif chosen is not None:
        raise ValueError(
            "causes cannot be combined with approach='cause-specific', where each incidence needs "
            f"the hazards of all causes. Leave causes out{other}."
        )
    elif strata is not None:
        raise ValueError(
            "censoring_strata cannot be combined with approach='cause-specific', which needs no "
            f"curve of censoring. Leave it out{other}."
        )


def _require_ends(
    arguments: FitArguments, outcome: dict[str, Any], causes: Causes, recurrent: Hashable | None
) -> None:
    """Refuse a subject who is followed after a cause that ends follow-up."""
    if outcome["id_col"] is None:
        raise ValueError("fit_time_varying needs an id_col, to join each subject's rows.")
    names = {
        "start_col": arguments.entry_col,
        "stop_col": outcome["duration_col"],
        "id_col": outcome["id_col"],
    }
    start, stop, ids = (get_column(arguments.df, name, role) for role, name in names.items())
    day = LastDay.of(start, stop, ids, causes.codes)
    events = day.ending_in(causes.codes >= 0)
    start_stop = read_start_stop(day.start, day.stop, ids, gaps=True, events=events)[0]
    ends = np.isin(causes.codes, [i for i, x in enumerate(causes.labels) if x != recurrent])
    if (both := ends[day.before] & ends[day.empty]).any():
        advice = "Each cause ends follow-up, so keep the one that came first."
        advice += " If one may repeat, name it as recurrent." * (recurrent is None)
        what = f"two causes at one time in column {show(causes.column)}"
        start_stop.refuse(day.empty[both], what, advice)
    earlier = np.setdiff1d(start_stop.earlier, day.before, assume_unique=True)
    codes = causes.codes[earlier]
    for code, cause in enumerate(causes.labels):
        if cause != recurrent and (codes == code).any():
            advice = "This cause ends follow-up, so drop the later rows."
            if recurrent is None:
                advice += f" If this one may repeat, pass recurrent={show(cause)}."
            else:
                advice += (
                    " If it may repeat too, count one cause at a time, with the other's rows "
                    f"labelled {show(causes.censored)}."
                )
            what = f"cause {show(cause)} in column {show(causes.column)} before its last row"
            start_stop.refuse(np.asarray(earlier[codes == code]), what, advice)


def _require_rates(roles: Roles) -> None:
    if not roles.counting:
        raise ValueError(
            f"recurrent needs {roles.andersen_gill}: the mean count rests on a rate of events that "
            "does not depend on a subject's past."
        )


def _warn_of_few_events(model: FittedModel) -> None:
    free = int(np.count_nonzero(np.broadcast_to(model.settings.penalizer == 0, model.coef.shape)))
    if model.n_events < max(_LEAST_EVENTS, _LEAST_BY_COEFFICIENT * free):
        warn(
            f"Column {show(model.schema.roles.event_col)} has too few events of this cause: "
            f"{model.n_events:g}, for {len(model.coef)} coefficient(s). Its estimates and "
            "confidence intervals are not reliable. Merge it with another cause, or give it a "
            "shorter formula."
        )
