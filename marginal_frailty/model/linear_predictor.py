"""The linear predictor. The fit and every prediction compute it here, and nowhere else.

Derivatives do not come through here: the predictor's slope in the coefficients is the covariates.
"""

from typing import Protocol

import numpy as np

from marginal_frailty.arrays import Floats, Ints

Selection = Ints | slice
ALL = slice(None)


class Rows(Protocol):
    """What the predictor reads of `Observations`, `Subjects` or an `Objective`."""

    @property
    def covariates(self) -> Floats:
        """One column for each row: (p, n)."""

    @property
    def offset(self) -> Floats | None:
        """What enters with the coefficient 1."""


def linear_predictor(
    coef: Floats, rows: Rows, chosen: Selection = ALL, center: Floats | None = None
) -> Floats:
    """Return ``coef @ (covariates - center) + offset`` for the chosen rows.

    The fit's covariates are already centred, so it gives no ``center``, and gets one fast matrix
    product. Such a product rounds by position, which would break the ties between equal rows.
    Predictions give a ``center``, and their terms are added one covariate at a time.
    """
    covariates = rows.covariates[:, chosen]
    if center is None:
        total = coef @ covariates
    else:
        total = np.zeros(covariates.shape[1])
        for slope, values, mean in zip(coef, covariates, center, strict=True):
            total += slope * (values - mean)
    if rows.offset is not None:
        total += rows.offset[chosen]
    return total
