"""What the plots of a ratio share: the column that varies, its reference, and what is held."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data.frames import is_frame
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.data.schema import subject_frame
from marginal_frailty.data.variables import Variable
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import show, suggestion, warn
from marginal_frailty.results.display import drawing
from marginal_frailty.results.method_arguments import require_covariate
from marginal_frailty.results.summary.tables import percent


def read_variable(model: FittedModel, covariate: Hashable) -> Variable:
    """Return the column of the model that is to vary."""
    design = model.schema.design
    if not isinstance(covariate, Hashable):
        raise TypeError(f"covariate must name one column, not a {type(covariate).__name__}.")
    if covariate in model.schema.roles.strata:
        raise ValueError(
            f"Column {show(covariate)} holds the strata. Each has its own baseline, so there is no "
            "ratio between them. Compare their curves with standardize."
        )
    require_covariate(covariate, [*design.typical])
    return next(each for each in design.variables if each.name == covariate)


def words(value: Any) -> str:
    """Write a column's value for a label."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def read_reference(model: FittedModel, covariate: Hashable, reference: Any) -> dict[Hashable, Any]:
    """Return the values that the reference gives to columns of the model."""
    known = model.schema.design.typical
    if isinstance(reference, Mapping):
        for name in reference:
            if name not in known and name not in model.schema.roles.strata:
                raise ValueError(
                    f"reference holds {show(name)}, which is not a column of the model. "
                    f"{suggestion(name, known)}"
                )
        rows = [reference]
    elif is_frame(reference) or isinstance(reference, pd.Series):
        rows = subject_frame(reference).to_dict("records")
    else:
        rows = [{covariate: value} for value in as_list(reference)]
    if len(rows) != 1 or covariate not in rows[0]:
        raise ValueError(f"reference must be one value of {show(covariate)}, or one row with it.")
    return {name: value for name, value in rows[0].items() if name in known}


def held_values(model: FittedModel, covariate: Hashable, base: dict[Hashable, Any]) -> str:
    """Say at which values the ratio is taken, of the columns with which this one interacts."""
    terms = model.schema.design.terms
    held = [x for term in terms if covariate in term.columns for x in term.columns]
    fixed = [f"{x}={words(base[x])}" for x in dict.fromkeys(held) if x != covariate]
    return f"at {', '.join(fixed)}" * bool(fixed)


def drawable(table: pd.DataFrame, alpha: float) -> Floats:
    """Return the ratios in a table of contrasts, and below them the ends of their intervals."""
    if not np.isfinite(table["se(coef)"]).all():
        warn(
            "Some of these ratios are drawn without intervals: one cluster alone decides them, or "
            "their coefficients are infinite or set to zero by the lasso."
        )
    level = percent(alpha)
    ratios = table[["exp(coef)", f"exp(coef) lower {level}", f"exp(coef) upper {level}"]]
    return drawing.drawable_ratios(ratios.to_numpy()).T
