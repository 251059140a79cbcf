"""The fitter's plots."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from marginal_frailty.data.arguments import as_list
from marginal_frailty.data.frames import as_frame
from marginal_frailty.interface.estimates import Estimates
from marginal_frailty.interface.predictions import Predictions
from marginal_frailty.messages import listing, require_choice, show, suggestion
from marginal_frailty.reporting import plots, tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PLOTTED_TIMES = 5_000


class Plotting(Estimates, Predictions):
    """Forest plots, curves and rankings."""

    def plot(
        self,
        columns: Any = None,
        hazard_ratios: bool = False,
        ax: "Axes | None" = None,
        **errorbar_kwargs: Any,
    ) -> "Axes":
        """Plot the coefficients with their confidence intervals.

        Parameters
        ----------
        columns : label or list of labels, optional
            The coefficients to show, from the top. By default all, in order of size.
        hazard_ratios : bool, default False
            Show ``exp(coef)``.
        ax : Axes, optional
            Where to draw.
        **errorbar_kwargs
            Passed to Matplotlib's ``errorbar``.

        Returns
        -------
        Axes
        """
        table = self.summary.iloc[self._coefficients(columns)[::-1]]
        table = table.sort_values("coef") if columns is None else table
        level = tables.percent(self._alpha)
        return plots.coefficients(
            plots.current_axes(ax), table, level, ratios=hazard_ratios, style=errorbar_kwargs
        )

    def plot_partial_effects_on_outcome(
        self,
        covariates: Any,
        values: Any,
        plot_baseline: bool = True,
        y: str = "survival_function",
        *,
        ci_show: bool = False,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> "Axes | list[Axes]":
        """Plot marginal curves as some columns vary, with the rest at their median or mode.

        Parameters
        ----------
        covariates : label or list of labels
            Columns of the training data.
        values : array-like
            A value for each curve, or a row of values if there are several columns.
        plot_baseline : bool, default True
            Add the curve with every column at its median or mode.
        y : {"survival_function", "cumulative_hazard"}
            What to plot.
        ci_show : bool, default False
            Shade pointwise confidence intervals.
        ax : Axes, optional
            Where to draw. Without it, each stratum gets a figure.
        **kwargs
            Passed to pandas' ``plot``.

        Returns
        -------
        Axes, or a list with one for each stratum
        """
        schema, names = self._model.schema, as_list(covariates)
        require_choice("y", y, ["survival_function", "cumulative_hazard"])
        typical = {variable.name: variable.typical for variable in schema.design.variables}
        varied, strata, axes = _vary(typical, names, values), schema.roles.strata, []
        for stratum in schema.strata_labels:
            own = plots.new_axes() if ax is None else ax
            place = dict(zip(strata, stratum if len(strata) > 1 else [stratum], strict=False))
            title = ", ".join(f"{name}={value}" for name, value in place.items())
            prefix = f"{title}: " if strata and ax is not None else ""
            rows = {prefix + label: {**row, **place} for label, row in varied.items()}
            self._draw(own, rows, y, kwargs, ci_show=ci_show)
            if plot_baseline:
                rows = {f"{prefix}baseline": {**typical, **place}}
                self._draw(own, rows, y, {"color": "k", "linestyle": ":"}, ci_show=False)
            own.set_xlabel(kwargs.get("xlabel", plots.plain(schema.roles.duration_col)))
            own.set_ylabel(kwargs.get("ylabel", y.replace("_", " ")))
            if strata and ax is None and "title" not in kwargs:
                own.set_title(plots.plain(title))
            axes.append(own)
        return axes if strata else axes[0]

    def _draw(
        self, ax: "Axes", rows: dict[str, Any], y: str, style: dict[str, Any], *, ci_show: bool
    ) -> None:
        X, times = (
            pd.DataFrame(list(rows.values()), list(rows)),
            np.append(0.0, self._default_times),
        )
        times = times[
            np.linspace(0, len(times) - 1, min(len(times), _MOST_PLOTTED_TIMES), dtype=int)
        ]
        limits = None
        if ci_show:
            at = np.append(self.predict_survival_interval(X).lower.index, times[-1])
            limits = list(self.predict_survival_interval(X, at[at <= times[-1]]))
            if y == "cumulative_hazard":
                limits = [-np.log(each.where(each > 0)) for each in limits[::-1]]
        plots.curves(ax, getattr(self, f"predict_{y}")(X, times), limits, style)

    def plot_cluster_effects(
        self, df: Any, ax: "Axes | None" = None, **errorbar_kwargs: Any
    ) -> "Axes":
        """Rank exchangeable clusters, such as centres, by their shared effect: a caterpillar plot.

        Parameters
        ----------
        df : DataFrame
            As in `predict_frailty`.
        ax : Axes, optional
            Where to draw.
        **errorbar_kwargs
            Passed to Matplotlib's ``errorbar``.

        Returns
        -------
        Axes
        """
        name, dependence = self._require_clusters("plot_cluster_effects"), self._model.dependence
        if dependence is None or not dependence.is_uniform:
            raise ValueError(
                "plot_cluster_effects needs corr='exchangeable' or ByGroup: under other structures "
                "a cluster has no one shared effect. Use predict_frailty for its members."
            )
        frame = as_frame(df)
        effects = self.predict_frailty(frame).iloc[:, 2:].set_axis(pd.Index(frame[name]))
        effects = effects[~effects.index.duplicated()]
        return plots.caterpillar(ax, effects, tables.percent(self._alpha), errorbar_kwargs)

    def plot_covariate_groups(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error: lifelines has renamed this to `plot_partial_effects_on_outcome`."""
        raise NotImplementedError("Use plot_partial_effects_on_outcome, the current name of this.")


def _vary(typical: dict[Hashable, Any], names: list[Any], values: Any) -> dict[str, Any]:
    """Return a labelled subject for each row of ``values``."""
    for name in names:
        if name not in typical:
            raise ValueError(
                f"The model has no covariate {show(name)}. {suggestion(name, typical)}"
            )
    rows = [as_list(row) for row in as_list(values)]
    if not rows or any(len(row) != len(names) for row in rows):
        raise ValueError(f"Each entry of values needs one value for each of {listing(names)}.")
    settings = [dict(zip(names, row, strict=True)) for row in rows]
    return {
        ", ".join(f"{name}={value}" for name, value in each.items()): {**typical, **each}
        for each in settings
    }
