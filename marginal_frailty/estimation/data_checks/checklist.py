"""Warnings of data that can be fitted, but with results that may mislead."""

import numpy as np

from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.data_checks.late_entry import warn_about_entry
from marginal_frailty.estimation.data_checks.repeated_events import warn_about_repeats
from marginal_frailty.estimation.data_checks.row_order import warn_about_row_order
from marginal_frailty.estimation.data_checks.strata import warn_about_strata
from marginal_frailty.estimation.data_checks.ties import warn_about_ties
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import show, warn


def warn_about_design(
    problem: Problem, observations: Observations, schema: Schema, settings: Settings
) -> None:
    """Give every warning that applies."""
    roles, counts = schema.roles, np.ones(observations.n_rows)
    if observations.weights is not None and settings.weights_are_counts:
        counts = observations.weights
        if (counts % 1 != 0).any():
            warn(
                f"Column {show(roles.weights_col)} holds weights that are not whole numbers, but "
                "they are read as counts. For sampling or propensity weights, use robust=True."
            )
    if roles.strata:
        warn_about_strata(observations, schema, settings, counts)
    n_clusters, n_coefficients = observations.n_clusters, len(observations.covariates)
    if roles.cluster_col is not None and settings.robust and n_clusters <= n_coefficients:
        warn(
            f"There are no more clusters ({n_clusters}) than coefficients ({n_coefficients}), so "
            "the sandwich is singular and joint tests are not valid. Use fewer covariates."
        )
    if not roles.in_intervals:
        warn_about_ties(problem, observations, roles, settings, counts)
    if observations.truncated:
        warn_about_entry(observations, schema, settings)
    warn_about_repeats(observations, roles, settings)
    warn_about_row_order(observations, roles, settings)
