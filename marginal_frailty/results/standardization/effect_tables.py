"""Standardized effects as tables, text and a plot."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import show
from marginal_frailty.results.display import drawing, overlays, render
from marginal_frailty.results.summary.tables import label_index, percent
from marginal_frailty.results.summary.wording import time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PRINTED_TIMES, _FROM_A_GRID = 12, 4
_LEAST_UNMARKED_TIMES = 15


@dataclass(frozen=True, repr=False, eq=False)
class EffectTables:
    """Prints and draws tables by value and time. A subclass has a field for each table."""

    # What each table holds. The first is the curve, and "difference" is drawn beside it.
    _WORDS: ClassVar[dict[str, str]]
    _AREAS: ClassVar[set[str]]  # the tables that are in units of time

    _labels: list[str] = field(kw_only=True)
    _facts: dict[str, str] = field(kw_only=True)
    _time_label: str = field(kw_only=True)
    _level: str = field(kw_only=True)

    @property
    def _times(self) -> pd.Index:
        return getattr(self, next(iter(self._WORDS))).index.get_level_values(-1).unique()

    def _groups(self, name: str, *, versus: bool = True) -> list[tuple[str, Floats]]:
        """Return a table's rows for each value, or for each contrast, with a label."""
        table = getattr(self, name)
        labels = self._labels
        if "p" in table:
            labels = [label + f" vs {labels[0]}" * versus for label in labels[1:]]
        blocks = table.to_numpy().reshape(len(labels), len(self._times), table.shape[1])
        return list(zip(labels, blocks, strict=True))

    def _report(self) -> render.Report:
        times, facts, notes = self._times, list(self._facts.items()), []
        shown = range(len(times))
        if len(times) > _MOST_PRINTED_TIMES:
            # Multiples of five keep the default grid's times round.
            step = 5 * -(-(len(times) - 1) // (5 * _FROM_A_GRID))
            shown = shown[step::step]
            notes.append(f"{len(shown)} of {len(times)} times are shown. The tables hold them all.")
        tables = [self._table(place, versus=True) for place in shown]
        if len(self._labels) > 1 and not all(map(render.fits, tables)):
            tables = [self._table(place, versus=False) for place in shown]
            facts.append(("compared with", self._labels[0]))
        if any((table == render.MISSING).any(axis=None) for table in tables):
            notes.append(
                "A dash marks what the data cannot give: a ratio or test before any event, or an "
                "interval that rests on one cluster alone."
            )
        return render.Report("Standardized effects", facts, tables, [], notes)

    def _table(self, place: int, *, versus: bool) -> pd.DataFrame:
        time, labels, cells = self._times[place], [], []
        for name, words in self._WORDS.items():
            size = time if name in self._AREAS and time else 1.0
            decimals = 2 if name == "risk_ratio" else max(3 - int(np.floor(np.log10(size))), 0)
            for label, block in self._groups(name, versus=versus):
                estimate, _, low, high, *p = block[place]
                value, *ends = (render.format_number(x, decimals) for x in (estimate, low, high))
                labels.append(f"{words}, {label}")
                cells.append(
                    [value, render.format_interval(*ends), render.format_p(p[0], 3) if p else ""]
                )
        index = pd.Index(labels, name=f"At {self._time_label} = {time:g}")
        table = pd.DataFrame(cells, index, ["estimate", f"{self._level} CI", "p"])
        return table if len(self._labels) > 1 else table.drop(columns="p")

    def __repr__(self) -> str:
        """Show a table for each time."""
        return render.as_ascii(self._report())

    def _repr_html_(self) -> str:
        return render.as_html(self._report())

    def plot(self, ax: "Sequence[Axes] | None" = None) -> "list[Axes]":
        """Draw the curves, and beside them their differences, with pointwise intervals.

        Parameters
        ----------
        ax : sequence of Axes, optional
            Where to draw: two, or one if there is a single value.

        Returns
        -------
        list of Axes
        """
        names = [next(iter(self._WORDS)), "difference"][: len(self._labels)]
        axes = drawing.new_row(len(names)) if ax is None else list(np.ravel(np.array(ax)))
        if len(axes) != len(names):
            raise ValueError(f"ax must hold {len(names)} Axes, not {len(axes)}.")
        # An earlier plot on these axes keeps its colours.
        taken = overlays.count_lines(axes[0])
        facts = {"time": self._time_label, "level": f"({self._level} CI)"}
        facts["cause"] = f"cause {self._facts['cause']}" if "cause" in self._facts else ""
        for offset, (own, name) in enumerate(zip(axes, names, strict=True)):
            groups, words = self._groups(name), {"y": self._WORDS[name].lower()}
            _draw_estimates(own, self._times.to_numpy(), groups, taken + offset, words | facts)
            if offset:
                own.axhline(0.0, **drawing.NO_EFFECT)
        return axes


@dataclass(frozen=True, repr=False, eq=False)
class StandardizedEffects(EffectTables):
    """What `MarginalFrailtyFitter.standardize` returns.

    Each table is indexed by value and then time, and has the columns ``estimate``, ``se`` and the
    two ends of a confidence interval. The contrasts compare each later value with the first, and
    have ``p`` too.

    Attributes
    ----------
    survival : DataFrame
        The mean survival. Its interval is symmetric on the logit scale.
    restricted_mean : DataFrame
        The area under that curve up to the time, with an interval between 0 and the time.
    difference : DataFrame
        The difference in survival.
    risk_ratio : DataFrame
        The ratio of one minus survival, with an interval and ``p`` from the log scale. It is NaN
        before the first event.
    restricted_mean_difference : DataFrame
        The time gained.
    """

    survival: pd.DataFrame
    restricted_mean: pd.DataFrame
    difference: pd.DataFrame
    risk_ratio: pd.DataFrame
    restricted_mean_difference: pd.DataFrame

    _WORDS: ClassVar[dict[str, str]] = {
        "survival": "Survival",
        "difference": "Difference in survival",
        "risk_ratio": "Risk ratio",
        "restricted_mean": "Restricted mean",
        "restricted_mean_difference": "Difference in restricted mean",
    }
    _AREAS: ClassVar[set[str]] = {"restricted_mean", "restricted_mean_difference"}


def _draw_estimates(
    ax: "Axes",
    times: Floats,
    groups: list[tuple[str, Floats]],
    first_color: int,
    facts: dict[str, str],
) -> None:
    """Draw rows of estimate, error and interval against time. A few times are marked."""
    few, lines = len(times) < _LEAST_UNMARKED_TIMES, []
    for index, (label, values) in enumerate(groups, first_color):
        color, (estimate, _, low, high) = f"C{index}", values.T[:4]
        lines += ax.plot(
            times, estimate, "o-" if few else "-", color=color, label=drawing.plain(label)
        )
        drawing.shade(ax, lines[-1], low, high)
        if few:
            ax.vlines(times, low, high, color=color, linewidth=1)
    shared = overlays.caption(ax, lines, {key: drawing.plain(x) for key, x in facts.items()})
    ax.set_xlabel(shared.get("time", "time"))
    ax.set_ylabel(overlays.axis_label(shared, y="estimate", level=""))
    ax.legend()


def effect_fields(
    model: FittedModel,
    settings: dict[str, dict[Hashable, Any]],
    times: Floats,
    tables: dict[str, Floats],
    alpha: float,
    facts: dict[str, str],
) -> dict[str, Any]:
    """Return the fields of `EffectTables`, from tables of (values, times, columns)."""
    level, frames, rows = percent(alpha), {}, list(settings.values())
    columns = ["estimate", "se", f"lower {level}", f"upper {level}", "p"]
    for name, table in tables.items():
        own = rows[len(rows) - len(table) :]
        keys = [label_index([row[key] for row in own], key).repeat(len(times)) for key in rows[0]]
        index = pd.MultiIndex.from_arrays([*keys, pd.Index(np.tile(times, len(own)), name="time")])
        frames[name] = pd.DataFrame(
            table.reshape(-1, table.shape[2]), index, columns[: table.shape[2]]
        )
    labels = {"_labels": [*settings], "_time_label": time_label(model), "_level": level}
    return frames | labels | {"_facts": facts}


def describe_errors(model: FittedModel, *, sandwich: bool) -> str:
    """Say where the standard errors of the effects come from."""
    errors = "sandwich" if sandwich else "inverse information"
    if model.settings.small_sample:
        errors = f"bias-corrected {errors}" if model.settings.robust else f"{errors}, with t"
    if (column := model.schema.roles.cluster_col) is not None:
        errors += f", with {model.n_clusters} clusters of {show(column)}"
    if model.settings.penalizer.any():
        errors += "; they do not allow for the bias from the penalty"
    return errors


def label_effects(
    model: FittedModel,
    settings: dict[str, dict[Hashable, Any]],
    times: Floats,
    tables: dict[str, Floats],
    alpha: float,
    population: str,
) -> StandardizedEffects:
    """Label the tables of one model's survival."""
    errors = describe_errors(model, sandwich=model.settings.robust)
    facts = dict(
        [("averaged over", population), model.kind.describe(model)[0], ("standard errors", errors)]
    )
    if means := model.kind.survival_means(model):
        facts["survival"] = means
    return StandardizedEffects(**effect_fields(model, settings, times, tables, alpha, facts))
