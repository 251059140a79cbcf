"""The second stage of a fit: the dependence, with the margins taken from the first."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.correlation.dependence import read_rho
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.problem.pairing import Pairing
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.two_stage.band_excess import BandExcess
from marginal_frailty.estimation.two_stage.excess import ExcessLikelihood
from marginal_frailty.estimation.two_stage.group_excess import GroupExcess
from marginal_frailty.estimation.two_stage.pair_excess import PairExcess
from marginal_frailty.estimation.two_stage.search import LEAST_VARIANCE, Point, Surface
from marginal_frailty.estimation.two_stage.whole_excess import WholeExcess
from marginal_frailty.model.frailty import Member
from marginal_frailty.model.jets import Value, slope_of, variable
from marginal_frailty.model.likelihood.pairwise import margin_weights, pair_weights
from marginal_frailty.model.member import as_member
from marginal_frailty.model.subject_totals import ScaledBaselines, SubjectTotals
from marginal_frailty.threads import thread_count


@dataclass(frozen=True)
class SecondStage:
    """Subjects sorted into clusters, with known scaled baselines u."""

    settings: Settings
    pairing: Pairing
    scaled: ScaledBaselines
    weights: Floats  # by subject, in the pairing's order
    truncated: bool

    @classmethod
    def of(
        cls,
        observations: Observations,
        settings: Settings,
        pairing: Pairing,
        events: Bools,
        by_row: Floats,
        weights: Floats,
    ) -> "SecondStage":
        """Set up from the rows' ``events``, u and ``weights``, in the user's order."""
        totals = SubjectTotals.of(observations, pairing.order, events, bracketed=settings.bracketed)
        own = weights[observations.last_rows[pairing.order]]
        return cls(settings, pairing, totals.at(by_row), own, observations.subjects.truncated)

    def _members(self, u: Any) -> tuple[Member, Value]:
        """Return the members at scaled baselines ``u``, and their H at entry."""
        margin, low = self.settings.margin, u[1] if self.settings.bracketed else None
        with np.errstate(all="ignore"):
            members = as_member(margin, u[0], low, self.pairing.events)
        return members, margin.hazard(u[-1]) if self.truncated else None

    @property
    def likelihood(self) -> ExcessLikelihood:
        pairing, (members, entry) = self.pairing, self._members(self.scaled.u)
        cluster, n_threads = pairing.cluster, self.settings.n_threads
        if pairing.pairs is None:
            threads = thread_count(n_threads, 4 * len(cluster))
            kind = pairing.correlation.parameter
            return WholeExcess(cluster, pairing.events, self.weights, members.hazard, threads, kind)
        listed = PairExcess(
            frailty=self.settings.frailty,
            pairs=pairing.pairs,
            correlation=pairing.correlation,
            cluster=cluster,
            pair_weight=self.weights * pair_weights(cluster, truncated=self.truncated)[0],
            members=members,
            entry_hazard=entry,
        )
        if pairing.band is not None:
            return BandExcess(listed, pairing.band)
        if not pairing.large:
            return listed
        return GroupExcess(listed, pairing.large, pairing.counted_twice)

    @property
    def fixed_rho(self) -> Floats | None:
        rho, pairing = self.settings.rho, self.pairing
        return None if rho is None else read_rho(rho, pairing.labels, decreasing=pairing.decreasing)

    def surface(self) -> Surface:
        """Return the objective over the parameters that are not held."""
        pairing, rho, variance = self.pairing, self.fixed_rho, self.settings.frailty_variance
        if rho is not None and not rho.any() and variance is None:
            variance = 1.0
        return Surface(
            likelihood=self.likelihood,
            n_rho=len(pairing.labels),
            decreasing=pairing.decreasing,
            held_rho=None if rho is None else rho**pairing.unit,
            held_variance=variance,
            typical_power=pairing.typical_power,
            goal=self.settings.precision * float(np.sqrt(len(pairing.cluster))),
        )

    def pull(self, cross: Floats) -> Floats:
        """Turn slopes in the members' channels into (m, k, n) slopes in the rows' ``log u``.

        The channels are a member's H, and any log width of its interval and H at its entry.
        """
        members, entry = self._members(
            [variable(a, u, u, order=1) for a, u in enumerate(self.scaled.u)]
        )
        channels = [x for x in (members.hazard, members.log_width, entry) if x is not None]
        slopes = np.zeros((len(cross), *self.scaled.u.shape))
        for channel, point in np.ndindex(len(channels), slopes.shape[1]):
            slopes[:, point] += cross[:, channel] * slope_of(channels[channel], point)
        return np.array([self.scaled.pull(each) for each in slopes])


def estimates(surface: Surface, peak: Point) -> tuple[Floats, float]:
    """Return rho in the solver's units, and the variance. That is 1 where it has no meaning."""
    rho, variance = surface.rho(peak.y), surface.variance(peak.y)
    if surface.held_variance is not None:
        return rho, variance
    return rho, 1.0 if not rho.any() else 0.0 if variance == LEAST_VARIANCE else variance


def row_multiples(observations: Observations, pairing: Pairing) -> Floats:
    """Return how often the pairwise objective counts each row's own likelihood."""
    multiples = np.empty(len(pairing.order))
    truncated = observations.subjects.truncated
    multiples[pairing.order] = margin_weights(pairing.cluster, truncated=truncated)
    return multiples[observations.row_subject]
