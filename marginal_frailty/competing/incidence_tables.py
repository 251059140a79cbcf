"""From frames of subjects to labelled incidences, their intervals and standardized effects."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.competing.cause_fits import CauseFits
from marginal_frailty.competing.cause_summary import across_causes
from marginal_frailty.competing.causes import for_each_cause
from marginal_frailty.competing.conditional_incidence import incidence_after
from marginal_frailty.competing.incidence import Given, incidence, total_hazard
from marginal_frailty.competing.incidence_intervals import incidence_intervals
from marginal_frailty.competing.joint_incidence import joint_incidence
from marginal_frailty.competing.joint_sandwich import Errors
from marginal_frailty.competing.mean_incidence import standardize
from marginal_frailty.data.frames import is_frame
from marginal_frailty.data.schema import Subjects
from marginal_frailty.messages import NoMeaning, show, warn
from marginal_frailty.results.clusters.cluster_tables import hazards_given, read_pair, warn_at_cap
from marginal_frailty.results.curve_intervals.first_event import widen_early_effects
from marginal_frailty.results.curves.curve_tables import read_conditional_after
from marginal_frailty.results.method_arguments import require_room, times_or_default
from marginal_frailty.results.standardization.effect_tables import (
    EffectTables,
    describe_errors,
    effect_fields,
)
from marginal_frailty.results.standardization.request import read_request, warn_of_decided

_NO_DEPENDENCE = "it models no dependence between the members of a cluster"


class IncidenceInterval(NamedTuple):
    """Confidence intervals of cumulative incidences, each a frame of times by subjects."""

    lower: pd.DataFrame
    upper: pd.DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class StandardizedIncidence(EffectTables):
    """What `CompetingRisksFitter.standardize` returns.

    Each table is indexed by value and then time, and has the columns ``estimate``, ``se`` and the
    two ends of a confidence interval. The contrasts compare each later value with the first, and
    have ``p`` too.

    Attributes
    ----------
    incidence : DataFrame
        The mean cumulative incidence. Its interval is symmetric on the logit scale.
    time_lost : DataFrame
        The area under that curve up to the time, with an interval between 0 and the time.
    difference : DataFrame
        The difference in incidence: the risk difference.
    risk_ratio : DataFrame
        The ratio of the incidences, with an interval and ``p`` from the log scale. It is NaN before
        the first event.
    time_lost_difference : DataFrame
        The further time lost to the cause.
    """

    incidence: pd.DataFrame
    time_lost: pd.DataFrame
    difference: pd.DataFrame
    risk_ratio: pd.DataFrame
    time_lost_difference: pd.DataFrame

    _WORDS: ClassVar[dict[str, str]] = {
        "incidence": "Cumulative incidence",
        "difference": "Risk difference",
        "risk_ratio": "Risk ratio",
        "time_lost": "Time lost",
        "time_lost_difference": "Difference in time lost",
    }
    _AREAS: ClassVar[set[str]] = {"time_lost", "time_lost_difference"}


def read_subjects(fits: CauseFits, causes: list[Hashable], X: Any) -> list[Subjects]:
    """Read the subjects as each cause's fit does."""
    first, *others = (fits.model(cause).schema.design.names for cause in causes)
    if any(names != first for names in others) and not (is_frame(X) or isinstance(X, pd.Series)):
        raise TypeError("The causes have different covariates, so X must be a DataFrame or Series.")
    return for_each_cause(causes, lambda cause: fits.model(cause).schema.subjects(X))


def _read_after(fits: CauseFits, conditional_after: Any, subjects: Subjects) -> Floats | None:
    if conditional_after is not None:
        reason = "the causes' separate incidences do not give the chance of being free of all"
        fits.require_hazards("conditional_after", reason)
    # Every cause has the same times, so any of them reads these.
    return read_conditional_after(fits.model(fits.causes[0]), conditional_after, subjects)


def _warn_if_independent(fits: CauseFits, causes: list[Hashable], purpose: str) -> None:
    if all(fits.model(cause).dependence is None for cause in causes):
        cure = "Fit with a corr, such as 'exchangeable'."
        if fits.recurrent is not None:
            cure = "A fit with a recurrent cause cannot have one."
        warn(
            f"{purpose} takes the members of a cluster as independent, since this fit has no "
            f"correlation. {cure}"
        )


def incidence_table(
    fits: CauseFits,
    X: Any,
    event_of_interest: Any,
    times: Any,
    given: Any,
    most_cells: float,
    conditional_after: Any = None,
) -> pd.DataFrame:
    """Return one cause's incidence, as times by subjects."""
    causes = fits.deciding(event_of_interest)
    subjects, at = read_subjects(fits, causes, X), fits.fitter(causes[0])._times(times)
    require_room(len(at), len(subjects[0].index), most_cells)
    history: list[Given] = []
    if given is not None:
        fits.require_hazards("given=", _NO_DEPENDENCE)
        rows = subjects[0].first_rows
        history = for_each_cause(causes, lambda x: [*hazards_given(fits.model(x), X, rows, given)])
        _warn_if_independent(fits, causes, "given=")
    if (after := _read_after(fits, conditional_after, subjects[0])) is None:
        values = incidence(fits.competing(causes), subjects, at, history)
    else:
        values = incidence_after(fits.competing(causes), subjects, at, after, history)
    return pd.DataFrame(values, at, subjects[0].index, copy=False)


