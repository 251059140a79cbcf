"""The likelihood of rows in new levels, and the residuals of the training rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from marginal_frailty.arrays import Floats
from marginal_frailty.data.groupings import Memberships
from marginal_frailty.estimation.fitted.fitted_hazards import scaled_baseline_of_rows
from marginal_frailty.estimation.mixed.laplace import LaplaceProblem, Point
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.estimation.mixed.mixed_problem import relatives_of
from marginal_frailty.model.mixed.effect_layout import EffectLayout
from marginal_frailty.model.mixed.event_groups import EffectInformation, weighted_gram
from marginal_frailty.model_kinds.mixed import kinship_of
from marginal_frailty.results.goodness_of_fit.held_out import log_jumps
from marginal_frailty.threads import serial_blas

# Newton's method cannot descend a steep exponential, so the search raises a cap on it by stages.
_CAPS = (7.0, 14.0, 28.0, 56.0, 112.0, 224.0, 448.0, 600.0)


@dataclass(frozen=True)
class _Counts:
    """The log-likelihood with the baseline known, less the events' fixed log hazards."""

    value: float
    residuals: Floats
    expected: Floats

    def information(self, by_row: Floats) -> Floats:
        return self.expected * by_row


@dataclass(frozen=True)
class _KnownBaseline:
    events: Floats
    log_exposure: Floats  # of the events expected at random effects of 0
    design: sparse.csr_array
    cap: float  # beyond this log of the expected events, a parabola continues the exponential

    def at(self, predictor: Floats) -> _Counts:
        log_expected = self.log_exposure + predictor
        bend = np.exp(np.minimum(log_expected, self.cap))
        over = np.maximum(log_expected - self.cap, 0.0)
        value = float(self.events @ predictor - bend @ (1.0 + over + over**2 / 2.0))
        return _Counts(value, self.events - bend * (1.0 + over), bend)

    def on_effects(self, at: Point) -> EffectInformation:
        gram = weighted_gram(self.design, at.information(np.ones(len(self.events))))
        return EffectInformation(gram, np.empty((gram.shape[0], 0)))


@serial_blas
def log_likelihood_in_new_levels(model: MixedFit, df: pd.DataFrame) -> float:
    """Return the log-likelihood per subject, integrated over the effects of the frame's levels."""
    rows, random, relatives, members = model.schema.read(df), model.random, [], []
    for grouping in random.groupings:
        level, labels = grouping.levels(df)
        relatives.append(relatives_of(grouping, labels, kinship_of(model)))
        members.append(Memberships(level, grouping.values(df)))
    layout = EffectLayout(relatives, random.bases)
    baseline = model.baseline.with_density(model.margin, grouped=False)
    u, events = scaled_baseline_of_rows(model, rows, baseline), rows.events.astype(np.float64)
    # A random slope can offset a partial hazard so extreme that it was clipped.
    clipped = model.log_partial_hazard(rows) - np.log(model.partial_hazard(rows))
    with np.errstate(divide="ignore"):
        log_exposure = np.log(np.maximum(u[0] - (u[-1] if rows.truncated else 0.0), 0.0)) + clipped
    design, none, v = layout.design(members), np.empty((0, len(df))), np.zeros(layout.size)
    for cap in _CAPS:
        likelihood = _KnownBaseline(events, log_exposure, design, cap)
        problem = LaplaceProblem(likelihood, none, 0.0, np.empty(0), layout, design)
        mode = problem.solve(random.roots, v)
        v = mode.estimates
        if (log_exposure + problem.push(layout.loadings(random.roots), v)).max() <= cap:
            break
    fixed = float(events @ (log_jumps(model, rows, baseline, u) + clipped))
    return (fixed + mode.value) / rows.subjects.n_rows
