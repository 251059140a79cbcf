"""The objective of independent rows, with the terms of the competing events added."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from marginal_frailty.arrays import Floats, sum_by
from marginal_frailty.estimation.solvers import em
from marginal_frailty.estimation.solvers.constraints import Constraints
from marginal_frailty.estimation.subdistribution.extended_risk_sets import ExtendedRiskSets
from marginal_frailty.estimation.subdistribution.tail import Tail
from marginal_frailty.model.baseline.base import Curvature, Operator
from marginal_frailty.model.baseline.step_basis import StepReading
from marginal_frailty.model.likelihood.objective import Evaluation, Objective, Parameters
from marginal_frailty.model.likelihood.terms import Likelihood
from marginal_frailty.model.margin import Margin


@dataclass(frozen=True, kw_only=True)
class IncidenceObjective(Objective):
    """Its ``likelihood`` gives no weight to the rows with a competing event."""

    risk_sets: ExtendedRiskSets
    margin: Margin
    imputed: Objective  # in which each of those rows is censored at one of its ends

    @classmethod
    def of(
        cls, imputed: Objective, likelihood: Likelihood, risk_sets: ExtendedRiskSets, margin: Margin
    ) -> "IncidenceObjective":
        parts = _fields(imputed, likelihood=likelihood)
        return cls(**parts, risk_sets=risk_sets, margin=margin, imputed=imputed)

    @cached_property
    def _competing_covariates(self) -> Floats:
        return self.covariates.take(self.risk_sets.rows, axis=1)

    def evaluate(self, parameters: Parameters) -> Evaluation | None:
        if (others := super().evaluate(parameters)) is None:
            return None
        reading = others.reading
        assert isinstance(reading, StepReading)
        predictor = self.linear_predictor(parameters.beta)[self.risk_sets.rows]
        tail = Tail(self.risk_sets, self.margin, self._competing_covariates, predictor, reading)
        with np.errstate(all="ignore"):
            value = others.value + tail.value
        if not np.isfinite(value):
            return None
        return IncidenceEvaluation(**_fields(others, value=value), tail=tail)


@dataclass(frozen=True, kw_only=True)
class IncidenceEvaluation(Evaluation):
    """Its ``terms`` are those of the other rows."""

    tail: Tail

    @cached_property
    def gradient(self) -> Floats:
        return super().gradient + self.tail.gradient

    def add_scores(self, scores: Floats, x: Floats) -> None:
        scores += self.tail.scores(x)

    def add_cluster_information(self, result: Floats, vectors: Floats) -> None:
        cluster = self.objective.cluster[self.tail.risk_sets.rows]
        for a, b, rows in self.tail.row_information(vectors):
            result[:, a, b] = result[:, b, a] = result[:, a, b] + sum_by(cluster, rows, len(result))

    def add_information(self, corner: Floats, edge: Floats, curvature: Curvature) -> Curvature:
        in_beta, between, diagonal = self.tail.information
        corner += in_beta
        edge += between
        return _WithDiagonal(curvature, diagonal)


@dataclass(frozen=True)
class _WithDiagonal(Curvature):
    inner: Curvature
    diagonal: Floats

    def multiply(self, x: Floats) -> Floats:
        return self.inner.multiply(x) + self.diagonal * x

    def preconditioner(self, probed: Floats) -> Operator:
        return self.inner.preconditioner(probed + self.diagonal)


def _fields(instance: Any, **changes: Any) -> dict[str, Any]:
    return {each.name: getattr(instance, each.name) for each in fields(instance)} | changes


def sweep(evaluation: Evaluation, constraints: Constraints, newton_steps: int) -> Evaluation:
    """Take an EM step on the imputed rows, if it also raises the objective itself."""
    objective = evaluation.objective
    assert isinstance(objective, IncidenceObjective)
    if (start := objective.imputed.evaluate(evaluation.parameters)) is None:
        return evaluation
    found = objective.evaluate(em.sweep(start, constraints, newton_steps).parameters)
    return found if found is not None and found.value > evaluation.value else evaluation
