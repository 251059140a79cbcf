"""The exact likelihood of AR(1) clusters, by passes along their Markov chains.

A cluster's ``exp(F)`` is ``perm(K) / det(I + U C)``, with K taken among the events. A filter from
each end gives the determinant, K's diagonal, and each link's squared correlation q under K. What
is left of the permanent is a sum over paths. A link is stored at the later of its two rows.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtbsv

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, rows_by_group
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.model.clusters.heights import Heights, Lattice, count_states
from marginal_frailty.model.jets import Value, slope_of, variable
from marginal_frailty.model.likelihood.pair_band import TooManyPairsError
from marginal_frailty.model.likelihood.terms import Terms

_LEAST_RHO = 1e-60  # stands for 0, so that it can divide
_LOWEST_CEILING = 16
_PAIRS_IN_A_STATE = 6  # by the memory that they take
_FEW_STATES = 1_000_000


def excess_pairs(n_events: Ints, ceiling: float, max_pairs: float) -> int:
    """Return how many pairs take the memory of the chains' lattice, or 0 if that is allowed."""
    n_states = count_states(n_events, ceiling)
    allowed = ceiling <= _LOWEST_CEILING or n_states <= max(
        max_pairs / _PAIRS_IN_A_STATE, _FEW_STATES
    )
    return 0 if allowed else _PAIRS_IN_A_STATE * n_states


@dataclass(frozen=True)
class Chained:
    """Whole clusters, with their rows in the order of their positions."""

    cluster: Ints
    event: Bools
    weight: Floats  # (n,) constant within clusters
    links: PairCorrelation  # of each row with the one before; a cluster's first row has none
    max_pairs: float = np.inf
    # The lattice of the last call, by its ceiling, and the greatest height that mattered in it.
    _last: dict[int, tuple[Lattice, int]] = field(default_factory=dict, init=False, compare=False)

    def _heights(self, log_q: Floats, rho: float) -> Heights:
        """Sum the paths under a ceiling, which is raised until they do not reach it.

        All the heights would take memory in the square of a chain's events, but the chance of a
        height falls faster than geometrically unless rho is 1.
        """
        last = dict(self._last)
        self._last.clear()
        ceiling = _LOWEST_CEILING
        while any(reached >= ceiling for _, reached in last.values()):
            ceiling *= 2
        while True:
            lattice = last[ceiling][0] if ceiling in last else self._lattice(ceiling, rho)
            heights = lattice.weigh(lattice.by_stretch(log_q))
            if (reached := heights.reached) < ceiling or not lattice.is_cut:
                self._last[ceiling] = lattice, min(reached, ceiling - 1)
                return heights
            del heights, lattice
            last, ceiling = {}, 2 * ceiling

    def _lattice(self, ceiling: int, rho: float) -> Lattice:
        if n_pairs := excess_pairs(np.bincount(self.cluster[self.event]), ceiling, self.max_pairs):
            raise TooManyPairsError(
                f"With a correlation of {rho:.6g} between the closest members, likelihood='full' "
                f"needs the memory of {n_pairs:,} pairs for these chains, over the limit of "
                f"{self.max_pairs:,.0f}. Use corr='exchangeable' without any order_col, which "
                "needs no pairs, or raise fit_options={'max_pairs': ...}; a pair takes about 50 "
                "bytes."
            )
        return Lattice.of(self.cluster, self.event, ceiling)

    @cached_property
    def _linked(self) -> Bools:
        return np.asarray(np.diff(self.cluster, prepend=-1) == 0)

    @cached_property
    def _places(self) -> list[list[Ints]]:
        """The clusters' second rows, their third, and so on; then the same of the reversed rows."""
        bounds, rows = offsets(np.bincount(self.cluster)), np.arange(len(self.cluster))
        ahead, behind = rows - bounds[self.cluster], bounds[self.cluster + 1] - 1 - rows
        return [rows_by_group(ahead)[1:], rows_by_group(behind[::-1])[1:]]

    def __call__(self, u: Floats, rho: Floats, /) -> Terms:
        base, power, log_link = self._log_links(float(rho[0]))
        own, log_scale, log_ratio = self._filter(u[0], base, power, log_link)
        log_q = log_link + log_ratio[0]
        heights = self._heights(log_q, base)
        lattice = heights.lattice
        q, load = np.exp(log_q) * self._linked, u[0] * np.exp(log_scale[0])
        posterior = _Posterior(heights, self.event, self.weight, q, load)

        # A stretch's q is rho to a power, times a smooth function of rho.
        total_power, slope, bend = map(lattice.by_stretch, [power, *log_ratio[1:]])
        of_power = total_power / base
        bend += slope**2 + of_power * (2.0 * slope + (total_power - 1.0) / base)
        slope += of_power
        paths = heights.log_permanent, heights.mean * slope, heights.curvature(slope, bend)
        own[:, lattice.ends] += paths
        own *= self.weight
        cross = posterior.change(log_scale[1], power / base + log_ratio[1])
        return Terms(
            float(own[0].sum()),
            posterior.gradient[None],
            lambda x: posterior.hessian(x[0])[None],
            own[1:2],
            own[2:],
            cross[None, None],
        )

    def _log_links(self, rho: float) -> tuple[float, Floats, Floats]:
        """Return rho, and each link's power of it and log correlation."""
        power, factor = self.links.power, self.links.factor
        assert power is not None
        if rho < _LEAST_RHO:
            # As for pairs, zero stands in for the infinite curvature of a power between 1 and 2.
            rho, power = _LEAST_RHO, np.where((power == 1) | (power == 2), power, 3.0)
        log_factor = 0.0 if factor is None else np.log(np.maximum(factor, _LEAST_RHO))
        return rho, power, power * np.log(rho) + log_factor

    def _filter(self, u: Floats, rho: float, power: Floats, log_link: Floats) -> list[Floats]:
        """Return three (3, n) arrays, each a value with two derivatives in rho.

        They are F without the paths, the log of K's diagonal, and each link's log of q over its
        correlation.
        """
        link = np.exp(log_link) * self._linked
        fresh, slope = np.where(self._linked, -np.expm1(log_link), 1.0), power * link / rho
        links = np.array([fresh, link, slope, slope * (power - 1.0) / rho])
        ahead = _scales(u, links, self._places[0])
        behind = _scales(u[::-1], _next(links)[:, ::-1], self._places[1])[:, ::-1]
        f, b = variable(0, *ahead), variable(0, *behind)
        log_f, log_b = _stack(np.log(f)), _stack(np.log(b))
        drop_f, drop_b = _stack(np.log1p(f * u)), _stack(np.log1p(b * u))
        log_scale = log_f + log_b - _stack(np.log(f + b + f * b * (u - 1.0)))
        log_ratio = _previous(log_f - drop_f - log_b) + (log_b - drop_b - log_f)
        return [self.event * log_scale - drop_f, log_scale, log_ratio * self._linked]


