"""Interpolation of a smooth function on [-1, 1] from its values at Chebyshev nodes."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from marginal_frailty.arrays import Floats


class Chebyshev:
    """The polynomial through some number of nodes. The caller states the error for its function."""

    def __init__(self, count: int) -> None:
        self.nodes = chebyshev.chebpts1(count)
        self.to_series = np.linalg.inv(chebyshev.chebvander(self.nodes, count - 1))

    def interpolate(self, places: Floats, values: Floats) -> Floats:
        """Return the value at each place, from those at the nodes: (nodes, places or 1)."""
        return np.asarray(chebyshev.chebval(places, self.to_series @ values, tensor=False))

    def weights(self, places: Floats, sums: Callable[[Floats], Floats]) -> Floats:
        """Return (k, nodes) weights that stand for k weighted ``sums`` of values at the places."""
        moments = []
        before, term, twice = places, np.ones(len(places)), 2.0 * places
        for _ in self.nodes:
            moments.append(sums(term))
            before, term = term, twice * term - before
        return np.asarray(np.transpose(moments) @ self.to_series)
