"""The structures that read labels, positions or coordinates from the data."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints, offsets
from marginal_frailty.correlation.protocol import PairRule, Structure
from marginal_frailty.data.columns import (
    is_date,
    is_timedelta,
    read_labels,
    read_numbers,
    read_positions,
)
from marginal_frailty.data.labels import warn_of_lookalikes
from marginal_frailty.messages import listing, show


def _labels(members: pd.DataFrame, name: Hashable) -> tuple[Ints, pd.Index]:
    codes, labels = read_labels(members[name])
    warn_of_lookalikes(name, labels)
    return codes, labels


def _require_apart(members: pd.DataFrame, first: Ints, distance: Floats, advice: str) -> None:
    if (together := distance == 0).any():
        row = first[together.argmax()]
        raise ValueError(
            f"Column {listing(members.columns)} has {together.sum()} repeated position(s) within a "
            f"cluster, such as {listing(members.iloc[row])} in cluster "
            f"{show(members.index[row])}. {advice}"
        )


class Exchangeable(Structure):
    """One correlation for every pair: ``corr="exchangeable"``."""

    def describe_pairs(self, members: pd.DataFrame, first: Ints, second: Ints) -> PairRule:
        """Give every pair the same parameter."""
        return PairRule(["exchangeable"])

    def __repr__(self) -> str:
        return "exchangeable"


class AR1(Structure):
    """``rho`` to the power of the gap between two positions: ``corr="ar1"``."""

    def __init__(self, order_col: Hashable | None) -> None:
        self.columns = [] if order_col is None else [order_col]

    def positions(self, members: pd.DataFrame) -> Floats:
        """Return each row's position in its cluster."""
        if self.columns:
            return read_positions(members[self.columns[0]])
        # On arrays, since pandas would change the warning filters from the threads of a bootstrap.
        cluster = pd.factorize(members.index.to_numpy())[0]
        place = np.argsort(np.argsort(cluster, kind="stable"))
        return np.asarray(place - offsets(np.bincount(cluster))[cluster], dtype=np.float64)

    def counts_days(self, members: pd.DataFrame) -> bool:
        """Tell whether the positions are dates or time spans, which are read in days."""
        columns = (members[name] for name in self.columns)
        ranked = any(getattr(members[name].dtype, "ordered", False) for name in self.columns)
        return not ranked and any(is_date(each) or is_timedelta(each) for each in columns)

    def describe_pairs(self, members: pd.DataFrame, first: Ints, second: Ints) -> PairRule:
        """Use the gaps as powers."""
        positions = self.positions(members)
        gaps = positions[first]
        gaps -= positions[second]
        np.abs(gaps, out=gaps)
        advice = "Under corr='ar1' each member of a cluster needs its own position."
        _require_apart(members, first, gaps, advice)
        return PairRule(["ar1"], power=gaps)

    def __repr__(self) -> str:
        if self.columns:
            return f"ar1, in order of {show(self.columns[0])}"
        return "ar1, in row order within each cluster"


class ByGroup(Structure):
    """One exchangeable correlation for each kind of cluster, such as identical twins.

    Parameters
    ----------
    col : hashable
        The column with the kind. It is constant within a cluster, and its values label the
        parameters.

    See Also
    --------
    marginal_frailty.MarginalFrailtyFitter.correlation_equality_test
    """

    def __init__(self, col: Hashable) -> None:
        self.columns = [col]

    def describe_pairs(self, members: pd.DataFrame, first: Ints, second: Ints) -> PairRule:
        """Give each pair the parameter of its cluster's kind."""
        codes, labels = _labels(members, self.columns[0])
        kind = codes[first]
        if (mixed := kind != codes[second]).any():
            pair = mixed.argmax()
            raise ValueError(
                f"Column {show(self.columns[0])} must be constant within a cluster for ByGroup, "
                f"but varies in {members.index[first[mixed]].nunique()} cluster(s): cluster "
                f"{show(members.index[first[pair]])} has "
                f"{listing(labels[[kind[pair], codes[second[pair]]]])}."
            )
        return PairRule(labels.tolist(), parameter=kind)


