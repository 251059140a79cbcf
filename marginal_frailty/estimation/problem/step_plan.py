"""Placing the rows of a fit on the grid of a step baseline."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.times import last_at_or_before, rank_times
from marginal_frailty.estimation.problem.plan import Plan
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.solvers.em import sweep
from marginal_frailty.model.baseline.step_basis import StepBasis
from marginal_frailty.model.baseline.step_grid import build_grid
from marginal_frailty.model.baseline.step_ties import split_ties


@dataclass(frozen=True)
class StepPlan(Plan):
    """Each row's place among the distinct durations, and the events that the fit can use."""

    observations: Observations
    times: Floats
    rank: Ints
    events: Bools
    last_rank: Ints
    settings: Settings

    sweep = staticmethod(sweep)

    @classmethod
    def of(cls, observations: Observations, n_strata: int, settings: Settings) -> "StepPlan":
        times, rank = rank_times(observations.exits)
        if observations.start_stop is not None:
            rank = last_at_or_before(times, observations.durations)
        events, last_rank = observations.events, np.full(n_strata, -1)
        if settings.ties == "grouped":
            events, rank, last_rank = _drop_certain_failures(observations, rank, n_strata)
            if observations.events.any() and not events.any():
                raise ValueError(
                    "With ties='grouped' these data say nothing: no subject is known to outlive "
                    "an event."
                )
        return cls(observations, times, rank, events, last_rank, settings)

    def _afresh(self, order: Ints) -> Bools | None:
        """Return the rows for which only Lambda's gain since their entry counts, if any do."""
        rows = self.observations
        # A second stage reads the past, even where the first does not.
        memoryless = self.settings.kind.forgets_past(self.settings)
        if not rows.truncated or (rows.start_stop is None and not memoryless):
            return None
        afresh = np.ones(rows.n_rows, dtype=bool)
        afresh[rows.first_rows] = memoryless
        return afresh[order]

    def basis(self, order: Ints, event_weight: Floats) -> StepBasis:
        """Lay the baseline out for the rows in this order."""
        observations, ranks = self.observations, [self.rank[order]]
        if observations.truncated:
            ranks.append(last_at_or_before(self.times, observations.starts[order]))
        stratum, n_strata = observations.stratum[order], len(self.last_rank)
        grid, slots = build_grid(ranks, stratum, n_strata, event_weight)
        if self.settings.ties == "grouped":
            slots.insert(1, np.where(event_weight > 0, grid.previous(slots[0]), grid.size))
        cells, afresh, idle = np.array(slots), self._afresh(order), None
        if afresh is not None and observations.start_stop is not None:
            # Nothing bounds the u of a row that spans no event, and its two ends would cancel.
            idle = afresh & (cells[0] == cells[-1]) & (cells[0] != grid.outside)
            cells[:, idle] = grid.outside
        origins, first = None, self.settings.first_stage
        if observations.truncated:
            origins = observations.first_entries
            origins = np.pad(origins, (0, n_strata - len(origins)))
        basis = StepBasis(
            grid,
            cells,
            event_weight,
            observations.truncated,
            self.times,
            self.last_rank,
            afresh,
            idle,
            origins,
            memoryless=first.kind.forgets_past(first),
        )
        return split_ties(basis) if self.settings.ties == "efron" else basis


def _drop_certain_failures(
    observations: Observations, rank: Ints, n_strata: int
) -> tuple[Bools, Ints, Ints]:
    """Handle a last time at which everyone left fails, so that the odds jump to infinity.

    Those events say only that their subjects outlived the event time before.
    """
    events, stratum = observations.events, observations.stratum
    last_event, last_censored = np.full((2, n_strata), -1)
    np.maximum.at(last_event, stratum[events], rank[events])
    np.maximum.at(last_censored, stratum[~events], rank[~events])
    last_rank = np.where(last_event > last_censored, last_event, -1)
    certain = events & (rank == last_rank[stratum])
    return events & ~certain, rank - certain, last_rank
