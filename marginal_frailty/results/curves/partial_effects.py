"""Curves of typical subjects as some of their columns vary."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.messages import require_choice
from marginal_frailty.results.cached import CachedResults
from marginal_frailty.results.curve_intervals.wald_intervals import (
    MOST_DEFAULT_TIMES,
    hazard_intervals,
)
from marginal_frailty.results.curves.at_risk import Extras
from marginal_frailty.results.curves.bands import band, plotted_times
from marginal_frailty.results.curves.curve_tables import cumulative_hazards
from marginal_frailty.results.curves.typical_subjects import Row, TypicalSubjects, describe
from marginal_frailty.results.display import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MOST_PLOTTED_TIMES = 5_000
_SMOOTH_POINTS = 301

# With `tt`, even a small fit may have so many pieces that each linear solve is slow.
_MANY_PIECES, _FEW_SOLVES = 200_000, 30


@dataclass(frozen=True)
class PartialEffects:
    """What to draw for each subject."""

    results: CachedResults
    timeline: Floats
    y: str
    alpha: float
    most_figures: float

    def plot(
        self,
        covariates: Any,
        values: Any,
        ax: "Axes | None",
        style: dict[str, Any],
        extras: Extras,
        *,
        plot_baseline: bool,
        ci_show: bool,
    ) -> "Axes | list[Axes]":
        """Draw a curve for each of the values, in each stratum that they do not name."""
        require_choice("y", self.y, ["survival_function", "cumulative_hazard"])
        model, axes = self.results.model, []
        subjects = TypicalSubjects.read([model], covariates, values)
        if ax is None:
            subjects.require_few_strata(self.most_figures)
        facts = {
            "y": self.y.replace("_", " "),
            "cause": "",
            "level": "",
            "note": model.kind.survival_means(model) or "",
            "time": str(model.schema.roles.duration_col),
            "held": extras.held(replace(subjects, typical=self._typical())),
        }
        groups = extras.groups([model], subjects)
        for stratum, settings in subjects.strata:
            curves, intervals = self._curves(subjects.frame(stratum, settings), ci_show=ci_show)
            baselines = {}
            if plot_baseline:
                for label, (column, row) in self._baselines(settings).items():
                    X = subjects.frame(stratum, {label: row})
                    baselines[column] = self._curves(X, ci_show=False)[0][label]
            drawstyle, notes = model.baseline.drawstyle, groups(stratum, settings)
            figure = drawing.Curves(curves, intervals, baselines, drawstyle, facts, *notes)
            axes.append(figure.draw(ax, describe(stratum), style))
        return axes if subjects.other_strata else axes[0]

    def _typical(self) -> Row:
        """Return the value of every column that the curves read, unless it is varied."""
        return self.results.model.schema.design.typical

    def _baselines(self, settings: dict[str, Row]) -> dict[str, tuple[int, Row]]:
        """Return a baseline for each stratum of the settings, with that stratum's first curve."""
        strata = self.results.model.schema.roles.strata
        found: dict[str, tuple[int, Row]] = {}
        for column, setting in enumerate(settings.values()):
            row = {name: value for name, value in setting.items() if name in strata}
            # Where only the stratum varies, each curve is its own baseline.
            if len(row) < len(setting):
                found.setdefault(f"{describe(row)}: " * bool(row) + "baseline", (column, row))
        return found

    def _curves(self, X: pd.DataFrame, *, ci_show: bool) -> tuple[pd.DataFrame, Floats | None]:
        model, times = self.results.model, plotted_times(self.timeline, MOST_PLOTTED_TIMES)
        most = MOST_DEFAULT_TIMES
        if model.settings.shape is not None:
            times, most = np.linspace(0.0, times[-1], _SMOOTH_POINTS), _SMOOTH_POINTS
        elif ci_show and model.schema.periods and model.data("ci_show").n_rows > _MANY_PIECES:
            most = _FEW_SOLVES

        def intervals_at(nodes: Ints, columns: list[int]) -> tuple[Floats, Floats]:
            subjects = model.schema.subjects(X.iloc[columns])
            return hazard_intervals(self.results, subjects, times[nodes], self.alpha, exact=False)

        values, labels = cumulative_hazards(model, X, times, None, None, np.inf)
        intervals = band(values, intervals_at, most) if ci_show else None
        if self.y == "survival_function":
            values, intervals = (
                np.exp(-values),
                None if intervals is None else np.exp(-intervals[::-1]),
            )
        return pd.DataFrame(values, times, labels), intervals
