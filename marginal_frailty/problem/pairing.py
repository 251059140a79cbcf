"""Sorting subjects into their clusters, and the pairs and correlations that follow."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.correlation.dependence import Dependence, describe
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.correlation.structures import Exchangeable
from marginal_frailty.data.observations import Observations
from marginal_frailty.likelihood.pairs import Pairs, list_pairs
from marginal_frailty.messages import show
from marginal_frailty.model.settings import Settings


@dataclass(frozen=True)
class Pairing:
    """Subjects by cluster, with each one's events first, and the meaning of rho."""

    order: Ints  # the subject at each place
    cluster: Ints
    events: Bools
    pairs: Pairs | None = None  # None where clusters are taken whole
    labels: list[Hashable] = field(default_factory=lambda: ["exchangeable"])
    correlation: PairCorrelation = field(default_factory=PairCorrelation)
    decreasing: bool = False
    unit: float = 1.0  # the solver's parameter is rho to this power
    typical_power: float = 1.0  # of the solver's parameter, between neighbours

    def informed(self, exposed: Bools) -> Bools:
        """Tell for each parameter whether a related pair of ``exposed`` subjects depends on it."""
        at_risk, rule = exposed[self.order], self.correlation
        if self.pairs is None or (rule.parameter is None and rule.factor is None):
            return np.array([np.bincount(self.cluster[at_risk]).max() > 1])
        useful = at_risk[self.pairs.first] & at_risk[self.pairs.second]
        useful &= True if rule.factor is None else rule.factor > 0
        if rule.parameter is None:
            return np.array([useful.any()])
        return np.bincount(rule.parameter[useful], minlength=len(self.labels)) > 0

    def towards_neighbours(self, index: int) -> "Pairing":
        """Let a parameter at zero raise every pair's correlation, not the closest pair's alone."""
        rule = self.correlation
        if rule.power is None or self.typical_power <= 1:
            return self
        own = True if rule.parameter is None else rule.parameter == index
        factor: Floats = np.where(own, 0.5 ** (rule.power / self.typical_power), 1.0)
        factor *= 1.0 if rule.factor is None else rule.factor
        linear = PairCorrelation(rule.parameter, np.where(own, 1.0, rule.power), factor)
        return replace(self, correlation=linear)


def pair_up(
    subjects: Observations, settings: Settings, events: Bools, known: Dependence | None = None
) -> Pairing | None:
    """Return None for independent subjects. ``known`` correlations become factors of rho = 1."""
    structure = settings.structure
    if structure is None or subjects.n_clusters == subjects.n_rows:
        return None
    order = np.argsort(2 * subjects.cluster + ~events, kind="stable")
    pairing = Pairing(order, subjects.cluster[order], events[order])
    if settings.likelihood == "full":
        return pairing
    require_few_enough_pairs(subjects, settings.max_pairs)
    pairs = list_pairs(pairing.cluster, pairing.events)
    pairing = replace(pairing, pairs=pairs)
    if known is not None:
        factor = known.of_pairs(subjects.members, order[pairs.first], order[pairs.second])
        return replace(pairing, correlation=PairCorrelation(factor=factor))
    if isinstance(structure, Exchangeable):
        return pairing
    rows = order.astype(np.int32)
    described = describe(structure, subjects.members, rows[pairs.first], rows[pairs.second])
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


def require_few_enough_pairs(observations: Observations, max_pairs: float) -> None:
    """Count the pairs before any is allocated."""
    sizes = np.bincount(observations.cluster)
    n_pairs = int((sizes * (sizes - 1) // 2).sum())
    if n_pairs > max_pairs:
        raise ValueError(
            f"The clusters hold {n_pairs:,} pairs, over the limit of {max_pairs:,.0f}. The "
            f"largest, {show(observations.cluster_labels[sizes.argmax()])}, has {sizes.max():,} "
            "rows. Use likelihood='full' or corr='independence', which need no pairs, or raise "
            "fit_options={'max_pairs': ...}; a pair takes 16 to 60 bytes."
        )
