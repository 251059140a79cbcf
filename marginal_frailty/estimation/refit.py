"""Fitting a model again on other rows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.baseline_search import first_that_fits
from marginal_frailty.estimation.fit import fit_model
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.choice import BaselineChoice
from marginal_frailty.model.baseline.shape import Shapes, Undetermined
from marginal_frailty.model.baseline.spline import Spline


def refit(
    model: FittedModel, rows: Observations, *, errors: bool = False, until: float | None = None
) -> FittedModel:
    """Fit with the same coding, knots, ties and other settings, from the model's coefficients.

    Follow-up may be ended at ``until``. Knots beyond it are placed anew, and so are knots of the
    library's own that do not suit these rows.
    """
    schema, settings = model.schema, model.settings
    start = None if model.unbounded.any() else model.coef
    if until is not None:
        if not (rows := rows.until(until)).events.any():
            raise ValueError(f"There are no events up to time {until:g}. Ask for a later time.")
        if settings.shape is not None:
            rows, schema = _strata_with_events(rows, schema)
    fit = partial(fit_model, rows, schema, initial_point=start, errors=errors)
    if settings.shape is None:
        return fit(settings)
    return first_that_fits(fit, settings, _shapes(model, rows, schema, until))


def _strata_with_events(rows: Observations, schema: Schema) -> tuple[Observations, Schema]:
    """Leave out the others, whose Lambda is 0. No smooth baseline reaches that."""
    kept = np.unique(rows.stratum[rows.events])
    rows = rows.take_rows(np.flatnonzero(np.isin(rows.stratum, kept)))
    return (
        replace(rows, stratum=np.searchsorted(kept, rows.stratum)),
        replace(schema, strata_labels=[schema.strata_labels[index] for index in kept]),
    )


def _shapes(
    model: FittedModel, rows: Observations, schema: Schema, until: float | None
) -> Iterator[Shapes]:
    """Yield the model's own shapes if they may still suit, and then others."""
    own, choice, n_strata = model.settings.shape, model.settings.baseline, len(schema.strata_labels)
    assert own is not None
    first, choices = own.in_stratum(0), []
    if until is None:
        yield own
        if choice is not None and choice.is_open:
            choices = [choice]
    else:
        breaks = np.concatenate([own.in_stratum(index).breaks for index in range(n_strata)])
        if n_strata == len(model.schema.strata_labels) and (breaks < until).all():
            yield own
        method = "spline" if isinstance(first, Spline) else "piecewise"
        choices = (choice or BaselineChoice(method, None, None, None)).within(until)
    for each in choices:
        counts = model.settings.weights_are_counts
        try:
            yield from each.shapes(rows, counts=counts, most=len(first.anchors))
        except Undetermined:
            if each is choices[-1]:
                raise
