"""The plots of `check_assumptions`: each effect against time, and the dependence."""

from collections import Counter
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import show
from marginal_frailty.results.assumptions.changing_effects import constant_effects
from marginal_frailty.results.assumptions.dependence_curves import (
    DependenceCurve,
    dependence_curves,
)
from marginal_frailty.results.assumptions.proportionality import coefficient_curves
from marginal_frailty.results.assumptions.time_shapes import shapes_of
from marginal_frailty.results.curves.typical_subjects import require_few_figures
from marginal_frailty.results.display import drawing
from marginal_frailty.results.summary.wording import ratio_of, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def require_few_plots(model: FittedModel, chosen: Ints, most_figures: float) -> None:
    """Refuse to open a figure for each of the many levels of a column."""
    counts: Counter[Hashable] = Counter()
    for term in model.schema.design.terms:
        counts.update(dict.fromkeys(term.columns, int(np.isin(term.coefficients, chosen).sum())))
    for name, count in counts.most_common(1):
        require_few_figures(
            count,
            most_figures,
            f"The coefficients of column {show(name)} would open {count:,} figures",
            "Choose the coefficients to check with columns=",
        )


def draw(analysis: Analysis, chosen: Ints, n_resamples: int) -> "list[list[Axes]]":
    """Plot each coefficient against time, and observed against fitted dependence."""
    model, shapes, axes = analysis.model, shapes_of(analysis), []
    time, labels = time_label(model), model.schema.strata_labels
    if shapes.stratum is not None and len(labels) > 1:
        time += f", in stratum {show(labels[shapes.stratum])}"
    for index in constant_effects(model, analysis.observations, chosen):
        paths = coefficient_curves(analysis, shapes, index, n_resamples)
        name, fitted = model.schema.design.names[index], model.coef[index]
        axes.append([_effect_over_time(name, shapes.times, paths, fitted, time, ratio_of(model))])
    if model.n_clusters == analysis.observations.subjects.n_rows:
        return axes
    if model.schema.roles.in_intervals:
        print("\nThe plot of dependence is left out: it has no meaning without the events' times.")
    elif curves := dependence_curves(analysis):
        axes.append([dependence(curves)])
    else:
        print("\nThe plot of dependence is left out: too few clusters are followed from time 0.")
    return axes


def _effect_over_time(
    name: object, times: Floats, paths: Floats, fitted: float, time: object, quantity: str
) -> "Axes":
    """Draw a coefficient that is free to change, with its resamples, against the fitted one."""
    ax = drawing.new_axes()
    for index, path in enumerate(paths[1:]):
        label = None if index else "resamples of the clusters"
        ax.plot(times, path, color="0.75", linewidth=0.8, label=label)
    ax.plot(times, paths[0], color="C0", linewidth=2, label="free to change with time")
    ax.axhline(fitted, color="k", linestyle="--", label="fitted, constant in time")
    ax.set(
        xlabel=drawing.plain(time),
        ylabel=f"log {quantity} ratio",
        title=f"Effect of {drawing.plain(name)}",
    )
    ax.legend()
    return ax


def dependence(groups: list[DependenceCurve]) -> "Axes":
    """Draw observed against fitted dependence."""
    ax = drawing.new_axes()
    for index, curve in enumerate(groups):
        label = f"{curve.n_pairs:,} pairs with mean rho {curve.mean_rho:.2f}"
        ax.plot(
            curve.level, curve.observed, "o", color=f"C{index}", label=f"observed ± 2 SE: {label}"
        )
        intervals = curve.observed - 2.0 * curve.se, curve.observed + 2.0 * curve.se
        ax.fill_between(curve.level, *intervals, color=f"C{index}", alpha=0.15, linewidth=0)
        ax.plot(curve.level, curve.fitted, color=f"C{index}", label="fitted")
    longest = max(groups, key=lambda curve: curve.level[-1])
    if longest.cap is not None:
        cap = np.append(0.0, longest.level), np.append(0.0, longest.cap)
        ax.plot(*cap, "k:", label="the model's cap: rho = 1")
    ax.set_xlabel("each member's fitted probability of having failed")
    ax.set(ylabel="correlation of two members' having failed", title="Dependence within clusters")
    ax.legend(fontsize="small")
    return ax
