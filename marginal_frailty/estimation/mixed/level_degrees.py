"""How many levels stand behind each coefficient."""

import numpy as np

from marginal_frailty.arrays import Bools, Floats, sum_by
from marginal_frailty.data.groupings import INTERCEPT, Grouping, Memberships

_MOSTLY_BETWEEN = 0.9  # of a covariate's variance


def coefficient_degrees(
    covariates: Floats, groupings: list[Grouping], memberships: list[Memberships]
) -> Floats:
    """Count degrees of freedom as an analysis of variance would, for (p, n) centred covariates.

    A covariate that a grouping's own effects can mimic is compared between its levels. Any other is
    compared within them, and has infinitely many.
    """
    degrees = np.full(len(covariates), np.inf)
    for grouping, rows in zip(groupings, memberships, strict=True):
        between, count = _are_between(covariates, rows), len(grouping.labels)
        outer = [len(x.labels) for x in groupings if {*x.columns} < {*grouping.columns}]
        means = between.sum() + (INTERCEPT in grouping.effects and not outer)
        left = count - max(outer, default=0) - np.ceil(means / len(grouping.effects))
        degrees[between] = np.minimum(degrees[between], max(left, 1.0))
    return degrees


def _are_between(covariates: Floats, rows: Memberships) -> Bools:
    """Regress each covariate on the effects' values and a constant, inside each level."""
    left, level, axes = covariates.copy(), rows.level, list[Floats]()
    for values in [np.ones(len(level)), *rows.values]:
        own = values / np.abs(values).max()
        size = sum_by(level, own**2, 0)
        for axis in axes:
            own = own - axis * sum_by(level, axis * own, 0)[level]
        rest = sum_by(level, own**2, 0)
        axes.append(own / np.sqrt(np.where(rest > 1e-20 * size, rest, np.inf))[level])
        for x in left:
            x -= axes[-1] * sum_by(level, axes[-1] * x, 0)[level]
    return np.asarray((left**2).sum(axis=1) < (1.0 - _MOSTLY_BETWEEN) * (covariates**2).sum(axis=1))
