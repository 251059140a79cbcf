"""Cox's log partial likelihood as a function of the rows' linear predictors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.model.baseline.spans import Spans, SpansFromEntry
from marginal_frailty.model.baseline.step_basis import StepBasis
from marginal_frailty.model.baseline.steps import Steps


@dataclass(frozen=True)
class RiskSets:
    """Who is at risk at each slot of a step baseline. Efron's rule is in the slots themselves."""

    basis: StepBasis

    @cached_property
    def _spans(self) -> Spans:
        basis = self.basis
        if not basis.has_entry:
            return Spans(basis.grid, basis.slots)
        return SpansFromEntry.of(basis.grid, basis.slots, np.ones(basis.slots.shape[1], bool))

    @cached_property
    def _never_at_risk(self) -> Ints:
        return np.flatnonzero(self.gains(np.ones(len(self.basis.grid.events))) == 0)

    def totals(self, by_row: Floats) -> Floats:
        """Add up the values of the rows at risk in each slot."""
        at_entry = [np.zeros(len(by_row))] * self.basis.has_entry
        return self._spans.at_risk(np.array([by_row, *at_entry]) if at_entry else by_row[None])

    def gains(self, by_slot: Floats) -> Floats:
        """Add up the values of the slots at which each row is at risk: the transpose."""
        return np.asarray(self._spans.rises(by_slot)[0])

    def at(self, predictor: Floats) -> "PartialLikelihood":
        """Evaluate the likelihood. Its value is not finite where the risks overflow."""
        # Nothing holds back the predictor of a row in no risk set, so it must not set the scale.
        counted = predictor.copy()
        counted[self._never_at_risk] = -np.inf
        top, events = float(counted.max()), self.basis.grid.events
        with np.errstate(all="ignore"):
            risk = np.exp(counted - top)
            totals = self.totals(risk)
            value = float(self.basis.event_weight @ (predictor - top) - events @ np.log(totals))
            jumps = events / totals
            expected = risk * self.gains(jumps)
        finite = np.isfinite(value) and np.isfinite(expected).all()
        return PartialLikelihood(self, value if finite else -np.inf, top, risk, jumps, expected)

    @property
    def profile_constant(self) -> float:
        """The full log-likelihood at Breslow's baseline, less the partial one."""
        events = self.basis.grid.events
        return float(events @ (np.log(events) - 1.0))


@dataclass(frozen=True)
class PartialLikelihood:
    """The likelihood at one linear predictor."""

    sets: RiskSets
    value: float
    top: float  # the predictor whose risk is 1
    risk: Floats  # (n,)
    jumps: Floats  # (slots,) of Breslow's baseline at a risk of 1
    expected: Floats  # (n,) events

    @property
    def residuals(self) -> Floats:
        """The martingale residuals, which are the slopes in the predictors."""
        return self.sets.basis.event_weight - self.expected

    def means(self, by_row: Floats) -> Floats:
        """Return each risk set's mean, weighted by risk."""
        return self.sets.totals(self.risk * by_row) * self.jumps / self.sets.basis.grid.events

    def shares_of(self, by_slot: Floats) -> Floats:
        """Share out each slot's value among its risk set: the transpose of `means`."""
        return self.risk * self.sets.gains(by_slot * self.jumps / self.sets.basis.grid.events)

    def information(self, by_row: Floats) -> Floats:
        """Multiply by minus the second derivative in the predictors."""
        return self.expected * by_row - self.risk * self.sets.gains(self.jumps * self.means(by_row))

    @property
    def baseline(self) -> Steps:
        """Breslow's baseline, at a predictor of 0."""
        basis, jumps = self.sets.basis, self.jumps * np.exp(-self.top)
        grid, kept = basis.grid, jumps if basis.has_entry else None
        values = grid.accumulate(jumps)
        return Steps(basis.times, grid.rank, grid.bounds, values, jumps=kept, origins=basis.origins)
