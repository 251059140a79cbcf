"""The training subjects behind each curve: how many are at risk, and when they are censored."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.decoding import decode
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.times import exceeds
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import listing, require_flag
from marginal_frailty.results.curves.typical_subjects import Row, TypicalSubjects, describe
from marginal_frailty.results.display.risk_table import RiskRow


@dataclass(frozen=True)
class _Count:
    """Counts those who entered before a time, and had not left before it."""

    starts: Floats
    stops: Floats
    counts: Floats

    def __call__(self, time: float) -> float:
        at = np.full(len(self.stops), float(time))
        return float(self.counts @ (exceeds(at, self.starts) & ~exceeds(at, self.stops)))


class Groups(NamedTuple):
    """What one figure shows of the training subjects."""

    rows: list[RiskRow]
    censorings: dict[int, Floats]  # their times, by curve


@dataclass(frozen=True)
class Extras:
    """What a figure of curves shows besides them."""

    at_risk_counts: bool
    show_censors: bool
    show_held: bool

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_flag(name, value)

    def held(self, subjects: TypicalSubjects) -> str:
        return subjects.held if self.show_held else ""

    def groups(
        self, models: Sequence[FittedModel], subjects: TypicalSubjects
    ) -> Callable[[Row, dict[str, Row]], Groups]:
        """Read fits to the same rows, and return a function of a stratum and its settings."""
        if not (self.at_risk_counts or self.show_censors):
            return lambda *_: Groups([], {})
        purpose = "at_risk_counts" if self.at_risk_counts else "show_censors"
        models[0].require_times(purpose, "Leave it out.")
        training = _Training.of(models, subjects, models[0].data(purpose).whole)
        if self.show_censors and (
            rest := [x for x in subjects.varied if x not in training.columns]
        ):
            raise ValueError(
                "show_censors needs each curve's own subjects, but these values of "
                f"{listing(rest)} do not pick out groups of the training rows. Leave it out, or "
                "vary a category."
            )
        return lambda stratum, settings: Groups(
            training.rows(stratum, settings) if self.at_risk_counts else [],
            training.censorings(stratum, settings) if self.show_censors else {},
        )


@dataclass(frozen=True)
class _Training:
    """The training rows, with those of the plot's columns that divide them into groups."""

    data: Observations
    counts: Floats
    censored: Bools
    columns: dict[Hashable, tuple[list[Any], Ints]]  # the values, and each row's place among them

    @classmethod
    def of(
        cls, models: Sequence[FittedModel], subjects: TypicalSubjects, data: Observations
    ) -> "_Training":
        asked, columns = [x for _, own in subjects.strata for x in own.values()], {}
        for name in [*subjects.varied, *subjects.other_strata]:
            for found in filter(None, (_groups(model, name) for model in models)):
                if all(name not in each or each[name] in found[0] for each in asked):
                    columns[name] = found
        censored = np.zeros(data.n_rows, dtype=bool)
        censored[data.last_rows] = True if data.competing is None else ~data.competing
        for model in models:
            censored &= ~model.data("A plot").whole.events
        counts = data.row_counts(weights_are_counts=models[0].settings.weights_are_counts)
        return cls(data, counts, censored, columns)

    def rows(self, stratum: Row, settings: dict[str, Row]) -> list[RiskRow]:
        """Return a row for each group. Curves that differ in a continuous column share one."""
        groups: dict[str, tuple[Row, list[int]]] = {}
        for curve, setting in enumerate(settings.values()):
            group = {name: value for name, value in setting.items() if name in self.columns}
            groups.setdefault(describe(group) or "all", (group, []))[1].append(curve)
        rows, data = [], self.data
        for label, (group, curves) in groups.items():
            chosen = self._members(stratum | group)
            count = _Count(data.starts[chosen], data.durations[chosen], self.counts[chosen])
            rows.append(RiskRow(label, curves[0] if group and len(curves) == 1 else None, count))
        return rows

    def censorings(self, stratum: Row, settings: dict[str, Row]) -> dict[int, Floats]:
        """Return the times at which each curve's subjects were censored."""
        chosen = (self.censored & self._members(stratum | each) for each in settings.values())
        return {curve: np.unique(self.data.durations[own]) for curve, own in enumerate(chosen)}

    def _members(self, group: Row) -> Bools:
        chosen: Bools = np.ones(self.data.n_rows, dtype=bool)
        for name, value in group.items():
            values, place = self.columns[name]
            chosen &= place == values.index(value)
        return chosen


def _groups(model: FittedModel, name: Hashable) -> tuple[list[Any], Ints] | None:
    """Return a column's values and each row's place among them, if it has only a few."""
    schema, data = model.schema, model.data("A plot").whole
    if name in (strata := schema.roles.strata):
        own = [x[strata.index(name)] if len(strata) > 1 else x for x in schema.strata_labels]
        codes, values = pd.factorize(pd.Series(own, dtype=object))
        return list(values), codes[data.stratum]
    if any(x.name == name and (x.levels or x.discrete) for x in schema.design.variables):
        return decode(schema.design, name, data.covariates)
    return None