class Nested(Structure):
    """Groups within the cluster, such as wards in a hospital. Closer members are more alike.

    A pair takes the parameter of the innermost level that it shares. Parameters are labelled by
    column, and ``"cluster"`` for pairs that share only the cluster. An inner level is at least as
    correlated as an outer one.

    Parameters
    ----------
    *cols : hashable
        The levels inside ``cluster_col``, outermost first. Labels may recur in other groups.
    """

    def __init__(self, *cols: Hashable) -> None:
        if not cols:
            raise ValueError("Nested needs the column of at least one level inside the cluster.")
        self.columns = list(cols)

    def describe_pairs(self, members: pd.DataFrame, first: Ints, second: Ints) -> PairRule:
        """Give each pair the parameter of its innermost common level."""
        parameter = np.full(len(first), len(self.columns))
        together = np.ones(len(first), dtype=bool)
        for name in self.columns:
            codes, _ = _labels(members, name)
            together &= codes[first] == codes[second]
            parameter -= together
        return PairRule([*reversed(self.columns), "cluster"], parameter=parameter, decreasing=True)


class Spatial(Structure):
    """Correlation that decays with Euclidean distance: ``rho ** (distance / unit)``.

    Parameters
    ----------
    *cols : hashable
        The coordinates, all in the same units. Project latitude and longitude first.
    unit : float, default 1.0
        The distance at which ``rho`` is reported. It does not change the fit.
    """

    def __init__(self, *cols: Hashable, unit: float = 1.0) -> None:
        if not cols:
            raise ValueError("Spatial needs the column of at least one coordinate.")
        if not 0 < unit < np.inf:
            raise ValueError(f"unit must be a positive distance, not {show(unit)}.")
        self.columns = list(cols)
        self.unit = unit

    def describe_pairs(self, members: pd.DataFrame, first: Ints, second: Ints) -> PairRule:
        """Use the distances as powers."""
        squares = np.zeros(len(first))
        for name in self.columns:
            coordinate = read_numbers(members[name])
            squares += (coordinate[first] - coordinate[second]) ** 2
        advice = "At distance zero two frailties would be equal; for shared sites, use Nested."
        _require_apart(members, first, squares, advice)
        return PairRule(["spatial"], power=np.sqrt(squares) / self.unit)


class Unstructured(Structure):
    """One correlation for each two roles, such as mother and child.

    Parameters are labelled like ``"child-mother"``. Two members with the same role have a
    parameter too, such as ``"child-child"``.

    Parameters
    ----------
    col : hashable
        The column with each member's role.
    """

    def __init__(self, col: Hashable) -> None:
        self.columns = [col]

    def describe_pairs(self, members: pd.DataFrame, first: Ints, second: Ints) -> PairRule:
        """Give each pair the parameter of its two roles."""
        codes, roles = _labels(members, self.columns[0])
        # A role read as 1 in the fit and as 1.0 later must name the same parameter.
        texts = [f"{role:.15g}" if isinstance(role, float) else str(role) for role in roles]
        one, other = codes[first], codes[second]
        parameter, keys = pd.factorize(np.minimum(one, other) * len(roles) + np.maximum(one, other))
        labels = ["-".join(sorted(texts[code] for code in divmod(key, len(roles)))) for key in keys]
        return PairRule(labels, parameter=parameter)


def inner_levels(structure: Structure, members: pd.DataFrame) -> list[Ints] | None:
    """Return the codes of the groups inside clusters, if those groups fix every correlation.

    The outermost come first. A subclass may describe its pairs in any way, so it has none.
    """
    if type(structure) is Nested:
        return [read_labels(members[name])[0] for name in structure.columns]
    return [] if type(structure) in {Exchangeable, ByGroup} else None
