"""The warning of sampling weights that are read as counts."""

from collections.abc import Iterator

from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.messages import show


def fractional_counts(fit: FitInputs) -> Iterator[str]:
    """Find counts that are not whole numbers."""
    if fit.rows.weights is not None and (fit.counts % 1 != 0).any():
        yield (
            f"Column {show(fit.schema.roles.weights_col)} holds "
            "weights that are not whole numbers, but they are read as counts. "
            "For sampling or propensity weights, use robust=True."
        )
