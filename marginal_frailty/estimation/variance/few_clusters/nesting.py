"""Clusters nested in strata of few clusters, where each has high leverage on its baseline."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.model.likelihood.objective import Evaluation

_FEW_IN_A_STRATUM = 20


@dataclass(frozen=True)
class Nesting:
    """The stratum of each cluster, and of each of the baseline's parameters."""

    of_cluster: Ints
    of_parameter: Ints

    @classmethod
    def find(cls, evaluation: Evaluation, stratum: Ints) -> "Nesting | None":
        """Return the nesting if no cluster crosses strata, and one of several strata has few."""
        cluster = evaluation.objective.cluster
        of_cluster = np.empty(cluster.max() + 1, dtype=np.intp)
        of_cluster[cluster] = stratum
        counts = np.bincount(of_cluster)
        if (
            len(counts) == 1
            or counts.min() >= _FEW_IN_A_STRATUM
            or (of_cluster[cluster] != stratum).any()
        ):
            return None
        # Only a stratum's own rows read its parameters.
        reading, slopes = evaluation.reading, np.ones_like(evaluation.terms.gradient)
        read = reading.pull(slopes)
        of_parameter = reading.pull(slopes * stratum) / np.where(read != 0, read, 1.0)
        return cls(of_cluster, of_parameter.round().astype(np.intp))

    def own(self, by_parameter: Floats) -> Floats:
        """Add up, for each cluster, the values of its own stratum's parameters."""
        return sum_by(self.of_parameter, by_parameter, self.of_cluster.max() + 1)[self.of_cluster]

    def totals(self, total: Floats, own: Floats) -> Floats:
        """Copy the information for each cluster, with its stratum's level as the last direction."""
        totals = np.tile(total, (len(own), 1, 1))
        levels = np.bincount(self.of_cluster, own[:, -1, -1])[self.of_cluster]
        totals[:, -1, :] = totals[:, :, -1] = 0.0
        totals[:, -1, -1] = np.maximum(levels, 1e-12 * total[-1, -1])
        return totals
