"""The variance of any linear functional of the estimates: Theorem 4 and equations (13), (14)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.solvers.constraints import positive_definite
from marginal_frailty.estimation.solvers.information import Information
from marginal_frailty.estimation.variance.few_clusters.nesting import Nesting
from marginal_frailty.estimation.variance.scores import cluster_information_along, cluster_scores
from marginal_frailty.threads import ordered_map

# Times the root of the number of rows: a relative error of 1e-6 in a fit of a million.
_TOLERANCE = 1e-9
# Over so many clusters a solve's error averages out: 1e-3 moves a standard error by about 1e-6.
_LOOSEST, _MANY_CLUSTERS = 1e-3, 150_000
# A cluster that alone decides a coefficient has leverage 1, and would give an infinite variance.
MOST_LEVERAGE = 0.9
_MANY_COEFFICIENTS, _MOST_DENSE = 20, 2_000


def solve_exactly(information: Information, rhs: Floats, face: Floats) -> Floats:
    """Solve with the information, to the accuracy that a standard error needs."""
    objective = information.objective
    for_many = _LOOSEST * min(objective.n_clusters / _MANY_CLUSTERS, 1.0) ** 2
    tolerance = max(_TOLERANCE * np.sqrt(len(objective.cluster)), for_many * (for_many > 1e-6))
    solution = information.solve(rhs, face, tolerance)
    if not solution.solved:
        raise ConvergenceError(
            "The information is not positive definite, so there are no standard errors. The data "
            "say too little for this model: drop covariates, set a penalizer, or hold rho fixed."
        )
    return solution.x


@dataclass(frozen=True)
class Sandwich:
    """Variances in the solver's units, with any parameter on a bound held there.

    The border is beta and rho, the b parameters that are not the baseline's.
    """

    information: Information
    face: Floats  # (b, f) the border's free directions
    robust: bool
    small_sample: bool
    weight_scale: float
    nesting: Nesting | None
    counts: Floats | None  # how many independent subjects each cluster stands for
    keeps_scores: bool  # for the sandwich itself, or to check a model of the clusters against it

    @classmethod
    def of(cls, problem: Problem, information: Information, settings: Settings) -> "Sandwich":
        """Set up at a solution."""
        face = problem.constraints.face_at(information.evaluation.parameters.border)
        robust, small, nesting = settings.robust, settings.small_sample, None
        if small:
            nesting = Nesting.find(information.evaluation, problem.stratum[problem.layout.order])
        scale, scored = problem.weight_scale, robust or bool(problem.objective.n_dependence)
        return cls(information, face, robust, small, scale, nesting, problem.counts, scored)

    @property
    def _free(self) -> Ints:
        """One entry of the border for each free direction."""
        return np.array([column.argmax() for column in self.face.T], dtype=np.intp)

    def _slopes_of(self, entry: int) -> Floats:
        unit = np.zeros(self.information.objective.size)
        unit[entry] = 1.0
        return self.information.evaluation.pull_parameters(unit)

    def solve_for(self, entry: int) -> Floats:
        """Return the column of the inverse information for one parameter."""
        return solve_exactly(self.information, self._slopes_of(entry), self.face)

    @cached_property
    def _border(self) -> tuple[Floats, Floats, list[Floats]]:
        """The border's inverse information and influences, and its solutions if needed later."""
        b, evaluation = len(self.face), self.information.evaluation

        # Forming the baseline's block takes a product for each of its parameters; a solve, several.
        is_small = b >= _MANY_COEFFICIENTS and evaluation.objective.basis.size <= min(
            5 * b, _MOST_DENSE
        )
        dense = self.information.border_columns(self.face) if is_small else None

        def column(entry: int) -> tuple[Floats, Floats, Floats]:
            x = self.solve_for(entry) if dense is None else dense[entry]
            scores = cluster_scores(evaluation, x) if self.keeps_scores else np.empty(0)
            return x[:b].copy(), scores, x if self.small_sample else np.empty(0)

        columns = list(ordered_map(column, range(b), evaluation.objective.threads))
        inverse = np.array([each[0] for each in columns]).reshape(b, b)
        n_clusters = evaluation.objective.n_clusters if self.keeps_scores else 0
        influence = np.array([each[1] for each in columns]).reshape(b, n_clusters)
        return (inverse + inverse.T) / 2.0, influence, [each[2] for each in columns]

    @cached_property
    def _leverage_correction(self) -> tuple[Floats, Floats]:
        """A basis (q, b + Q), and in it each cluster's extra influence (q, clusters).

        A fit shrinks each cluster's score by the square root of one minus its leverage, as it does
        a residual. That is undone along the least favourable directions of beta and rho, and along
        the baseline's level.
        """
        evaluation, b = self.information.evaluation, len(self.face)
        level = np.append(np.zeros(b), np.ones(evaluation.objective.basis.size))
        basis = np.array([*(self._border[2][entry] for entry in self._free), level])
        own = cluster_information_along(evaluation, basis)
        beta = basis[:, : evaluation.objective.n_beta]
        total = own.sum(axis=0) + (beta * evaluation.objective.ridge) @ beta.T
        total = positive_definite(total)
        total = total if self.nesting is None else self.nesting.totals(total, own)
        whiten = np.linalg.inv(np.linalg.cholesky(total))
        leverage, axes = np.linalg.eigh(whiten @ own @ whiten.swapaxes(-1, -2))
        leverage = np.minimum(leverage, MOST_LEVERAGE)
        axes = whiten.swapaxes(-1, -2) @ axes
        scores = np.array([cluster_scores(evaluation, x) for x in basis])
        extra = np.einsum("mab,am->mb", axes, scores) * (1.0 / np.sqrt(1.0 - leverage) - 1.0)
        return basis, np.einsum("mab,mb->am", axes, extra)

    def _per_subject(self, influence: Floats) -> Floats:
        """Scale influences so that their squares add up, where a cluster stands for several."""
        return influence if self.counts is None else influence / np.sqrt(self.counts)

    @cached_property
    def influence(self) -> Floats:
        """How much each cluster moves beta and rho, as (b, clusters)."""
        if not self.small_sample:
            return self._per_subject(self._border[1])
        basis, extra = self._leverage_correction
        return np.asarray(self._border[1] + basis[:, : len(self.face)].T @ extra)

    def influence_on(self, slopes: Floats) -> Floats:
        """Return how much each cluster moves a function with these slopes in the parameters."""
        x = solve_exactly(self.information, slopes, self.face)
        influence = cluster_scores(self.information.evaluation, x)
        if self.small_sample:
            (basis, extra), in_baseline = self._leverage_correction, slopes[len(self.face) :]
            level = in_baseline.sum() if self.nesting is None else self.nesting.own(in_baseline)
            influence += (basis[:-1] @ slopes) @ extra[:-1] + level * extra[-1]
        return influence

    @property
    def inverse_information(self) -> Floats:
        """The border's block of the inverse information."""
        return self._border[0] / self.weight_scale

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of beta and rho."""
        return self.influence @ self.influence.T if self.robust else self.inverse_information

    def effective_parameters(self, counted: int) -> float:
        """Return the trace of the sandwich over the inverse information, in the free directions.

        Of the baseline's parameters, ``counted`` are included: all of them or none.
        """
        free, objective = self._free, self.information.objective
        inverse, influence, _ = self._border
        inverse = inverse[np.ix_(free, free)]
        if not self.robust:
            ridge = np.append(objective.ridge, np.zeros(objective.n_dependence))[free]
            return float(len(free) + counted - ridge @ np.diag(inverse))
        sandwich = influence[free] @ influence[free].T
        trace = np.trace(np.linalg.solve(inverse, sandwich))
        # With the border held, the baseline adds a trace of its own.
        evaluation, held = self.information.evaluation, self.face[:, :0]
        for unit in np.eye(counted, objective.size, objective.n_border):
            moved = cluster_scores(evaluation, solve_exactly(self.information, unit, held))
            trace += moved @ cluster_scores(evaluation, unit)
        return float(trace * self.weight_scale)

    def _slot_columns(self, slots: Ints) -> Iterator[Floats]:
        """Yield the influences on some baseline parameters, or else their inverse information."""
        evaluation, b = self.information.evaluation, len(self.face)
        if self.robust:
            _ = self.influence  # cached before the threads start

        def column(slot: int) -> Floats:
            if self.robust:
                return self._per_subject(self.influence_on(self._slopes_of(b + slot)))
            x = evaluation.push_parameters(self.solve_for(b + slot))
            return np.append(x[:b], x[b + slots]) / self.weight_scale

        return ordered_map(column, slots.tolist(), evaluation.objective.threads)

    def baseline_covariance(self, slots: Ints, *, joint: bool) -> tuple[Floats, Floats]:
        """Return the covariance of some baseline parameters with the border, and among them.

        Unless ``joint``, the second is only the diagonal.
        """
        b = len(self.face)
        with_border, variances, kept = np.empty((len(slots), b)), np.empty(len(slots)), []
        for index, column in enumerate(self._slot_columns(slots)):
            with_border[index] = self.influence @ column if self.robust else column[:b]
            variances[index] = column @ column if self.robust else column[b + index]
            if joint:
                kept.append(column if self.robust else column[b:])
        if not joint:
            return with_border, variances
        columns = np.array(kept)
        return with_border, columns @ columns.T if self.robust else (columns + columns.T) / 2.0
