"""The near pairs of long AR(1) chains. The others are so weakly correlated as to be independent."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Bools, Floats, Ints, offsets
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.model.likelihood.pair_blocks import Pairs, count_following, list_following

_NEGLIGIBLE = 1e-9  # a covariance of two frailties, relative to that of the closest pair
_LEAST_REACH = 4.0  # at rho = 0 the first powers still have derivatives
_RUNGS_PER_DOUBLING = 4
_OVERSHOOTS = 3

_Result = TypeVar("_Result")


class TooManyPairsError(ConvergenceError):  # type: ignore[misc]
    """The band that some rho needs is over the limit on pairs."""


def within_limit(trials: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
    """Evaluate the ever shorter steps of a line search.

    A long step that needs too many pairs may only have overshot, and is skipped. A short one shows
    that the fit itself needs them.
    """
    for index, trial in enumerate(trials):
        try:
            yield trial()
        except TooManyPairsError:
            if index >= _OVERSHOOTS:
                raise


@dataclass(frozen=True)
class NearPairs:
    """The pairs within some reach of each other."""

    pairs: Pairs
    correlation: PairCorrelation
    far_partners: Ints  # (n,) how many of each row's pairs are left out


@dataclass(frozen=True)
class Band:
    """Rows in order along their chains. Gaps are counted in ``unit``, the smallest in the fit."""

    cluster: Ints
    position: Floats
    events: Bools
    unit: float
    max_pairs: float
    advice: str  # on too many pairs
    # If given, a pair's correlation is ``rho * decay ** gap``, and not ``rho ** gap``.
    decay: float | None = None
    _last: dict[float, NearPairs] = field(default_factory=dict, init=False, compare=False)

    def at(self, rho: float, variance: float = 1.0) -> NearPairs:
        """Return the pairs that matter at this rho."""
        base = rho if self.decay is None else self.decay
        reach = _reach(base, _NEGLIGIBLE / max(variance, 1.0))
        if reach * self.unit >= np.ptp(self.position):
            reach = np.inf
        if (near := self._last.get(reach)) is None:
            end = self._ends(reach)
            if (n_pairs := count_following(end)) > self.max_pairs:
                raise TooManyPairsError(
                    f"At rho = {base ** (1.0 / self.unit):.4g}, the chains hold {n_pairs:,} "
                    f"correlated pairs, over the limit of {self.max_pairs:,.0f}. {self.advice}"
                )
            self._last.clear()
            near = self._last[reach] = self._list(end)
        return near

    def correlation_of(self, pairs: Pairs) -> PairCorrelation:
        """Return the rule for any pairs of these rows."""
        gaps = np.empty(len(pairs.first))
        for part in (block.pairs for block in pairs.blocks):
            steps = self.position[pairs.first[part]] - self.position[pairs.second[part]]
            gaps[part] = np.abs(steps) / self.unit
        if self.decay is None:
            return PairCorrelation(power=gaps)
        return PairCorrelation(factor=np.power(self.decay, gaps, out=gaps))

    def _ends(self, reach: float) -> Ints:
        if reach == np.inf:
            return offsets(np.bincount(self.cluster))[1:][self.cluster]
        # Complex numbers sort by their real part first. The margin is for round-off in the gaps.
        keys = self.cluster + 1j * self.position
        return np.searchsorted(keys, keys + 1j * reach * self.unit * (1.0 + 1e-9), side="right")

    def _list(self, end: Ints) -> NearPairs:
        pairs, rows = list_following(end, self.events), np.arange(len(end))
        listed = end - np.searchsorted(end, rows, side="right")  # with the row itself
        far = np.bincount(self.cluster)[self.cluster] - listed
        return NearPairs(pairs, self.correlation_of(pairs), far)


def _reach(base: float, negligible: float) -> float:
    """Return the longest gap that matters, rounded up so that small steps of rho keep one band."""
    if not 0 < base < 1:
        return np.inf if base >= 1 else _LEAST_REACH
    needed = max(1.0 + np.log(negligible) / np.log(base), _LEAST_REACH)
    return float(2.0 ** (np.ceil(_RUNGS_PER_DOUBLING * np.log2(needed)) / _RUNGS_PER_DOUBLING))


def smallest_gap(cluster: Ints, position: Floats, rank: int) -> float:
    """Return the gap of this rank among all the pairs, which is below the number of neighbours."""
    kept = np.empty(0)
    for lag in range(1, len(cluster)):
        gaps = (position[lag:] - position[:-lag])[cluster[lag:] == cluster[:-lag]]
        if len(kept) and not len(gaps := gaps[gaps < kept[rank]]):
            break
        kept = np.partition(np.append(kept, gaps), rank)[: rank + 1]
    return float(kept[rank])
