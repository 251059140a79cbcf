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
from marginal_frailty.results.goodness_of_fit.held_out import held_out_log_likelihood
from marginal_frailty.threads import serial_blas


@dataclass(frozen=True)
class _Counts:
    """The gain in the log-likelihood from the random part, with the baseline known."""

    value: float
    residuals: Floats
    expected: Floats

    def information(self, by_row: Floats) -> Floats:
        return self.expected * by_row


@dataclass(frozen=True)
class _KnownBaseline:
    events: Floats
    exposure: Floats  # the events expected at random effects of 0
    design: sparse.csr_array

    def at(self, predictor: Floats) -> _Counts:
        expected = self.exposure * np.exp(np.minimum(predictor, 500.0))
        value = float(self.events @ predictor - (expected - self.exposure).sum())
        return _Counts(value, self.events - expected, expected)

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
    u = scaled_baseline_of_rows(
        model, rows, model.baseline.with_density(model.margin, grouped=False)
    )
    exposure, design = u[0] - (u[-1] if rows.truncated else 0.0), layout.design(members)
    likelihood = _KnownBaseline(rows.events.astype(np.float64), exposure, design)
    problem = LaplaceProblem(likelihood, np.empty((0, len(df))), 0.0, np.empty(0), layout, design)
    gain = problem.solve(random.roots, np.zeros(layout.size)).value
    return held_out_log_likelihood(model, rows) + gain / rows.subjects.n_rows
