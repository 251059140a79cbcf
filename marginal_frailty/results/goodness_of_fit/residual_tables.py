"""Scores and residuals of a frame of outcomes."""

from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Ints
from marginal_frailty.data.frames import as_frame
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import require_choice
from marginal_frailty.results.goodness_of_fit import residuals
from marginal_frailty.results.goodness_of_fit.held_out import (
    concordance_of,
    held_out_log_likelihood,
)
from marginal_frailty.results.method_arguments import read_rows
from marginal_frailty.results.summary import tables

_BY_ROW = {"martingale": residuals.martingale, "deviance": residuals.deviance}
_BY_COVARIATE = {"score": residuals.score, "delta_beta": residuals.delta_beta}
_BY_EVENT = {"schoenfeld": residuals.schoenfeld, "scaled_schoenfeld": residuals.scaled_schoenfeld}


def score_rows(model: FittedModel, df: Any, scoring_method: str) -> float:
    """Score the model on rows with outcomes."""
    model.require_ordinary_hazard("score")
    frame = as_frame(df)
    require_choice("scoring_method", scoring_method, ["log_likelihood", "concordance_index"])
    data = model.schema.for_columns(frame.columns).read(frame)
    if scoring_method == "log_likelihood":
        return held_out_log_likelihood(model, data)
    if np.isnan(value := concordance_of(model, data)):
        raise ValueError("There is no concordance: no event in df precedes another row's time.")
    return value


def residual_table(model: FittedModel, training_dataframe: Any, kind: str) -> pd.DataFrame:
    """Return residuals, sorted by stratum and time as in lifelines."""
    model.require_ordinary_hazard("compute_residuals")
    roles = model.schema.roles
    require_choice("kind", kind, [*_BY_ROW, *_BY_COVARIATE, *_BY_EVENT])
    pieces = read_rows(model, training_dataframe, "training_dataframe")
    data = pieces.whole
    rows: Ints = np.arange(data.n_rows)
    if kind in _BY_ROW:
        columns = [data.durations, data.events, _BY_ROW[kind](model, pieces)]
        names = [roles.duration_col, "E" if roles.event_col is None else roles.event_col, kind]
        if data.lower is not None:
            columns[:2] = data.lower, np.where(data.events, data.durations, np.inf)
            names[:2] = "lower" if roles.lower_col is None else roles.lower_col, roles.duration_col
        table = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)
    else:
        analysis = Analysis.of(model, pieces)
        if kind in _BY_EVENT:
            rows, values = _BY_EVENT[kind](analysis)
            rows = rows if pieces.split_from is None else pieces.split_from[1][rows]
        else:
            values = _BY_COVARIATE[kind](analysis)
        table = pd.DataFrame(values.T, columns=tables.covariate_index(model))
    order = np.lexsort((rows, data.events[rows], data.durations[rows], data.stratum[rows]))
    return table.iloc[order].set_axis(data.index[rows[order]])
