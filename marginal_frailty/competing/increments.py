"""From the causes' cumulative hazards to the steps of one cause's incidence, and their slopes."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.competing.time_cells import Grid
from marginal_frailty.estimation.fitted.fitted_model import FittedModel

# Stands for infinity, as where everyone left fails, so that differences and shares stay numbers.
ENDLESS = 1e100


@dataclass(frozen=True)
class CompetingCauses:
    """The models that decide one incidence: that of the cause of interest, and then the others."""

    models: list[FittedModel]
    counts: bool  # whether the first cause may repeat, so that its "incidence" is a mean count

    @property
    def ending(self) -> slice:
        """The causes that end follow-up."""
        return slice(int(self.counts), None)

    def hazards(self, scaled_baselines: Iterable[Floats]) -> Floats:
        """Return H from each model's u."""
        with np.errstate(over="ignore"):
            pairs = zip(self.models, scaled_baselines, strict=True)
            return np.minimum([model.margin.hazard(u) for model, u in pairs], ENDLESS)

    def hazard_slopes(self, scaled_baselines: Iterable[Floats]) -> Floats:
        """Return the slope of H in each model's ``log u``. An endless hazard has none."""
        with np.errstate(over="ignore", invalid="ignore"):
            pairs = zip(self.models, scaled_baselines, strict=True)
            slopes = np.array([u * np.exp(model.margin.log_slope(u)) for model, u in pairs])
        slopes[~(slopes < ENDLESS)] = 0.0
        return slopes


@dataclass(frozen=True)
class Increments:
    """What each cell adds to each subject's incidence: ``S(t-) (1 - exp(-dH)) dH_k / dH``."""

    competing: CompetingCauses
    grid: Grid
    hazards: Floats  # (causes, points, subjects)

    @cached_property
    def _rises(self) -> Floats:
        return np.diff(self.hazards, axis=1)

    @cached_property
    def _total(self) -> Floats:
        """The rise of the hazard that takes subjects away from the cause within a cell."""
        total = np.maximum(self._rises[self.competing.ending].sum(axis=0), 1e-300)
        if self.competing.counts:
            # A repeated event comes before a death at the same time.
            total[self.grid.sudden] = 1e-300
        return np.asarray(total)

    @cached_property
    def _staying(self) -> Floats:
        """The mean share of a cell's entrants who are still there."""
        return -np.expm1(-self._total) / self._total

    @cached_property
    def _entering(self) -> Floats:
        ending = self.competing.ending
        alive = np.exp(-self.hazards[ending, :-1].sum(axis=0))
        if self.grid.leads is not None:
            # A first-order correction for which of the merged steps came first.
            # It adds up to zero over the causes.
            lost = np.einsum("kc,kcn->cn", self.grid.leads[ending], self._rises[ending])
            alive *= 1.0 - lost / (1.0 + self._total)
        return np.asarray(alive)

    @cached_property
    def values(self) -> Floats:
        """The increments, as (cells, subjects)."""
        return np.asarray(self._entering * self._staying * self._rises[0])

    def slopes(self) -> tuple[Floats, Floats]:
        """Return their slopes in each cause's H at the start of the cell, and at its end."""
        total, staying, ending = self._total, self._staying, self.competing.ending
        bend = np.where(total < 1e-5, total / 3.0 - 0.5, (1.0 - staying) / total - staying)
        if self.competing.counts:
            bend[self.grid.sudden] = 0.0
        at_end = np.zeros(self._rises.shape)
        at_end[ending] = self._entering * bend * self._rises[0]
        at_end[0] += self._entering * staying
        at_start = -at_end
        at_start[ending] -= self.values
        return at_start, at_end
