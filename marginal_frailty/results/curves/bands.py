"""The times at which a long curve is drawn, and its confidence band at those same times."""

from collections.abc import Callable, Sequence

import numpy as np

from marginal_frailty.arrays import Floats, Ints

# The lower and upper limits at some positions in time, for some curves, each as (times, curves).
IntervalsAt = Callable[[Ints, list[int]], Sequence[Floats]]


def thin_by_rank(times: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many of some sorted times: both ends, and others spread evenly by rank."""
    return times[np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(np.intp)]


def plotted_times(timeline: Floats, most: int) -> Floats:
    """Return 0 and some of the times: half spread evenly by rank, and half along the axis."""
    times = np.union1d(0.0, timeline)
    if len(times) <= most:
        return times
    along = np.searchsorted(times, np.linspace(0.0, times[-1], most // 2))
    return np.union1d(thin_by_rank(times, most // 2), times[along])


def band(hazards: Floats, intervals_at: IntervalsAt, most: int) -> Floats:
    """Return lower and upper limits around cumulative hazards, each as (times, curves).

    Each time costs a linear solve. So a curve with more than ``most`` steps has exact intervals at
    about that many, and between them the band keeps an interpolated distance from the curve.
    """
    alike: dict[tuple[int, ...], list[int]] = {}
    for column, hazard in enumerate(hazards.T):
        alike.setdefault(tuple(_nodes(hazard, most)), []).append(column)
    result = np.empty((2, *hazards.shape))
    for places, columns in alike.items():
        nodes = np.array(places)
        for side, exact in enumerate(intervals_at(nodes, columns)):
            for column, limit in zip(columns, exact.T, strict=True):
                result[side, :, column] = _follow(hazards[:, column], nodes, limit, side)
    return result


def _nodes(hazard: Floats, most: int) -> Ints:
    """Choose the start and some of a curve's steps, crowded at both ends where widths vary most."""
    steps = np.flatnonzero(hazard[1:] != hazard[:-1]) + 1
    if len(steps) > most:
        from_end = np.geomspace(1, len(steps), most // 3) - 1
        even = np.linspace(0, len(steps) - 1, most // 3)
        ranks = np.concatenate([from_end, even, len(steps) - 1 - from_end])
        steps = steps[np.unique(ranks.round().astype(np.intp))]
    # Before the first step the upper limit is above 0, except at the start of follow-up.
    early = [0, 1, steps[0] - 1 if len(steps) else len(hazard) - 1]
    return np.union1d(np.minimum(early, len(hazard) - 1), steps)


def _follow(hazard: Floats, nodes: Ints, limit: Floats, side: int) -> Floats:
    """Interpolate the lower (0) or upper (1) limit, as a distance from the log hazard."""
    left = np.searchsorted(nodes, np.arange(len(hazard)), "right") - 1
    right = np.minimum(left + 1, len(nodes) - 1)
    with np.errstate(all="ignore"):
        x = np.log(hazard)
        share = (x - x[nodes][left]) / (x[nodes][right] - x[nodes][left])
        distance = np.abs(np.log(limit) - x[nodes])
        # Early on, the distance is close to a power of the hazard.
        between = distance[left] ** (1.0 - share) * distance[right] ** share
        values = hazard * np.exp(between if side else -between)
    # Next to a limit of 0 or infinity, take the wider neighbour.
    values = np.where(np.isfinite(between), values, limit[right if side else left])
    return np.where(hazard == hazard[nodes][left], limit[left], values)
