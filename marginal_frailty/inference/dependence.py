"""What is reported of the dependence: errors from the fit, and limits and tests from refits."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.model.fitted import Model


@dataclass(frozen=True)
class Limits:
    """Intervals and tests, a row for each of the model's correlations. NaN where there is none."""

    rho: Floats  # (r, 2)
    p_independent: Floats  # (r,)

    @classmethod
    def unknown(cls, n_rho: int) -> "Limits":
        return cls(np.full((n_rho, 2), np.nan), np.full(n_rho, np.nan))

    def tests_only(self) -> "Limits":
        """Keep what does not depend on the level."""
        return Limits(self.rho * np.nan, self.p_independent)


def rho_errors(model: Model) -> Floats:
    """Return the standard errors of the correlations: NaN for one that is held or on a bound."""
    se, dependence = np.full(len(model.rho), np.nan), model.dependence
    if dependence is not None and model.settings.rho is None:
        inside = (dependence.base > 0) & (dependence.base < 1)
        spread = np.sqrt(np.diag(model.covariance)[len(model.coef) :][: len(se)])
        se[inside] = (spread * model.rho)[inside] / (dependence.base[inside] * dependence.unit)
    return se
