"""A fitted model, as data. These classes are the stored format: see `storage`."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from marginal_frailty.arrays import Bools, Floats, Ints, rows_by_group
from marginal_frailty.correlation.dependence import Dependence
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.data.times import last_at_or_before
from marginal_frailty.model.settings import Settings


@dataclass(frozen=True)
class Baseline:
    """The failure odds at the covariate means: a step function for each stratum."""

    times: Floats  # the distinct durations
    rank: Ints  # position of each step among the times
    bounds: Ints  # each stratum's first step, then the number of steps
    odds: Floats  # infinite at a last step where everyone left fails, under grouped ties

    def steps(self, stratum: int) -> tuple[Floats, Floats]:
        """Return a stratum's event times, and the odds from each of them on."""
        own = slice(self.bounds[stratum], self.bounds[stratum + 1])
        return self.times[self.rank[own]], self.odds[own]

    def step_at(self, stratum: int, times: Floats) -> Ints:
        """Return the step in force at each time, or -1 before the stratum's first event."""
        start = self.bounds[stratum]
        ranks = self.rank[start : self.bounds[stratum + 1]]
        passed = np.searchsorted(ranks, last_at_or_before(self.times, times), side="right")
        return np.where(passed > 0, start + passed - 1, -1)

    def at(self, stratum: int, times: Floats) -> Floats:
        """Return a stratum's odds at ``times``."""
        step = self.step_at(stratum, times)
        return np.where(step < 0, 0.0, self.odds[step])

    def by_row(self, strata: Ints, times: Floats) -> Floats:
        """Return the odds at each row's own stratum and time."""
        odds = np.empty(len(strata))
        for rows in rows_by_group(strata):
            odds[rows] = self.at(strata[rows[0]], times[rows])
        return odds

    @cached_property
    def event_times(self) -> Floats:
        """The times of events in any stratum."""
        return self.times[np.unique(self.rank)]


@dataclass(frozen=True)
class Model:
    """The estimates, how they were made, and the data if they are still kept."""

    schema: Schema
    settings: Settings
    coef: Floats
    center: Floats
    dependence: Dependence | None
    rho: Floats  # in the order of the dependence's labels
    baseline: Baseline
    covariance: Floats  # of coef and the dependence's base; zero for what was held
    unbounded: Bools  # coefficients that run off to infinity
    log_likelihood: float
    true_likelihood: bool
    effective_parameters: float
    converged: bool
    n_iter: int
    n_rows: float  # counts stand for repeated rows, here and in n_events
    n_events: float
    n_clusters: int
    observations: Observations | None

    @property
    def rho_labels(self) -> list[Hashable]:
        return [] if self.dependence is None else self.dependence.labels

    @property
    def estimates_dependence(self) -> bool:
        return self.dependence is not None and self.settings.rho is None

    @property
    def degrees_of_freedom(self) -> float:
        """Those of the t distribution behind intervals; infinite for the normal."""
        return self.n_clusters - 1 if self.settings.small_sample else np.inf

    def critical_value(self, alpha: float) -> float:
        """Return the half-width of a two-sided interval, in standard errors."""
        df = self.degrees_of_freedom
        return -float(ndtri(alpha / 2) if np.isinf(df) else stdtrit(df, alpha / 2))

    def log_partial_hazard(self, covariates: Floats) -> Floats:
        """Return the linear predictor of (p, n) covariates, relative to their means in the fit."""
        return self.coef @ (covariates - self.center[:, None])

    def partial_hazard(self, covariates: Floats) -> Floats:
        """Return its exponential, kept positive and finite so that no product with it is NaN."""
        return np.exp(np.clip(self.log_partial_hazard(covariates), -700.0, 700.0))

    def data(self, purpose: str) -> Observations:
        """Return the training data, or say that they were removed."""
        if self.observations is None:
            raise ValueError(
                f"{purpose} needs the training data, which remove_data() dropped. Fit again."
            )
        return self.observations
