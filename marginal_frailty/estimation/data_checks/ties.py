"""The warning of tied times, with the cure that suits them and the fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.times import rank_times
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.estimation.data_checks.repeated_events import look_like_gap_times
from marginal_frailty.estimation.data_checks.truncation import refuses_baseline
from marginal_frailty.estimation.problem.build import build_problem
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import show
from marginal_frailty.model.baseline.spline import Spline

# Coefficients shrink by about 5% at these: under Breslow's rule, and under Efron's.
# benchmarks/studies/thresholds.py measures that.
_HEAVY, _COARSE = 0.015, 0.08


def heavy_ties(fit: FitInputs) -> Iterator[str]:
    """Find rounded times that bias this fit when it takes them as exact."""
    rows, roles, settings = fit.rows, fit.schema.roles, fit.settings
    if roles.in_intervals:
        return
    # Where rows stay at risk after an event, Breslow's rule counts the events as they are.
    counted, shape = roles.counting and rows.repeats_events, settings.shape
    if counted and shape is None and settings.ties == "breslow":
        return
    if settings.bracketed and not (roles.is_cause_specific or (counted and roles.statuses)):
        return
    tied = _tie_fraction(fit)
    is_spline = shape is not None and isinstance(shape.in_stratum(0), Spline)
    if tied <= (_COARSE if is_spline or settings.ties != "breslow" else _HEAVY):
        return
    harm = "biases the curves and the coefficients"
    if counted:
        cure = "fit steps with ties='breslow', which keeps a subject at risk after its event"
    elif roles.is_cause_specific:
        cure = "only finer times cure that: no rule for ties is exact where causes compete"
    elif refuses_baseline("breslow", rows, fit.schema, settings):
        cure = "only finer times cure that: with these entries, truncation='cluster' takes no steps"
    else:
        cure = _cure(rows, roles, settings, tied > _COARSE)
        harm = "shrinks the coefficients towards zero" if shape is None else harm
    yield (
        f"Column {show(roles.duration_col)} has heavy ties: on average, when one subject has an "
        f"event, {tied:.1%} of the others at risk have one at the same time. That {harm}"
        f"{settings.kind.harm_of_ties}. If times were rounded up or recorded at visits, {cure}."
    )


def _tie_fraction(fit: FitInputs) -> float:
    problem, rows, settings, counts = fit.problem, fit.rows, fit.settings, fit.counts
    if settings.shape is not None or rows.periods is not None:
        if len(rank_times(rows.durations[rows.events])[0]) == counts[rows.events].sum():
            return 0.0
        steps = replace(settings.independent, shape=None)
        problem = build_problem(rows, steps, problem.n_strata)
    return problem.objective.basis.tie_fraction(counts[problem.layout.order])


def _cure(rows: Observations, roles: Roles, settings: Settings, coarse: bool) -> str:
    """Name only options that this fit takes, and does not have already."""
    on_steps = " and baseline_estimation_method='breslow'" * (settings.shape is not None)
    pairwise = " and likelihood='pairwise'" * (settings.likelihood == "full")
    if too_many := _too_many_pairs(rows, settings):
        pairwise = (
            f" and {settings.to_independence} (the clusters have too many pairs for a correlation)"
        )
    efron, grouped = f"ties='efron'{on_steps}", f"ties='grouped'{on_steps}{pairwise}"
    if not settings.kind.takes_grouped_ties or look_like_gap_times(rows):
        if settings.ties == "efron":
            return "finer times are the only cure in this model"
        return f"fit with {efron}, which removes {'part' if coarse else 'most'} of the bias"
    if settings.shape is not None and roles.outcome != "start-stop" and not too_many:
        return f"give each event its two visits in fit_interval_censoring, or fit with {grouped}"
    if coarse:
        return f"fit with {grouped}"
    return f"fit with {efron}, which removes most of the bias; {grouped} removes all of it"


def _too_many_pairs(rows: Observations, settings: Settings) -> bool:
    """Tell whether grouped times, which may need every pair, could be over the limit on pairs."""
    sizes = np.bincount(rows.subjects.cluster)
    return settings.structure is not None and bool(sizes @ (sizes - 1) / 2 > settings.max_pairs)
