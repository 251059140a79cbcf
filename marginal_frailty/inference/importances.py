"""Tracing coefficients back to the columns that they came from."""

from collections.abc import Hashable, Sequence

import numpy as np

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.data.design import Design
from marginal_frailty.estimation.fitted.fitted_model import FittedModel


def sources(design: Design, columns: list[Hashable]) -> Bools:
    """Mark, as (coefficients, columns), which columns each coefficient is made from."""
    position = {label: index for index, label in enumerate(columns)}
    marked = np.zeros((len(design.names), len(columns)), dtype=bool)
    for term in design.terms:
        for column in position.keys() & term.columns:
            marked[term.coefficients, position[column]] = True
    return marked


def lines_up(design: Design, columns: list[Hashable]) -> bool:
    """Tell whether each coefficient comes from the column at its own position, and no other."""
    marked = sources(design, columns)
    return len(marked) <= len(columns) and np.array_equal(marked, np.eye(*marked.shape))


def importances(
    models: Sequence[FittedModel], columns: list[Hashable], kept: Sequence[Hashable] = ()
) -> Floats:
    """Return the norm of each column's coefficients. Those ``kept``, or with a role, go on top."""
    values: Floats = np.sqrt(sum(x.coef**2 @ sources(x.schema.design, columns) for x in models))
    named = [*kept]
    for schema in (model.schema for model in models):
        roles = schema.roles
        named += [roles.cluster_col, roles.entry_col, roles.weights_col, *roles.structure]
        named += [*roles.strata, *roles.censoring_strata, *schema.design.offset_columns]
    needed = [label in named for label in columns]
    # Were a selector to drop the clusters, the next column would take their position. Infinity
    # would spoil a threshold such as the mean.
    values[needed] = 1.001 * values.max() or 1.0
    return values
