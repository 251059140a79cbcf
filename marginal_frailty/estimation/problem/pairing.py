"""Sorting subjects into their clusters, and the pairs and correlations that follow."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints, stable_order
from marginal_frailty.correlation.dependence import Dependence, Described, describe
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.correlation.structures import AR1, Exchangeable
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.problem.levels import (
    LARGEST_LISTED,
    Levels,
    find_levels,
    many_pairs_beyond,
    way_to_grid,
)
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import listing, show
from marginal_frailty.model.likelihood.pair_band import Band, smallest_gap
from marginal_frailty.model.likelihood.pair_blocks import Pairs, list_following, list_pairs
from marginal_frailty.model.likelihood.pair_grid import LargeGroups
from marginal_frailty.model.likelihood.whole_ar1 import excess_pairs

LONGEST_LISTED = 100  # rows in a chain; the band of a moderate rho holds most pairs of shorter ones
_HIGH_CEILING = 128  # on the heights of a whole chain, which then serves any rho up to 0.99
_FEWER_CLUSTERS = "Pass fewer clusters at a time"
_RAISE_THE_LIMIT = (
    "or fit with a higher fit_options={'max_pairs': ...}; a pair takes 16 to 60 bytes."
)


@dataclass(frozen=True)
class Pairing:
    """Subjects by cluster, with each one's events first, and the meaning of rho.

    Where clusters are taken whole, ``correlation`` is that of each subject with the one before it,
    and AR(1) clusters are in the order of their positions. Otherwise it is that of the listed
    ``pairs``, which leave out those of ``large`` groups. Groups within a cluster stay together.
    """

    order: Ints  # the subject at each place
    cluster: Ints
    events: Bools
    pairs: Pairs | None = None  # None where clusters are taken whole
    labels: list[Hashable] = field(default_factory=lambda: ["exchangeable"])
    correlation: PairCorrelation = field(default_factory=PairCorrelation)
    decreasing: bool = False
    unit: float = 1.0  # the solver's parameter is rho to this power
    typical_power: float = 1.0  # of the solver's parameter, between neighbours
    large: tuple[LargeGroups, ...] = ()
    # The listed pairs that lie within a large group, at the correlation that it gave them.
    counted_twice: tuple[Pairs, PairCorrelation] | None = None
    band: Band | None = None  # of long AR(1) chains, which list their pairs for each rho

    @property
    def dilution(self) -> float:
        """How many times the weights of long chains understate the information on rho."""
        if self.band is None:
            return 1.0
        return max(float(np.bincount(self.cluster)[self.cluster].mean()) / LONGEST_LISTED, 1.0)

    def dependence(self, structure: Structure, base: Floats, subjects: Observations) -> Dependence:
        """Return the structure at the solver's parameters ``base``."""
        if self.correlation.power is None:
            return Dependence(structure, self.labels, base)
        in_days = isinstance(structure, AR1) and structure.counts_days(subjects.structure_columns)
        gap = self.unit * self.typical_power
        return Dependence(structure, self.labels, base, self.unit, gap, in_days)

    def informed(self, ever_at_risk: Bools) -> Bools:
        """Tell for each parameter whether a related pair of subjects at risk depends on it."""
        at_risk, rule = ever_at_risk[self.order], self.correlation
        if rule.parameter is None and rule.factor is None:
            return np.array([np.bincount(self.cluster[at_risk]).max() > 1])
        if self.pairs is None:
            assert rule.parameter is not None
            paired = np.bincount(self.cluster, at_risk)[self.cluster] > 1
            return np.bincount(rule.parameter[paired], minlength=len(self.labels)) > 0
        useful = at_risk[self.pairs.first] & at_risk[self.pairs.second]
        useful &= True if rule.factor is None else rule.factor > 0
        if rule.parameter is None:
            return np.array([useful.any()])
        counts = np.bincount(rule.parameter[useful], minlength=len(self.labels))
        for groups in self.large:
            n_pairs = _n_pairs(np.bincount(groups.group[at_risk[groups.rows]]))
            for share in groups.shares:
                counts[share.parameter] += int(share.sign) * n_pairs
        if self.counted_twice is not None:
            pairs, rule = self.counted_twice
            assert rule.parameter is not None
            useful = at_risk[pairs.first] & at_risk[pairs.second]
            counts -= np.bincount(rule.parameter[useful], minlength=len(counts))
        return counts > 0

    def with_one_parameter(self) -> "Pairing":
        """Give all the pairs the same parameter."""
        large = tuple(
            replace(groups, shares=tuple(replace(each, parameter=0) for each in groups.shares))
            for groups in self.large
        )
        twice = self.counted_twice and (self.counted_twice[0], PairCorrelation())
        rule = replace(self.correlation, parameter=None)
        return replace(
            self,
            labels=["all"],
            decreasing=False,
            correlation=rule,
            large=large,
            counted_twice=twice,
        )

    def towards_neighbours(self, index: int) -> "Pairing":
        """Let a parameter at zero raise every pair's correlation, not the closest pair's alone."""
        rule = self.correlation
        if rule.power is None or self.typical_power <= 1:
            return self
        if self.band is not None:
            return replace(self, band=replace(self.band, decay=0.5 ** (1.0 / self.typical_power)))
        own = True if rule.parameter is None else rule.parameter == index
        factor: Floats = np.where(own, 0.5 ** (rule.power / self.typical_power), 1.0)
        factor *= 1.0 if rule.factor is None else rule.factor
        linear = PairCorrelation(rule.parameter, np.where(own, 1.0, rule.power), factor)
        return replace(self, correlation=linear)


