"""Start-stop rows of a cause that repeats, given to ``fit`` as subjects who enter late."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.times import exceeds
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import listing, show, warn

# benchmarks/studies/competing_warnings.py counts false alarms and misses.
_LEAST_FOLLOWED, _LEAST_UNMATCHED = 5, 10
_ENOUGH_ROWS, _PARTS_OF_A_STEP = 5_000, 1_000


def warn_of_start_stop_rows(model: FittedModel, df: pd.DataFrame) -> None:
    """Warn if subjects seem to be followed on after this fit's cause."""
    rows, roles = model.data("A fit").whole, model.schema.roles
    if rows.start_stop is not None or not rows.truncated:
        return
    ids = (name for name, subject in _possible_ids(df) if _resume_after_events(rows, subject))
    if (name := next(ids, None)) is not None or _enter_at_events(rows):
        warn(
            f"Columns {listing([roles.entry_col, roles.duration_col])} look like start-stop rows "
            "in which subjects are followed on after this cause. fit reads each row as a separate "
            "subject, and each cause as the end of its follow-up, so the incidences of all causes "
            "are wrong. If the cause repeats, use fit_time_varying with "
            f"{'an id_col' if name is None else f'id_col={show(name)}'} and "
            f"recurrent={show(roles.statuses[0])}. For the risk of the first event, drop each "
            "subject's rows after it."
        )


def _possible_ids(df: pd.DataFrame) -> Iterator[tuple[Hashable, Ints]]:
    for name, column in df.items():
        try:
            yield name, pd.factorize(column)[0]
        except TypeError:  # a column of lists names no one
            continue


def _resume_after_events(rows: Observations, subject: Ints) -> bool:
    """Tell whether each subject's rows follow on from each other, with gaps only after events."""
    sizes = np.bincount(subject + 1)[1:]
    # The first few thousand rows that share a label tell as much as all.
    last = np.searchsorted(np.cumsum(sizes * (sizes > 1)), _ENOUGH_ROWS)
    some = np.flatnonzero((subject >= 0) & (subject <= last))[: 100 * _ENOUGH_ROWS]
    order = some[np.lexsort((rows.durations[some], subject[some]))]
    same = np.diff(subject[order]) == 0
    earlier, later = order[:-1][same], order[1:][same]
    stops, starts = rows.durations[earlier], np.maximum(rows.starts[later], 0.0)
    if np.count_nonzero(after_event := rows.events[earlier]) < _LEAST_FOLLOWED:
        return False
    broken = exceeds(stops, starts) | (exceeds(starts, stops) & ~after_event)
    return bool(broken.mean() < 0.05)


def _enter_at_events(rows: Observations) -> bool:
    """Tell whether a row of its cluster starts at nearly every event.

    On a coarse clock that also happens by chance, but then it does so a step earlier or later too.
    """
    late = rows.starts > 0
    if len(times := np.unique(rows.starts[late])) < 2:
        return False
    step = np.quantile(np.diff(times), 0.5, method="lower")
    cluster = rows.cluster * (rows.n_clusters < rows.n_rows)
    events = rows.events & (times[0] < rows.durations) & (rows.durations < times[-1])

    def counts(chosen: Bools, at: Floats) -> pd.Series:
        ticks = np.round(at[chosen] / step * _PARTS_OF_A_STEP)
        return pd.Series(cluster[chosen] + 1j * ticks).value_counts(sort=False)

    def unmatched(shift: float) -> float:
        ended = counts(events, rows.durations + shift)
        return float((ended - entered.reindex(ended.index, fill_value=0)).clip(lower=0).sum())

    entered = counts(late, rows.starts)
    by_chance = min(unmatched(-step), unmatched(step))
    return by_chance >= _LEAST_UNMATCHED and unmatched(0.0) < by_chance / 5
