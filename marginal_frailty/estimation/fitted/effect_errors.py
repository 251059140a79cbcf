"""What the errors of the estimates add to the uncertainty of a cluster's own effect."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_model import FittedModel


@dataclass(frozen=True)
class EffectErrors:
    """The errors that all clusters share: of the baseline's level, and of the dependence."""

    level_variance: Floats  # (strata,) of the log baseline's level, at the covariates' means
    level_with_coef: Floats  # (p,) its covariance with the coefficients
    # A few equally likely values from the dependence's profile likelihood. Each row holds the
    # correlations, and then the frailties' variance.
    dependence: Floats  # (values, r + 1)
    may_be_independent: bool  # whether the intervals of the dependence all reach 0

    def log_hazard_errors(self, model: FittedModel, rows: Observations) -> Floats:
        """Return the standard error of the log of each cluster's fitted cumulative hazard."""
        shares = np.ones(rows.n_rows) if rows.shares is None else rows.shares
        sizes, p = sum_by(rows.cluster, shares, 0), len(model.coef)

        def mean(values: Floats) -> Floats:
            return sum_by(rows.cluster, values * shares, 0) / sizes

        z = np.reshape([mean(x) for x in rows.covariates], (p, len(sizes))) - model.center[:, None]
        z[model.unbounded] = 0.0
        variance = mean(self.level_variance[rows.stratum]) + 2.0 * self.level_with_coef @ z
        variance += ((model.covariance[:p, :p] @ z) * z).sum(axis=0)
        return np.sqrt(np.maximum(variance, 0.0))
