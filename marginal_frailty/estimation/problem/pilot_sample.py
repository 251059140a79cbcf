"""The sample whose fit starts a large one."""

import numpy as np

from marginal_frailty.correlation.structures import Exchangeable
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.settings import Settings

_LARGE_CLUSTER = 200
_PILOT_SHARE = 16
_LEAST_PILOT_CLUSTERS = 3


def pilot_sample(observations: Observations, settings: Settings) -> Observations | None:
    """Return a sixteenth of the clusters or, if they are large and uniform, of their members."""
    rng, n_clusters = np.random.default_rng(0), observations.n_clusters
    structure = settings.first_stage.structure
    uniform = structure is None or isinstance(structure, Exchangeable)
    if (
        uniform
        and observations.start_stop is None
        and observations.n_rows > _LARGE_CLUSTER * n_clusters
    ):
        return observations.take_rows(
            np.flatnonzero(rng.random(observations.n_rows) < 1 / _PILOT_SHARE)
        )
    if n_clusters // _PILOT_SHARE < _LEAST_PILOT_CLUSTERS:
        return None
    chosen = rng.choice(n_clusters, n_clusters // _PILOT_SHARE, replace=False)
    return observations.take_clusters(np.sort(chosen))
