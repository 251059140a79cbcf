"""Residuals and the test of proportional hazards, given the estimated random effects."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.frames import as_frame
from marginal_frailty.estimation.mixed.mixed_analysis import MixedAnalysis
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.estimation.mixed.mixed_problem import partial_likelihood
from marginal_frailty.estimation.problem.build import build_problem
from marginal_frailty.inference.hypotheses import quadratic_form
from marginal_frailty.messages import NoMeaning, require_choice
from marginal_frailty.model.baseline.step_basis import StepBasis
from marginal_frailty.model.mixed.risk_sets import RiskSets
from marginal_frailty.results.assumptions.clocks import read_clock
from marginal_frailty.results.mixed.training_rows import read_training
from marginal_frailty.results.summary import tables
from marginal_frailty.threads import serial_blas


def residual_table(model: MixedFit, training_dataframe: Any, kind: str) -> pd.DataFrame:
    """Return residuals at the mode of the random effects, sorted by stratum and time."""
    if kind in ("score", "delta_beta", "schoenfeld", "scaled_schoenfeld"):
        raise NoMeaning(
            f"compute_residuals has no kind={kind!r} after MixedEffectsFitter. Use 'martingale' or "
            "'deviance', or test proportional hazards with proportional_odds_test."
        )
    require_choice("kind", kind, ["martingale", "deviance"])
    model.data("compute_residuals")
    training = read_training(model, as_frame(training_dataframe, "training_dataframe"))
    rows, roles = training.observations, model.schema.roles
    cox = build_problem(rows, model.settings, len(model.schema.strata_labels))
    assert isinstance(cox.objective.basis, StepBasis)
    values, order = np.empty(rows.n_rows), cox.layout.order
    values[order] = RiskSets(cox.objective.basis).at(training.predictor[order]).residuals
    if kind == "deviance":
        squares = -2.0 * (values + xlogy(rows.events, rows.events - values))
        values = np.sign(values) * np.sqrt(np.maximum(squares, 0.0))
    names = [roles.duration_col, "E" if roles.event_col is None else roles.event_col, kind]
    table = pd.DataFrame(dict(enumerate([rows.durations, rows.events, values])), rows.index)
    return table.set_axis(names, axis=1).iloc[
        np.lexsort((rows.events, rows.durations, rows.stratum))
    ]


@serial_blas
def proportionality_table(analysis: MixedAnalysis, chosen: Ints, clock_name: str) -> pd.DataFrame:
    """Score a trend in each coefficient, allowing for the coefficients and the random effects."""
    model, laplace, at = analysis.model, analysis.problem.laplace, partial_likelihood(analysis.mode)
    if model.settings.penalizer.any() or not model.converged:
        raise ValueError("proportional_odds_test needs a converged fit without a penalizer.")
    by_time = read_clock(model, model.data("proportional_odds_test"), clock_name)
    clock, z = (
        by_time[np.unique(analysis.grid.rank, return_inverse=True)[1]],
        laplace.covariates[chosen],
    )
    basis = at.sets.basis

    def information(weights: Floats) -> Floats:
        """Multiply the covariates by the information, with a weight for each event."""
        jumps, gains = weights * at.jumps, at.sets.gains
        return np.array([at.risk * (gains(jumps) * x - gains(jumps * at.means(x))) for x in z])

    expected = at.risk * at.sets.gains(clock * at.jumps)
    score = z @ (basis.event_weight * basis.at_exits(clock) - expected)
    cross = np.array([laplace.pull(analysis.loadings, each) for each in information(clock)])
    solved = np.array([analysis.problem.solve_exactly(analysis.mode, each) for each in cross])
    variance = z @ information(clock**2).T - cross @ solved.T
    statistics = np.append(score**2 / variance.diagonal(), quadratic_form(score, variance))
    df = np.append(np.ones(len(chosen), dtype=np.int64), len(chosen))
    index = tables.label_index([*tables.covariate_index(model)[chosen], "(global)"], "covariate")
    columns = {"test_statistic": statistics, "df": df, "p": chdtrc(df, statistics)}
    return pd.DataFrame(columns, index)
