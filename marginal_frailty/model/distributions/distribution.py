"""What a shared frailty's distribution must provide, and all that follows from it."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.correlation.dependence import Dependence
from marginal_frailty.model.clusters.history import Draws
from marginal_frailty.model.distributions.densities import LogFrailtyDensity
from marginal_frailty.model.distributions.tabulated_margin import LARGEST, TabulatedMargin
from marginal_frailty.model.frailty import Frailty, Member
from marginal_frailty.model.jets import Value, slope_of, value_of, variable
from marginal_frailty.model.margin import Hazards, Margin

_LOG_U = np.linspace(-1.0, 1.0, 4001) * np.log(LARGEST)
_LEAST_HAZARD = np.array(1e-10)  # below it, a quadrature's round-off would outweigh psi's slopes


@dataclass(frozen=True)
class SharedDistribution(Frailty):
    """One frailty Z for each cluster, which multiplies the hazards of all its members.

    A cluster enters the likelihood only through its number of ``events``, D, and the ``total``, U,
    of its members' scaled baselines. A subclass needs a `name` and `log_moment`. It may override
    any other method with a closed form.
    """

    variance: Value = 1.0
    name: ClassVar[str]
    # Below this, `log_moment` is not called, so that it may divide by the variance.
    least_variance: ClassVar[float] = 1e-6
    most_events: ClassVar[float] = np.inf  # in one cluster of a fit
    note: ClassVar[str] = ""  # for the summary

    def __post_init__(self) -> None:
        if not hasattr(self, "name"):
            raise TypeError(f"{type(self).__name__} needs a name, which the summary prints.")

    @abstractmethod
    def log_moment(self, events: Any, total: Value) -> Value:
        """Return ``psi(D, U) = log E[Z ** D * exp(-Z U)]``.

        ``events`` holds whole numbers, and broadcasts against ``total``. Both ``total`` and
        ``self.variance`` may be jets, which carry their own derivatives.
        """

    def psi(self, events: Any, total: Value) -> Value:
        """Return `log_moment`, at any variance from 0 up."""
        if value_of(self.variance) >= self.least_variance:
            return self.log_moment(events, total)
        # The slope in the variance is exact. Its expected curvature stands in to size a step.
        slope = ((events - total) * (events - total) - events) / 2.0
        return self.variance * (slope - self.variance * total * total / 4.0) - total

    def posterior_moments(self, events: Any, total: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of Z, given a cluster's history."""
        psi = self.psi(events, variable(0, total))
        return -slope_of(psi, 0), np.sqrt(np.maximum(slope_of(psi, 0, 0) + 0.0 * total, 0.0))

    def hazard_given(self, events: Any, total: Value, u: Value) -> Value:
        """Return the cumulative hazard of a further member, whose scaled baseline is ``u``."""
        return self.psi(events, total) - self.psi(events, total + u)

    @property
    def known_margin(self) -> Margin:
        """The population's margin at this variance."""
        return _tabulated(self) if self.variance else Hazards()

    def kendall_tau(self, rho: Floats) -> Floats:
        """Integrate ``1 - 4 u L'(u) ** 2``, where L is the Laplace transform. Rho must be 1."""
        area = np.exp(2.0 * (_LOG_U + self.psi(np.array(1), np.exp(_LOG_U)))).sum()
        tau = 1.0 - 4.0 * area * (_LOG_U[1] - _LOG_U[0])
        return np.full(len(rho), tau if self.variance else 0.0)

    def excess(self, first: Member, second: Member, rho: Value) -> Value:
        """Return the pair's log-likelihood less that under independence. Rho must be 1."""
        margin, events = Averaged(self), [np.asarray(x.event, dtype=int) for x in (first, second)]
        u = [np.minimum(margin.exposure(x.hazard), LARGEST) for x in (first, second)]
        return self.psi(sum(events), sum(u)) - sum(map(self.psi, events, u))

    def draw(
        self,
        dependence: Dependence | None,
        members: pd.DataFrame,
        cluster: Ints,
        rng: np.random.Generator,
    ) -> Draws:
        """Simulate the members of some clusters, with one frailty for each cluster."""
        n = int(cluster.max()) + 1
        frailty = (self.sample(n, rng) if self.variance else np.ones(n))[cluster]
        shock = rng.standard_exponential(len(cluster))
        with np.errstate(divide="ignore", over="ignore"):
            return Draws(frailty, shock, Averaged(self).hazard(shock / frailty))

    # The rest need more than psi. Without them, their results are left out or refused.

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw n frailties, at a variance above 0."""
        raise NotImplementedError(
            f"simulate needs draws of the {self.name} frailty, but {type(self).__name__} has no "
            "sample method."
        )

    @property
    def density(self) -> LogFrailtyDensity | None:
        """That of log Z at a positive variance, from which the next two follow."""
        return None

    def posterior_quantiles(self, events: Any, total: Floats, shares: Floats) -> Floats:
        """Return the values of Z below which (k, 1) or (k, clusters) shares of posteriors lie."""
        if self.variance and (density := self.density):
            return density.posterior_quantiles(events, total, shares)
        return np.full((len(shares), len(total)), np.nan if self.variance else 1.0)

    @property
    def median_hazard_ratio(self) -> float:
        """The median of the larger of two clusters' frailties over the smaller."""
        if self.variance and (density := self.density):
            return density.median_ratio()
        return np.nan if self.variance else 1.0

    def right_skew(self, events: Any, total: Floats) -> float:
        """Return a standard normal statistic for frailties that have a longer right tail."""
        return 0.0


