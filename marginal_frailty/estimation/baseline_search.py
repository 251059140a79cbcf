"""Fitting with the baseline that was asked for, and with other knots where the first ones fail."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.data_checks.truncation import refuses_baseline
from marginal_frailty.estimation.fit import fit_model
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.problem.refusals import check_observations
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import collected, listing, warn
from marginal_frailty.model.baseline.shape import Shapes, Undetermined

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
    _require_few_strata(schema, settings)
    only = refuses_baseline("piecewise", rows, schema, settings)
    shapes = settings.baseline.shapes(rows, counts=settings.weights_are_counts, only_choice=only)
    model = first_that_fits(fit, settings, shapes)
    flat = model.baseline.n_parameters == len(schema.strata_labels) and settings.baseline.is_open
    if flat and model.n_events >= _MANY_EVENTS and np.ptp(rows.durations[rows.events]):
        warn(
            "Only a baseline of one piece could be fitted, so its rate is constant in time. If the "
            "true rate is not, the coefficients are biased. Merge any strata with few events, or "
            "use another baseline_estimation_method."
        )
    return model


def _require_few_strata(schema: Schema, settings: Settings) -> None:
    if (count := len(schema.strata_labels)) > settings.max_coefficients:
        raise ValueError(
            f"Column {listing(schema.roles.strata)} gives {count:,} strata, over the limit of "
            f"{settings.max_coefficients:,.0f} for a smooth baseline, which has coefficients of "
            "its own in each. Merge the strata, or raise fit_options={'max_coefficients': ...}."
        )


def first_that_fits(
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