def pair_up(
    subjects: Observations, settings: Settings, events: Bools, known: Dependence | None = None
) -> Pairing | None:
    """Return None for independent subjects.

    ``known`` correlations become factors of rho = 1. Whole clusters take its ``base`` as their rho.
    """
    structure = settings.structure
    if structure is None or subjects.n_clusters == subjects.n_rows:
        return None
    if settings.likelihood == "full" and isinstance(structure, AR1):
        return _chains(subjects, structure, events, settings, known)
    order = stable_order(2 * subjects.cluster + ~events)
    pairing = Pairing(order, subjects.cluster[order], events[order])
    if settings.likelihood == "full":
        if isinstance(structure, Exchangeable):
            return pairing
        pairing = _by_kind(pairing, subjects, structure, known)
        _require_few_correlations(pairing.labels, settings)
        return pairing
    advice = _FEWER_CLUSTERS if known else f"Use {_without_pairs(subjects, settings, events)}"
    if type(structure) is AR1 and many_pairs_beyond(LONGEST_LISTED, subjects, settings):
        return _in_a_band(subjects, structure, settings, events, known, advice)
    if (levels := find_levels(subjects, settings, pairing.order)) is not None:
        return _in_levels(levels, subjects, settings, events, known, advice)
    if _n_pairs(np.bincount(subjects.cluster)) > settings.max_pairs:
        if known is None and (grid := way_to_grid(subjects, settings, order)):
            advice = f"{advice}; or {grid}, with which large clusters need no pairs"
        require_few_enough_pairs(subjects, settings.max_pairs, advice)
    pairs = list_pairs(pairing.cluster, pairing.events)
    pairing = replace(pairing, pairs=pairs)
    if known is not None:
        factor = known.of_pairs(subjects.members, order[pairs.first], order[pairs.second])
        return replace(pairing, correlation=PairCorrelation(factor=factor))
    if isinstance(structure, Exchangeable):
        return pairing
    rows = order.astype(np.int32)
    described = describe(structure, subjects.members, rows[pairs.first], rows[pairs.second])
    _require_few_correlations(described.labels, settings)
    rule = described.correlation
    pairing = replace(
        pairing, labels=described.labels, correlation=rule, decreasing=described.decreasing
    )
    if rule.power is None:
        return pairing
    unit, neighbours = float(rule.power.min()), (subjects.n_rows - subjects.n_clusters) // 2
    typical = float(np.partition(rule.power, neighbours)[neighbours]) / unit
    rule = replace(rule, power=rule.power / unit)
    return replace(pairing, correlation=rule, unit=unit, typical_power=typical)


def _in_levels(
    levels: Levels,
    subjects: Observations,
    settings: Settings,
    events: Bools,
    known: Dependence | None,
    advice: str,
) -> Pairing:
    """List the pairs of small groups only."""
    order, labels = levels.order, levels.labels
    if known is None:
        _require_few_correlations(labels, settings)
    if (n_pairs := levels.n_listed) > settings.max_pairs:
        raise ValueError(
            f"The clusters or groups of up to {LARGEST_LISTED} rows hold {n_pairs:,} pairs, over "
            f"the limit of {settings.max_pairs:,.0f}. Larger ones need no pairs. {advice}, "
            f"{_RAISE_THE_LIMIT}"
        )
    events, values = events[order], None if known is None else known.at_labels(labels)
    pairs, correlation = levels.listed(events, values)
    return Pairing(
        order,
        subjects.cluster[order],
        events,
        pairs,
        correlation=correlation,
        labels=labels,
        decreasing=levels.decreasing,
        large=tuple(levels.large(events, values)),
        counted_twice=levels.counted_twice(events, values),
    )


