"""Relatives' effects through the inverse of their covariance, which is sparse in a pedigree."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.correlation.pedigree import kinship_coefficients

# Identical twins make a matrix singular. This much variance of their own changes no result.
_LEAST_EIGENVALUE = 1e-6
_ROUNDING = 1e-3  # of a matrix that was written out with a few decimals, for each member


def symmetric_lu(matrix: sparse.csr_array) -> SuperLU:
    """Factorise a positive definite matrix without pivoting, so that U is a diagonal times L'."""
    own = sparse.csc_array(matrix)
    own.indices, own.indptr = own.indices.astype(np.intc), own.indptr.astype(np.intc)
    return splu(own, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


@dataclass(frozen=True)
class Relatives:
    """Each person's effect is a multiple of one of some jointly normal variables."""

    precision: sparse.csr_array  # of the variables, among which may be unseen ancestors
    variable: Ints  # (people,)
    scale: Floats  # (people,) which gives each effect the variance 1

    @classmethod
    def unrelated(cls, count: int) -> "Relatives":
        return cls(sparse.csr_array(sparse.identity(count)), np.arange(count), np.ones(count))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw so many independent sets of everyone's effects, as (people, count)."""
        factor = symmetric_lu(self.precision)
        noise = rng.standard_normal((self.precision.shape[0], count))
        # This has the precision as its covariance, so the solve gives it the inverse.
        right = (factor.L @ (np.sqrt(factor.U.diagonal())[:, None] * noise))[factor.perm_r]
        return np.asarray(factor.solve(right)[self.variable] * self.scale[:, None])

    @classmethod
    def of_pedigree(cls, parents: Ints, genomes: Ints) -> "Relatives":
        """Use that an effect is the mean of its parents', plus a part of its own (Henderson)."""
        needed, latest = np.zeros(parents.shape[1], dtype=bool), np.unique(genomes)
        while len(latest):
            needed[latest] = True
            latest = np.unique(parents[:, latest])
            latest = latest[(latest >= 0) & ~needed[latest]]
        kept, number = np.flatnonzero(needed), np.append(np.cumsum(needed) - 1, -1)
        variance = np.append(2.0 * kinship_coefficients(parents, kept, kept), 0.0)
        own_parents, size = number[parents[:, kept]], len(kept)
        of_its_own = 1.0 - variance[own_parents].sum(axis=0) / 4.0
        known = own_parents >= 0
        places = np.nonzero(known)[1], own_parents[known]
        inherited = sparse.csr_array((np.full(known.sum(), 0.5), places), (size, size))
        root = sparse.diags(of_its_own**-0.5) @ (sparse.identity(size) - inherited)
        variable = number[genomes]
        return cls(sparse.csr_array(root.T @ root), variable, variance[variable] ** -0.5)

    @classmethod
    def of_matrix(cls, relatedness: Floats) -> "Relatives":
        """Invert a matrix one family at a time."""
        families = rows_by_group(connected_components(sparse.csr_array(relatedness))[1])
        inverses = []
        for members in families:
            values, axes = np.linalg.eigh(relatedness[np.ix_(members, members)])
            if values[0] < -_ROUNDING * np.sqrt(len(members)):
                raise ValueError(
                    "The matrix of kinship is no covariance: it has the negative eigenvalue "
                    f"{values[0]:.3g}, as when small entries were set to 0. Give all the entries, "
                    "or use Kinship.from_pedigree."
                )
            inverse = (axes / np.maximum(values, _LEAST_EIGENVALUE)) @ axes.T
            inverses.append(sparse.coo_array(np.where(np.abs(inverse) > 1e-12, inverse, 0.0)))
        variable = np.argsort(np.concatenate(families))
        return cls(sparse.csr_array(sparse.block_diag(inverses)), variable, np.ones(len(variable)))
