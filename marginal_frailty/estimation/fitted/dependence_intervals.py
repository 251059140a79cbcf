"""What is reported of the dependence: standard errors, confidence intervals and tests."""

from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.fitted.fitted_model import FittedModel


@dataclass(frozen=True)
class DependenceIntervals:
    """Intervals and tests, a row for each of the model's correlations. NaN where there is none."""

    rho: Floats  # (r, 2)
    p_independent: Floats  # (r,)
    tau: Floats  # (r, 2)
    variance: Floats  # (2,)
    p_exponential: float = np.nan
    p_no_frailty: float = np.nan
    # Rho's intervals on the scale of `Dependence.base`, which neither underflows nor rounds to 1.
    base: Floats | None = None

    @classmethod
    def unknown(cls, n_rho: int) -> "DependenceIntervals":
        rho, tau = np.full((2, n_rho, 2), np.nan)
        return cls(rho, np.full(n_rho, np.nan), tau, np.full(2, np.nan))

    def tests_only(self) -> "DependenceIntervals":
        """Keep what does not depend on the level."""
        unknown = self.unknown(len(self.rho))
        return replace(self, rho=unknown.rho, tau=unknown.tau, variance=unknown.variance, base=None)

    @property
    def variance_is_vague(self) -> bool:
        """Whether the data leave the variance open over a tenfold range."""
        return bool(self.variance[1] >= 10.0 * max(self.variance[0], 1.0))


def rho_errors(model: FittedModel) -> Floats:
    """Return the standard errors of the correlations: NaN for one that is held or on a bound."""
    se, dependence = np.full(len(model.rho), np.nan), model.dependence
    if dependence is not None and model.settings.rho is None:
        inside = (dependence.base > 0) & (dependence.base < 1)
        spread = np.sqrt(np.diag(model.covariance)[len(model.coef) :][: len(se)])
        se[inside] = (spread * model.rho)[inside] / (dependence.base[inside] * dependence.unit)
    return se


def variance_error(model: FittedModel) -> float:
    """Return the standard error of the frailties' variance: NaN if it is held or on a bound."""
    own = model.covariance[-1, -1] if model.settings.estimates_variance else 0.0
    return float(np.sqrt(own)) if own > 0 else np.nan
