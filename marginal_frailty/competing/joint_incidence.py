"""The chance that both members of a pair have had one cause."""

from collections.abc import Sequence

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.competing.groups import AT_ONCE
from marginal_frailty.competing.incidence import hazards_on
from marginal_frailty.competing.increments import CompetingCauses, Increments
from marginal_frailty.competing.time_cells import Grid, thinned
from marginal_frailty.data.schema import Subjects

# The table of cells is square, so steps are merged down to about so many.
CELLS = 600
# A chance of surviving that is zero to any precision, but that no family's formula overflows at.
_MOST_HAZARD = 500.0


def joint_incidence(
    competing: CompetingCauses, pair: Sequence[Subjects], rho: Sequence[float], times: Floats
) -> Floats:
    """Return it by the first member's time and the second's. ``pair`` and ``rho`` are by cause.

    The cause's own chance of each rectangle of cells is exact. It is multiplied by the pair's
    chance of outliving the other causes, read at the point of each cell that gives each member's
    own incidence. So the result is also exact for independent members, and for a single cause.
    """
    grid = Grid.of(competing.models, (each.stratum for each in pair), times)
    hazards = hazards_on(grid, competing, pair, [()] * len(pair))
    steps = Increments(competing, grid, hazards).values
    incidences, places = np.cumsum(np.vstack([np.zeros(2), steps]), axis=0), grid.places(times)
    kept: Ints = np.arange(len(grid) + 1)
    if len(grid) > CELLS:
        kept = thinned(np.hstack([incidences, -np.expm1(-hazards.sum(axis=0))]).T, CELLS, places)
    hazards = np.minimum(hazards[:, kept], _MOST_HAZARD)
    own, others = hazards[0], _at_events(hazards, np.add.reduceat(steps, kept[:-1]))
    families = [model.frailty for model in competing.models]

    def log_surviving(cause: int, first: Floats, second: Floats) -> Floats:
        one, other = np.broadcast_arrays(first[:, None], second)
        return families[cause].log_joint_survival(one, other, rho[cause])

    cells = np.searchsorted(kept, places) - 1
    table, total = np.empty((len(times), len(times))), 0.0
    for first in range(0, len(kept) - 1, size := max(2 * AT_ONCE // len(kept), 8)):
        rows = slice(first, first + size)
        corners = np.exp(log_surviving(0, own[first : first + size + 1, 0], own[:, 1]))
        mass = np.maximum(np.diff(np.diff(corners, axis=0)), 0.0)
        for cause, hazard in enumerate(others, 1):
            mass *= np.exp(log_surviving(cause, hazard[rows, 0], hazard[:, 1]))
        running = total + mass.cumsum(axis=1)[:, cells].cumsum(axis=0)
        asked = np.flatnonzero((first <= cells) & (cells < first + size))
        table[asked], total = running[cells[asked] - first], running[-1]
    return table


def _at_events(hazards: Floats, steps: Floats) -> Floats:
    """Return the other causes' H where each cell's events happen, as (causes, cells, members)."""
    alone = np.exp(-hazards[0, :-1]) * -np.expm1(-np.diff(hazards[0], axis=0))
    starts, rises = hazards[1:, :-1], np.diff(hazards[1:], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (np.log(alone) - np.log(steps) - starts.sum(axis=0)) / rises.sum(axis=0)
    return np.asarray(starts + np.clip(np.nan_to_num(share), 0.0, 1.0) * rises)
