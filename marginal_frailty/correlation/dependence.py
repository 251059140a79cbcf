"""A structure with values for its parameters, and the checks on what a structure returns."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints, offsets, pairs_within
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.correlation.structures import AR1, ByGroup, Exchangeable
from marginal_frailty.messages import is_number, listing, require_choice, show, suggestion


def as_structure(corr: Any, order_col: Hashable | None) -> Structure | None:
    """Interpret the ``corr`` argument. None stands for independence."""
    if not isinstance(corr, Structure):
        require_choice(
            "corr, unless it is a structure from marginal_frailty.correlation,",
            corr,
            ["exchangeable", "ar1", "independence"],
        )
    if corr == "ar1":
        return AR1(order_col)
    if order_col is not None:
        raise ValueError(f"order_col applies only to corr='ar1', not to corr={corr!r}.")
    if isinstance(corr, Structure):
        return corr
    return Exchangeable() if corr == "exchangeable" else None


@dataclass(frozen=True)
class Described:
    """A checked `PairRule`, without the parameters that no pair uses."""

    labels: list[Hashable]
    correlation: PairCorrelation
    decreasing: bool


def describe(structure: Structure, members: pd.DataFrame, first: Ints, second: Ints) -> Described:
    """Ask a structure about some pairs."""
    rule = structure.describe_pairs(members, first, second)
    labels = list(rule.labels)
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(f"{structure!r} needs distinct parameter labels, not {listing(labels)}.")

    def checked(field: str, allowed: str, is_valid: Any) -> Any:
        if getattr(rule, field) is None:
            return None
        values = np.asarray(getattr(rule, field), dtype=None if field == "parameter" else float)
        if values.shape != first.shape:
            raise ValueError(
                f"{structure!r} gave {field} of shape {values.shape} for {len(first)} pairs."
            )
        if not (valid := is_valid(values)).all():
            pair = valid.argmin()
            raise ValueError(
                f"{structure!r} gave {field} {show(values[pair])} to a pair in cluster "
                f"{show(members.index[first[pair]])}; it must be {allowed}."
            )
        return values

    power = checked("power", "positive and finite", lambda x: (x > 0) & (x < np.inf))
    factor = checked("factor", "in [0, 1]", lambda x: (x >= 0) & (x <= 1))
    parameter = checked(
        "parameter", "a position in labels", lambda x: (x >= 0) & (x < len(labels)) & (x % 1 == 0)
    )
    if parameter is None:
        labels = labels[:1]
    else:
        parameter = parameter.astype(np.intp, copy=False)
        used = np.bincount(parameter, minlength=len(labels)) > 0
        labels = [label for label, keep in zip(labels, used, strict=True) if keep]
        parameter = (np.cumsum(used) - 1).astype(np.int32)[parameter] if len(labels) > 1 else None
    return Described(labels, PairCorrelation(parameter, power, factor), rule.decreasing)


def read_rho(rho: Any, labels: list[Hashable], *, decreasing: bool) -> Floats:
    """Interpret the ``rho`` argument: one number for all parameters, or a number for each label."""
    if isinstance(rho, Mapping | pd.Series):
        if missing := [label for label in labels if label not in rho]:
            raise ValueError(
                f"rho has no value for {listing(missing)}. The parameters are {listing(labels)}."
            )
        values = [rho[label] for label in labels]
    else:
        values = [rho] * len(labels)
    for value in values:
        if not is_number(value) or not 0 <= value <= 1:
            raise ValueError(
                f"rho must be a number in [0, 1], or a dict of them by label, not {show(value)}."
            )
    if decreasing and (np.diff(values) > 0).any():
        raise ValueError(f"rho must not increase along {listing(labels)}, but is {values}.")
    return np.array(values, dtype=np.float64)


@dataclass(frozen=True)
class Dependence:
    """A structure with known parameters."""

    structure: Structure
    labels: list[Hashable]
    # Each parameter to the power ``unit``, the smallest power that a pair had in the fit. In these
    # terms the likelihood is smooth at zero, and nothing underflows.
    base: Floats
    unit: float = 1.0
    # The median power between neighbours. None if no pair has a power, and before stored format 4.
    typical_gap: float | None = None
    in_days: bool = False  # whether the gaps lie between dates

    @property
    def is_uniform(self) -> bool:
        """Whether all the pairs of a cluster are equally correlated."""
        return isinstance(self.structure, Exchangeable | ByGroup)

    def positions(self, labels: list[Hashable]) -> Ints:
        """Return where the parameters of some labels are."""
        for label in labels:
            if label not in self.labels:
                raise ValueError(
                    f"There is no correlation for {show(label)} in {self.structure!r}: no such "
                    f"pair was seen in the fit. {suggestion(label, self.labels)}"
                )
        return np.array([self.labels.index(label) for label in labels])

    def at_labels(self, labels: list[Hashable]) -> Floats:
        """Return `base` in the order of some labels."""
        return self.base[self.positions(labels)]

    def of_pairs(self, members: pd.DataFrame, first: Ints, second: Ints) -> Floats:
        """Return the correlation of each pair."""
        if not len(first):
            return np.empty(0)
        described = describe(self.structure, members, first, second)
        base, rule = self.base[self.positions(described.labels)], described.correlation
        values = np.full(len(first), base[0]) if rule.parameter is None else base[rule.parameter]
        if rule.power is not None:
            values = values ** (rule.power / self.unit)
        return values if rule.factor is None else values * rule.factor

    def of_clusters(self, members: pd.DataFrame, cluster: Ints) -> Floats:
        """Return each cluster's one correlation, if the structure `is_uniform`."""
        heads = np.unique(cluster, return_index=True)[1]
        return self.of_pairs(members, heads[cluster], np.arange(len(cluster)))[heads]

    def chain(self, members: pd.DataFrame, cluster: Ints) -> tuple[Ints, Floats]:
        """Order AR(1) rows along their clusters, with each one's correlation to the one before."""
        assert isinstance(self.structure, AR1)
        order = np.lexsort((self.structure.positions(members), cluster))
        follows = np.flatnonzero(np.diff(cluster[order]) == 0)
        link = np.zeros(len(order))
        link[follows + 1] = self.of_pairs(members, order[follows], order[follows + 1])
        return order, link

    def roots(self, members: pd.DataFrame, cluster: Ints) -> list[tuple[Ints, Floats]]:
        """Return, for each cluster size, the rows (m, size) and the matrices C.

        C is the element-wise square root of the correlation matrix. A joint distribution needs it
        to be positive semidefinite, though a pairwise fit does not.
        """
        sizes = np.bincount(cluster)
        order, starts = np.argsort(cluster, kind="stable"), offsets(sizes)
        pair_starts = offsets(sizes * (sizes - 1) // 2)
        roots = np.sqrt(self.of_pairs(members, *pairs_within(cluster)))
        result: list[tuple[Ints, Floats]] = []
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)[:, None]
            upper, lower = np.triu_indices(size, 1)
            matrices = np.tile(np.eye(size), (len(alike), 1, 1))
            entries = roots[pair_starts[alike] + np.arange(len(upper))]
            matrices[:, upper, lower] = matrices[:, lower, upper] = entries
            rows = order[starts[alike] + np.arange(size)]
            smallest = np.linalg.eigvalsh(matrices)[:, 0]
            if smallest.min() < -1e-9:
                raise ValueError(
                    f"No joint distribution has these correlations in cluster "
                    f"{show(members.index[rows[smallest.argmin(), 0]])}: the element-wise root of "
                    f"its correlation matrix under {self.structure!r} is not positive semidefinite "
                    f"(smallest eigenvalue {smallest.min():.3g}). A pairwise fit is still valid; "
                    "for whole clusters, use a smaller rho or a simpler structure."
                )
            result.append((rows, matrices))
        return result
