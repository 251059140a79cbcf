"""Standardized effects under normal random effects.

A subject's risk is a smooth function of its linear predictor and of the standard deviation of what
is unknown. So it is computed on a grid of the two, and carried to the subjects by interpolation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from marginal_frailty.arrays import Floats, Ints, rows_by_group, sum_by
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.mixed.mixed_analysis import NUDGE, MixedAnalysis
from marginal_frailty.model.chebyshev_nodes import Chebyshev
from marginal_frailty.results.curve_intervals.first_event import widen_early_effects
from marginal_frailty.results.mixed.level_subjects import (
    LevelSubjects,
    averaged,
    interpolation_weights,
    sd_nodes,
)
from marginal_frailty.results.mixed.mixed_results import MixedResults
from marginal_frailty.results.mixed.training_rows import TrainingRows, read_training
from marginal_frailty.results.standardization.averages import Average, averages
from marginal_frailty.results.standardization.effect_estimates import Estimate, tabulate
from marginal_frailty.results.standardization.effect_tables import (
    StandardizedEffects,
    label_effects,
)
from marginal_frailty.results.standardization.request import read_request_with
from marginal_frailty.threads import serial_blas

# Of the linear predictor. They reproduce a risk to ten digits, and its slopes to about seven.
_WIDTH, _NODES = 2.0, Chebyshev(18)
_TO_SLOPES = chebyshev.chebval(_NODES.nodes, chebyshev.chebder(_NODES.to_series)).T * 2.0 / _WIDTH


class _Panel:
    """Subjects with similar standard deviations, on the nodes of their strata and predictors."""

    def __init__(self, rows: Ints, sds: Floats, weights: Floats, stratum: Ints, predictor: Floats):
        number, place = np.divmod(predictor, _WIDTH)
        cells, cell = np.unique([stratum, number.astype(np.intp)], axis=1, return_inverse=True)
        self.rows, self.sds, self._by_sd = rows, sds, weights
        self._members = rows_by_group(cell.ravel())
        self._by_node = interpolation_weights(_NODES, 2.0 * place / _WIDTH - 1.0)
        self.strata = cells[0].repeat(len(_NODES.nodes))
        self.predictors = _WIDTH * (cells[1][:, None] + (_NODES.nodes + 1.0) / 2.0).ravel()

    def gather(self, shares: Floats) -> Floats:
        """Move the subjects' shares onto the grid, as (standard deviations, nodes)."""
        weights = self._by_sd * shares[self.rows, None]
        return np.hstack([weights[own].T @ self._by_node[own] for own in self._members])

    def spread(self, on_grid: Floats) -> Floats:
        """Return the subjects' values, and their first two slopes in the predictor: (3, n)."""
        found, by_cell = np.empty((3, len(self.rows))), np.split(on_grid.T, len(self._members))
        for own, values in zip(self._members, by_cell, strict=True):
            slopes = _TO_SLOPES @ values
            at = self._by_node[own] @ np.hstack([values, slopes, _TO_SLOPES @ slopes])
            found[:, own] = np.einsum("nks,ns->kn", at.reshape(len(own), 3, -1), self._by_sd[own])
        return found


