"""The incidence of one cause, for subjects with fixed covariates, paths or relatives."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.competing.groups import AT_ONCE, Group, common_grid, groups
from marginal_frailty.competing.increments import ENDLESS, CompetingCauses, Increments
from marginal_frailty.competing.time_cells import Grid
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.results.curves.blocks import blocks
from marginal_frailty.results.curves.survival import cumulative_hazard, expectation
from marginal_frailty.threads import serial_blas

# For one model: some subjects, and their hazard given the cluster as a function of the marginal.
Given = Sequence[tuple[Ints, Callable[[Floats], Floats]]]
_LEAST_STRETCH = 16
# Each block reads every cause again, so blocks are larger than those of one survival curve.
BLOCK_CELLS = 8 * AT_ONCE


@serial_blas
def incidence(
    competing: CompetingCauses,
    subjects: Sequence[Subjects],
    times: Floats,
    given: Sequence[Given] = (),
) -> Floats:
    """Return the incidence, or the mean count, as (times, subjects)."""
    given = given or [()] * len(subjects)
    if len(subjects) == 1:
        hazard = total_hazard(competing.models, subjects, times, given)
        return hazard if competing.counts else as_risk(hazard)
    # The paths that `tt` makes of single rows are alike, so those subjects can be grouped.
    if any(given) or subjects[0].has_own_path:
        grid = common_grid(competing, subjects, times)
        stretch = max(8 * AT_ONCE // len(subjects[0].index), _LEAST_STRETCH)
        steps = partial(_steps_of_subjects, competing, subjects, given)
        result = _add_up(steps, grid, stretch, times, len(subjects[0].index))
    else:
        result = np.empty((len(times), len(subjects[0].index)))
        for group in groups(competing, subjects, times):
            _fill_group(result, competing, group, times)
    return result if competing.counts else np.minimum(result, 1.0, out=result)


@serial_blas
def time_lost(competing: CompetingCauses, subjects: Sequence[Subjects], horizon: float) -> Floats:
    """Return the area under the incidence up to ``horizon``, for subjects without paths."""
    if len(subjects) == 1:
        return horizon - expectation(competing.models[0], subjects[0], horizon, None)
    result, times = np.empty((1, len(subjects[0].index))), np.array([horizon])
    for group in groups(competing, subjects, times):
        _fill_group(result, competing, group, times, horizon)
    return np.asarray(result[0])


def total_hazard(
    models: Sequence[FittedModel],
    subjects: Sequence[Subjects],
    times: Floats,
    given: Sequence[Given] = (),
    after: Floats | None = None,
) -> Floats:
    """Return the sum of the models' cumulative hazards, as (times, subjects)."""
    total = np.zeros((len(times), len(subjects[0].index)))
    for model, own, history in zip(models, subjects, given or [()] * len(models), strict=False):
        for part in blocks(len(times), len(own.index), least=max(BLOCK_CELLS, len(own.stratum))):
            total[part] += cumulative_hazard(model, own, times[part], after, history)
    return total


def as_risk(hazard: Floats) -> Floats:
    """Turn a cumulative hazard into ``1 - exp(-H)``, in place."""
    np.expm1(np.negative(hazard, out=hazard), out=hazard)
    return np.negative(hazard, out=hazard)


def hazards_on(
    grid: Grid, competing: CompetingCauses, subjects: Sequence[Subjects], given: Sequence[Given]
) -> Floats:
    """Return each cause's H, as (causes, points, subjects)."""
    hazards = [
        cumulative_hazard(model, own, grid.read_by(model), None, history)
        for model, own, history in zip(competing.models, subjects, given, strict=True)
    ]
    return np.minimum(hazards, ENDLESS)


def _steps_of_subjects(
    competing: CompetingCauses,
    subjects: Sequence[Subjects],
    given: Sequence[Given],
    _: int,
    grid: Grid,
) -> Floats:
    return Increments(competing, grid, hazards_on(grid, competing, subjects, given)).values


def _steps_of_kinds(
    competing: CompetingCauses,
    group: Group,
    horizon: float | None,
    kinds: slice,
    first: int,
    grid: Grid,
) -> Floats:
    scaled_baselines = group.scaled_baselines(first, first + len(grid), kinds)
    steps = Increments(competing, grid, competing.hazards(scaled_baselines)).values
    return steps if horizon is None else steps * (horizon - grid.moments)[:, None]


def _fill_group(
    result: Floats,
    competing: CompetingCauses,
    group: Group,
    times: Floats,
    horizon: float | None = None,
) -> None:
    """Compute one curve for each kind of subject, and then copy it to the subjects' columns.

    With a ``horizon``, each step counts for the time from it until then.
    """
    columns = group.rows[: group.kinds.ratios.shape[1]]
    for kinds in group.blocks(len(group.grid)):
        steps, own = partial(_steps_of_kinds, competing, group, horizon, kinds), columns[kinds]
        result[:, own] = _add_up(steps, group.grid, AT_ONCE, times, len(own))
    for part in blocks(len(times), len(group.rows), least=BLOCK_CELLS):
        result[part, group.rows] = group.kinds.to_rows(result[part, columns])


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