def _in_a_band(
    subjects: Observations,
    structure: AR1,
    settings: Settings,
    events: Bools,
    known: Dependence | None,
    advice: str,
) -> Pairing:
    """Order long chains, and leave their pairs to be listed when rho is known."""
    position = structure.positions(subjects.members)
    order = np.lexsort((position, subjects.cluster))
    cluster, position, events = subjects.cluster[order], position[order], events[order]
    pairing = Pairing(order, cluster, events, list_following(np.arange(len(order)) + 1, events))
    later, described = _links(pairing, subjects, structure)
    assert described.correlation.power is not None
    unit = float(described.correlation.power.min()) if known is None else known.unit
    decay = None if known is None else float(known.base[0])
    advice = f"{advice}, {_RAISE_THE_LIMIT}"
    return replace(
        pairing,
        labels=described.labels,
        correlation=PairCorrelation(power=np.empty(0)),
        unit=unit,
        typical_power=smallest_gap(cluster, position, len(later) // 2) / unit,
        band=Band(cluster, position, events, unit, settings.max_pairs, advice, decay),
    )


def _links(
    pairing: Pairing, subjects: Observations, structure: Structure
) -> tuple[Ints, Described]:
    """Return the places that follow another of their cluster, and describe those pairs."""
    later, order = np.flatnonzero(np.diff(pairing.cluster) == 0) + 1, pairing.order
    return later, describe(structure, subjects.members, order[later - 1], order[later])


def _by_kind(
    pairing: Pairing, subjects: Observations, structure: Structure, known: Dependence | None
) -> Pairing:
    """Give each whole cluster the parameter of its kind. A cluster of one needs none."""
    later, described = _links(pairing, subjects, structure)
    labels, parameter = described.labels, described.correlation.parameter
    kind: Ints = np.zeros(subjects.n_clusters, dtype=np.intp)
    kind[pairing.cluster[later]] = 0 if parameter is None else parameter
    if known is not None:
        kind, labels = known.positions(labels)[kind], known.labels
    return replace(pairing, labels=labels, correlation=PairCorrelation(kind[pairing.cluster]))


def _chains(
    subjects: Observations,
    structure: AR1,
    events: Bools,
    settings: Settings,
    known: Dependence | None,
) -> Pairing:
    """Order whole AR(1) clusters, with the gap before each subject as its power."""
    counts, max_pairs = np.bincount(subjects.cluster, events), settings.max_pairs
    if (n_pairs := _n_pairs(counts)) > max_pairs:
        raise ValueError(
            f"The clusters hold {n_pairs:,.0f} pairs of events, over the limit of {max_pairs:,.0f} "
            f"for corr='ar1'. Cluster {show(subjects.cluster_labels[counts.argmax()])} has "
            f"{counts.max():,.0f} events. Use corr='exchangeable'"
            f"{' without order_col' * bool(structure.columns)}, which needs no pairs, or raise "
            "fit_options={'max_pairs': ...}; a pair of events takes up to 150 bytes, if rho is 1."
        )
    order = np.lexsort((structure.positions(subjects.members), subjects.cluster))
    pairing = Pairing(order, subjects.cluster[order], events[order])
    later, described = _links(pairing, subjects, structure)
    gaps = described.correlation.power
    assert gaps is not None
    unit, power = float(gaps.min()) if known is None else known.unit, np.ones(len(order))
    power[later] = gaps / unit
    # Steps such as 0.1 are equal but for round-off.
    power = np.where(np.isclose(power, power.round(), 1e-9, 0.0), power.round(), power)
    typical, rule = float(np.median(power[later])), PairCorrelation(power=power)
    return replace(
        pairing, labels=described.labels, correlation=rule, unit=unit, typical_power=typical
    )


def _n_pairs(sizes: np.ndarray) -> int:
    return int((sizes * (sizes - 1) // 2).sum())


def _require_few_correlations(labels: list[Hashable], settings: Settings) -> None:
    if len(labels) > settings.max_correlations and (structure := settings.structure) is not None:
        raise ValueError(
            f"Under corr={structure!r}, the values of column {listing(structure.columns)} give "
            f"{len(labels):,} correlations, such as {show(labels[0])}, over the limit of "
            f"{settings.max_correlations:,.0f}. Use a column with a few kinds, or raise "
            "fit_options={'max_correlations': ...}; time and memory grow with their number."
        )


def _without_pairs(subjects: Observations, settings: Settings, events: Bools) -> str:
    """Name the fits that list no pairs, of those that these data and options allow."""
    whole = settings.allows_full and not subjects.truncated
    if whole and isinstance(settings.structure, AR1):
        counts, most = np.bincount(subjects.cluster[events]), settings.max_pairs
        whole = _n_pairs(counts) <= most and not excess_pairs(counts, _HIGH_CEILING, most)
        if whole and excess_pairs(counts, np.inf, most):
            return f"likelihood='full' unless rho is above 0.99, or {settings.to_independence}"
    return "likelihood='full' or " * whole + settings.to_independence


def require_few_enough_pairs(
    observations: Observations, max_pairs: float, advice: str = _FEWER_CLUSTERS
) -> None:
    """Count the pairs before any is allocated."""
    sizes = np.bincount(observations.cluster)
    if (n_pairs := _n_pairs(sizes)) > max_pairs:
        if advice == _FEWER_CLUSTERS and _n_pairs(sizes.max(keepdims=True)) > max_pairs:
            advice = "That cluster alone is over the limit, so leave it out"
        raise ValueError(
            f"The clusters hold {n_pairs:,} pairs, over the limit of {max_pairs:,.0f}. The "
            f"largest, {show(observations.cluster_labels[sizes.argmax()])}, has {sizes.max():,} "
            f"rows. {advice}, {_RAISE_THE_LIMIT}"
        )
