"""A shared frailty given its cluster's history."""

from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_hazards import row_gains, scaled_baseline_of_rows
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.problem.identification import require_time_at_risk
from marginal_frailty.model.distributions.distribution import SharedDistribution
from marginal_frailty.model.jets import slope_of, variable


def scaled_baseline_at_risk(model: FittedModel, rows: Observations) -> Floats:
    """Return each row's cumulative hazard at frailty 1, over its time at risk."""
    return np.asarray(row_gains(model, rows)[0])


@dataclass(frozen=True)
class ClusterFrailties:
    """The number of events D, and the total U of the scaled baselines, in some clusters."""

    frailty: SharedDistribution
    events: Ints
    total: Floats

    @classmethod
    def of(cls, model: FittedModel, rows: Observations) -> "ClusterFrailties":
        """Total each cluster's u, over the time that its frailty is known to have been outlived."""
        assert isinstance(model.frailty, SharedDistribution)
        events = np.bincount(rows.cluster[rows.events], minlength=rows.n_clusters)
        from_zero = model.kind.truncates_clusters and rows.start_stop is None
        outlived = scaled_baseline_of_rows if from_zero else row_gains
        total = sum_by(rows.cluster, outlived(model, rows)[0], rows.n_clusters)
        require_time_at_risk(model.frailty, rows, total)
        return cls(model.frailty, events, total)

    def take(self, clusters: Ints) -> "ClusterFrailties":
        """Return some of the clusters. The code -1 stands for one without a history."""
        events, total = np.append(self.events, 0), np.append(self.total, 0.0)
        return replace(self, events=events[clusters], total=total[clusters])

    @property
    def moments(self) -> tuple[Floats, Floats]:
        """Each posterior's mean and standard deviation."""
        with np.errstate(over="ignore", invalid="ignore"):  # in derivatives that are not read
            return self.frailty.posterior_moments(self.events, self.total)

    def interval(self, alpha: float) -> Floats:
        """Return the two ends of each posterior's central interval."""
        shares = np.array([[alpha / 2], [1.0 - alpha / 2]])
        return self.frailty.posterior_quantiles(self.events, self.total, shares)

    def hazard(self, u: Floats) -> Floats:
        """Return the cumulative hazard of further members, from their (..., clusters) u."""
        endless = np.isinf(u)
        finite = np.where(endless, 0.0, u)
        hazard = self.frailty.hazard_given(self.events, self.total, finite)
        # A difference of two values of psi can be left with round-off of either sign.
        return np.where(endless | (u == 0), u, np.maximum(hazard, 0.0))

    def hazard_slopes(self, u: Floats) -> list[Floats]:
        """Differentiate `hazard` in u, in the variance and in U."""
        own, variance, total = (
            variable(index, value, order=1)
            for index, value in enumerate([u, self.frailty.variance, self.total])
        )
        hazard = replace(self.frailty, variance=variance).hazard_given(self.events, total, own)
        return [slope_of(hazard, index) + np.zeros(u.shape) for index in range(3)]
