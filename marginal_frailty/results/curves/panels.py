"""Smooth functions of the linear predictor, for many subjects from a few values of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from marginal_frailty.arrays import Floats, Ints, rows_by_group

# Survival is analytic in the linear predictor. On panels this wide, so many Chebyshev nodes
# reproduce it to round-off for odds, and to ten digits for hazards.
_WIDTH = 2.0
_NODES = chebyshev.chebpts1(18)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


@dataclass(frozen=True)
class Panel:
    """The subjects whose predictors lie close together."""

    rows: Ints
    place: Floats  # of each subject, in [-1, 1]
    ratios: Floats  # exp(predictor) at the nodes

    def gather(self, weights: Floats) -> Floats:
        """Move (k, subjects) ``weights`` onto the nodes, keeping sums of smooth functions."""
        moments = np.empty((len(weights), len(_NODES)))
        before, term, twice = self.place, np.ones(len(self.place)), 2.0 * self.place
        for degree in range(len(_NODES)):
            moments[:, degree] = weights @ term
            before, term = term, twice * term - before
        return np.asarray(moments @ _TO_SERIES)

    def interpolate(self, values: Floats) -> Floats:
        """Return each subject's value, from those at the nodes: (nodes, subjects or 1)."""
        return np.asarray(chebyshev.chebval(self.place, _TO_SERIES @ values, tensor=False))


def panels(predictor: Floats) -> Iterator[Panel]:
    """Split subjects by their linear predictor."""
    number, place = np.divmod(predictor, _WIDTH)
    for rows in rows_by_group(number.astype(np.int16)):
        ratios = np.exp(_WIDTH * (number[rows[0]] + (_NODES + 1.0) / 2.0))
        yield Panel(rows, 2.0 * place[rows] / _WIDTH - 1.0, ratios)