@dataclass(frozen=True)
class _Population:
    """Everyone, with one of the values."""

    analysis: MixedAnalysis
    subjects: LevelSubjects
    shares: Floats
    sampled_in: Ints | None  # each subject's independent unit, if the subjects are a sample

    def estimates(self, times: Floats) -> Iterator[list[Estimate]]:
        """Yield the mean risk and the restricted mean, at increasing times."""
        analysis, model, subjects = self.analysis, self.analysis.model, self.subjects
        predictor = np.log(model.partial_hazard(subjects.with_effects(model)))
        panels = [
            _Panel(rows, sds, weights, subjects.fixed.stratum[rows], predictor[rows])
            for rows, sds, weights in sd_nodes(subjects.sd(model))
        ]
        streams = [self._on_grid(panel, times) for panel in panels]
        in_estimates = analysis.predictor_slopes(model.centred(subjects.fixed), subjects.rows)
        # Averaging over a little more variance adds half the second slope in the predictor.
        moves = [
            (
                np.log(other.partial_hazard(subjects.with_effects(other))) - predictor,
                (subjects.sd(other) ** 2 - subjects.sd(model) ** 2) / 2.0,
                np.log(other.baseline.values / model.baseline.values),
            )
            for other in analysis.nudged
        ]

        def estimate(by_panel: list[list[Average]]) -> Estimate:
            found = np.empty((3, len(predictor)))
            for panel, own in zip(panels, by_panel, strict=True):
                found[:, panel.rows] = panel.spread(np.array([x.by_subject for x in own]))
            in_steps = np.sum([x.in_baseline for own in by_panel for x in own], axis=0)
            value, (first, second) = float(self.shares @ found[0]), self.shares * found[1:]
            grid, per_unit = analysis.grid, in_steps / model.baseline.values
            in_jumps = analysis.jumps * grid.accumulate(per_unit, reverse=True)
            slopes = first @ in_estimates + analysis.through_jumps(in_jumps)
            nudges = [(first @ a + second @ b + in_steps @ c) / NUDGE for a, b, c in moves]
            apart = [in_jumps / np.sqrt(grid.events), np.array(nudges)]
            if self.sampled_in is not None:
                apart.append(sum_by(self.sampled_in, self.shares * (found[0] - value), 0))
            # Where no one has failed yet, only round-off would be left.
            left, right = (
                np.concatenate([x, *apart]) * in_steps.any()
                for x in (slopes, analysis.mode.information.solve(slopes))
            )
            return Estimate(value, np.empty(0), left, right)

        for _ in times:
            found = [[next(stream) for stream in own] for own in streams]
            yield [estimate([[x[which] for x in own] for own in found]) for which in (0, 1)]

    def _on_grid(self, panel: _Panel, times: Floats) -> list[Iterator[tuple[Average, Average]]]:
        model, n = self.analysis.model, len(panel.strata)
        at_center = np.repeat(model.center[:, None], n, axis=1)
        offset = panel.predictors + model.offset_center
        nodes = Subjects(pd.RangeIndex(n), at_center, panel.strata, None, offset)
        return [
            averages(averaged(model, sd), nodes, shares, times, self.analysis.grid.size)
            for sd, shares in zip(panel.sds, panel.gather(self.shares), strict=True)
        ]


@serial_blas
def standardized_effects(
    results: MixedResults,
    training_df: Any,
    arguments: tuple[Any, Any, Any, Any],
    alpha: float,
    *,
    known_levels: bool,
) -> StandardizedEffects:
    """Average everyone's curves. ``arguments`` are the covariates, values, times and population."""
    model, analysis = results.model, results.on_data("standardize")
    groupings = model.random.groupings
    others = [x for each in groupings for x in [*each.typical, *each.columns * bool(known_levels)]]
    asked = read_request_with(
        lambda _, df: read_training(model, df), [model], training_df, *arguments, others
    )
    everyone = [LevelSubjects.read(model, frame, known_levels) for frame in asked.frames]
    units = _sampled_units(asked.analyses[0], known_levels) if asked.sampled else None
    shares = asked.weights / asked.weights.sum()

    def describe(estimate: Estimate) -> tuple[float, float]:
        return max(float(estimate.left @ estimate.right), 0.0) ** 0.5, model.degrees_of_freedom

    def tables_at(times: Floats) -> dict[str, Floats]:
        streams = [_Population(analysis, x, shares, units).estimates(times) for x in everyone]
        found = tabulate(describe, streams, times, alpha, of_survival=True)
        names = [x.name for x in fields(StandardizedEffects) if not x.name.startswith("_")]
        return dict(zip(names, found, strict=True))

    tables, fixed = tables_at(asked.times), [each.fixed for each in everyone]
    widen_early_effects(model, fixed, asked.times, tables, tables_at, of_survival=True)
    levels = "each in its own levels, if they were in the fit" if known_levels else "in new levels"
    whom = f"{asked.description}, {levels}"
    return label_effects(model, asked.settings, asked.times, tables, alpha, whom)


def _sampled_units(training: TrainingRows, known_levels: bool) -> Ints:
    """Return what was sampled: subjects in known levels, or else whole levels with their mix."""
    if known_levels:
        return np.arange(training.observations.n_rows)
    return min((each.level for each in training.levels), key=np.max)
