"""The groupings of random effects: each row's level, and the values that its effects multiply."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.columns import read_labels
from marginal_frailty.data.design import Design, learn_design
from marginal_frailty.data.formula.random_terms import RandomTerm
from marginal_frailty.data.frames import get_column
from marginal_frailty.data.labels import warn_of_lookalikes
from marginal_frailty.data.roles import Roles
from marginal_frailty.messages import listing, show

INTERCEPT = "Intercept"
# The search takes differences in every pair of them, so its work grows with their square.
MOST_COVARIANCE_PARAMETERS = 21
_ROLE = "grouping of a random term"


@dataclass(frozen=True)
class Memberships:
    """Some rows, as one grouping sees them."""

    level: Ints  # (n,) -1 for a level that was not in the fit
    values: Floats  # (effects, n) 1 for an intercept, and else the covariate


@dataclass(frozen=True)
class Grouping:
    """All the random terms that have the same levels."""

    columns: list[Hashable]
    labels: pd.Index
    designs: list[Design | None]  # None stands for the intercept
    blocks: list[list[int]]  # of correlated effects

    @property
    def name(self) -> str:
        return ":".join(map(str, self.columns))

    @property
    def effects(self) -> list[Hashable]:
        """The names of the intercept and the slopes."""
        return [name for x in self.designs for name in ([INTERCEPT] if x is None else x.names)]

    @property
    def n_parameters(self) -> int:
        """The number of variances and correlations."""
        return sum(len(block) * (len(block) + 1) // 2 for block in self.blocks)

    @property
    def typical(self) -> dict[Hashable, object]:
        """The columns that the slopes read, each at its median or its commonest level."""
        return {name: value for x in self.designs if x for name, value in x.typical.items()}

    def values(self, df: pd.DataFrame) -> Floats:
        """Return what each effect multiplies in some rows, as (effects, n)."""
        return np.vstack([np.ones(len(df)) if x is None else x.matrix(df) for x in self.designs])

    def levels(self, df: pd.DataFrame) -> tuple[Ints, pd.Index]:
        """Return a frame's own levels: each row's code, and their labels."""
        return read_levels(df, self.columns)

    def read(self, df: pd.DataFrame) -> Memberships:
        """Match some rows with the levels of the fit."""
        codes, labels = self.levels(df)
        places = {label: place for place, label in enumerate(self.labels.tolist())}
        found = np.array([places.get(label, -1) for label in labels.tolist()], dtype=np.intp)
        return Memberships(found[codes], self.values(df))


def read_levels(df: pd.DataFrame, names: Sequence[Hashable]) -> tuple[Ints, pd.Index]:
    """Return each row's code among the sorted combinations of some columns, and their labels."""
    parts = [read_labels(get_column(df, name, _ROLE)) for name in names]
    if len(parts) == 1:
        return parts[0][0], parts[0][1].rename(names[0])
    level: Ints = np.zeros(len(df), dtype=np.intp)
    for codes, labels in parts:
        level = pd.factorize(level * len(labels) + codes, sort=True)[0]
    first = np.unique(level, return_index=True)[1]
    return level, pd.MultiIndex.from_arrays([x[codes[first]] for codes, x in parts], names=names)


def learn_groupings(
    df: pd.DataFrame, terms: Sequence[RandomTerm], roles: Roles
) -> tuple[list[Grouping], list[Memberships]]:
    """Read the random terms in a training frame, in the formula's order."""
    alike: dict[frozenset[Hashable], list[RandomTerm]] = {}
    for term in terms:
        alike.setdefault(frozenset(term.columns), []).append(term)
    learnt = [_learn_grouping(df, own, roles) for own in alike.values()]
    groupings = [each[0] for each in learnt]
    if (count := sum(each.n_parameters for each in groupings)) > MOST_COVARIANCE_PARAMETERS:
        raise ValueError(
            f"The random terms of {listing(x.name for x in groupings)} have {count} variances and "
            f"correlations, over the limit of {MOST_COVARIANCE_PARAMETERS}. Use fewer slopes, or "
            "leave out their correlations with ||. For a category b, (1 | a/b) has two variances."
        )
    return groupings, [each[1] for each in learnt]


def _learn_grouping(
    df: pd.DataFrame, terms: list[RandomTerm], roles: Roles
) -> tuple[Grouping, Memberships]:
    columns = terms[0].columns
    level, labels = read_levels(df, columns)
    for name, own in zip(columns, getattr(labels, "levels", [labels]), strict=True):
        warn_of_lookalikes(name, own)
    designs: list[Design | None] = []
    values: list[Floats] = []
    blocks: list[list[int]] = []
    for term in terms:
        start = len(values)
        if term.intercept:
            designs.append(None)
            values.append(np.ones(len(df)))
        if term.slopes is not None:
            design, matrix = learn_design(df, term.slopes, [])
            designs.append(design)
            values.extend(matrix)
        places = list(range(start, len(values)))
        blocks += [places] if term.correlated else [[each] for each in places]
    grouping = Grouping(columns, labels, designs, blocks)
    _check(grouping, roles)
    return grouping, Memberships(level, np.array(values))


def _check(grouping: Grouping, roles: Roles) -> None:
    name, effects = show(grouping.name), grouping.effects
    for column in [*grouping.columns, *grouping.typical]:
        if column in {roles.duration_col, roles.event_col} - {None}:
            raise ValueError(
                f"Column {show(column)} is the outcome, so it cannot be in a random term."
            )
    if len(grouping.labels) == 1:
        raise ValueError(
            f"The grouping {name} has only one level, {show(grouping.labels[0])}. A variance "
            "between levels needs several. Leave its random term out."
        )
    if repeated := [each for each in effects if effects.count(each) > 1]:
        raise ValueError(
            f"The grouping {name} has the effect {show(repeated[0])} twice, and the two cannot be "
            "told apart. A term has an intercept unless it starts with 0, so write "
            "(1 | a) + (0 + x | a), or (x || a), for effects that are independent."
        )
