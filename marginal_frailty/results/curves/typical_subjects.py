"""Which typical subjects each figure shows, and the limit on the number of figures."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import listing, show
from marginal_frailty.results.method_arguments import read_settings, warn_of_dummies

Row = dict[Hashable, Any]


def require_few_figures(count: int, most: Any, cause: str, advice: str) -> None:
    """Refuse a plot whose figures or panels have grown with the values of a column."""
    if not isinstance(most, Real) or not float(most) >= 1:
        raise ValueError(f"max_figures must be a number of at least 1, not {show(most)}.")
    if count > float(most):
        raise ValueError(
            f"{cause}, over the limit of {float(most):g}. {advice}, or raise the fitter's "
            "max_figures."
        )


def describe(row: Row) -> str:
    """Name some values of columns, as in "trt=1, site=a"."""
    return ", ".join(f"{name}={value}" for name, value in row.items())


@dataclass(frozen=True)
class TypicalSubjects:
    """Subjects that differ in some columns, and have the others at their median or mode."""

    typical: Row
    varied: list[Hashable]
    # Each combination of the strata columns that are not varied, with the settings found in it.
    strata: list[tuple[Row, dict[str, Row]]]

    @classmethod
    def read(cls, models: Sequence[FittedModel], covariates: Any, values: Any) -> "TypicalSubjects":
        """Read the columns to vary, which may hold strata of any of the models."""
        schemas = [model.schema for model in models]
        typical = {name: x for schema in schemas for name, x in schema.design.typical.items()}
        seen = _strata_in_common(schemas)
        settings = read_settings(models[0], covariates, values, [*typical, *seen[0]])
        warn_of_dummies(models, settings.values())
        varied = list(next(iter(settings.values())))
        named = [name for name in seen[0] if name in varied]
        others = [name for name in seen[0] if name not in varied]
        groups = _group(seen, others)
        known = {_key(row, named) for row in seen}
        strata = []
        for key, rows in groups.items():
            # A stratum that the fit never saw is kept, for the prediction to refuse by name.
            absent = known - {_key(row, named) for row in rows}
            if own := {label: x for label, x in settings.items() if _key(x, named) not in absent}:
                strata.append((dict(zip(others, key, strict=True)), own))
        return cls(typical, varied, strata)

    @property
    def other_strata(self) -> list[Hashable]:
        """The strata columns that are not varied, and so tell the figures apart."""
        return list(self.strata[0][0])

    @property
    def held(self) -> str:
        """Say at which values the other covariates are held, if there are any."""
        set_here = [*self.varied, *self.other_strata]
        rest = {name: x for name, x in self.typical.items() if name not in set_here}
        short = {name: f"{x + 0.0:g}" if isinstance(x, float) else x for name, x in rest.items()}
        return f"at {describe(short)}" * bool(rest)

    def frame(self, stratum: Row, settings: dict[str, Row]) -> pd.DataFrame:
        """Return a labelled row for each of the settings."""
        return pd.DataFrame([self.typical | stratum | x for x in settings.values()], [*settings])

    def require_few_strata(self, most_figures: float) -> None:
        """Refuse to open a figure for each of many strata."""
        stratum, settings = self.strata[0]
        rows = ", ".join(
            f"[{', '.join(map(show, (setting | stratum).values()))}]"
            for setting in list(settings.values())[:2]
        )
        require_few_figures(
            len(self.strata),
            most_figures,
            f"The strata of {listing(stratum)} would open {len(self.strata):,} figures",
            "Choose strata by naming them among the covariates, as in "
            f"covariates={[*self.varied, *stratum]!r}, values=[{rows}]",
        )


def _key(row: Row, names: list[Hashable]) -> tuple[Any, ...]:
    return tuple(row[name] for name in names)


def _group(rows: list[Row], names: list[Hashable]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(_key(row, names), []).append(row)
    return groups


def _strata_in_common(schemas: list[Schema]) -> list[Row]:
    """Return each combination of values of the strata columns that every model has seen."""
    rows: list[Row] = [{}]
    for schema in schemas:
        if names := schema.roles.strata:
            labels = (x if len(names) > 1 else [x] for x in schema.strata_labels)
            shared = [name for name in names if name in rows[0]]
            groups = _group([dict(zip(names, x, strict=True)) for x in labels], shared)
            rows = [row | own for row in rows for own in groups.get(_key(row, shared), [])]
    return rows
