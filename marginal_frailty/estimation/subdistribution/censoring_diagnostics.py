"""Whether the curves of censoring can be trusted: a test against covariates, and their bias."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from marginal_frailty.arrays import Bools, Floats, Ints, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.times import rank_times
from marginal_frailty.estimation.subdistribution.censoring_curve import Censoring

_ROUND_OFF = 1e-9
# Three bands of a normal covariate leave about a fifth of its variance, and as little of the bias.
_LEFT_BY_BANDS = 0.25


@dataclass(frozen=True)
class CensoringDiagnostics:
    """The rows of a fit in which some have a competing event."""

    rows: Observations
    competing: Bools
    stratum: Ints  # of censoring
    weights_are_counts: bool

    @cached_property
    def _rank(self) -> Ints:
        return rank_times(self.rows.durations)[1]

    @cached_property
    def _curves(self) -> Censoring:
        return self._curves_of(self.stratum)

    def _curves_of(self, stratum: Ints) -> Censoring:
        censored = ~(self.rows.events | self.competing)
        return Censoring.of(self._rank, stratum, censored, self.rows.row_weights)

    def p_values(self, covariates: Iterable[Floats]) -> Floats:
        """Test each covariate's effect on the hazard of censoring, within the censoring strata.

        It is Cox's score test. Of the robust and the model's variance it takes the larger, since
        the first fails for rare levels, and the second for clusters. A covariate that the strata
        mostly determine, as its own bands do, is not tested.
        """
        rows, curves, rank = self.rows, self._curves, self._rank
        grid, place, weights = curves.grid, curves.place, curves.weights
        # Only the censorings from the first competing event to the last event enter the weights.
        used = (rank[self.competing].min() <= grid.rank) & (grid.rank < rank[rows.events].max())
        ends = curves.censored & used[place]
        # Events leave before the censorings at their time.
        reached = np.where(curves.censored, place, grid.previous(place))
        at_risk = np.maximum(grid.at_risk(reached, weights), 1e-300)
        hazard = used * grid.events / at_risk

        def so_far(by_time: Floats) -> Floats:
            return grid.cells(grid.accumulate(by_time))[reached]

        squared = weights if self.weights_are_counts else weights**2
        squared_at_risk, expected = grid.at_risk(reached, squared), so_far(hazard)
        shares = sum_by(rows.cluster, weights, 0) / weights.sum()
        sizes = weights if self.weights_are_counts else np.ones(rows.n_clusters)
        df, found = max(sizes.sum() - 1.0, 1.0), []
        for values in covariates:
            z = values - values.mean()
            if self._within_strata(z) < _LEFT_BY_BANDS * np.cov(z, aweights=weights, ddof=0):
                found.append(1.0)
                continue
            mean = grid.at_risk(reached, weights * z) / at_risk
            residuals = ends * (z - mean[place]) - z * expected + so_far(hazard * mean)
            scores = sum_by(rows.cluster, weights * residuals, 0)
            robust = np.sum((scores - shares * scores.sum()) ** 2 / sizes) * (df + 1.0) / df
            first, second = (grid.at_risk(reached, squared * z**power) for power in (1, 2))
            spread = second - 2.0 * mean * first + mean**2 * squared_at_risk
            variance = max(robust, spread @ (hazard * (1.0 - hazard)))
            varies = variance > _ROUND_OFF * (second @ hazard)
            found.append(2.0 * stdtr(df, -abs(scores.sum()) / variance**0.5) if varies else 1.0)
        return np.array(found)

    def _within_strata(self, z: Floats) -> float:
        """Return the variance of z about its censoring strata's means."""
        stratum, weights = self.stratum, self.rows.row_weights
        means = sum_by(stratum, weights * z, 0)[stratum] / sum_by(stratum, weights, 0)[stratum]
        return float(np.average((z - means) ** 2, weights=weights))

    def excess_at_risk(self) -> float:
        """Return the share of the risk sets that remains only because a censoring curve ended.

        A curve stays flat after its stratum's last row, so those with a competing event are never
        censored from then on. The pooled curve tells how many would have been.
        """
        curves, rank, weights = self._curves, self._rank, self.rows.row_weights
        pooled, times = self._curves_of(np.zeros_like(self.stratum)), np.arange(rank.max() + 2)
        followed = pooled.followed[pooled.first_from(np.zeros_like(times), times)]
        last = np.zeros(self.stratum.max() + 1, dtype=np.intp)
        np.maximum.at(last, self.stratum, rank)
        own, stays = self.stratum[self.competing], weights[self.competing]
        left = curves.followed[curves.grid.bounds[own + 1] - 1]
        left = stays * left / curves.followed[curves.place[self.competing]]

        def since(first: Ints, values: Floats) -> Floats:
            return np.cumsum(sum_by(first, values, len(times)))

        def censored_since(first: Ints, values: Floats) -> Floats:
            carried = followed * since(first, values / np.maximum(followed[first], 1e-100))
            return np.asarray(since(first, values) - carried)

        excess = censored_since(last[own] + 1, left)
        at_risk = np.cumsum(sum_by(rank, weights * ~self.competing, len(times))[::-1])[::-1]
        at_risk += stays.sum() - censored_since(rank[self.competing], stays)
        events = rank[self.rows.events]
        shares = excess[events] / (at_risk + excess)[events]
        return float(np.average(shares, weights=weights[self.rows.events]))
