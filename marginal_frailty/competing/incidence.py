"""The incidence of one cause, for subjects with fixed covariates, paths or relatives."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.competing.grid import Grid
from marginal_frailty.competing.groups import AT_ONCE, Group, common_grid, groups
from marginal_frailty.competing.rivals import ENDLESS, Increments, Rivals
from marginal_frailty.data.schema import Subjects
from marginal_frailty.prediction.marginal import cumulative_hazard
from marginal_frailty.threads import serial_blas

# For one model: some subjects, and their hazard given the cluster as a function of the marginal.
Given = Sequence[tuple[Ints, Callable[[Floats], Floats]]]
_LEAST_STRETCH = 16


@serial_blas
def incidence(
    rivals: Rivals, subjects: Sequence[Subjects], times: Floats, given: Sequence[Given] = ()
) -> Floats:
    """Return the incidence, or the mean count, as (times, subjects)."""
    given = given or [()] * len(subjects)
    if len(subjects) == 1:
        hazard = cumulative_hazard(rivals.models[0], subjects[0], times, None, given[0])
        return hazard if rivals.counts else as_risk(hazard)
    if subjects[0].path is not None or any(given):
        grid = common_grid(rivals, subjects, times)
        stretch = max(8 * AT_ONCE // len(subjects[0].stratum), _LEAST_STRETCH)
        steps = partial(_steps_of_subjects, rivals, subjects, given)
        result = _add_up(steps, grid, stretch, times, len(subjects[0].index))
    else:
        result = np.empty((len(times), len(subjects[0].index)))
        for group in groups(rivals, subjects, times):
            result[:, group.rows] = group.kinds.to_rows(_of_group(rivals, group, times))
    return result if rivals.counts else np.minimum(result, 1.0, out=result)


def as_risk(hazard: Floats) -> Floats:
    """Turn a cumulative hazard into ``1 - exp(-H)``, in place."""
    np.expm1(np.negative(hazard, out=hazard), out=hazard)
    return np.negative(hazard, out=hazard)


def hazards_on(
    grid: Grid, rivals: Rivals, subjects: Sequence[Subjects], given: Sequence[Given]
) -> Floats:
    """Return each cause's H, as (causes, points, subjects)."""
    hazards = [
        cumulative_hazard(model, own, grid.read_by(model), None, history)
        for model, own, history in zip(rivals.models, subjects, given, strict=True)
    ]
    return np.minimum(hazards, ENDLESS)


def _steps_of_subjects(
    rivals: Rivals, subjects: Sequence[Subjects], given: Sequence[Given], _: int, grid: Grid
) -> Floats:
    return Increments(rivals, grid, hazards_on(grid, rivals, subjects, given)).values


def _steps_of_kinds(rivals: Rivals, group: Group, kinds: slice, first: int, grid: Grid) -> Floats:
    exposures = group.exposures(first, first + len(grid), kinds)
    return Increments(rivals, grid, rivals.hazards(exposures)).values


def _of_group(rivals: Rivals, group: Group, times: Floats) -> Floats:
    result = np.empty((len(times), group.kinds.ratios.shape[1]))
    for kinds in group.blocks(len(group.grid)):
        steps, width = partial(_steps_of_kinds, rivals, group, kinds), len(result[0, kinds])
        result[:, kinds] = _add_up(steps, group.grid, AT_ONCE, times, width)
    return result


def _add_up(
    steps: Callable[[int, Grid], Floats], grid: Grid, stretch: int, times: Floats, width: int
) -> Floats:
    """Return the running sums of ``steps`` at some times, and hold one stretch at a time."""
    order = np.argsort(times)
    places, result, total = grid.places(times[order]), np.empty((len(times), width)), 0.0
    for first, part in grid.stretches(stretch):
        running = total + np.cumsum(steps(first, part), axis=0)
        inside = slice(*np.searchsorted(places, [first, first + len(part)], side="right"))
        result[order[inside]], total = running[places[inside] - first - 1], running[-1]
    return result
