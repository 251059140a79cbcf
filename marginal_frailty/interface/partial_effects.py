"""Curves of typical subjects as some of their columns vary."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.fitting.results import Results
from marginal_frailty.interface.arguments import warn_of_dummies
from marginal_frailty.interface.predictions import cumulative_hazards, survival_interval
from marginal_frailty.messages import require_choice
from marginal_frailty.reporting import plots
from marginal_frailty.reporting.summary import survival_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_PLOTTED_TIMES = 5_000
_SMOOTH_POINTS = 301


@dataclass(frozen=True)
class PartialEffects:
    """What to draw for each subject."""

    results: Results
    timeline: Floats
    y: str
    alpha: float

    def plot(
        self,
        settings: dict[str, dict[Hashable, Any]],
        ax: "Axes | None",
        style: dict[str, Any],
        *,
        plot_baseline: bool,
        ci_show: bool,
    ) -> "Axes | list[Axes]":
        """Draw a curve for each of the settings, in each stratum."""
        require_choice("y", self.y, ["survival_function", "cumulative_hazard"])
        warn_of_dummies([self.results.model], settings.values())
        schema, axes = self.results.model.schema, []
        typical, strata = schema.design.typical, schema.roles.strata
        for stratum in schema.strata_labels:
            own = plots.new_axes() if ax is None else ax
            place = dict(zip(strata, stratum if len(strata) > 1 else [stratum], strict=False))
            title = ", ".join(f"{name}={value}" for name, value in place.items())
            prefix = f"{title}: " if strata and ax is not None else ""
            rows = {prefix + name: {**typical, **row, **place} for name, row in settings.items()}
            self._draw(own, rows, style, ci_show=ci_show)
            if plot_baseline:
                rows = {f"{prefix}baseline": {**typical, **place}}
                self._draw(own, rows, {"color": "k", "linestyle": ":"}, ci_show=False)
            own.set_xlabel(style.get("xlabel", plots.plain(schema.roles.duration_col)))
            label = "\n".join(
                filter(None, [self.y.replace("_", " "), survival_means(self.results.model)])
            )
            own.set_ylabel(style.get("ylabel", plots.plain(label)))
            if strata and ax is None and "title" not in style:
                own.set_title(plots.plain(title))
            axes.append(own)
        return axes if strata else axes[0]

    def _draw(
        self, ax: "Axes", rows: dict[str, Any], style: dict[str, Any], *, ci_show: bool
    ) -> None:
        model, X = self.results.model, pd.DataFrame(list(rows.values()), list(rows))
        times, smooth = np.append(0.0, self.timeline), model.settings.shape is not None
        if smooth:
            times = np.linspace(0.0, times[-1], _SMOOTH_POINTS)
        times = times[
            np.linspace(0, len(times) - 1, min(len(times), _MOST_PLOTTED_TIMES), dtype=int)
        ]
        hazard, labels = cumulative_hazards(model, X, times, None, None, np.inf)
        values, limits = np.exp(-hazard), None
        if ci_show:
            asked = times if smooth else None
            found = survival_interval(
                self.results, X, asked, self.alpha, np.inf, simultaneous=False
            )
            # The last limits hold to the end of the curve.
            at = np.append(found.lower.index[found.lower.index < times[-1]], times[-1])
            limits = [each.reindex(at, method="ffill").fillna(1.0) for each in found]
        if self.y == "cumulative_hazard":
            values = hazard
            limits = limits and [-np.log(each.where(each > 0)) for each in limits[::-1]]
        plots.curves(
            ax, pd.DataFrame(values, times, labels), limits, style, model.baseline.drawstyle
        )
