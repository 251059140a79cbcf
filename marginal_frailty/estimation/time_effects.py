"""Preparing a fit in which effects change with time."""

from dataclasses import replace
from functools import partial

import numpy as np
from lifelines.exceptions import ConvergenceError

from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.data.time_effects.cuts import MOST_LOST, learn_periods
from marginal_frailty.data.time_effects.periods import Periods
from marginal_frailty.estimation.fit import fit_model
from marginal_frailty.estimation.problem.refusals import check_observations
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import listing, show, silenced

# Merging event times biases an estimate by one or two times the share of the function that it
# loses, times the estimate's distance from 0. This bounds that product, in standard errors.
_MOST_BIAS = 0.07
_ROUGH = 0.25


def with_periods(
    schema: Schema, rows: Observations, settings: Settings
) -> tuple[Schema, Observations]:
    """Give a schema and its training rows the periods that the formula's `tt` terms need."""
    if not (terms := schema.design.time_terms):
        return schema, rows
    _require_known_times(schema, settings)
    check_observations(rows, schema, settings)
    smooth = settings.baseline is not None and settings.baseline.method != "breslow"
    _refuse_constants(schema, rows, settings)
    counts = rows.row_counts(weights_are_counts=settings.weights_are_counts)
    with_past = not settings.kind.forgets_past(settings)
    learn = partial(learn_periods, terms, rows, counts, smooth=smooth, with_past=with_past)
    if (periods := learn()).merged:
        strength = _strength(schema, rows, settings, learn(most_lost=_ROUGH))
        if strength * MOST_LOST > _MOST_BIAS:
            periods = learn(most_lost=_MOST_BIAS / strength)
    return replace(schema, periods=periods), replace(rows, periods=periods)


def _strength(schema: Schema, rows: Observations, settings: Settings, rough: Periods) -> float:
    """Return about how many standard errors the smooth changes are from 0, by a rough fit."""
    try:
        with silenced():
            pieces = replace(rows, periods=rough)
            model = fit_model(
                pieces, replace(schema, periods=rough), settings.independent, errors=False
            )
    except (ConvergenceError, ValueError):
        return 0.0  # the fit itself will give the reason
    smooth = np.zeros(len(model.coef), dtype=bool)
    for term in rough.terms:
        smooth[term.coefficients] = term.function.is_smooth
    smooth &= ~model.unbounded
    in_time = rough.multipliers(rows.durations[rows.events])[smooth] * model.coef[smooth, None]
    spread = np.cov(rows.covariates[smooth]) * np.cov(in_time)
    return float(np.sqrt(model.n_events * max(np.sum(spread), 0.0)))


def _require_known_times(schema: Schema, settings: Settings) -> None:
    roles, labels = schema.roles, listing(term.label for term in schema.design.time_terms)
    conflicts = [
        (
            roles.in_intervals,
            f"fit_{roles.outcome}_censoring, where the time of an event is not known. If all "
            "subjects share their visits, use fit with ties='grouped'",
        ),
        (roles.subdistribution, "approach='subdistribution'. Use approach='cause-specific'"),
        (settings.solver == "em", "solver='em'. Use solver='auto'"),
    ]
    for other in (other for applies, other in conflicts if applies):
        raise ValueError(f"The term {labels} cannot be combined with {other}.")


def _refuse_constants(schema: Schema, rows: Observations, settings: Settings) -> None:
    for term in schema.design.time_terms:
        constant = np.ptp(rows.covariates[term.coefficients], axis=1) == 0
        if constant.any() and not settings.penalizer.any():
            name = schema.design.names[term.first + int(constant.argmax())]
            raise ValueError(
                f"The covariate of {show(name)} is constant over all {rows.n_rows} rows, so its "
                "change with time cannot be told from the baseline. Drop it."
            )
