"""Stage 4, the dependence: what a family of correlated frailties must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.model.jets import Value


@dataclass(frozen=True)
class Member:
    """What was seen of one member of each pair, on the scale of its marginal cumulative hazard."""

    hazard: Value  # H at the last time that it was known to be alive
    event: Any  # by pair, or one bool for all
    # The log of H's rise over the interval that holds an event. None if all events are exact;
    # among intervals, `EXACT` marks an exact one. Ignored where there is no event.
    log_width: Value = None


EXACT = -60.0


@dataclass(frozen=True)
class Frailty(ABC):
    """Frailties with mean 1. The margins depend on neither their variance nor their correlation."""

    variance: Value  # a jet while it is being estimated

    @abstractmethod
    def excess(self, first: Member, second: Member, rho: Value) -> Value:
        """Return each pair's log-likelihood less that under independence. It takes jets."""

    @abstractmethod
    def kendall_tau(self, rho: Floats) -> Floats:
        """Return Kendall's tau of two failure times whose frailties have correlation ``rho``."""

    def cross_ratio(self, rho: Floats) -> Floats:
        """Return the factor by which one member's early event multiplies the other's hazard."""
        return np.asarray(1.0 + self.variance * rho)

    def log_joint_survival(self, first: Floats, second: Floats, rho: Floats | float) -> Floats:
        """Return the log of the chance that a pair outlives these cumulative hazards."""
        certain = np.isinf(first + second)
        a, b = (Member(np.where(certain, 0.0, hazard), False) for hazard in (first, second))
        return np.asarray(self.excess(a, b, rho) - first - second)
