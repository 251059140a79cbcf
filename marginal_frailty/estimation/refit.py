"""Fitting a model again: on other rows, or with other knots where the first cannot be fitted."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.fit import fit_model
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.problem.refusals import check_observations
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import collected, warn
from marginal_frailty.model.baseline.choice import BaselineChoice
from marginal_frailty.model.baseline.shape import Shapes, Undetermined
from marginal_frailty.model.baseline.spline import Spline

_MANY_EVENTS = 100  # so many would show a rate that is not constant


def fit_with_baseline(
    rows: Observations,
    schema: Schema,
    settings: Settings,
    start: Floats | None = None,
    *,
    show_progress: bool = False,
) -> FittedModel:
    """Fit with the baseline that the settings ask for."""
    fit = partial(fit_model, rows, schema, initial_point=start, show_progress=show_progress)
    if settings.baseline is None or settings.baseline.method == "breslow":
        return fit(settings)
    check_observations(rows, schema, settings)
    shapes = settings.baseline.shapes(rows, counts=settings.weights_are_counts)
    model = _first_that_fits(fit, settings, shapes)
    flat = model.baseline.n_parameters == len(schema.strata_labels) and settings.baseline.is_open
    if flat and model.n_events >= _MANY_EVENTS and np.ptp(rows.durations[rows.events]):
        warn(
            "Only a baseline of one piece could be fitted, so its rate is constant in time. If the "
            "true rate is not, the coefficients are biased. Merge any strata with few events, or "
            "use another baseline_estimation_method."
        )
    return model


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
            raise ValueError(f"There are no events up to time {until:g}. Follow up for longer.")
        if settings.shape is not None:
            rows, schema = _strata_with_events(rows, schema)
    fit = partial(fit_model, rows, schema, initial_point=start, errors=errors)
    if settings.shape is None:
        return fit(settings)
    return _first_that_fits(fit, settings, _shapes(model, rows, schema, until))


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


def _first_that_fits(
    fit: Callable[[Settings], FittedModel], settings: Settings, shapes: Iterable[Shapes]
) -> FittedModel:
    """Return the first fit that converges, or else the first that ends, with its own warnings."""
    best, refusal = None, None
    for shape in shapes:
        try:
            with collected() as said:
                model = fit(replace(settings, shape=shape))
        except (Undetermined, ConvergenceError) as error:
            refusal = error
            continue
        if best is None or model.converged:
            best = model, said
        # A limit on the steps is no reason for a coarser baseline.
        if model.converged or model.n_iter == settings.max_steps:
            break
    if best is None:
        assert refusal is not None
        raise refusal
    for each in best[1]:
        warn(str(each), type(each))
    return best[0]