@lru_cache(maxsize=8)
def _tabulated(frailty: SharedDistribution) -> Margin:
    with np.errstate(over="ignore", invalid="ignore"):  # in the standard deviations
        return TabulatedMargin(lambda u: frailty.posterior_moments(np.array(0), u)[0])


@dataclass(frozen=True, repr=False)
class Averaged(Margin):
    """Cox's model averaged over a shared frailty, whose variance is a parameter of every curve."""

    frailty: SharedDistribution
    n_parameters: ClassVar[int] = 1

    def hazard(self, u: Value) -> Value:
        return self.frailty.known_margin.hazard(u)

    def log_slope(self, u: Value) -> Value:
        return self.frailty.known_margin.log_slope(u)

    def exposure(self, hazard: Any) -> Any:
        return self.frailty.known_margin.exposure(hazard)

    @property
    def starts_vertically(self) -> bool:
        return self.frailty.known_margin.starts_vertically

    @property
    def quantity(self) -> str:
        return "hazard"

    @property
    def memoryless(self) -> bool:
        return not self.frailty.variance

    def parameter_shifts(self, u: Floats) -> Floats:
        started, variance = u > 0, variable(0, self.frailty.variance, order=1)
        u = np.clip(u, max(self.exposure(_LEAST_HAZARD), 1e-300), LARGEST)
        with np.errstate(over="ignore", invalid="ignore"):
            slope = -slope_of(replace(self.frailty, variance=variance).psi(np.array(0), u), 0)
        return np.asarray(started * slope / u / np.exp(self.log_slope(u)))[None]

    def limit(self, log_u: Floats, reach: Floats) -> Floats:
        """Return a Wald limit of H on the scale of its logarithm, from a half-width in log u."""
        # Far outside the data, log u is brought within range, and its half-width in proportion.
        within = np.clip(log_u, np.log(1e-300), np.log(LARGEST))
        far = (within != log_u) & np.isfinite(log_u)
        reach = reach * np.divide(within, log_u, out=np.ones(far.shape), where=far)
        u = np.exp(within) * (log_u > -np.inf)
        hazard = self.hazard(u)
        elasticity = u * np.exp(self.log_slope(u)) / np.where(hazard > 0, hazard, 1.0)
        return np.asarray(hazard * np.exp(np.where(hazard > 0, reach * elasticity, 0.0)))