def survival_table(
    fits: CauseFits, X: Any, times: Any, most_cells: float, conditional_after: Any = None
) -> pd.DataFrame:
    """Return the chance of being free of every cause that ends follow-up."""
    table, at, index = _all_causes(fits, X, times, most_cells, conditional_after)
    return pd.DataFrame(np.exp(np.negative(table, out=table), out=table), at, index, copy=False)


def hazard_table(fits: CauseFits, X: Any, times: Any, most_cells: float) -> pd.DataFrame:
    """Return minus the logarithm of that chance."""
    return pd.DataFrame(*_all_causes(fits, X, times, most_cells, None), copy=False)


def _all_causes(
    fits: CauseFits, X: Any, times: Any, most_cells: float, conditional_after: Any
) -> tuple[Floats, Floats, pd.Index]:
    fits.require_hazards(
        "predict_survival_function", "the causes' separate incidences may add up to more than 1"
    )
    causes = fits.terminal or fits.causes
    subjects, at = read_subjects(fits, causes, X), fits.fitters[0]._times(times)
    require_room(len(at), len(subjects[0].index), most_cells)
    after = _read_after(fits, conditional_after, subjects[0])
    table = total_hazard([fits.model(cause) for cause in fits.terminal], subjects, at, (), after)
    return table, at, subjects[0].index


def incidence_interval(
    fits: CauseFits,
    X: Any,
    event_of_interest: Any,
    times: Any,
    most_cells: float,
    conditional_after: Any = None,
) -> IncidenceInterval:
    """Return the intervals of one cause's incidence."""
    causes = fits.deciding(event_of_interest)
    subjects, at = read_subjects(fits, causes, X), times_or_default(fits.model(causes[0]), times)
    require_room(len(at), 2 * len(subjects[0].index), most_cells)
    intervals = incidence_intervals(
        fits.competing(causes),
        [fits.fitter(cause)._results for cause in causes],
        subjects,
        at,
        fits.alpha,
        exact=times is not None,
        by_information=fits.by_information(causes),
        after=_read_after(fits, conditional_after, subjects[0]),
    )
    return IncidenceInterval(
        *(pd.DataFrame(each, at, subjects[0].index, copy=False) for each in intervals)
    )


def joint_incidence_table(
    fits: CauseFits, X: Any, event_of_interest: Any, times: Any, most_cells: float
) -> pd.DataFrame:
    """Return the chance that both members of a pair have had a cause."""
    fits.require_hazards("predict_joint_incidence", _NO_DEPENDENCE)
    causes = fits.deciding(event_of_interest)
    competing = fits.competing(causes)
    if competing.counts:
        raise NoMeaning(
            f"predict_joint_incidence has no meaning for recurrent={show(causes[0])}: that model "
            "gives the mean count, and not the chance of an event."
        )
    pairs = [read_pair(model, X, "predict_joint_incidence") for model in competing.models]
    at = times_or_default(competing.models[0], times)
    require_room(len(at), len(at), most_cells)
    _warn_if_independent(fits, causes, "predict_joint_incidence")
    subjects, rho = zip(*pairs, strict=True)
    if rho[0] == 1:
        warn_at_cap(competing.models[0], "predict_joint_incidence")
    return pd.DataFrame(joint_incidence(competing, subjects, rho, at), at, at, copy=False)


def standardized_incidence(
    fits: CauseFits,
    training_df: Any,
    covariates: Any,
    values: Any,
    times: Any,
    event_of_interest: Any,
    population: Any,
) -> StandardizedIncidence:
    """Give everyone each of the values in turn, and average their incidences."""
    causes, alpha = fits.deciding(event_of_interest), fits.alpha
    competing = fits.competing(causes)
    models = competing.models
    if models[0].n_start_stop_rows:
        raise ValueError(
            "standardize needs fixed covariates, but after fit_time_varying each subject has a "
            "path, which is not known beyond its follow-up. Compare chosen paths with "
            "predict_cumulative_incidence and predict_incidence_interval."
        )
    if failed := [cause for cause in causes if not fits.model(cause).converged]:
        raise ValueError(
            f"standardize needs fits that converged to finite coefficients, and that of cause "
            f"{show(failed[0])} did not. See its warning."
        )
    asked = read_request(models, training_df, covariates, values, times, population)
    by_information = fits.by_information(causes)
    errors = Errors(asked.analyses, by_information=by_information)

    def tables_at(at: Floats) -> dict[str, Floats]:
        everyone = zip(*map(asked.populations, models), strict=True)
        return standardize(
            competing, errors, everyone, asked.weights, at, alpha, sampled=asked.sampled
        )

    tables, everyone = tables_at(asked.times), asked.populations(models[0])
    widen_early_effects(models[0], everyone, asked.times, tables, tables_at, of_survival=False)
    warn_of_decided(tables)
    sandwich = models[0].settings.robust or not by_information
    facts = {
        "cause": f"{show(causes[0])} in column {show(fits.roles.event_col)}",
        "approach": fits.approach,
        "averaged over": asked.description,
        "margins": across_causes({x: repr(fits.model(x).margin) for x in causes}),
        "standard errors": describe_errors(models[0], sandwich=sandwich),
    }
    fields = effect_fields(models[0], asked.settings, asked.times, tables, alpha, facts)
    return StandardizedIncidence(**fields)
