"""What the printed summary of pooled fits holds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.estimation.fitted.dependence_intervals import rho_errors, variance_error
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.results.display import render
from marginal_frailty.results.pooling.pooled_coefficients import MISSING_INFORMATION
from marginal_frailty.results.pooling.pooled_dependence import with_mean_dependence
from marginal_frailty.results.summary import printing, wording

ON_POOLING = (
    "The fits are pooled by Rubin's rules, with t intervals on df degrees of freedom. The missing "
    "information is the share that is lost through the missing values."
)


def header(facts: Sequence[wording.Facts], further: dict[str, Any]) -> wording.Facts:
    """Merge the fits' facts. Only a smooth baseline's knots may differ between them."""
    own = [dict(each) for each in facts]
    merged = [(name, " or ".join(dict.fromkeys(each[name] for each in own))) for name in own[0]]
    merged.append(("number of imputations", str(len(facts))))
    return merged + [(name, str(value)) for name, value in further.items()]


def texts(
    summary: pd.DataFrame, dependence: Sequence[pd.DataFrame], columns: Any, decimals: int
) -> list[pd.DataFrame]:
    """Turn the tables into text. The usual columns include the missing information."""
    text = printing.format_coefficients(printing.choose_columns(summary, columns), decimals)
    if columns is None:
        shares = summary[MISSING_INFORMATION]
        text[MISSING_INFORMATION] = [render.format_fixed(x, decimals) for x in shares]
        text = text if render.fits(text) else text.drop(columns="z", errors="ignore")
    others = [render.format_estimates(table, decimals, spare="se(rho)") for table in dependence]
    return [table for table in [text, *others] if len(table)]


def notes(models: Sequence[FittedModel], *, dependence: bool) -> list[str]:
    """Say why an estimate has no error, and how to read the tables of the ``dependence``."""
    found = [wording.on_coefficients(model) for model in models]
    lines = []
    for line in dict.fromkeys(line for own in found for line in own):
        count = sum(line in own for own in found)
        lines.append(line if count == len(models) else f"In {count} of the imputations: {line}")
    mean = with_mean_dependence(models)
    if dependence:
        lines += _on_bounds(models)
    if not mean.at_cap and (count := sum(model.at_cap for model in models)):
        lines.append(
            f"In {count} of the imputations rho is at the cap of exponential frailties. "
            f"{mean.beyond_cap}"
        )
    return lines + wording.on_model(mean, None)


def _on_bounds(models: Sequence[FittedModel]) -> list[str]:
    settings, word = models[0].settings, models[0].frailty.parameter_word
    counts = {
        "rho": sum(np.isnan(rho_errors(x)).any() for x in models) * (settings.rho is None),
        f"The {word}": sum(np.isnan(variance_error(x)) for x in models)
        * settings.estimates_variance,
    }
    return [
        f"{name} is on a bound in {count} of the {len(models)} imputations, so it has no pooled "
        "standard error. Those fits count in the mean, and their own confidence limits in the "
        "interval."
        for name, count in counts.items()
        if count
    ]
