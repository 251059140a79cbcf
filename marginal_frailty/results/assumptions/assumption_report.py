"""The checks of a model's assumptions, as tables and a printed report."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import proportional_hazard_test

from marginal_frailty.arrays import Ints
from marginal_frailty.data.one_or_many import read_time_argument
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.data_checks.repeated_events import look_like_gap_times
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.refit import refit
from marginal_frailty.messages import NoMeaning, collected, listing, warn_once_each
from marginal_frailty.results.assumptions import advice as wording
from marginal_frailty.results.assumptions.changing_effects import constant_effects
from marginal_frailty.results.assumptions.independence import compare_with_independence
from marginal_frailty.results.assumptions.proportionality import (
    has_event_times,
    proportionality_tests,
    tests_on_clock,
)
from marginal_frailty.results.method_arguments import read_rows
from marginal_frailty.results.summary import tables


def followup_ratios(model: FittedModel, training_df: Any, followup_times: Any) -> pd.DataFrame:
    """Fit again with follow-up ended at each of some times."""
    model.require_ordinary_hazard("compute_followup_hazard_ratios")
    model.require_times("Ending follow-up early", "Use proportional_odds_test.")
    model.schema.require_constant_effects(
        "A ratio for each length of follow-up", "Use contrast(times=...) or plot_time_effect."
    )
    data = read_rows(model, training_df, "training_df")
    times = np.sort(read_time_argument("followup_times", followup_times, model.baseline.times))
    rows, said = [], {}
    for end in times:
        with collected() as said[end]:
            rows.append(refit(model, data, until=end).coef)
    warn_once_each(said, "follow-up time")
    # As in the summary, the ratio for a tiny unit of a covariate may be infinite.
    with np.errstate(over="ignore"):
        return pd.DataFrame(np.exp(rows), times, tables.covariate_index(model))


def proportionality_table(
    analysis: Analysis, chosen: Ints, time_transform: str | None = None
) -> pd.DataFrame:
    """Return the tests of non-proportionality, on the baseline's own clock or a named one."""
    model = analysis.model
    _require_testable(model)
    constant = constant_effects(model, analysis.observations, chosen)
    if not len(constant) or len(constant) < len(chosen) < len(model.coef):
        names = tables.covariate_index(model)[np.setdiff1d(chosen, constant)]
        raise NoMeaning(
            f"The test of non-proportionality has no meaning for {listing(names)}, which tt() "
            "already lets change with time. Use wald_test on the tt term."
        )
    return _table(analysis, constant, time_transform)


def _require_testable(model: FittedModel) -> None:
    model.require_ordinary_hazard("The test of non-proportionality")
    if model.settings.penalizer.any() or not model.converged:
        raise ValueError(
            "The test of non-proportionality needs a converged fit without a penalizer, since "
            "a shrunken or infinite coefficient looks like an effect that changes with time."
        )


def _table(analysis: Analysis, chosen: Ints, time_transform: str | None) -> pd.DataFrame:
    if time_transform is None:
        tests = proportionality_tests(analysis, chosen)
    else:
        tests = tests_on_clock(analysis, chosen, time_transform)
    rows = [(x.statistic, x.df, x.p) for x in tests]
    labels = [*tables.covariate_index(analysis.model)[chosen], "(global)"]
    index = tables.label_index(labels, "covariate")
    return pd.DataFrame(rows, index, ["test_statistic", "df", "p"])


def _report_proportionality(
    analysis: Analysis, chosen: Ints, threshold: float, *, advice: bool
) -> bool:
    model, rows = analysis.model, analysis.observations
    _require_testable(model)
    constant = constant_effects(model, rows, chosen)
    if len(changing := np.setdiff1d(chosen, constant)):
        print(
            wording.on_changing(tables.covariate_index(model)[changing]),
            end="\n" * (1 + bool(len(constant))),
        )
    if not len(constant):
        return False
    tests = _table(analysis, constant, None)
    if model.margin.quantity == "hazard" and has_event_times(model):
        on_clock = _table(analysis, constant, "km")
        tests = tests.assign(**{f"km {x}": on_clock[x].to_numpy() for x in ("test_statistic", "p")})
    print(wording.on_proportionality(tests, model, rows, threshold, advice=advice))
    return bool(wording.findings(tests, threshold).any())


def report(analysis: Analysis, chosen: Ints, threshold: float, *, advice: bool) -> bool:
    """Print the checks, and tell whether any failed."""
    if not 0 < threshold <= 1:
        raise ValueError(f"p_value_threshold must be in (0, 1], not {threshold}.")
    model = analysis.model
    failed = _report_proportionality(analysis, chosen, threshold, advice=advice)
    joint = model.dependence is not None and model.kind.fits_dependence_jointly(model.settings)
    if joint and look_like_gap_times(analysis.observations.whole):
        print(
            "\nThe comparison with corr='independence' is left out: that fit is biased for gap "
            "times between repeated events."
        )
    elif joint:
        other = compare_with_independence(analysis)
        names = ["coef", "independence coef", "independence se", "p"]
        values = np.column_stack([model.coef, other.coef, other.se, other.p])
        table = pd.DataFrame(values, tables.covariate_index(model), names).iloc[chosen]
        print(f"\n{wording.on_dependence(table, model, threshold, advice=advice)}")
        failed |= bool((table["p"] < threshold).any())
    return failed


def refuse_lifelines_test() -> None:
    """Stop lifelines' ``proportional_hazard_test``, which offers no hook but the stack.

    It takes the training times to be sorted, and the standard errors to be Cox's model-based ones.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code is proportional_hazard_test.__code__:
            raise TypeError(
                "lifelines' proportional_hazard_test would give wrong p-values for this model. Use "
                "the fitter's proportional_odds_test(), which tests proportional hazards after a "
                "fit with margins='hazards'."
            )
        frame = frame.f_back
