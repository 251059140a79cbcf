"""A shared frailty given its cluster's history, which is again a gamma variable."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaincinv, polygamma

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_hazards import row_gains
from marginal_frailty.estimation.fitted.fitted_model import FittedModel


def scaled_baseline_at_risk(model: FittedModel, rows: Observations) -> Floats:
    """Return each row's cumulative hazard at frailty 1, over its time at risk."""
    return np.asarray(row_gains(model, rows)[0])


@dataclass(frozen=True)
class ClusterFrailties:
    """The events D and the exposure U of some clusters."""

    variance: float
    events: Floats
    exposure: Floats

    @classmethod
    def of(cls, model: FittedModel, rows: Observations) -> "ClusterFrailties":
        events, exposure = (
            sum_by(rows.cluster, values, rows.n_clusters)
            for values in (rows.events.astype(np.float64), scaled_baseline_at_risk(model, rows))
        )
        return cls(float(model.frailty.variance), events, exposure)

    def take(self, clusters: Ints) -> "ClusterFrailties":
        """Return some of the clusters. The code -1 stands for one without a history."""
        events, exposure = (np.append(x, 0.0)[clusters] for x in (self.events, self.exposure))
        return ClusterFrailties(self.variance, events, exposure)

    @property
    def mean(self) -> Floats:
        return (1.0 + self.variance * self.events) / (1.0 + self.variance * self.exposure)

    @property
    def sd(self) -> Floats:
        return np.asarray(self.mean * np.sqrt(self.variance / (1.0 + self.variance * self.events)))

    def quantile(self, share: float) -> Floats:
        """Return the frailty below which this share of each posterior lies."""
        if not self.variance:
            return self.mean
        shape = 1.0 / self.variance + self.events
        return np.asarray(self.mean * gammaincinv(shape, share) / shape)

    def right_skew(self) -> float:
        """Return the score statistic for frailties skewed further to the right than a gamma's.

        Its alternative is the family that holds both the gamma and the lognormal.
        """
        if not self.variance:
            return 0.0

        def moments(shape: Floats, rate: Floats) -> Floats:
            log = digamma(shape) - np.log(rate)
            return np.array([shape / rate, log, log**2 + polygamma(1, shape)])

        prior = np.array([1.0 / self.variance])
        scores = moments(prior + self.events, prior + self.exposure) - moments(prior, prior)
        efficient = scores[2] - np.linalg.lstsq(scores[:2].T, scores[2], None)[0] @ scores[:2]
        return float(-efficient.sum() / max(np.linalg.norm(efficient), 1e-300))

    def hazard(self, u: Floats) -> Floats:
        """Return the cumulative hazard of further members, from (..., clusters) exposures."""
        if not (theta := self.variance):
            return u
        return (1.0 / theta + self.events) * np.log1p(theta * u / (1.0 + theta * self.exposure))
