"""The second stage's objective in long AR(1) chains, whose far pairs have no excess."""

from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.estimation.two_stage.excess import (
    Excess,
    ExcessLikelihood,
    Request,
    SumOfSamples,
)
from marginal_frailty.estimation.two_stage.pair_excess import PairExcess
from marginal_frailty.model.likelihood.pair_band import Band
from marginal_frailty.model.likelihood.pair_blocks import Pairs

_LAGS_GROW_BY = 4


@dataclass(frozen=True)
class BandExcess:
    """The near pairs at each rho."""

    members: PairExcess  # with no pairs of its own
    band: Band

    def __call__(self, request: Request) -> Excess:
        near = self.band.at(float(request.rho[0]), request.variance)
        return replace(self.members, pairs=near.pairs, correlation=near.correlation)(request)

    def sample(self, size: int, most_stride: float = np.inf) -> ExcessLikelihood:
        """Draw as many pairs from each range of lags, so that the sample suits any rho."""
        band, rng, n = self.band, np.random.default_rng(0), len(self.band.cluster)
        count, longest = int(max(size / 2, n / most_stride)), np.bincount(band.cluster).max()
        parts, low = [], 1
        while low < longest:
            high = min(_LAGS_GROW_BY * low, longest)
            own = np.sort(rng.integers(n, size=count))
            other = own + rng.integers(low, high, size=count)
            inside = (other < n) & (band.cluster[own] == band.cluster[np.minimum(other, n - 1)])
            pairs = Pairs.of(own[inside], other[inside], band.events)
            rule, stride = band.correlation_of(pairs), n * (high - low) / count
            parts.append(replace(self.members, pairs=pairs, correlation=rule, stride=stride))
            low = high
        return SumOfSamples(tuple(parts))
