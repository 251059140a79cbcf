"""Confidence intervals before the first event, where the estimated risk and its error are both 0.

A risk cannot fall with time, so the upper limit at the first event holds before it too. Where no
event ever comes, nothing bounds the risk.
"""

from collections.abc import Callable, Iterable

import numpy as np

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.data.outcomes.times import last_at_or_before
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.steps import Steps


def quiet_stretches(
    model: FittedModel, subjects: Subjects, after: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return when each subject's curve starts, and when it first rises, which may be never."""
    baseline, path = model.baseline, subjects.path
    origins, firsts = np.zeros((2, len(subjects.stratum)))
    if isinstance(baseline, Steps):
        if baseline.origins is not None:
            origins = baseline.origins[subjects.stratum]
        starts = np.full(len(firsts), -1.0) if path is None else path.start
        if after is not None:
            after = after if path is None else after[path.start_stop.subject]
            passed = np.append(baseline.times, -1.0)[last_at_or_before(baseline.times, after)]
            origins, starts = np.maximum(origins, after), np.maximum(starts, passed)
        for rows in rows_by_group(subjects.stratum):
            steps = np.append(baseline.steps(subjects.stratum[rows[0]])[0], np.inf)
            firsts[rows] = steps[steps.searchsorted(starts[rows], "right")]
    if path is None:
        return origins, firsts
    start_stop, firsts = path.start_stop, np.where(firsts <= path.stop, firsts, np.inf)
    return origins[start_stop.first], np.minimum.reduceat(
        firsts[start_stop.order], start_stop.bounds[:-1]
    )


def fill_early_upper_limits(
    model: FittedModel,
    subjects: Subjects,
    times: Floats,
    upper: Floats,
    upper_at: Callable[[Ints, Floats], Floats],
) -> None:
    """Fill in the (times, subjects) ``upper`` limits of a cumulative hazard, in place.

    ``upper_at`` gives those of some subjects at some times.
    """
    origins, firsts = quiet_stretches(model, subjects)
    for chosen in rows_by_group(np.unique(firsts, return_inverse=True)[1]):
        first = firsts[chosen[0]]
        if not len(early := np.flatnonzero((origins[chosen].min() < times) & (times < first))):
            continue
        limit = np.full(len(chosen), np.inf)
        if first < np.inf:
            try:
                limit = upper_at(chosen, np.array([first]))[0]
            except ValueError:
                # remove_data() keeps the errors of only those steps that had been asked for.
                if model.observations is not None:
                    raise
        for place in early:
            upper[place, chosen] = np.where(origins[chosen] < times[place], limit, 0.0)


def widen_early_effects(
    model: FittedModel,
    populations: Iterable[Subjects],
    times: Floats,
    tables: dict[str, Floats],
    tables_at: Callable[[Floats], dict[str, Floats]],
    *,
    of_survival: bool,
) -> None:
    """Widen the tables of ``standardize``, in place, where a population has had no event yet."""
    curve, area, difference, _, area_difference = tables.values()
    if not ((area[..., 2] == area[..., 3]) | (curve[..., 2] == curve[..., 3]))[:, times > 0].any():
        return
    stretches = (quiet_stretches(model, each) for each in populations)
    origins, firsts = np.array([[x.min() for x in each] for each in stretches]).T
    risks, known = np.ones(len(firsts)), np.isfinite(firsts)
    if known.any():
        at, place = np.unique(firsts[known], return_inverse=True)
        intervals = next(iter(tables_at(at).values()))[known, place]
        risks[known] = 1.0 - intervals[:, 2] if of_survival else intervals[:, 3]
    since = np.maximum(times - origins[:, None], 0.0)
    # The most that each value's risk, and the area under it, may be.
    in_risk = np.where((since > 0) & (times < firsts[:, None]), risks[:, None], 0.0)
    in_area = np.where((since > 0) & (times <= firsts[:, None]), since * risks[:, None], 0.0)
    sign, own, other = (-1.0, 2, 3) if of_survival else (1.0, 3, 2)
    for level, change, room, most in [
        (curve, difference, in_risk, np.ones((1, 1))),
        (area, area_difference, in_area, times[:, None]),
    ]:
        level[..., own] += sign * room
        change[..., own] += sign * room[1:]
        change[..., other] -= sign * room[:1]
        change[..., 2:4] = np.clip(change[..., 2:4], -most, most)
        # Wald's test would take the risk of 0 as known.
        change[..., 4][room[1:] + room[:1] != 0] = np.nan
