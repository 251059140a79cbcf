"""A subject's scaled baseline u, as a sum over its start-stop rows: equation (26)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.data.observations import Observations


@dataclass(frozen=True)
class SubjectTotals:
    """A linear map from the rows' ``Lambda exp(z'beta)`` to the subjects' u, at each point in time.

    Before a late entry, a subject's covariates are taken to be those of its first row. With `tt`
    that time has pieces of its own, which add to u at the entry too.
    """

    matrix: coo_array
    rows: tuple[int, int]  # (k, n)
    subjects: tuple[int, int]

    @classmethod
    def of(
        cls, observations: Observations, order: Ints, events: Bools, *, bracketed: bool
    ) -> "SubjectTotals":
        """Map the rows, in the user's order, to the subjects in this ``order``."""
        n, m = observations.n_rows, len(order)
        place = np.empty(m, dtype=np.intp)
        place[order] = np.arange(m)
        owner = place[observations.row_subject]
        first, last = observations.first_rows, observations.last_rows
        earlier, later = (np.delete(np.arange(n), ends) for ends in (last, first))
        entry = 1 + bracketed
        # Each part is the subject's point, the rows' point, those rows, and a sign.
        parts: list[tuple[int, int, Ints, float]] = [
            (0, 0, np.arange(n), 1.0),
            (0, entry, later, -1.0),
        ]
        if bracketed:
            fails = events[last][observations.row_subject]
            parts += [(1, 0, earlier[fails[earlier]], 1.0), (1, 1, last[events[last]], 1.0)]
            parts += [(1, entry, later[fails[later]], -1.0)]
        if late := observations.subjects.truncated:
            past = np.flatnonzero(~observations.observed)
            parts += [(entry, entry, first, 1.0), (entry, 0, past, 1.0), (entry, entry, past, -1.0)]
        into = np.concatenate([target * m + owner[rows] for target, _, rows, _ in parts])
        out_of = np.concatenate([source * n + rows for _, source, rows, _ in parts])
        signs = np.concatenate([np.full(len(rows), sign) for *_, rows, sign in parts])
        k, own_k = entry + observations.truncated, entry + late
        return cls(coo_array((signs, (into, out_of)), (own_k * m, k * n)), (k, n), (own_k, m))

    @cached_property
    def _transposed(self) -> coo_array:
        return self.matrix.T

    def total(self, values: Floats) -> Floats:
        """Apply the map."""
        return np.asarray((self.matrix @ values.ravel()).reshape(self.subjects))

    def spread(self, values: Floats) -> Floats:
        """Apply its transpose."""
        return np.asarray((self._transposed @ values.ravel()).reshape(self.rows))

    def at(self, by_row: Floats) -> "ScaledBaselines":
        u = self.total(by_row)
        np.maximum(u, 0.0, out=u)
        return ScaledBaselines(
            self, by_row, u, np.divide(1.0, u, out=np.zeros(u.shape), where=u > 0)
        )


@dataclass(frozen=True)
class ScaledBaselines:
    """The subjects' u at given parameters, and its Jacobian on the log scale."""

    totals: SubjectTotals
    by_row: Floats
    u: Floats
    inverse: Floats

    def push(self, change: Floats) -> Floats:
        """Multiply by the Jacobian: from a change of the rows' logs to one of ``log u``."""
        result = self.totals.total(self.by_row * change)
        result *= self.inverse
        return result

    def pull(self, slopes: Floats) -> Floats:
        """Multiply by the Jacobian's transpose: from slopes in ``log u`` to those by row."""
        result = self.totals.spread(slopes * self.inverse)
        result *= self.by_row
        return result
