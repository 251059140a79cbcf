"""The second stage's objective, where large groups are summed on a grid and small ones in pairs."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from marginal_frailty.arrays import Floats, offsets, stable_order, sum_by
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.estimation.two_stage.excess import (
    Excess,
    ExcessLikelihood,
    Request,
    SumOfSamples,
    added,
)
from marginal_frailty.estimation.two_stage.pair_excess import PairExcess
from marginal_frailty.model.frailty import Member
from marginal_frailty.model.jets import Value, slope_of, value_of, variable
from marginal_frailty.model.likelihood.pair_blocks import Pairs
from marginal_frailty.model.likelihood.pair_grid import Grid, LargeGroups, Share, knee_of

_RHO, _VARIANCE, _HAZARD = 0, 1, 2  # numbers of the jets' variables
_LEVEL_AFTER = 40.0  # so far beyond the knee, a pair's excess is constant to rounding
_LEAST_SAMPLE = 2_000


@dataclass(frozen=True)
class GroupExcess:
    """Listed pairs, and all the pairs of large groups. No member enters late."""

    listed: PairExcess
    large: tuple[LargeGroups, ...]
    counted_twice: tuple[Pairs, PairCorrelation] | None

    def __call__(self, request: Request) -> Excess:
        listed = self.listed
        total = listed(request)
        if self.counted_twice is not None:
            pairs, correlation = self.counted_twice
            back = replace(listed, pairs=pairs, correlation=correlation, stride=-1.0)
            total = added(total, back(request))
        if request.variance == 0:
            return total
        with np.errstate(all="ignore"):
            value = sum(self._add(total, request, groups) for groups in self.large)
        return replace(total, value=total.value + value)

    def _add(self, total: Excess, request: Request, groups: LargeGroups) -> float:
        """Add the groups' derivatives in place, and return their value."""
        listed, rows, variance, value = self.listed, groups.rows, request.variance, 0.0
        # The formula reads the variance times H. A small variance divides it, so H itself serves.
        scale = max(variance, 1.0)
        closest = max(share.factor * request.rho[share.parameter] for share in groups.shares)
        knee, stretch = knee_of(closest, variance), scale / variance
        position = np.minimum(scale * listed.members.hazard[rows], (knee + _LEVEL_AFTER) * stretch)
        if not np.isfinite(position).all():
            return np.nan
        grid = Grid(groups, position, knee * stretch, threads=1)
        for share in groups.shares:
            function = partial(self._on_grid, request, share, scale)
            found = grid.sum_over_partners(function)[0]
            # Each pair is in the sums of both its members.
            found *= 0.5 * share.sign * listed.pair_weight[rows]
            sums, own = found.sum(axis=1), [share.parameter, -1]
            value += float(sums[0])
            if request.order > 0:
                total.gradient[own] += sums[1:3]
            if request.order > 1:
                total.hessian[np.ix_(own, own)] += sums[[[3, 4], [4, 5]]]
            if request.order > 2:
                total.spread[np.ix_(own, own)] += sums[[[6, 7], [7, 8]]]
                for index, scores, cross in zip(own, found[1:3], found[9:], strict=True):
                    total.scores[index] += sum_by(
                        listed.cluster[rows], scores, total.scores.shape[1]
                    )
                    total.cross[index, 0][rows] += 2.0 * cross
        return value

    def _on_grid(
        self,
        request: Request,
        share: Share,
        scale: float,
        own: Floats,
        other: Floats,
        event: bool,
        other_event: bool,
    ) -> Floats:
        """Return pairs' values, then as much as the order needs of what `Excess` holds."""
        order, parameter = request.order, float(request.rho[share.parameter])
        rho: Value = share.factor * parameter
        variance: Value = request.variance
        if request.by_rho and order:
            pace = share.factor * (1.0 - parameter)
            rho = variable(_RHO, rho, pace, -pace, order=order)
        if request.by_variance and order:
            variance = variable(_VARIANCE, variance, order=order)
        hazard = variable(_HAZARD, own / scale) if order > 2 else own / scale
        members = Member(hazard, event), Member(other / scale, other_event)
        terms = replace(self.listed.frailty, variance=variance).excess(*members, rho)
        slopes = [slope_of(terms, _RHO), slope_of(terms, _VARIANCE)]
        parts = [value_of(terms), *slopes * (order > 0)]
        if order > 1:
            parts += [slope_of(terms, *key) for key in [(0, 0), (0, 1), (1, 1)]]
        if order > 2:
            parts += [slopes[0] ** 2, slopes[0] * slopes[1], slopes[1] ** 2]
            parts += [slope_of(terms, _RHO, _HAZARD), slope_of(terms, _VARIANCE, _HAZARD)]
        return np.array(np.broadcast_arrays(*parts))

    def sample(self, size: int, most_stride: float = np.inf) -> ExcessLikelihood:
        """Draw pairs from each kind of group. A large sample would cost more than the grid."""
        if most_stride < np.inf:
            return self
        listed, rng = self.listed, np.random.default_rng(0)
        parts, count = [listed.sample(size)], max(2 * size // len(self.large), _LEAST_SAMPLE)
        for groups in self.large:
            by_group, share = stable_order(groups.group), groups.shares[0]
            own = rng.integers(len(groups.rows), size=count)
            group = groups.group[own]
            other = by_group[offsets(groups.sizes)[group] + rng.integers(groups.sizes[group])]
            apart = groups.inner[own] != groups.inner[other]
            pairs = Pairs.of(
                groups.rows[own[apart]], groups.rows[other[apart]], listed.members.event
            )
            weight, ones = np.zeros(len(listed.cluster)), np.ones(apart.sum(), dtype=np.intp)
            weight[groups.rows] = groups.sizes[groups.group] * len(groups.rows) / (2.0 * count)
            rule = PairCorrelation(share.parameter * ones, factor=share.factor * ones)
            weight *= listed.pair_weight
            parts.append(replace(listed, pairs=pairs, correlation=rule, pair_weight=weight))
        return SumOfSamples(tuple(parts))
