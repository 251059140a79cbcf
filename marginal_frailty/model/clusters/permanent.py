"""Posterior frailties under any structure, from matrix permanents: equation (18)."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.model.clusters.mixture import GammaMixture

# The work doubles with each event.
MOST_EVENTS = 14
_CELLS_PER_BATCH = 2**20


def general_posteriors(
    rows: Ints, roots: Floats, u: Floats, event: Bools, wanted: Bools
) -> Iterator[tuple[Ints, GammaMixture]]:
    """Yield rows and their posteriors, for clusters of one size with element-wise ``roots`` C."""
    tilt = np.eye(rows.shape[1]) + roots * u[rows][:, None, :]
    tilted = np.asarray(np.linalg.solve(tilt, roots), dtype=np.float64)
    counts = event[rows].sum(axis=1)
    for count in np.unique(counts):
        clusters, members = np.nonzero(wanted[rows] & (counts == count)[:, None])
        step = max(1, _CELLS_PER_BATCH // (2**count * (count + 1)))
        for start in range(0, len(clusters), step):
            own, member = clusters[start : start + step], members[start : start + step]
            failed = np.nonzero(event[rows[own]])[1].reshape(len(own), count)
            among = tilted[own[:, None, None], failed[:, :, None], failed[:, None, :]]
            towards = tilted[own[:, None], failed, member[:, None]]
            scale = tilted[own, member, member]
            yield rows[own, member], GammaMixture(scale, _weights(among, towards, scale))


@cache
def _signs(size: int) -> Floats:
    """Return every vector of signs whose last is positive, as columns."""
    return 1.0 - 2.0 * ((np.arange(2 ** (size - 1)) >> np.arange(size)[:, None]) & 1)


def _weights(among: Floats, towards: Floats, scale: Floats) -> Floats:
    """Return the coefficients of ``permanent(among + (x - 1) b b')``, by Glynn's formula."""
    size = among.shape[1]
    if not size:
        return np.ones((1, len(scale)))
    spread = np.sqrt(np.diagonal(among, axis1=1, axis2=2))
    among = among / (spread[:, :, None] * spread[:, None, :])
    b = towards / (spread * np.sqrt(scale)[:, None])
    signs = _signs(size)
    slope = b[:, :, None] * (b @ signs)[:, None, :]
    constant = among @ signs - slope
    series = np.zeros((size + 1, len(scale), signs.shape[1]))
    series[0] = signs.prod(axis=0)
    for row in range(size):
        raised = series[: row + 1] * slope[:, row]
        series[: row + 1] *= constant[:, row]
        series[1 : row + 2] += raised
    weights = np.maximum(series.sum(axis=2), 0.0)
    return np.asarray(weights / weights.sum(axis=0))