def _stack(jet: Value) -> Floats:
    return np.array([jet.value, slope_of(jet, 0), slope_of(jet, 0, 0)])


def _previous(values: Floats) -> Floats:
    return np.roll(values, 1, axis=-1)


def _next(values: Floats) -> Floats:
    return np.roll(values, -1, axis=-1)


class _Recurrence:
    """Running sums that are multiplied by a factor on each link. It is 0 between clusters."""

    def __init__(self, factor: Floats) -> None:
        self._band = np.column_stack([np.ones(len(factor)), -_next(factor)]).T

    def forwards(self, values: Floats) -> Floats:
        return np.asarray(dtbsv(1, self._band, values, lower=1, diag=1))

    def backwards(self, values: Floats) -> Floats:
        return np.asarray(dtbsv(1, self._band, values, lower=1, diag=1, trans=1))


def _scales(u: Floats, links: Floats, places: list[Ints]) -> Floats:
    """Return each frailty's scale given the rows before it, with two derivatives in rho."""
    (fresh, link, slope, bend), scale = links, np.ones(len(u))
    for rows in places:
        scale[rows] = fresh[rows] + link[rows] / (1.0 / scale[rows - 1] + u[rows - 1])
    kept = _previous(1.0 / (1.0 + u * scale))
    fall, passed = _previous(scale) * kept - 1.0, _Recurrence(link * kept**2)
    first = passed.forwards(slope * fall)
    moved = _previous(first) * kept
    turn = 2.0 * moved * kept * (slope - link * _previous(u) * moved)
    return np.array([scale, first, passed.forwards(bend * fall + turn)])


class _Posterior:
    """The gradient in ``log u``, which is minus u times the mean frailty, and its derivatives.

    That mean is K's diagonal times 1, plus what the events and the heights pass along the links.
    """

    def __init__(
        self, heights: Heights, event: Bools, weight: Floats, q: Floats, load: Floats
    ) -> None:
        self._heights, self._q, self._load, self._weighted = heights, q, load, weight * load
        self._sums, mean = _Recurrence(q), heights.lattice.by_link(heights.mean)
        left = self._sums.forwards(event + (1.0 - q) * mean)
        right = self._sums.backwards(event + _next((1.0 - q) * mean))
        self.gradient = -self._weighted * (1.0 + left + right - event)
        self._from_left, self._from_right = q * (_previous(left) - mean), q * (right - mean)

    def change(self, log_load: Floats, log_q: Floats) -> Floats:
        """Return the gradient's change, for changes in the logs of u K and of q."""
        lattice = self._heights.lattice
        mean = lattice.by_link(self._heights.covariance(lattice.by_stretch(log_q)))
        mean *= 1.0 - self._q
        left = self._sums.forwards(log_q * self._from_left + mean)
        right = self._sums.backwards(_next(log_q * self._from_right + mean))
        return self.gradient * log_load - self._weighted * (left + right)

    def hessian(self, x: Floats) -> Floats:
        """Multiply by the Hessian in ``log u``."""
        own = self._load * x
        left, right = self._sums.forwards(own), self._sums.backwards(own)
        log_q = (self._q - 1.0) * (_previous(left) + right)
        return self.change(x + own - left - right, log_q)
