"""The objective as a function of beta, rho and the baseline: equation (4).

Vectors of derivatives and steps hold beta, then rho, then ``s = log Lambda`` in each slot. Beta
and rho together are the border.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.likelihood.grid import Grid
from marginal_frailty.likelihood.terms import Likelihood, Terms

# Beyond this the products in a pair term overflow.
LARGEST_LOG_ODDS = 150.0


@dataclass(frozen=True)
class Parameters:
    """A point in the parameter space."""

    beta: Floats
    rho: Floats
    # Differences of s, except that a stratum's first slot holds s itself. Stored this way, the
    # tiny jumps of a large sample keep all their digits.
    gaps: Floats

    @property
    def border(self) -> Floats:
        return np.concatenate([self.beta, self.rho])


@dataclass(frozen=True)
class Objective:
    """The fixed inputs of a fit, with rows sorted by cluster."""

    covariates: Floats  # (p, n) standardised
    slots: Ints  # (k, n) where each point in time reads the baseline
    event_weight: Floats  # (n,)
    cluster: Ints  # (n,)
    grid: Grid
    likelihood: Likelihood
    n_rho: int
    has_entry: bool
    ridge: Floats  # (p,)
    lasso: Floats  # (p,)
    threads: int = 1

    @property
    def n_beta(self) -> int:
        return len(self.covariates)

    @property
    def n_border(self) -> int:
        return self.n_beta + self.n_rho

    @cached_property
    def event_covariates(self) -> Floats:
        """The weighted sum of the covariates over the events."""
        return self.covariates @ self.event_weight

    def penalty(self, beta: Floats) -> float:
        """Return the elastic net penalty."""
        return float(self.ridge @ beta**2 / 2.0 + self.lasso @ np.abs(beta))

    def at_points(self, by_slot: Floats, before_events: float = 0.0) -> Floats:
        """Read a function of the slots at every point in time."""
        return np.concatenate([by_slot, [before_events]]).take(self.slots, mode="clip")

    def at_risk(self, values: Floats) -> Floats:
        """Add up, for each slot, the ``values`` of the rows that have entered and not yet left."""
        total = self.grid.at_risk(self.slots[0], values)
        if self.has_entry:
            total -= self.grid.at_risk(self.slots[-1], values)
        return total

    def evaluate(self, parameters: Parameters) -> "Evaluation | None":
        """Return the value and derivatives, or None where they overflow."""
        grid = self.grid
        with np.errstate(all="ignore"):
            s = grid.accumulate(parameters.gaps)
            log_u = self.at_points(s, -np.inf)
            log_u += parameters.beta @ self.covariates
            if not log_u.max() <= LARGEST_LOG_ODDS:
                return None
            terms = self.likelihood(np.exp(log_u, out=log_u), parameters.rho)
            history = 1.0 / np.expm1(parameters.gaps)
            history[grid.firsts] = 0.0
            value = terms.value + self.event_covariates @ parameters.beta
            value += (grid.events * (s - np.log1p(history))).sum() - self.penalty(parameters.beta)
        if not np.isfinite(value):
            return None
        return Evaluation(self, parameters, float(value), s, history, terms)


@dataclass(frozen=True)
class Evaluation:
    """The objective at one point."""

    objective: Objective
    parameters: Parameters
    value: float
    s: Floats
    history: Floats  # (Q,) Lambda just before each jump, over the jump
    terms: Terms

    @cached_property
    def row_history(self) -> Floats:
        """The history at each row's exit."""
        return np.asarray(np.append(self.history, 0.0)[self.objective.slots[0]])

    @cached_property
    def risk(self) -> Floats:
        """The expected frailty times ``exp(z'beta)``, weighted, at every point in time."""
        return -self.terms.gradient / self.objective.at_points(np.exp(self.s), 1.0)

    @cached_property
    def gradient(self) -> Floats:
        """The gradient of everything but the lasso penalty."""
        objective, grid = self.objective, self.objective.grid
        beta = objective.event_covariates - objective.ridge * self.parameters.beta
        beta += objective.covariates @ self.terms.gradient.sum(axis=0)
        s = grid.events + grid.total(objective.slots, self.terms.gradient)
        s += transposed_differences(grid.events * self.history)
        return np.concatenate([beta, self.terms.rho_gradient.sum(axis=1), s])


def transposed_differences(values: Floats) -> Floats:
    """Apply the transpose of `Grid.differences` to values that are zero in first slots."""
    result = values.copy()
    result[:-1] -= values[1:]
    return result
