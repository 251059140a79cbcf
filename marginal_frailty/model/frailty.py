"""The dependence: what a family of correlated frailties must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.correlation.dependence import Dependence
from marginal_frailty.model.clusters.history import Curves, Draws, Frailties, History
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
    """Frailties with mean 1. The margins depend on neither their variance nor their correlation.

    A `SharedDistribution` is the exception to both.
    """

    variance: Value  # a `Jet`, which carries derivatives, while it is being estimated

    has_moments: ClassVar[bool] = True  # a mean, a variance and all the others
    # What is reported of their spread, in a table and in a sentence, and what a frailty of 1 is.
    parameter_name: ClassVar[str] = "variance"
    parameter_word: ClassVar[str] = "variance"
    one_is: ClassVar[str] = "average"

    def parameter(self, variance: Value) -> Value:
        """Return what is reported for a value of the field ``variance``. It takes jets."""
        return variance

    def with_parameter(self, value: float) -> Self:
        """Return the frailty of this family whose `parameter` has this value."""
        return replace(self, variance=value)

    @property
    def population_factor(self) -> Value:
        """What turns a log hazard ratio given the frailty into the population's, if anything."""
        return None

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

    # Pairs are enough for a fit. A family that knows its whole clusters overrides these three.

    def posteriors(self, history: History, alpha: float) -> Frailties:
        """Summarise each member's frailty given its cluster, with ``1 - alpha`` intervals."""
        self._refuse("predict_frailty")

    def newcomers(self, history: History, cluster: Ints, members: pd.DataFrame) -> Curves:
        """Yield the curves of new members of clusters. Any left out keep the marginal curve."""
        self._refuse("given= with more than one relative")

    def draw(
        self,
        dependence: Dependence | None,
        members: pd.DataFrame,
        cluster: Ints,
        rng: np.random.Generator,
    ) -> Draws:
        """Simulate the members of some clusters."""
        self._refuse("Simulation")

    def _refuse(self, purpose: str) -> NoReturn:
        raise NotImplementedError(
            f"{purpose} needs the distribution of a whole cluster, but {type(self).__name__} "
            "frailties define only pairs. Curves given one relative in each cluster always work."
        )
