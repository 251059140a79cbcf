"""What the model checks found, in plain words."""

import re

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import listing
from marginal_frailty.results.assumptions.changing_effects import formula_with_changes
from marginal_frailty.results.display.render import format_table, table_as_ascii, wrap

_FEW_VALUES = 10
_CURVED = re.compile(r"\b(bs|cc|cr|cs|poly)\(")
_OTHER_MARGINS = {
    "odds": "An odds ratio that moves steadily away from 1 suggests proportional hazards: try "
    "margins='hazards'",
    "hazard": "A hazard ratio that fades towards 1 suggests proportional odds: try margins='odds'",
}


def findings(tests: pd.DataFrame, threshold: float) -> Bools:
    """Mark the rows in which either test of non-proportionality is below the threshold."""
    return np.asarray((tests.filter(["p", "km p"]) < threshold).any(axis=1))


def on_changing(names: pd.Index) -> str:
    """Say which coefficients the tests leave out."""
    return wrap(
        f"The tests of non-proportionality leave out {listing(names)}, which tt() already lets "
        "change with time."
    )


def on_proportionality(
    tests: pd.DataFrame, model: FittedModel, rows: Observations, threshold: float, *, advice: bool
) -> str:
    """Report the tests of each covariate and, in the last row, of all."""
    quantity, found, formula = model.margin.quantity, findings(tests, threshold), ""
    failed = tests.index[:-1][found[:-1]]
    article = "a" if quantity == "hazard" else "an"
    lines = [f"No sign that {article} {quantity} ratio changes with time, at p < {threshold:g}."]
    if found.any():
        who = listing(failed) if len(failed) else "the covariates taken together"
        lines = [f"The {quantity} ratio of {who} changes with time, at p < {threshold:g}."]
        if advice:
            suspects = failed if len(failed) else tests.index[:-1]
            formula = formula_with_changes(model, rows, suspects)
            lines += [
                "The fitted value is then an average over follow-up.",
                *_cures_for_changing_effects(model, rows.whole, suspects),
                "In a large study even a small change with time is significant: judge its size in "
                "the plots of show_plots=True.",
            ]
    if tests.isna().any(axis=None):
        lines.append("A test shown as a dash needs more clusters or events than these data have.")
    title, kind = f"Proportional {quantity.removesuffix('s')}s", "robust score tests"
    if "km p" in tests:
        kind = "score tests"
        like_r = "with a robust variance" if model.settings.robust else "as in R's cox.zph"
        lines.append(f"The columns marked km are those of time_transform='km', {like_r}.")
    section = _section(f"{title}: {kind} of non-proportionality", tests, lines)
    if not formula:
        return section
    em = ", and solver='auto'" * (model.settings.solver == "em")
    # On a line of its own and never wrapped, so that it can be copied.
    return f"{section}\n\nTo estimate the change, fit with this formula{em}:\n\n    {formula}"


def _cures_for_changing_effects(
    model: FittedModel, rows: Observations, names: pd.Index
) -> list[str]:
    """Return the remedies that this fit allows, and does not use already."""
    roles, few, straight, lines = model.schema.roles, False, False, []
    for name in names:
        values = rows.covariates[model.schema.design.names.index(name)]
        if _CURVED.search(str(name)):
            continue
        if len(np.unique(values)) > _FEW_VALUES:
            straight = True
        else:
            few |= (
                rows.start_stop is None
                or roles.counting
                or not rows.start_stop.varies(values).any()
            )
    if few:
        lines.append("Put a covariate with few values in strata=.")
    if straight:
        lines.append(
            "For a continuous covariate, first try a spline, such as formula='bs(x, df=4)', since "
            "a wrong shape can look like an effect that changes with time."
        )
    only_hazards = rows.repeats_events or (roles.counting and roles.id_col is None)
    if model.kind.takes_other_margins and not only_hazards:
        other = _OTHER_MARGINS.get(model.margin.quantity, "Try other margins")
        lines.append(f"{other}, and compare AIC_partial_.")
    return lines


def on_dependence(
    comparison: pd.DataFrame, model: FittedModel, threshold: float, *, advice: bool
) -> str:
    """Report the comparison with the independence fit."""
    differ = comparison.index[comparison["p"].to_numpy() < threshold]
    lines = [f"No sign that the dependence model moves a coefficient, at p < {threshold:g}."]
    if len(differ):
        lines = [f"The two fits disagree on {listing(differ)}, at p < {threshold:g}."]
        if advice:
            cause = (
                "The correlation structure may be wrong, or a covariate may act differently "
                "between clusters than within them."
            )
            if model.at_cap:
                cause = (
                    "rho is at 1, so the dependence probably exceeds the model's cap (Kendall's "
                    "tau 1/3), which biases the coefficients."
                )
            elif model.settings.rho is not None:
                cause = "rho is held fixed, and a wrong value biases the coefficients."
            lines.append(
                f"{cause} Report the fit with corr='independence' or frailty='gamma', "
                "whose coefficients allow for that."
            )
    elif model.at_cap and advice:
        lines.append(
            "rho is at its cap of 1. With few events this test is weak, so report both fits if "
            "they differ by enough to matter."
        )
    return _section("Dependence: the fit beside one with corr='independence'", comparison, lines)


def _section(title: str, table: pd.DataFrame, lines: list[str]) -> str:
    return "\n\n".join([title, table_as_ascii(format_table(table, 3)), wrap(" ".join(lines))])
