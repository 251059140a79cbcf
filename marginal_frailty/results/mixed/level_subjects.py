"""Subjects to predict for, with what is known and unknown of their random effects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.data.frames import is_frame
from marginal_frailty.data.groupings import Grouping, Memberships
from marginal_frailty.data.labels import spelling
from marginal_frailty.data.schema import Subjects, subject_frame
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.messages import NoMeaning, require_flag, show
from marginal_frailty.model.chebyshev_nodes import Chebyshev
from marginal_frailty.model.mixed.normal_average import NormalAverage
from marginal_frailty.results.curves.blocks import some_of

# Survival is analytic in the standard deviation. On panels this wide, so many nodes reproduce it to
# about eight digits.
_SD_WIDTH, _SD_NODES = 0.75, Chebyshev(9)
_LARGEST_SD = 15.0  # the nodes of an average grow with its square


@dataclass(frozen=True)
class LevelSubjects:
    """A known level adds its estimated effects. A new one adds a normal variable."""

    fixed: Subjects
    rows: list[Memberships]

    @classmethod
    def read(
        cls, model: MixedFit, X: Any, known_levels: bool, *, with_strata: bool = True
    ) -> "LevelSubjects":
        """Read a frame, a Series or, where no column is needed by name, an array."""
        require_flag("known_levels", known_levels)
        groupings, named = model.random.groupings, is_frame(X) or isinstance(X, pd.Series)
        if not named and (known_levels or any(each.typical for each in groupings)):
            raise ValueError(
                "An array holds one value for each coefficient, which is not enough for random "
                "slopes or known_levels=True. X must be a DataFrame or Series."
            )
        fixed = model.schema.subjects(X, with_strata=with_strata)
        df = subject_frame(X) if named else pd.DataFrame(index=fixed.index)
        rows = [
            _match(each, df) if known_levels else Memberships(np.full(len(df), -1), each.values(df))
            for each in groupings
        ]
        for grouping, own in zip(groupings, rows, strict=True):
            _require_one_draw(grouping, own, fixed, df)
        subjects = cls(fixed, rows)
        if (sd := subjects.sd(model)).max() > _LARGEST_SD:
            raise ValueError(
                f"In row {show(fixed.index[sd.argmax()])}, new levels give the log hazard a "
                f"standard deviation of {sd.max():.3g}, over the limit of {_LARGEST_SD:g}. Check "
                "that the covariates of the random slopes are in the units and range of the fit."
            )
        return subjects

    def with_effects(self, model: MixedFit) -> Subjects:
        """Return the subjects with their known levels' effects as an offset."""
        offset = 0.0 if self.fixed.offset is None else self.fixed.offset
        return replace(self.fixed, offset=offset + model.random.known_part(self.rows))

    def sd(self, model: MixedFit) -> Floats:
        """Return the standard deviation of what new levels add, by subject."""
        return np.sqrt(model.random.new_variance(self.rows))[self.fixed.first_rows]

    def some(self, chosen: Ints) -> "LevelSubjects":
        """Return the subjects at some increasing positions."""
        path = self.fixed.path
        own = chosen if path is None else np.flatnonzero(np.isin(path.start_stop.subject, chosen))
        rows = [Memberships(each.level[own], each.values[:, own]) for each in self.rows]
        return LevelSubjects(some_of(self.fixed, chosen), rows)


def averaged(model: MixedFit, sd: Floats | float) -> MixedFit:
    """Return the model whose curves are averaged over a normal variable, for all or by subject."""
    own = np.atleast_1d(sd)
    margin = NormalAverage(own if np.ptp(own) else own[:1])
    return replace(model, settings=replace(model.settings, margin=margin))


def sd_nodes(sd: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield some subjects, a few standard deviations, and (subjects, those) weights.

    A smooth function of a subject's own is the weighted sum of its values at the few.
    """
    for rows in rows_by_group((sd // _SD_WIDTH).astype(np.intp)):
        own, distinct = sd[rows], np.unique(sd[rows])
        if len(distinct) <= len(_SD_NODES.nodes):
            yield rows, distinct, (own[:, None] == distinct).astype(np.float64)
            continue
        low, half = distinct[0], (distinct[-1] - distinct[0]) / 2.0
        weights = interpolation_weights(_SD_NODES, (own - low) / half - 1.0)
        yield rows, low + half * (_SD_NODES.nodes + 1.0), weights


def interpolation_weights(rule: Chebyshev, places: Floats) -> Floats:
    """Return the (places, nodes) weights that interpolate."""
    return np.polynomial.chebyshev.chebvander(places, len(rule.nodes) - 1) @ rule.to_series


def _match(grouping: Grouping, df: pd.DataFrame) -> Memberships:
    """Match levels, and refuse one that is new only by its spelling."""
    rows = grouping.read(df)
    if (rows.level < 0).any():

        def key(label: Any) -> Any:
            return tuple(map(spelling, label)) if len(grouping.columns) > 1 else spelling(label)

        known = {key(label): label for label in grouping.labels.tolist()}
        for label in grouping.levels(df[rows.level < 0])[1].tolist():
            if key(label) in known:
                raise ValueError(
                    f"The grouping {show(grouping.name)} holds {show(label)} in X, but "
                    f"{show(known[key(label)])} in the fit. Make the labels the same."
                )
    return rows


def _require_one_draw(
    grouping: Grouping, rows: Memberships, subjects: Subjects, df: pd.DataFrame
) -> None:
    """Refuse a path along which a new level's part of the predictor changes."""
    if subjects.path is None or (rows.level >= 0).all():
        return
    start_stop, parts = subjects.path.start_stop, list(rows.values * (rows.level < 0))
    if {*grouping.columns} <= {*df.columns}:
        parts.append(grouping.levels(df)[0] * (rows.level < 0))
    if any(start_stop.varies(each).any() for each in parts):
        raise NoMeaning(
            f"A curve cannot be averaged over new levels of {show(grouping.name)} along a path on "
            "which the level, or a covariate with a random slope, changes. Give levels of the fit, "
            "with known_levels=True."
        )
