"""The objective as a function of beta, the dependence and the baseline: equation (4).

Vectors of derivatives and steps hold beta, then the dependence, then the baseline's parameters.
The first two together are the "border": the few dense rows that border the baseline's large block
of the information matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.model.baseline.base import Basis, Curvature, Reading
from marginal_frailty.model.likelihood.terms import Likelihood, Terms
from marginal_frailty.model.linear_predictor import linear_predictor

# Beyond this the products in a pair term overflow.
LARGEST_LOG_ODDS = 150.0


def over_points(values: Floats) -> Floats:
    """Add up (k, n) values by row, without a copy if each row has one point in time."""
    return np.asarray(values[0] if len(values) == 1 else values.sum(axis=0))


@dataclass(frozen=True)
class Parameters:
    """A point in the parameter space."""

    beta: Floats
    dependence: Floats  # the correlations, or a shared frailty's variance on the solver's scale
    baseline: Floats

    @property
    def border(self) -> Floats:
        return np.concatenate([self.beta, self.dependence])


@dataclass(frozen=True)
class Objective:
    """The fixed inputs of a fit."""

    covariates: Floats  # (p, n) standardised
    basis: Basis
    event_weight: Floats  # (n,)
    cluster: Ints  # (n,)
    likelihood: Likelihood
    n_dependence: int
    ridge: Floats  # (p,)
    lasso: Floats  # (p,)
    threads: int = 1
    offset: Floats | None = None  # (n,) centred

    @property
    def n_beta(self) -> int:
        return len(self.covariates)

    @property
    def n_border(self) -> int:
        return self.n_beta + self.n_dependence

    @property
    def size(self) -> int:
        return self.n_border + self.basis.size

    @cached_property
    def n_clusters(self) -> int:
        return int(self.cluster.max()) + 1

    @cached_property
    def event_covariates(self) -> Floats:
        """The weighted sum of the covariates over the events."""
        return self.covariates @ self.event_weight

    @cached_property
    def event_offset(self) -> float:
        """The weighted sum of the offset over the events."""
        return 0.0 if self.offset is None else float(self.offset @ self.event_weight)

    def linear_predictor(self, beta: Floats) -> Floats:
        """Return each row's linear predictor."""
        return linear_predictor(beta, self)

    def penalty(self, beta: Floats) -> float:
        """Return the elastic net penalty."""
        return float(self.ridge @ beta**2 / 2.0 + self.lasso @ np.abs(beta))

    def evaluate(self, parameters: Parameters) -> "Evaluation | None":
        """Return the value and derivatives, or None where they overflow."""
        with np.errstate(all="ignore"):
            reading = self.basis.read(parameters.baseline)
            log_u = reading.log_cumulative()
            log_u += self.linear_predictor(parameters.beta)
            if not log_u.max() <= LARGEST_LOG_ODDS or not np.isfinite(reading.value):
                return None
            terms = self.likelihood(np.exp(log_u, out=log_u), parameters.dependence)
            value = terms.value + self.event_covariates @ parameters.beta + self.event_offset
            value += reading.value - self.penalty(parameters.beta)
        if not np.isfinite(value):
            return None
        return Evaluation(self, parameters, float(value), reading, terms)


@dataclass(frozen=True)
class Evaluation:
    """The objective at one point."""

    objective: Objective
    parameters: Parameters
    value: float
    reading: Reading
    terms: Terms

    @property
    def scaled_baselines(self) -> Floats:
        """The u of every row, at every point in time."""
        predictor = self.objective.linear_predictor(self.parameters.beta)
        return np.exp(self.reading.log_cumulative() + predictor)

    @cached_property
    def risk(self) -> Floats:
        """The expected frailty times ``exp(z'beta)``, weighted, at every point in time."""
        cumulative = np.exp(self.reading.log_cumulative())
        return -self.terms.gradient / np.where(cumulative > 0, cumulative, 1.0)

    def pull(self, slopes: Floats) -> Floats:
        """Turn slopes in ``log u`` into slopes in the parameters."""
        beta = self.objective.covariates @ over_points(slopes)
        return np.concatenate(
            [beta, np.zeros(self.objective.n_dependence), self.reading.pull(slopes)]
        )

    def push_parameters(self, x: Floats) -> Floats:
        """Return the change along ``x`` of the border, and of the baseline's own parameters."""
        b = self.objective.n_border
        return np.append(x[:b], self.reading.push_parameters(x[b:]))

    def pull_parameters(self, slopes: Floats) -> Floats:
        """Turn slopes in those into slopes that the information can be solved for."""
        b = self.objective.n_border
        return np.append(slopes[:b], self.reading.pull_parameters(slopes[b:]))

    def add_information(self, corner: Floats, edge: Floats, curvature: Curvature) -> Curvature:
        """Add, in place, any term that does not act through the rows' u. Return the baseline's."""
        return curvature

    def add_scores(self, scores: Floats, x: Floats) -> None:
        """Add, in place, each row's slope along ``x`` from such a term."""

    def add_cluster_information(self, result: Floats, vectors: Floats) -> None:
        """Add, in place, each cluster's information between some vectors from such a term."""

    def score_of(self, rows: Floats) -> Floats:
        """Return the score of beta and the baseline, with the rows' terms multiplied by these."""
        objective, score = self.objective, self.pull(self.terms.gradient * rows)
        events = objective.event_weight * rows
        score[: objective.n_beta] += objective.covariates @ events
        score[objective.n_border :] += self.reading.gradient(events)
        return score

    @cached_property
    def gradient(self) -> Floats:
        """The gradient of everything but the lasso penalty."""
        objective, gradient = self.objective, self.pull(self.terms.gradient)
        p, b = objective.n_beta, objective.n_border
        gradient[:p] += objective.event_covariates - objective.ridge * self.parameters.beta
        gradient[p:b] = self.terms.dependence_gradient.sum(axis=1)
        gradient[b:] += self.reading.gradient()
        return gradient
