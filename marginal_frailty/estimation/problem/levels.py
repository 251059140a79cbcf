"""Splitting clusters into large groups, which are summed on a grid, and small ones, in pairs."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, rows_by_group
from marginal_frailty.correlation.dependence import describe
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.correlation.structures import AR1, Exchangeable, inner_levels
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.model.correlated_gamma import Gamma
from marginal_frailty.model.likelihood.pair_blocks import Pairs, count_following, list_following
from marginal_frailty.model.likelihood.pair_grid import LargeGroups, Share

LARGEST_LISTED = 40  # rows in a group; at about this size the two sums cost the same
FEWEST_FOR_GRID = 100_000  # pairs in large clusters; the grid itself costs about as much


@dataclass(frozen=True)
class Levels:
    """Subjects in groups within groups. A pair has the parameter of the innermost that it shares.

    Methods that take ``values`` turn those known correlations into factors of one rho of 1.
    """

    order: Ints  # the subject at each place
    labels: list[Hashable]
    decreasing: bool
    groups: Ints  # (levels, n) each place's group, from the clusters inwards
    parameters: Ints  # (levels, n) the parameter of that group

    @cached_property
    def _depth(self) -> Ints:
        """How many of each place's groups are large."""
        large = np.array([np.bincount(x)[x] > LARGEST_LISTED for x in self.groups])
        return np.asarray(large.sum(axis=0))

    @cached_property
    def _ends(self) -> Ints:
        """Where each place's outermost small group ends. Without one, it stands alone."""
        ends = np.arange(1, len(self.order) + 1)
        for level, group in enumerate(self.groups):
            ends = np.where(self._depth == level, offsets(np.bincount(group))[1:][group], ends)
        return ends

    @property
    def n_listed(self) -> int:
        return count_following(self._ends)

    def listed(self, events: Bools, values: Floats | None) -> tuple[Pairs, PairCorrelation]:
        """Return the pairs of the small groups."""
        pairs = list_following(self._ends, events)
        parameter = self.parameters[0][pairs.first]
        for group, own in zip(self.groups[1:], self.parameters[1:], strict=True):
            shared = group[pairs.first] == group[pairs.second]
            parameter[shared] = own[pairs.first[shared]]
        return pairs, self._correlation(parameter, values)

    def counted_twice(
        self, events: Bools, values: Floats | None
    ) -> tuple[Pairs, PairCorrelation] | None:
        """Return the listed pairs that lie in a large group, with that group's correlation."""
        ends = np.where(self._depth > 0, self._ends, np.arange(1, len(self.order) + 1))
        if not count_following(ends):
            return None
        pairs = list_following(ends, events)
        parameter = self.parameters[self._depth[pairs.first] - 1, pairs.first]
        return pairs, self._correlation(parameter, values)

    def large(self, events: Bools, values: Floats | None) -> Iterator[LargeGroups]:
        """Yield the large groups, by level and parameter."""

        def share(level: int, place: int, sign: float) -> Share:
            index = int(self.parameters[level, place])
            return Share(index, 1.0, sign) if values is None else Share(0, values[index], sign)

        inner = [*self.groups[1:], np.arange(len(self.order))]
        for level, group in enumerate(self.groups):
            places = np.flatnonzero(self._depth > level)
            for alike in rows_by_group(self.parameters[level, places]):
                rows = places[alike]
                shares = [share(level, rows[0], 1.0)]
                if level:
                    shares.append(share(level - 1, rows[0], -1.0))
                yield LargeGroups.of(rows, group, events, tuple(shares), inner[level])

    def _correlation(self, parameter: Ints, values: Floats | None) -> PairCorrelation:
        if values is not None:
            return PairCorrelation(factor=values[parameter])
        return PairCorrelation(parameter if len(self.labels) > 1 else None)


def many_pairs_beyond(
    size: int, subjects: Observations, settings: Settings, grids: int = 1
) -> bool:
    """Tell whether the clusters of more than ``size`` rows hold enough pairs to avoid listing."""
    sizes = np.bincount(subjects.cluster)
    pairs = sizes * (sizes - 1) // 2
    fewest = grids * FEWEST_FOR_GRID if pairs.sum() <= settings.max_pairs else 0
    return bool(pairs[sizes > size].sum() > fewest)


def find_levels(subjects: Observations, settings: Settings, order: Ints) -> Levels | None:
    """Return None if all the pairs are to be listed. ``order`` sorts the subjects by cluster."""
    structure = settings.structure
    if structure is None or not many_pairs_beyond(LARGEST_LISTED, subjects, settings):
        return None
    if _changes_for_grid(subjects, settings) != []:
        return None
    levels = _levels(subjects, structure, order)
    # Each parameter needs a grid of its own.
    grids = 1 if levels is None else len(levels.labels)
    return levels if many_pairs_beyond(LARGEST_LISTED, subjects, settings, grids) else None


def way_to_grid(subjects: Observations, settings: Settings, order: Ints) -> str:
    """Name the arguments with which the grid brings a fit under the limit on pairs, if any do."""
    structure, changes = settings.structure, _changes_for_grid(subjects, settings)
    if structure is None or changes is None:
        return ""
    if (levels := _levels(subjects, structure, order)) is None:
        levels = _levels(subjects, Exchangeable(), order)
        ordered = isinstance(structure, AR1) and bool(structure.columns)
        given = ["order_col"] * ordered + ["rho"] * (settings.rho is not None)
        changes.append("corr='exchangeable'" + f" without {' or '.join(given)}" * bool(given))
    assert levels is not None
    return " and ".join(changes) if levels.n_listed <= settings.max_pairs else ""


def _changes_for_grid(subjects: Observations, settings: Settings) -> list[str] | None:
    """Return the options that the grid needs, beside the structure. None means that none help."""
    # An event in an interval has two positions, and another family may be less smooth.
    if settings.ties == "interval" or type(settings.frailty) is not Gamma:
        return None
    changes = ["ties='efron'"] * settings.bracketed
    # A second stage squares each pair's score, which would then read both entry and exit.
    if subjects.truncated and settings.kind.has_variance:
        held = settings.frailty_variance is not None
        changes.append("frailty='exponential'" + " without frailty_variance" * held)
    return changes


def _levels(subjects: Observations, structure: Structure, order: Ints) -> Levels | None:
    if (codes := inner_levels(structure, subjects.members)) is None:
        return None
    if codes:
        order = order[np.lexsort([each[order] for each in (*codes[::-1], subjects.cluster)])]
    # In this order, neighbours have every parameter that any pair has.
    cluster = subjects.cluster[order]
    later = np.flatnonzero(np.diff(cluster) == 0) + 1
    described = describe(structure, subjects.members, order[later - 1], order[later])
    labels, rule = described.labels, described.correlation
    link = np.full(len(order), len(labels), dtype=np.int32)
    link[later] = 0 if rule.parameter is None else rule.parameter
    groups: Ints
    if codes:
        indices = np.arange(len(labels), dtype=np.int32)[::-1, None]
        groups = np.cumsum(link > indices, axis=1) - 1
        parameters = np.broadcast_to(indices, groups.shape)
    else:
        kind = np.zeros(subjects.n_clusters, dtype=np.int32)
        kind[cluster[later]] = link[later]
        groups, parameters = cluster[None], kind[cluster][None]
    return Levels(order, labels, described.decreasing, groups, parameters)
