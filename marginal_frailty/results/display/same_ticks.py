"""Ticks that follow another axis. This module imports Matplotlib, so import it late."""

from collections.abc import Sequence

from matplotlib.axis import Axis
from matplotlib.ticker import Locator


class SameTicks(Locator):
    """Places a tick wherever ``leader`` has one."""

    def __init__(self, leader: Axis) -> None:
        self.leader = leader

    def __call__(self) -> Sequence[float]:
        return list(self.leader.get_majorticklocs())
