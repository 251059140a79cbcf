"""Smooth functions of the linear predictor, for many subjects from a few values of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.model.chebyshev_nodes import Chebyshev

# Survival is analytic in the linear predictor. On panels this wide, so many Chebyshev nodes
# reproduce it to round-off for odds, and to ten digits for hazards.
_WIDTH = 2.0
_CHEBYSHEV = Chebyshev(18)


@dataclass(frozen=True)
class Panel:
    """The subjects whose predictors lie close together."""

    rows: Ints
    place: Floats  # of each subject, in [-1, 1]
    ratios: Floats  # exp(predictor) at the nodes

    def gather(self, weights: Floats) -> Floats:
        """Move (k, subjects) ``weights`` onto the nodes, keeping sums of smooth functions."""
        return _CHEBYSHEV.weights(self.place, lambda values: weights @ values)

    def interpolate(self, values: Floats) -> Floats:
        """Return each subject's value, from those at the nodes: (nodes, subjects or 1)."""
        return _CHEBYSHEV.interpolate(self.place, values)


def panels(predictor: Floats) -> Iterator[Panel]:
    """Split subjects by their linear predictor."""
    number, place = np.divmod(predictor, _WIDTH)
    for rows in rows_by_group(number.astype(np.int16)):
        ratios = np.exp(_WIDTH * (number[rows[0]] + (_CHEBYSHEV.nodes + 1.0) / 2.0))
        yield Panel(rows, 2.0 * place[rows] / _WIDTH - 1.0, ratios)
