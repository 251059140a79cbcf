"""A cause's incidence among those who are still free of every cause at a time of their own."""

from collections.abc import Sequence

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.competing.groups import common_grid
from marginal_frailty.competing.incidence import BLOCK_CELLS, Given, hazards_on
from marginal_frailty.competing.increments import ENDLESS, CompetingCauses, Increments
from marginal_frailty.competing.time_cells import Grid
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.results.curves.blocks import some_of
from marginal_frailty.results.curves.survival import cumulative_hazard, scaled_baseline_survived
from marginal_frailty.threads import serial_blas

# From a point of the grid to a time that was asked for. Increments reads only that it is no jump.
_LAST_PART = Grid(np.zeros(2), np.zeros(2), np.zeros(1, dtype=bool), np.zeros(1))


@serial_blas
def incidence_after(
    competing: CompetingCauses,
    subjects: Sequence[Subjects],
    times: Floats,
    after: Floats,
    given: Sequence[Given] = (),
) -> Floats:
    """Return the incidence, or the mean count, from ``after`` to ``after + times``."""
    grid = common_grid(competing, subjects, np.array([after.max() + times.max()]))
    result, everyone = np.empty((len(times), len(after))), np.arange(len(after))
    # The hazards given a history are functions of all the subjects at once.
    size = len(after) if any(given) else max(BLOCK_CELLS // (len(grid) + len(times)), 1)
    for chosen in (everyone[first : first + size] for first in everyone[::size]):
        some = [some_of(each, chosen) for each in subjects]
        history = given or [()] * len(subjects)
        result[:, chosen] = _on_grid(competing, grid, some, times, after[chosen], history)
    return result if competing.counts else np.minimum(result, 1.0, out=result)


def _hazard_survived(model: FittedModel, subjects: Subjects, after: Floats, given: Given) -> Floats:
    hazard: Floats = model.margin.hazard(scaled_baseline_survived(model, subjects, after))
    for rows, own in (each for each in given if len(each[0])):
        hazard[rows] = own(hazard[rows])
    return hazard


def _on_grid(
    competing: CompetingCauses,
    grid: Grid,
    subjects: Sequence[Subjects],
    times: Floats,
    after: Floats,
    given: Sequence[Given],
) -> Floats:
    """Add up the whole cells before each time, and the part of a cell that is left."""
    causes = list(zip(competing.models, subjects, given, strict=True))
    survived = np.array([_hazard_survived(model, own, after, past) for model, own, past in causes])
    # Counting each hazard from the subject's own time keeps the digits that dividing by a small
    # survival would lose.
    hazards = np.maximum(hazards_on(grid, competing, subjects, given) - survived[:, None], 0.0)
    running = np.zeros(hazards.shape[1:])
    np.cumsum(Increments(competing, grid, hazards).values, axis=0, out=running[1:])
    places, columns = grid.places(times[:, None] + after), np.arange(len(after))
    at_times = [cumulative_hazard(model, own, times, after, past) for model, own, past in causes]
    ends = np.stack([hazards[:, places, columns], np.minimum(at_times, ENDLESS)], axis=1)
    rest = Increments(competing, _LAST_PART, ends.reshape(len(causes), 2, -1)).values
    return np.asarray(running[places, columns] + rest.reshape(places.shape))
