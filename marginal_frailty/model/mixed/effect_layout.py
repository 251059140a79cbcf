"""Where the random effects stand in one vector, and how their covariances enter.

The random part of the predictor is ``Z L v``, as in lme4. Z is sparse, L repeats each grouping's
root of its covariance, and v has variance 1. A standard deviation of 0 is then an ordinary point.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from marginal_frailty.arrays import Floats, Ints, offsets
from marginal_frailty.correlation.precision import Relatives
from marginal_frailty.data.groupings import Memberships
from marginal_frailty.model.mixed.sparse_factor import factorise

Matrix: TypeAlias = Floats | sparse.csr_array
# Up to this size, the overhead of a sparse product exceeds the work of a dense one.
_TINY = 100

Roots = list[Floats]  # for each grouping, a square matrix L whose L L' is the covariance


@dataclass(frozen=True)
class EffectLayout:
    """The effects go by grouping, then by level, and then by intercept and slope."""

    relatives: list[Relatives]  # by grouping
    # By grouping, (k, k): standardised values are its transpose times the user's, so the user's
    # effects are it times the standardised ones.
    bases: list[Floats]

    @cached_property
    def bounds(self) -> Ints:
        """Each grouping's first effect, and then the number of all."""
        pairs = zip(self.relatives, self.bases, strict=True)
        return offsets(np.array([x.precision.shape[0] * len(basis) for x, basis in pairs]))

    @property
    def size(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def precision(self) -> Matrix:
        """That of v."""
        pairs = zip(self.relatives, self.bases, strict=True)
        parts = [sparse.kron(x.precision, sparse.identity(len(basis)), "csr") for x, basis in pairs]
        whole = sparse.csr_array(sparse.block_diag(parts))
        return whole.toarray() if self.size <= _TINY else whole

    @cached_property
    def log_det_precision(self) -> float:
        return factorise(self.precision).log_det

    def places(self, grouping: int, level: Ints) -> Ints:
        """Return where the effects of some levels stand, as (levels, k)."""
        k, variable = len(self.bases[grouping]), self.relatives[grouping].variable[level]
        return np.asarray(self.bounds[grouping] + k * variable[:, None] + np.arange(k))

    def design(self, rows: Sequence[Memberships]) -> sparse.csr_array:
        """Return Z, whose rows all have the same number of entries. A new level has zeros."""
        places, values = [], []
        for grouping, own in enumerate(rows):
            scale = self.relatives[grouping].scale[own.level] * (own.level >= 0)
            places.append(self.places(grouping, own.level))
            values.append(own.values.T @ self.bases[grouping] * scale[:, None])
        columns, data = np.hstack(places), np.hstack(values)
        starts = np.arange(0, data.size + 1, data.shape[1])
        return sparse.csr_array((data.ravel(), columns.ravel(), starts), (len(data), self.size))

    @cached_property
    def _pattern(self) -> tuple[Ints, Ints]:
        widths = np.repeat([len(basis) for basis in self.bases], np.diff(self.bounds))
        within = (np.arange(self.size) - np.repeat(self.bounds[:-1], np.diff(self.bounds))) % widths
        starts = offsets(widths)
        first = np.repeat(np.arange(self.size) - within - starts[:-1], widths)
        return first + np.arange(starts[-1]), starts

    def loadings(self, roots: Roots) -> Matrix:
        """Return L, from the roots of the standardised covariances."""
        counts = [each.precision.shape[0] for each in self.relatives]
        data = np.concatenate([np.tile(x.ravel(), n) for x, n in zip(roots, counts, strict=True)])
        whole = sparse.csr_array((data, *self._pattern), (self.size, self.size))
        return whole.toarray() if self.size <= _TINY else whole

    def by_level(self, roots: Roots, v: Floats) -> list[Floats]:
        """Return each grouping's effects in the user's units, as (levels, k)."""
        found = []
        for grouping, (own, basis) in enumerate(zip(self.relatives, self.bases, strict=True)):
            unit = v[self.places(grouping, np.arange(len(own.variable)))] * own.scale[:, None]
            found.append(unit @ (basis @ roots[grouping]).T)
        return found


def standardising_basis(values: Floats, blocks: list[list[int]]) -> Floats:
    """Return the basis in which each block's values are uncorrelated, with a mean square of 1.

    A block's covariance is free, so the model is the same in any units and from any origin.
    Outliers are drawn in first. They would set a scale at which the search finds only a false peak.
    """
    low, high = np.quantile(values, [0.1, 0.9], axis=1, keepdims=True)
    reach = np.where(high > low, 10.0 * (high - low), np.inf)
    values = np.clip(values, low - reach, high + reach)
    basis = np.zeros((len(values), len(values)))
    for block in blocks:
        size = np.abs(values[block]).max(axis=1)
        upper = np.linalg.qr(values[block].T / size / np.sqrt(values.shape[1]))[1]
        upper *= np.sign(upper.diagonal())[:, None]
        basis[np.ix_(block, block)] = np.linalg.inv(upper) / size[:, None]
    return basis
