"""Curves of typical subjects in new levels, as some of their columns vary."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.results.curve_intervals.wald_intervals import MOST_DEFAULT_TIMES
from marginal_frailty.results.curves.bands import band, plotted_times
from marginal_frailty.results.curves.partial_effects import MOST_PLOTTED_TIMES, PartialEffects
from marginal_frailty.results.curves.typical_subjects import Row
from marginal_frailty.results.mixed.level_subjects import LevelSubjects
from marginal_frailty.results.mixed.mixed_curves import cumulative_hazard
from marginal_frailty.results.mixed.mixed_intervals import hazard_intervals
from marginal_frailty.results.mixed.mixed_results import MixedResults


@dataclass(frozen=True)
class MixedPartialEffects(PartialEffects):
    """A column that only a random slope reads is at its median or mode too."""

    results: MixedResults

    def _typical(self) -> Row:
        groupings = self.results.model.random.groupings
        return {k: v for each in groupings for k, v in each.typical.items()} | super()._typical()

    def _subjects(self, X: pd.DataFrame) -> LevelSubjects:
        whole = X.copy()
        for name, value in self._typical().items():
            whole[name] = X.get(name, value)
        return LevelSubjects.read(self.results.model, whole, known_levels=False)

    def _curves(self, X: pd.DataFrame, *, ci_show: bool) -> tuple[pd.DataFrame, Floats | None]:
        subjects, times = self._subjects(X), plotted_times(self.timeline, MOST_PLOTTED_TIMES)

        def intervals_at(nodes: Ints, columns: list[int]) -> tuple[Floats, Floats]:
            analysis, own = self.results.on_data("ci_show"), subjects.some(np.array(columns))
            return hazard_intervals(analysis, own, times[nodes], None, self.alpha)

        hazard = cumulative_hazard(self.results.model, subjects, times, None)
        ends = band(hazard, intervals_at, MOST_DEFAULT_TIMES) if ci_show else None
        if self.y == "cumulative_hazard":
            return pd.DataFrame(hazard, times, X.index), ends
        survival = pd.DataFrame(np.exp(-hazard), times, X.index)
        return survival, None if ends is None else np.exp(-ends[::-1])
