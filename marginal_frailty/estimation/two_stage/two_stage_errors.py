"""Errors of a dependence that was estimated second, with those of the margins: equation (27)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.problem.pairing import Pairing, pair_up
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.solvers.constraints import positive_definite
from marginal_frailty.estimation.two_stage.search import Point, Surface
from marginal_frailty.estimation.two_stage.second_stage import SecondStage
from marginal_frailty.estimation.variance.sandwich import MOST_LEVERAGE, Sandwich, solve_exactly
from marginal_frailty.estimation.variance.scores import Direction
from marginal_frailty.model.likelihood.objective import Evaluation

_PARTS = 16


def second_stage(
    problem: Problem, evaluation: Evaluation, observations: Observations, settings: Settings
) -> SecondStage:
    """Set up the second stage at the first one's solution."""
    pairing = pair_up(observations.subjects, settings, problem.events[observations.last_rows])
    assert pairing is not None
    weights = observations.row_weights / problem.weight_scale
    return SecondStage.of(
        observations, settings, pairing, problem.events, evaluation.scaled_baselines, weights
    )


@dataclass(frozen=True)
class TwoStage:
    """Both stages at some values of the dependence."""

    stage: SecondStage
    sandwich: Sandwich
    surface: Surface
    at: Point

    @cached_property
    def point(self) -> Point:
        """The point, with all that the sandwich needs."""
        return self.at if self.at.excess.scores.size else self.surface.evaluate(self.at.y, 3)

    def moved(self, y: Floats, pairing: Pairing | None = None) -> "TwoStage":
        """Evaluate elsewhere, or with other correlations for the pairs."""
        stage = self.stage if pairing is None else replace(self.stage, pairing=pairing)
        surface = self.surface if pairing is None else stage.surface()
        return TwoStage(stage, self.sandwich, surface, surface.evaluate(y, 3))

    @cached_property
    def through_margins(self) -> Floats:
        """How much each cluster moves the total score by moving the margins, as (m, clusters)."""
        excess, evaluation = self.point.excess, self.sandwich.information.evaluation
        result, moves = np.zeros(excess.scores.shape), np.flatnonzero(~self.surface.held)
        for index, slopes in zip(moves, self.stage.pull(excess.cross[moves]), strict=True):
            result[index] = self.sandwich.influence_on(evaluation.pull(slopes))
        return result

    @cached_property
    def scores(self) -> Floats:
        """Each cluster's whole effect on the score, as (m, clusters)."""
        own = self.point.excess.scores
        if self.sandwich.small_sample:
            own = own / np.sqrt(1.0 - np.minimum(self._leverage(own != 0), MOST_LEVERAGE))
        return own + self.through_margins

    def _leverage(self, informs: Bools) -> Floats:
        """Return each cluster's share of the weight of those that inform each parameter."""
        weight = informs * np.bincount(self.stage.pairing.cluster, self.stage.weights)
        return np.asarray(weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-300))

    @cached_property
    def face(self) -> Floats:
        """The directions that are neither held nor on a bound. At rho = 0 there are none."""
        y, surface = self.at.y, self.surface
        idle = np.append(np.zeros(surface.n_rho, dtype=bool), not surface.rho(y).any())
        return surface.constraints(y, idle).face_at(y)

    @cached_property
    def _inverse_information(self) -> Floats:
        face, curvature = self.face, -self.point.excess.hessian
        return np.asarray(
            face @ np.linalg.solve(positive_definite(face.T @ curvature @ face), face.T)
        )

    @cached_property
    def influence(self) -> Floats:
        """How much each cluster moves the solver's coordinates, as (m, clusters)."""
        if not self.face.size:
            return np.zeros((len(self.face), self.stage.pairing.cluster[-1] + 1))
        return self._inverse_information @ self.scores

    @cached_property
    def bias(self) -> Floats:
        """The mean bias of the coordinates from estimating the margins: equation (28).

        An error in the margins weakens a strong dependence whatever its sign, which a first-order
        expansion misses.
        """
        if not self.face.size:
            return np.zeros(len(self.face))
        stage, sandwich, scaled = self.stage, self.sandwich, self.stage.scaled
        evaluation = sandwich.information.evaluation
        # Clusters are split into parts by their data, so that the rows' order does not matter.
        ranked = np.argsort(np.bincount(stage.pairing.cluster, scaled.u[0] + stage.pairing.events))
        n_parts, part = min(_PARTS, len(ranked)), np.empty(len(ranked), dtype=np.intp)
        part[ranked] = np.random.default_rng(0).permutation(len(ranked)) % n_parts
        change = -n_parts * self.point.excess.gradient
        for index in range(n_parts):
            score = evaluation.score_of((part[evaluation.objective.cluster] == index) - 1 / n_parts)
            move = solve_exactly(sandwich.information, score, sandwich.face)
            by_row = scaled.by_row * np.exp(Direction.along(evaluation, move).log_u)
            likelihood = replace(stage, scaled=scaled.totals.at(by_row)).likelihood
            change += (
                replace(self.surface, likelihood=likelihood).evaluate(self.at.y, 1).excess.gradient
            )
        return np.clip(np.nan_to_num(self._inverse_information @ change), -1.0, 1.0)

    @property
    def natural_influence(self) -> Floats:
        """How much each cluster moves rho, in the solver's units, and the variance."""
        surface, y = self.surface, self.at.y
        pace = np.append(1.0 - surface.rho(y), 1.0 + surface.variance(y))
        return np.asarray(pace[:, None] * self.influence)

    @property
    def effective_parameters(self) -> float:
        """The trace of the sandwich over the inverse information."""
        if not self.face.size:
            return 0.0
        return float((self.influence * self.scores).sum() * self.sandwich.weight_scale)

    def inflation(self, contrasts: Floats) -> float:
        """Return by how much twice a fall of the objective exceeds a chi-squared variable.

        The ratio of the sandwich to the inverse information is taken along the rows of
        ``contrasts``, with the scores' own squares as the information, so it holds on the bounds.
        """
        free = self.face.any(axis=1) | (contrasts.any(axis=0) & ~self.surface.held)
        spread, rows = self.point.excess.spread[np.ix_(free, free)], contrasts[:, free]
        directions = np.linalg.solve(positive_definite(spread), rows.T).T
        moved = directions @ self.scores[free]
        return float(np.trace(np.linalg.solve(directions @ rows.T, moved @ moved.T)) / len(rows))
