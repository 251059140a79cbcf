"""Fitting the incidence of one cause itself, with the options that have a meaning there."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from marginal_frailty.data.columns import read_labels
from marginal_frailty.data.frames import as_frame, get_column
from marginal_frailty.data.labels import warn_of_lookalikes
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.estimation.data_checks.censoring import warn_about_censoring
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.fitters.fit_arguments import Constructed, FitArguments
from marginal_frailty.messages import show
from marginal_frailty.model_kinds.subdistribution import SubdistributionModel

_NO_DEPENDENCE = "it models no dependence, for which its errors allow"
_STEPS_ONLY = "its censoring weights are for a step baseline and exact times"


@dataclass(frozen=True, kw_only=True)
class _WithSandwich(FitArguments):
    """Weights keep their meaning, as counts too, but the errors are always the sandwich."""

    def _settings(self, fitter: Constructed, *, in_intervals: bool) -> Settings:
        settings = super()._settings(fitter, in_intervals=in_intervals)
        return replace(settings, kind=SubdistributionModel(), robust=True)


def fit_subdistribution(
    fitter: Any,
    arguments: FitArguments,
    duration_col: Hashable,
    statuses: list[Hashable],
    censoring_strata: Any,
) -> None:
    """Fit an unfitted ``fitter``, so that one minus its survival is a cause's incidence.

    ``statuses`` holds the label of that cause, that of censoring, and those of the other causes.
    """
    if (reason := refusal(fitter, arguments)) is not None:
        raise ValueError(reason)
    df, names = as_frame(arguments.df), as_list(censoring_strata)
    for name in names:
        if name in (duration_col, arguments.event_col):
            raise ValueError(
                f"Column {show(name)} is the outcome, so it cannot be censoring_strata."
            )
        labels = read_labels(get_column(df, name, "censoring_strata"))[1]
        if len(labels) > max(len(df) / 2, 10):
            raise ValueError(
                f"Column {show(name)} (censoring_strata) has {len(labels)} different values in "
                f"{len(df)} rows, too many for a curve of censoring each. Cut it into bands."
            )
        warn_of_lookalikes(name, labels)
    fitter._fit_to(
        _WithSandwich(**vars(arguments) | {"df": df}),
        duration_col=duration_col,
        statuses=statuses,
        subdistribution=True,
        censoring_strata=names,
    )
    warn_about_censoring(fitter._model)


def refusal(fitter: Constructed, arguments: FitArguments) -> str | None:
    """Say why the options cannot be fitted as a subdistribution, if they cannot."""
    if arguments.entry_col is not None:
        # Leaving the column out would count time in which no event could have been seen.
        return (
            f"entry_col={show(arguments.entry_col)} cannot be combined with "
            "approach='subdistribution': its weights allow for censoring, but not for late entry. "
            "Use approach='cause-specific', with fit for subjects who enter late, or with "
            "fit_time_varying for start-stop rows."
        )
    allowed: list[tuple[str, list[Any], str]] = [
        ("frailty", ["exponential"], _NO_DEPENDENCE),
        ("frailty_variance", [None], _NO_DEPENDENCE),
        ("likelihood", ["pairwise"], _NO_DEPENDENCE),
        ("corr", ["independence"], _NO_DEPENDENCE),
        ("order_col", [None], _NO_DEPENDENCE),
        ("rho", [None], _NO_DEPENDENCE),
        ("ties", ["breslow", "efron"], f"{_STEPS_ONLY}, with 'breslow' or 'efron' for ties"),
        ("baseline_estimation_method", [None, "breslow"], _STEPS_ONLY),
        ("robust", [None, True], "only the sandwich allows for the estimated censoring curve"),
        ("solver", ["auto"], "only the solver 'auto' takes its weights"),
    ]
    given = vars(arguments) | {"baseline_estimation_method": fitter.baseline_estimation_method}
    for name, values, reason in allowed:
        value = given[name]
        if not (getattr(value, "ndim", 0) == 0 and value in values):
            return (
                f"{name}={show(value)} cannot be combined with approach='subdistribution': "
                f"{reason}. Leave {name} out, or use approach='cause-specific'."
            )
    return None
