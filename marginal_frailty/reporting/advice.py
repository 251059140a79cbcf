"""What the model checks found, in plain words."""

import pandas as pd

from marginal_frailty.messages import listing
from marginal_frailty.reporting.render import format_table, table_as_ascii, wrap

_OTHER_MARGINS = {
    "odds": "An odds ratio that moves steadily away from 1 suggests proportional hazards: try "
    "margins='hazards'",
    "hazard": "A hazard ratio that fades towards 1 suggests proportional odds: try margins='odds'",
}


def on_drift(tests: pd.DataFrame, quantity: str, threshold: float, *, advice: bool) -> str:
    """Report the tests of each covariate and, in the last row, of all."""
    failed = tests.index[:-1][tests["p"].to_numpy()[:-1] < threshold]
    article = "a" if quantity == "hazard" else "an"
    lines = [f"No sign that {article} {quantity} ratio changes with time, at p < {threshold:g}."]
    if len(failed) or tests["p"].iloc[-1] < threshold:
        who = listing(failed) if len(failed) else "the covariates taken together"
        lines = [f"The {quantity} ratio of {who} changes with time, at p < {threshold:g}."]
        if advice:
            lines.append(
                "The fitted value is then an average over follow-up. Put a covariate with few "
                "values in strata=. For a continuous one, first try a spline, such as "
                "formula='bs(x, df=4)', since a wrong shape can look like drift. "
                f"{_OTHER_MARGINS.get(quantity, 'Try other margins')}, and compare AIC_partial_. "
                "In a large study a small drift is significant: judge its size with "
                "show_plots=True."
            )
    if tests["p"].isna().any():
        lines.append("A test shown as a dash needs more clusters than these data have.")
    title = f"Proportional {quantity.removesuffix('s')}s"
    return _section(f"{title}: robust score tests of a drift with time", tests, lines)


def on_dependence(comparison: pd.DataFrame, threshold: float, *, at_cap: bool, advice: bool) -> str:
    """Report the comparison with the independence fit."""
    differ = comparison.index[comparison["p"].to_numpy() < threshold]
    lines = [f"No sign that the dependence model moves a coefficient, at p < {threshold:g}."]
    if len(differ):
        lines = [f"The two fits disagree on {listing(differ)}, at p < {threshold:g}."]
        if advice:
            cause = (
                "rho is at 1, so the dependence probably exceeds the model's cap (Kendall's tau "
                "1/3), which biases the coefficients."
                if at_cap
                else "The correlation structure may be wrong, or a covariate may act differently "
                "between clusters than within them."
            )
            lines.append(
                f"{cause} Report the fit with corr='independence' or frailty='gamma', "
                "whose coefficients allow for that."
            )
    elif at_cap and advice:
        lines.append(
            "rho is at its cap of 1. With few events this test is weak, so report both fits if "
            "they differ by enough to matter."
        )
    return _section("Dependence: the fit beside one with corr='independence'", comparison, lines)


def _section(title: str, table: pd.DataFrame, lines: list[str]) -> str:
    return "\n\n".join([title, table_as_ascii(format_table(table, 3)), wrap(" ".join(lines))])
