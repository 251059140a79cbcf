"""Solves, determinants and chosen entries of the inverse of a positive definite matrix."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from marginal_frailty.arrays import Floats, Ints, offsets, rows_by_group
from marginal_frailty.correlation.precision import symmetric_lu

ALWAYS_DENSE = 200
_MOST_DENSE, _DENSE_SHARE = 6_000, 0.02
_MOST_PROBES, _CELLS = 2_048, 2**22


class Factor(ABC):
    """A matrix, ready for solves. One that is not positive definite raises ``LinAlgError``."""

    log_det: float

    @abstractmethod
    def solve(self, right: Floats) -> Floats:
        """Multiply a vector, or some columns, by the inverse."""

    @abstractmethod
    def inverse_at(self, rows: Ints, columns: Ints) -> Floats:
        """Return some entries of the inverse."""


class _Dense(Factor):
    def __init__(self, matrix: Floats) -> None:
        self._lower = linalg.cholesky(matrix, lower=True, check_finite=False)
        self.log_det = 2.0 * float(np.log(self._lower.diagonal()).sum())

    def solve(self, right: Floats) -> Floats:
        if not right.size:
            return right
        return np.asarray(linalg.cho_solve((self._lower, True), right, check_finite=False))

    @cached_property
    def _inverse(self) -> Floats:
        return self.solve(np.eye(len(self._lower)))

    def inverse_at(self, rows: Ints, columns: Ints) -> Floats:
        return self._inverse[rows, columns]


class _Sparse(Factor):
    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        try:
            self._lu = symmetric_lu(matrix)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        if not ((pivots := self._lu.U.diagonal()) > 0).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self.log_det = float(np.log(pivots).sum())

    def solve(self, right: Floats) -> Floats:
        return np.asarray(self._lu.solve(right)) if right.size else right

    def inverse_at(self, rows: Ints, columns: Ints) -> Floats:
        """Let each solve serve one column from every connected part of the matrix.

        In a part with more columns than there are solves, several share one, with random signs.
        Their entries then carry a little noise from each other.
        """
        part = connected_components(self._matrix, directed=False)[1]
        order, size = np.argsort(part, kind="stable"), len(part)
        rank = np.empty(size, dtype=np.intp)
        rank[order] = np.arange(size) - offsets(np.bincount(part))[part[order]]
        probe, sign = rank % _MOST_PROBES, np.random.default_rng(0).choice([-1.0, 1.0], size)
        width = min(max(_CELLS // size, 1), int(probe.max()) + 1)
        found, batch = np.empty(len(rows)), probe // width
        for wanted in rows_by_group(batch[columns]):
            own = np.flatnonzero(batch == batch[columns[wanted[0]]])
            right = np.zeros((size, width), order="F")
            right[own, probe[own] % width] = sign[own]
            found[wanted] = self.solve(right)[rows[wanted], probe[columns[wanted]] % width]
        return np.asarray(found * sign[columns] * (part[rows] == part[columns]))


class LessLowRank(Factor):
    """``S - U U'``, by Woodbury's identity."""

    def __init__(self, whole: Factor, columns: Floats) -> None:
        self._whole, solved = whole, whole.solve(columns)
        self._core = _Dense(np.eye(columns.shape[1]) - columns.T @ solved)
        self._solved, self.log_det = solved, whole.log_det + self._core.log_det

    def solve(self, right: Floats) -> Floats:
        return self._whole.solve(right) + self._solved @ self._core.solve(self._solved.T @ right)

    def inverse_at(self, rows: Ints, columns: Ints) -> Floats:
        found, weighted = self._whole.inverse_at(rows, columns), self._core.solve(self._solved.T)
        for left, right in zip(self._solved.T, weighted, strict=True):
            found += left[rows] * right[columns]
        return found


def factorise(matrix: Floats | sparse.csr_array) -> Factor:
    """Factorise a symmetric matrix, as a dense one if it is small or well filled."""
    if isinstance(matrix, np.ndarray):
        return _Dense(np.asarray(matrix))
    size = matrix.shape[0]
    if size <= ALWAYS_DENSE or (size <= _MOST_DENSE and matrix.nnz > _DENSE_SHARE * size**2):
        return _Dense(matrix.toarray())
    return _Sparse(matrix)
