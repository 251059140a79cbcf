"""The checks that every fit makes of its data. Each is a function that yields its warnings."""

from collections.abc import Callable, Iterator

from marginal_frailty.estimation.data_checks.cluster_count import few_clusters, singular_sandwich
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.estimation.data_checks.late_entry import entry_in_the_tail, late_entry
from marginal_frailty.estimation.data_checks.model_errors import narrow_errors
from marginal_frailty.estimation.data_checks.repeated_events import misread_repeats
from marginal_frailty.estimation.data_checks.row_order import sorted_rows
from marginal_frailty.estimation.data_checks.strata import small_strata
from marginal_frailty.estimation.data_checks.ties import heavy_ties
from marginal_frailty.estimation.data_checks.time_terms import arbitrary_zeros
from marginal_frailty.estimation.data_checks.truncation import few_early_entrants
from marginal_frailty.estimation.data_checks.weights import fractional_counts
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.variance.sandwich import Sandwich
from marginal_frailty.messages import warn

# These come before the solver, since they may explain why it fails.
OF_THE_DATA: list[Callable[[FitInputs], Iterator[str]]] = [
    fractional_counts,
    small_strata,
    singular_sandwich,
    heavy_ties,
    late_entry,
    few_early_entrants,
    misread_repeats,
    sorted_rows,
    arbitrary_zeros,
]
OF_THE_FIT: list[Callable[[FittedModel, Sandwich], Iterator[str]]] = [
    entry_in_the_tail,
    narrow_errors,
    few_clusters,
]


def warn_about_data(fit: FitInputs) -> None:
    """Give every warning that the data alone show."""
    _warn_of(message for check in OF_THE_DATA for message in check(fit))


def warn_about_fit(model: FittedModel, sandwich: Sandwich) -> None:
    """Give every warning that needs the estimates."""
    _warn_of(message for check in OF_THE_FIT for message in check(model, sandwich))


def _warn_of(messages: Iterator[str]) -> None:
    for message in messages:
        warn(message)
