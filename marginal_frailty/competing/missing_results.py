"""What to call instead, when a result of one outcome is asked of competing risks."""

import inspect
from collections.abc import Hashable
from typing import NoReturn

from marginal_frailty.messages import NoMeaning, show

_CURVES = "plot_partial_effects_on_outcome(..., event_of_interest={cause})"
_INSTEAD_OF_UTILITY = {
    "survival_probability_calibration": (
        "To check calibration, group the subjects by predict_cumulative_incidence, and compare "
        "each group's mean with lifelines' AalenJohansenFitter."
    ),
    "proportional_hazard_test": (
        "Call fitters_[{cause}].proportional_odds_test() on a cause-specific fit. Under hazards it "
        "tests proportional hazards."
    ),
    "add_at_risk_counts": f"Pass at_risk_counts=True to {_CURVES}.",
    "survival_difference_at_fixed_point_in_time_test": (
        "Call standardize(..., event_of_interest={cause}), and read its difference."
    ),
    **dict.fromkeys(["cdf_plot", "qq_plot", "loglogs_plot"], f"Call {_CURVES}."),
}
# One cause's fit has these too, but there they leave the other causes out.
_INSTEAD_OF_RESULT = {
    **dict.fromkeys(
        ["predict_median", "predict_percentile", "predict_expectation"],
        "Use predict_cumulative_incidence for a cause's risk, predict_survival_function for being "
        "free of all, or standardize for the time lost.",
    ),
    "concordance_index_": "Call score(df, 'concordance_index', event_of_interest={cause}).",
    "simulate": "Only fits of one outcome can draw new data.",
}


def refuse_utility(cause: Hashable) -> None:
    """Stop one of lifelines' utilities, which offer no hook but the stack."""
    frame = inspect.currentframe()
    while frame is not None:
        name, module = frame.f_code.co_name, frame.f_globals.get("__name__", "")
        if name in _INSTEAD_OF_UTILITY and module.startswith("lifelines."):
            raise TypeError(
                f"lifelines' {name} is for one kind of event, and not for competing risks. "
                + _INSTEAD_OF_UTILITY[name].format(cause=show(cause))
            )
        frame = frame.f_back


def refuse_result(name: str, cause: Hashable) -> NoReturn:
    """Say where to find what a fitter of one outcome has under this name."""
    advice = _INSTEAD_OF_RESULT.get(
        name, f"Each cause has its own, as in fitters_[{{cause}}].{name}."
    )
    raise NoMeaning(f"CompetingRisksFitter has no {name}. {advice.format(cause=show(cause))}")
