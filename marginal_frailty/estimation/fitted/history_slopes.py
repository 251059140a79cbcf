"""How a curve given its cluster's history depends on the estimates."""

from typing import NamedTuple

from marginal_frailty.arrays import Floats, Ints


class HistorySums(NamedTuple):
    """The sums of u, over stretches of a history's rows, through which a curve reads it.

    They are numbered one cluster after another.
    """

    rows: Ints  # by stretch
    ends: Floats  # (2, stretches)
    part_of: Ints  # by stretch: its sum
    counts: Ints  # by cluster: the number of its sums


class HazardSlopes(NamedTuple):
    """Some subjects' cumulative hazards, as (times, subjects), and their derivatives."""

    hazard: Floats
    in_own: Floats  # in the subject's own u
    in_dependence: Floats  # (times, subjects, k), in the order of the model's covariance
    in_history: Floats  # (times, subjects, sums), in the sums of the subject's cluster
