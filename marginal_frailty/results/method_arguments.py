"""Reading the arguments that many of the fitter's methods share."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.dummies import find_exclusive_dummies
from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.one_or_many import as_list, read_time_argument
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import listing, show, suggestion, warn
from marginal_frailty.results.curve_intervals.wald_intervals import default_times

_CELLS_OF_A_CURVE = 50_000  # about the memory that drawing one takes
_ALWAYS_ALLOWED = 100


def read_alpha(alpha: Any) -> float:
    """Check the level of intervals."""
    if not isinstance(alpha, float | np.floating) or not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, not {show(alpha)}.")
    return float(alpha)


def read_rows(model: FittedModel, df: Any, argument: str = "df") -> Observations:
    """Read rows with outcomes, as the fit read its own."""
    return model.schema.read(as_frame(df, argument))


def require_room(rows: int, columns: int, most_cells: float, advice: str = "") -> None:
    """Refuse a table of predictions that is too large."""
    if rows * columns > most_cells:
        raise ValueError(
            f"The result would have {rows:,} times by {columns:,} columns, about "
            f"{rows * columns * 8e-9:.1f} GB, over the limit of "
            f"{most_cells:,.0f} cells. Ask for fewer times or columns, or raise the fitter's "
            f"max_prediction_cells.{advice}"
        )


def require_clusters(model: FittedModel, purpose: str) -> Hashable:
    """Return the cluster column, or say that there must be one."""
    model.require_ordinary_hazard(purpose)
    name = model.schema.roles.cluster_col
    if name is None:
        raise ValueError(f"{purpose} needs a fit with a cluster_col.")
    return name


def choose_coefficients(model: FittedModel, columns: Any) -> Ints:
    """Return the positions of the named coefficients; a term or a column stands for its own."""
    names: list[Hashable] = model.schema.design.names
    chosen = list(range(len(names))) if columns is None else []
    for column in [columns] if isinstance(columns, tuple) else as_list(columns):
        if not (found := model.schema.design.coefficients_of(column)):
            raise ValueError(f"There is no coefficient {show(column)}. {suggestion(column, names)}")
        chosen += found
    if not chosen:
        raise ValueError("This needs at least one coefficient, and there is none.")
    return np.array(list(dict.fromkeys(chosen)))


def require_covariate(name: Hashable, known: list[Hashable]) -> None:
    """Refuse to vary a column that the model does not read."""
    if name not in known:
        raise ValueError(
            f"The model has no covariate {show(name)}, so changing it would change nothing. "
            f"{suggestion(name, known)}"
        )


def require_few_values(model: FittedModel, covariates: Any, values: Any, most_cells: float) -> None:
    """Refuse a whole column given as ``values``, each entry of which would get its own curve."""
    count = len({tuple(map(str, as_list(row))) for row in as_list(values)})
    rows = model.n_rows if model.observations is None else model.observations.n_rows
    if count > (most := max(most_cells // max(rows, _CELLS_OF_A_CURVE), _ALWAYS_ALLOWED)):
        raise ValueError(
            f"values has {count:,} different entries for column {listing(as_list(covariates))}, "
            f"over the limit of {most:,.0f} for this fit, and each would get its own curve. Pass a "
            "few chosen values, or raise the fitter's max_prediction_cells."
        )


def read_settings(
    model: FittedModel, covariates: Any, values: Any, others: Sequence[Hashable] = ()
) -> dict[str, dict[Hashable, Any]]:
    """Return the columns' values for each row of ``values``, by a label such as "trt=1"."""
    names = as_list(covariates)
    for name in names:
        require_covariate(name, [*model.schema.design.typical, *others])
    if not names or len(set(names)) < len(names):
        raise ValueError(f"covariates must name one or more different columns, not {names!r}.")
    rows = [as_list(row) for row in as_list(values)]
    if not rows or any(len(row) != len(names) for row in rows):
        raise ValueError(f"Each entry of values needs one value for each of {listing(names)}.")
    settings = [dict(zip(names, row, strict=True)) for row in rows]
    return {", ".join(f"{k}={v}" for k, v in each.items()): each for each in settings}


def warn_of_dummies(
    models: Sequence[FittedModel], settings: Collection[Mapping[Hashable, Any]]
) -> None:
    """Warn if a setting switches one dummy of a category on, and not the others off."""
    for name, *others in (group for model in models for group in _exclusive_dummies(model)):
        if any(
            each.get(name, 0) != 0 and any(each.get(other) != 0 for other in others)
            for each in settings
        ):
            warn(
                f"Column {show(name)} is never 1 together with {listing(others)}, as with the "
                "dummies of one category. Setting it without setting the others to 0 can give a "
                "subject two levels at once. Name all of them, with a row of values for each "
                "level, or fit the category as one column."
            )
            return


def _exclusive_dummies(model: FittedModel) -> list[list[Hashable]]:
    design, data = model.schema.design, model.observations
    if design.exclusive_dummies is not None or data is None:
        return design.exclusive_dummies or []
    # An older model shows them only where a column is its own covariate.
    coded = zip(design.names, data.covariates, strict=True)
    flags = {x: row for x, row in coded if np.isin(row, [0, 1]).all() and x in design.typical}
    return find_exclusive_dummies(flags)


def times_or_default(model: FittedModel, times: Any) -> Floats:
    """Read the ``times`` of a table, which are the model's own if none are given."""
    if times is None:
        return default_times(model)
    return read_time_argument("times", times, model.baseline.times)
