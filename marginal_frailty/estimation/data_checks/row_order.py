"""The warning of an AR(1) order that was taken from rows sorted by their outcome."""

from collections.abc import Hashable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr

from marginal_frailty.arrays import Bools, Floats, stable_order
from marginal_frailty.correlation.structures import AR1
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.messages import show

# Sorting leaves no steps against it, or a few where the rows were sorted by another column first.
_FEW_AGAINST, _BY_CHANCE = 0.1, 1e-3


def sorted_rows(fit: FitInputs) -> Iterator[str]:
    """Find neighbours that are alike only because their order follows their outcome."""
    roles, structure = fit.schema.roles, fit.settings.structure
    if not isinstance(structure, AR1):
        return
    if roles.structure:
        names = [name for name in roles.structure if name in (roles.duration_col, roles.lower_col)]
    else:
        names = list(islice(_outcomes_in_order(fit), 1))
    for name in names:
        yield (
            f"The order within clusters follows column {show(name)}, as when the rows are sorted "
            "by it. That makes neighbours alike, and so corr='ar1' finds a large rho even in "
            "independent data. Pass the column with the members' real order as order_col; without "
            "one, the order is that of the rows. If they have no order, use corr='exchangeable'."
        )


def _outcomes_in_order(fit: FitInputs) -> Iterator[Hashable]:
    """Yield the columns of the outcome that rise or fall along the rows of the clusters."""
    rows, roles = fit.rows.subjects, fit.schema.roles
    order = stable_order(rows.cluster)
    cluster = rows.cluster[order]
    # The order of two members makes no difference to their correlation.
    follows = (np.diff(cluster) == 0) & (np.bincount(cluster)[cluster[1:]] > 2)
    # A cluster of gap times ends with a censored row, which is shorter than the others.
    ends_censored = np.append(np.diff(cluster) != 0, True) & ~rows.events[order]

    def share_against(values: NDArray[Any], steps: Bools) -> float:
        """Return the share of the steps against a trend, or NaN if chance explains the trend."""
        against, count = _against_the_trend(np.diff(values[order])[steps])
        return against / count if bdtr(against, count, 0.5) < _BY_CHANCE else np.nan

    times = {roles.duration_col: rows.durations}
    times |= {} if rows.lower is None else {roles.lower_col or roles.duration_col: rows.lower}
    for name, values in times.items():
        share = share_against(values, follows & ~ends_censored[1:])
        # A covariate such as the number of the visit may explain a moderate trend, if its own
        # trend is stronger.
        trends = (share_against(z, follows) for z in chain(rows.covariates, [1.0 * rows.stratum]))
        if share <= _FEW_AGAINST or (share < 0.5 and not any(each < share for each in trends)):
            yield name
    against, count = _against_the_trend(np.diff(1.0 * rows.events))
    if against <= _FEW_AGAINST * count and share_against(1.0 * rows.events, follows) < 0.5:
        yield roles.event_col


def _against_the_trend(changes: Floats) -> tuple[int, int]:
    """Count the changes in the rarer direction, and all the changes."""
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    return int(min(rises, falls)), int(rises + falls)
