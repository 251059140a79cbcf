"""The permanent of a Markov chain's correlation matrix among its events, as a sum over paths.

A path has a height on each stretch between two events, and is at 0 before the first event and after
the last. At an event it stays at n, with weight ``2 n + 1``, or moves between n and n + 1, with
weight ``n + 1``. A stretch whose ends have squared correlation q gives the weight ``q ** n``. No
weight is negative, so the heights have a distribution, whose moments are the derivatives.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, sum_by

_NEGLIGIBLE = 1e-20  # the chance of a height


def count_states(n_events: Ints, ceiling: float = np.inf) -> int:
    """Return the size of the lattice of clusters with these numbers of events."""
    top = np.minimum(n_events // 2, ceiling)
    return int((top * (n_events - top) + np.maximum(n_events - 1, 0)).sum())


@dataclass(frozen=True)
class Lattice:
    """Every height that a stretch can have is a state. Clusters advance together, by level."""

    links: Ints  # by row, the stretch that leads to it; one past the last if it is in none
    ends: Ints  # the row of the event that ends each stretch
    cluster: Ints  # of each stretch
    first: Bools  # whether a stretch is its cluster's first
    stretch: Ints  # of each state
    height: Floats
    sources: Ints  # (3, states) those that lead to each; one past the last stands for the start
    log_steps: Floats  # (3, states) the weights of those steps
    mirror: Ints  # each state's counterpart when its cluster is read backwards
    levels: list[slice]  # the states after one event, after two, and so on
    is_cut: bool  # whether a ceiling leaves any path out

    @classmethod
    def of(cls, cluster: Ints, event: Bools, ceiling: int) -> "Lattice":
        """Lay out the paths that stay at or below a ceiling, for rows in their chains' order."""
        bounds = offsets(np.bincount(cluster[event], minlength=cluster[-1] + 1))
        so_far: Ints = np.cumsum(event) - event
        passed, left = so_far - bounds[cluster], bounds[cluster + 1] - so_far
        between = (passed > 0) & (left > 0)
        ends = np.flatnonzero(event & between)
        links = np.where(between, np.searchsorted(ends, np.arange(len(event))), len(ends))
        passed, left = passed[ends], left[ends]

        highest = np.minimum(passed, left)
        sizes, order = np.minimum(highest, ceiling) + 1, np.argsort(passed, kind="stable")
        start, stretch = np.empty_like(sizes), np.repeat(order, sizes[order])
        start[order] = offsets(sizes[order])[:-1]
        height, first = np.arange(len(stretch)) - start[stretch], passed == 1

        former = height + np.array([[-1], [0], [1]])
        possible = (former >= 0) & (former < np.where(first, 1, np.roll(sizes, 1))[stretch])
        steps = possible * np.array([height, 2 * height + 1, height + 1])
        sources = np.where(possible & ~first[stretch], start[stretch - 1] + former, len(stretch))
        mirror = start[stretch + (left - passed)[stretch]] + height
        levels = [slice(*each) for each in pairwise(offsets(np.bincount(passed[stretch])[1:]))]
        with np.errstate(divide="ignore"):
            logs = np.log(steps)
        return cls(
            links,
            ends,
            cluster[ends],
            first,
            stretch,
            1.0 * height,
            sources,
            logs,
            mirror,
            levels,
            bool((highest > ceiling).any()),
        )

    def by_stretch(self, by_link: Floats) -> Floats:
        """Add up the links of each stretch. A link is stored at the later of its two rows."""
        return sum_by(self.links, by_link, len(self.ends) + 1)[:-1]

    def by_link(self, by_stretch: Floats) -> Floats:
        """Give each link its stretch's value, or 0."""
        return np.asarray(np.append(by_stretch, 0.0)[self.links])

    def total(self, values: Floats) -> Floats:
        """Add up over the states of each stretch."""
        return sum_by(self.stretch, values, len(self.ends))

    def weigh(self, log_q: Floats) -> "Heights":
        """Sum the paths. In logarithms, since a long chain's weights span more than a float."""
        own = self.height * log_q[self.stretch]
        before, from_before = self._arrive(own)
        after, from_after = self._arrive(own[self.mirror])
        through, starts = before + after[self.mirror] - own, np.flatnonzero(self.height == 0)
        log_sum = np.empty(len(self.ends))
        log_sum[self.stretch[starts]] = np.logaddexp.reduceat(through, starts)
        probability = np.exp(through - log_sum[self.stretch])
        return Heights(self, log_sum * self.first, probability, from_before, from_after)

    def _arrive(self, own: Floats) -> tuple[Floats, Floats]:
        """Return the log weight of the paths up to each state, and its sources' shares of it."""
        logs, shares = np.append(own, 0.0), np.empty(self.sources.shape)
        for level in self.levels:
            ways = logs[self.sources[:, level]] + self.log_steps[:, level]
            top = ways.max(axis=0)
            ways = np.exp(ways - top)
            total = ways.sum(axis=0)
            shares[:, level] = ways / total
            logs[level] += top + np.log(total)
        return logs[:-1], shares

    def earlier(self, shares: Floats, values: Floats) -> Floats:
        """Return, given each state, the mean sum of ``values`` over the states before it."""
        sums, result = np.append(values, 0.0), np.empty(len(values))
        for level in self.levels:
            result[level] = np.einsum("ij,ij->j", shares[:, level], sums[self.sources[:, level]])
            sums[level] += result[level]
        return result


@dataclass(frozen=True)
class Heights:
    """The distribution of the paths. Arguments and results are by stretch."""

    lattice: Lattice
    log_permanent: Floats  # at each cluster's first stretch, and 0 at its others
    probability: Floats  # by state
    from_before: Floats
    from_after: Floats

    @cached_property
    def mean(self) -> Floats:
        """The mean height, which is the slope of the log permanent in ``log q``."""
        return self.lattice.total(self.probability * self.lattice.height)

    @property
    def reached(self) -> int:
        """The greatest height whose chance is not negligible."""
        return int(self.lattice.height[self.probability > _NEGLIGIBLE].max(initial=0))

    @cached_property
    def _deviation(self) -> Floats:
        return self.probability * (self.lattice.height - self.mean[self.lattice.stretch])

    def covariance(self, x: Floats) -> Floats:
        """Multiply by the heights' covariance, which is the Hessian in ``log q``."""
        lattice, mirror = self.lattice, self.lattice.mirror
        own = lattice.height * x[lattice.stretch]
        later = lattice.earlier(self.from_after, own[mirror])[mirror]
        whole = lattice.earlier(self.from_before, own) + own + later
        return lattice.total(self._deviation * whole)

    def curvature(self, slope: Floats, bend: Floats) -> Floats:
        """Return terms that add up to the log permanent's second derivative in a parameter.

        ``slope`` and ``bend`` are the two derivatives of q, over q. Going through ``log q`` would
        cancel as q nears 0.
        """
        lattice, n = self.lattice, self.lattice.height
        earlier = lattice.earlier(self.from_before, n * slope[lattice.stretch])
        others = (n - 1.0) * slope[lattice.stretch] + 2.0 * earlier
        whole = np.bincount(lattice.cluster, self.mean * slope)[lattice.cluster]
        pairs = lattice.total(self.probability * n * others)
        return np.asarray(slope * (pairs - self.mean * whole) + self.mean * bend)
