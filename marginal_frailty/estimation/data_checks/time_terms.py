"""Warnings of `tt` terms whose fit rests on where a covariate or time has its zero."""

from collections.abc import Iterator

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.data.time_effects.time_functions import Log, TimeTerm
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.messages import show
from marginal_frailty.model.baseline.pieces import Pieces
from marginal_frailty.model.baseline.shape import Shape
from marginal_frailty.model.baseline.weibull import Weibull

_TYPICAL = 0.05, 0.95
_FAR = 1.5  # standard deviations from the mean
_TOO_FAR_TO_INTEGRATE = 10.0


def arbitrary_zeros(fit: FitInputs) -> Iterator[str]:
    """Find a smooth baseline of a subject unlike any other, or a penalty at an unusual time."""
    rows, settings = fit.rows, fit.settings
    for term in [] if rows.periods is None else rows.periods.terms:
        values = rows.covariates[term.coefficients]
        if settings.shape is not None and _is_far(values, term, settings.shape.in_stratum(0)):
            yield (
                f"The covariate of {show(term.label)} runs from {values.min():.4g} to "
                f"{values.max():.4g}, and few subjects are near 0. A smooth baseline is that of a "
                "subject at 0, and cannot bend enough to make up for the distance, which can hide "
                "the change with time. Put center() round the covariate, inside tt()."
            )
        first, last = np.quantile(rows.durations[rows.events], _TYPICAL)
        if settings.penalizer.any() and isinstance(term.function, Log) and not first <= 1 <= last:
            yield (
                f"Beside {show(term.label)}, the covariate's own coefficient is its effect at time "
                f"1, but most events are from {first:.4g} to {last:.4g}. The penalty shrinks that "
                "coefficient, so the fit depends on the unit of time. Write 'spline', df=1 in "
                "place of 'log': that has the same shape, and counts from the early events."
            )


def _is_far(values: Floats, term: TimeTerm, shape: Shape) -> bool:
    if (
        term.function.jumps
        and isinstance(shape, Pieces)
        and np.isin(term.function.jumps, shape.breaks).all()
    ):
        return False  # the baseline can jump there too
    # A Weibull absorbs any multiple of log(t), though only as far as the periods can follow it.
    absorbs = isinstance(shape, Weibull) and isinstance(term.function, Log)
    low, high = np.quantile(values, _TYPICAL, axis=1)
    spread = (_TOO_FAR_TO_INTEGRATE if absorbs else _FAR) * values.std(axis=1)
    return bool(
        (((low > 0) | (high < 0)) & (low < high) & (np.abs(values.mean(axis=1)) > spread)).any()
    )
