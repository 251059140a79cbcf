"""The scales of time on which a coefficient may be tested for a trend."""

from collections.abc import Callable

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.times import last_at_or_before, last_before
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import require_choice, show

# From the rows, how many subjects each stands for, and the distinct event times.
Clock = Callable[[Observations, Floats, Floats], Floats]


def _total_from(times: Floats, ends: Floats, counts: Floats) -> Floats:
    """Add up the counts of the ``ends`` at or after each time."""
    passed = np.bincount(last_at_or_before(times, ends) + 1, counts, len(times) + 1)
    return np.cumsum(passed[::-1], dtype=np.float64)[::-1][1:]


def _kaplan_meier(rows: Observations, counts: Floats, times: Floats) -> Floats:
    """Return the share that has failed just before each time, with all strata together."""
    at_risk = _total_from(times, rows.durations, counts) - _total_from(times, rows.starts, counts)
    place = last_at_or_before(times, rows.durations[rows.events])
    failing = np.bincount(place, counts[rows.events], len(times))
    return np.append(0.0, 1.0 - np.cumprod(1.0 - failing / at_risk)[:-1])


def _rank(rows: Observations, counts: Floats, times: Floats) -> Floats:
    """Return each time's mean rank among the ends of all the rows, less a constant."""
    up_to = np.cumsum(np.bincount(last_before(times, rows.durations) + 1, counts, len(times)))
    up_to = up_to[: len(times)]
    return (up_to - _total_from(times, rows.durations, counts)) / 2.0


CLOCKS: dict[str, Clock] = {
    "km": _kaplan_meier,
    "rank": _rank,
    "log": lambda rows, counts, times: np.log(times),
    "identity": lambda rows, counts, times: times,
}


def read_clock(model: FittedModel, rows: Observations, name: str) -> Floats:
    """Return a clock at each of the baseline's event times, scaled to run from -1/2 to 1/2."""
    require_choice("time_transform", name, list(CLOCKS))
    times = model.baseline.event_times
    if name == "log" and times[0] <= 0:
        raise ValueError(
            f"time_transform='log' needs positive times, but column "
            f"{show(model.schema.roles.duration_col)} has an event at time 0. Use 'km' or 'rank'."
        )
    counts = rows.row_counts(weights_are_counts=model.settings.weights_are_counts)
    clock = CLOCKS[name](rows, counts, times)
    if not np.ptp(clock) > 0:
        raise ValueError("Non-proportionality cannot be tested with a single event time.")
    return np.asarray((clock - clock.min()) / np.ptp(clock) - 0.5)
