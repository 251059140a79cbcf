"""Preparing a fit in which effects change with time."""

from dataclasses import replace

import numpy as np

from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.data.time_effects.cuts import learn_periods
from marginal_frailty.estimation.problem.refusals import check_observations
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import listing, show, warn


def with_periods(
    schema: Schema, rows: Observations, settings: Settings
) -> tuple[Schema, Observations]:
    """Give a schema and its training rows the periods that the formula's `tt` terms need."""
    if not (terms := schema.design.time_terms):
        return schema, rows
    _require_known_times(schema, settings)
    check_observations(rows, schema, settings)
    smooth = settings.baseline is not None and settings.baseline.method != "breslow"
    _check_covariates(schema, rows, settings, smooth=smooth)
    periods = learn_periods(
        terms,
        rows,
        rows.row_counts(weights_are_counts=settings.weights_are_counts),
        smooth=smooth,
        with_past=not settings.kind.forgets_past(settings),
    )
    return replace(schema, periods=periods), replace(rows, periods=periods)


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


def _check_covariates(
    schema: Schema, rows: Observations, settings: Settings, *, smooth: bool
) -> None:
    for term in schema.design.time_terms:
        values = rows.covariates[term.coefficients]
        low, high = values.min(axis=1), values.max(axis=1)
        if (low == high).any() and not settings.penalizer.any():
            name = schema.design.names[term.first + int((low == high).argmax())]
            raise ValueError(
                f"The covariate of {show(name)} is constant over all {rows.n_rows} rows, so its "
                "change with time cannot be told from the baseline. Drop it."
            )
        if smooth and ((low < high) & (np.maximum(low, -high) > high - low)).any():
            warn(
                f"The covariate of {show(term.label)} runs from {low.min():.4g} to "
                f"{high.max():.4g}, far from 0. A smooth baseline is that of a subject at 0, and "
                "cannot bend freely enough to make up for the distance, so the change with time "
                "is biased. Put center() round the covariate, inside tt()."
            )
