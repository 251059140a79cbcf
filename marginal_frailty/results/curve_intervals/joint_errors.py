"""The half-widths of intervals and bands for linear functions of jointly normal estimates.

In this folder a half-width is called a reach.
"""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import critical_values

MOST_BLOCKS = 500  # of the baseline's parameters, in one joint covariance
_DRAWS = 10_000


@dataclass(frozen=True)
class JointErrors:
    """The errors of some estimates."""

    covariance: Floats

    @cached_property
    def _draws(self) -> tuple[Floats, np.random.Generator]:
        variances, axes = np.linalg.eigh(self.covariance)
        # The symmetric root and a fixed seed make a band a function of the data alone.
        root = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
        rng = np.random.default_rng(0)
        return root @ rng.standard_normal((len(root), _DRAWS)), rng

    def reach(self, slopes: Floats, df: Floats, alpha: float, *, band: bool) -> Floats:
        """Return a half-width for each row of ``slopes``. Those of a band hold all at once."""
        # Far outside the data, a hazard's slopes may be too large to square.
        sizes = np.maximum(np.abs(slopes).max(axis=1, initial=0.0), 1.0)
        slopes = slopes / sizes[:, None]
        se = np.sqrt(np.maximum((slopes @ self.covariance * slopes).sum(axis=1), 0.0))
        width = critical_values(df, alpha)
        if band and np.count_nonzero(se) > 1:
            errors, rng = self._draws
            largest = (np.abs(slopes @ errors) / np.maximum(se[:, None], 1e-300)).max(axis=0)
            if np.isfinite(least := np.min(df)):
                largest /= np.sqrt(deepcopy(rng).chisquare(least, _DRAWS) / least)
            width = np.maximum(width, np.quantile(largest, 1.0 - alpha))
        return np.asarray(se * width * sizes)
