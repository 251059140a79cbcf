"""The warning of an AR(1) order that was taken from rows sorted by their outcome."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr

from marginal_frailty.arrays import Floats, stable_order
from marginal_frailty.correlation.structures import AR1
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.messages import show

# A real trend along a cluster leaves far more steps against it than this. Sorting leaves none, or
# a few where the rows were sorted by another column first.
_FEW_AGAINST, _BY_CHANCE = 0.1, 1e-3


def sorted_rows(fit: FitInputs) -> Iterator[str]:
    """Find neighbours that are alike only because the rows were sorted by their outcome."""
    observations, roles, settings = fit.rows, fit.schema.roles, fit.settings
    if not isinstance(settings.structure, AR1) or roles.structure:
        return
    rows = observations.subjects
    order = stable_order(rows.cluster)
    cluster = rows.cluster[order]
    # The order of two members makes no difference to their correlation.
    follows = (np.diff(cluster) == 0) & (np.bincount(cluster)[cluster[1:]] > 2)
    outcomes = {roles.duration_col: rows.durations, roles.event_col: rows.events * 1.0}
    for name, values in outcomes.items():
        against, steps = _against_the_trend(np.diff(values[order])[follows])
        if bdtr(against, steps, 0.5) > _BY_CHANCE:
            continue
        # A cluster of gap times ends with its one censored row, so events must be sorted overall.
        in_clusters = name == roles.duration_col and against <= _FEW_AGAINST * steps
        against, steps = _against_the_trend(np.diff(values))
        if in_clusters or against <= _FEW_AGAINST * steps:
            yield (
                f"The rows look sorted by column {show(name)}. Without an order_col, corr='ar1' "
                "takes the order of the rows as the order within each cluster. Sorting makes "
                "neighbours alike, and so gives a large rho even in independent data. Pass the "
                "column with the members' real order as order_col or, if they have none, use "
                "corr='exchangeable'."
            )
            return


def _against_the_trend(changes: Floats) -> tuple[int, int]:
    """Count the changes in the rarer direction, and all the changes."""
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    return int(min(rises, falls)), int(rises + falls)
