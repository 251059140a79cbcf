"""A fitted model put back on its data, for results that need derivatives or another fit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.problem.build import Problem, build_problem
from marginal_frailty.estimation.solvers.constraints import Constraints
from marginal_frailty.estimation.solvers.information import Information
from marginal_frailty.estimation.solvers.maximise import Outcome, evaluate_start, maximise
from marginal_frailty.estimation.two_stage.two_stage_errors import TwoStage, second_stage
from marginal_frailty.estimation.variance.sandwich import Sandwich, solve_exactly
from marginal_frailty.model.likelihood.objective import Evaluation, Parameters

_OTHER_DATA = (
    "These are not the data that the model was fitted to. Pass the training frame; its rows may be "
    "in any order."
)


@dataclass(frozen=True)
class Analysis:
    """The objective and its derivatives at the estimates. Never stored; rebuilt when needed."""

    model: FittedModel
    observations: Observations
    problem: Problem
    information: Information

    @classmethod
    def of(cls, model: FittedModel, observations: Observations) -> "Analysis":
        """Evaluate the model on its training data, in any order of rows. Refuse other data."""
        problem = build_problem(observations, model.settings, len(model.schema.strata_labels))
        basis, dependence = problem.objective.basis, model.kind.solver_dependence(model, problem)
        baseline = basis.parameters_of(model.baseline)
        alike = (
            len(baseline) == basis.size
            and np.isclose(observations.durations.max(), model.baseline.times[-1], 1e-6, 0.0)
            and np.allclose(problem.center, model.center, 1e-9, 1e-7 * problem.scale)
        )
        if dependence is None or not alike:
            raise ValueError(_OTHER_DATA)
        estimates = Parameters(model.coef * problem.scale, dependence, baseline)
        evaluation = problem.objective.evaluate(estimates)
        if evaluation is None or not np.isclose(
            evaluation.value * problem.weight_scale, model.log_likelihood - model.excess, rtol=1e-9
        ):
            if model.unbounded.any():
                raise ConvergenceError("The odds overflow, since a coefficient is infinite.")
            raise ValueError(_OTHER_DATA)
        return cls(model, observations, problem, Information(evaluation))

    def require_same_clusters(self) -> None:
        """Refuse the right rows in other clusters, which need not change the objective."""
        model, scale = self.model, self.problem.scale
        errors = np.sqrt(self.sandwich.covariance.diagonal()[: len(scale)]) / scale
        stored = np.sqrt(model.covariance.diagonal()[: len(scale)])
        regrouped = model.settings.robust and self.observations.n_clusters != model.n_clusters
        if regrouped or not np.allclose(errors, stored, 1e-4, 1e-8 / scale):
            raise ValueError(_OTHER_DATA)

    @property
    def cluster_counts(self) -> Floats | float:
        """How many independent subjects each cluster stands for."""
        return 1.0 if self.problem.counts is None else self.problem.counts

    @property
    def n_independent(self) -> float:
        """The number of clusters, with each counted as often as it stands for."""
        return float(np.broadcast_to(self.cluster_counts, self.problem.objective.n_clusters).sum())

    @property
    def evaluation(self) -> Evaluation:
        return self.information.evaluation

    @cached_property
    def sandwich(self) -> Sandwich:
        return Sandwich.of(self.problem, self.information, self.model.settings)

    @property
    def scale(self) -> Floats:
        """The solver's units in one of the user's, for the model's curve parameters."""
        return np.append(self.problem.scale, self.model.kind.margin_scale(self.evaluation))

    def slopes(self, in_coef: Floats, in_baseline: Floats) -> Floats:
        """Put a function's derivatives in the order and the units of the solver's parameters."""
        in_rho = np.zeros(self.problem.objective.n_border - len(in_coef))
        slopes = np.concatenate([in_coef / self.scale, in_rho, in_baseline])
        return self.evaluation.pull_parameters(slopes)

    @cached_property
    def later_influence(self) -> Floats:
        """How much each cluster moves the parameters of a second stage: (k, clusters)."""
        return self.model.kind.later_influence(self)

    @cached_property
    def dependence_parameters(self) -> tuple[Ints, Floats]:
        """Where the dependence's parameters are, and the solver's units in one of the user's.

        Those of a second stage follow all of the solver's.
        """
        objective, later = self.problem.objective, np.arange(len(self.later_influence))
        places = np.append(np.arange(objective.n_beta, objective.n_border), objective.size + later)
        units = self.scale[objective.n_beta :]
        return places, np.append(units, np.ones(len(places) - len(units)))

    def influence(self, slopes: Floats) -> pd.Series:
        """Return how much each cluster moves a function of the fit, by the cluster's label.

        The squares add up to the sandwich's variance. For a function of several fits to the same
        clusters, add their influences first.
        """
        moves = self.sandwich.influence_on(slopes) / np.sqrt(self.cluster_counts)
        return pd.Series(moves, self.observations.cluster_labels, copy=False)

    @cached_property
    def two_stage(self) -> TwoStage:
        """The second stage at its estimates."""
        model, dependence = self.model, self.model.dependence
        assert dependence is not None
        stage = second_stage(self.problem, self.evaluation, self.observations, model.settings)
        surface = stage.surface()
        rho = dependence.at_labels(stage.pairing.labels)
        y = surface.place(rho, model.frailty.variance)
        return TwoStage(stage, self.sandwich, surface, surface.evaluate(y, 3))

    def joint_covariance(self, blocks: Ints) -> Floats:
        """Return the covariance of the solver's curve parameters and some baseline blocks."""
        q, p = self.problem.objective.basis.block_size, len(self.scale)
        parameters = (q * blocks[:, None] + np.arange(q)).ravel()
        cross, among = self.sandwich.baseline_covariance(parameters, joint=True)
        return np.block([[self.sandwich.covariance[:p, :p], cross[:, :p].T], [cross[:, :p], among]])

    def baseline_variances(self, blocks: Ints) -> Floats:
        """Return each block's covariance with the p curve parameters and itself: (q, p + q)."""
        p = len(self.scale)
        if self.problem.objective.basis.block_size == 1:
            cross, variance = self.sandwich.baseline_covariance(blocks, joint=False)
            table = np.column_stack([cross[:, :p], variance])[:, None]
        else:
            table = np.array([self.joint_covariance(block)[p:] for block in blocks[:, None]])
        table[..., :p] /= self.scale
        return table

    def refit(
        self, border: Floats, held: Floats, start: Parameters | None = None
    ) -> tuple[Information, Constraints]:
        """Maximise again from ``border``, without moving along the rows of ``held``."""
        objective, p = self.problem.objective, self.problem.objective.n_beta
        constraints = self.problem.constraints.holding(held)
        start = replace(start or self.evaluation.parameters, beta=border[:p], dependence=border[p:])
        controls = replace(self.problem.controls, em_only=False, max_steps=200)
        solution = maximise(partial(evaluate_start, objective, start), constraints, controls)
        if solution.outcome not in {Outcome.CONVERGED, Outcome.UNBOUNDED}:
            raise ConvergenceError("A refit with some parameters held did not converge.")
        return solution.information, constraints

    def drop(self, information: Information) -> float:
        """Return twice the fall in the objective from the estimates to another fit."""
        fall = self.evaluation.value - information.evaluation.value
        return max(2.0 * fall * self.problem.weight_scale, 0.0)


def efficient_direction(information: Information, border: Floats, face: Floats) -> Floats:
    """Extend a move of the border by the response of the baseline and of the ``face``."""
    move = np.append(border, np.zeros(information.objective.basis.size))
    return move - solve_exactly(information, information.multiply(move), face)
