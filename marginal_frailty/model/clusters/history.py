"""The inputs and outputs of a frailty's methods for whole clusters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges
from marginal_frailty.correlation.dependence import Dependence

# Subjects, and their cumulative hazards (..., subjects) as a function of their marginal ones.
Curves: TypeAlias = Iterator[tuple[Ints, Callable[[Floats], Floats]]]


@dataclass(frozen=True)
class History:
    """Members with exact or right-censored times."""

    dependence: Dependence | None
    members: pd.DataFrame  # the structure's columns, indexed by the clusters' labels
    cluster: Ints
    hazard: Floats  # marginal, at exit
    event: Bools

    def with_newcomers(self, cluster: Ints, members: pd.DataFrame) -> tuple["History", Ints]:
        """Add each new member at the end of its own copy of its cluster.

        Two new members may then share a position. Also returns each row's source, with the new
        members numbered on from the last row.
        """
        n, sizes = len(self.cluster), np.bincount(self.cluster)
        order = np.argsort(self.cluster, kind="stable")
        past = order[ranges(offsets(sizes)[cluster], sizes[cluster])]
        rows = np.insert(past, np.cumsum(sizes[cluster]), n + np.arange(len(cluster)))
        joined = History(
            self.dependence,
            pd.concat([self.members, members]).iloc[rows],
            np.repeat(np.arange(len(cluster)), sizes[cluster] + 1),
            np.append(self.hazard, np.zeros(len(cluster)))[rows],
            np.append(self.event, np.zeros(len(cluster), dtype=bool))[rows],
        )
        return joined, rows


@dataclass(frozen=True)
class Frailties:
    """Posterior summaries, by row."""

    mean: Floats
    sd: Floats
    effect: Floats | None  # (3, n) the shared effect's mean and interval, if there is one


class Draws(NamedTuple):
    """Simulated members."""

    frailty: Floats
    shock: Floats  # the standard exponential that the hazard given the frailty must reach
    hazard: Floats  # the marginal cumulative hazard at failure
