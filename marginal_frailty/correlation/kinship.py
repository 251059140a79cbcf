"""Correlation in proportion to genetic relatedness."""

from collections.abc import Hashable
from typing import Self

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.correlation.pedigree import kinship_coefficients, read_pedigree
from marginal_frailty.correlation.precision import Relatives
from marginal_frailty.correlation.protocol import PairRule, Structure
from marginal_frailty.data.columns import refuse
from marginal_frailty.data.frames import as_frame
from marginal_frailty.messages import listing, show

_ROUND_OFF = 1e-8


class Kinship(Structure):
    """Correlation ``rho * relatedness``: rho for identical twins, half of it for siblings.

    Relatives in different clusters are taken as independent, so put each whole family in one.
    As the ``kinship`` of `MixedEffectsFitter`, it correlates people's normal intercepts by their
    relatedness, and needs no clusters.

    Parameters
    ----------
    id_col : hashable
        The column of the data that identifies each person.
    matrix : DataFrame
        Symmetric, with the ids as both index and columns. It is rescaled to a diagonal of 1, so
        kinship coefficients and relatedness give the same fit.

    See Also
    --------
    Kinship.from_pedigree
    """

    def __init__(self, id_col: Hashable, matrix: pd.DataFrame) -> None:
        self.columns = [id_col]
        self._relatedness: Floats | None = _read_matrix(matrix)
        self._ids = matrix.index.to_numpy(copy=True)
        self._genomes: Ints = np.arange(len(matrix))
        self._parents: Ints = np.empty((2, 0), dtype=np.intp)

    @classmethod
    def from_pedigree(
        cls,
        pedigree: pd.DataFrame,
        id_col: Hashable = "id",
        father_col: Hashable = "father",
        mother_col: Hashable = "mother",
        *,
        twin_col: Hashable | None = None,
    ) -> Self:
        """Work out relatedness from parentage, without a matrix of everyone.

        Parameters
        ----------
        pedigree : DataFrame
            A row per person, including parents who are not in the data.
        id_col : hashable, default "id"
            The column of ids, in the pedigree and in the data. Ids are unique across families.
        father_col, mother_col : hashable
            The parents' ids: missing or 0 where unknown.
        twin_col : hashable, optional
            A label shared by identical twins: missing or 0 for everyone else.

        Returns
        -------
        Kinship
        """
        table = as_frame(pedigree, "pedigree")
        ids, genomes, parents = read_pedigree(table, id_col, father_col, mother_col, twin_col)
        self = cls.__new__(cls)
        self.columns, self._relatedness = [id_col], None
        self._ids, self._genomes, self._parents = ids.to_numpy(copy=True), genomes, parents
        return self

    def _genomes_of(self, column: pd.Series) -> Ints:
        person = pd.Index(self._ids).get_indexer(pd.Index(column.to_numpy()))
        if (unknown := person < 0).any():
            source = "pedigree" if self._relatedness is None else "relatedness matrix"
            raise ValueError(
                f"Column {show(column.name)} has {unknown.sum()} id(s) unknown to the {source}, "
                f"such as {listing(column[unknown], 3)}."
            )
        return np.asarray(self._genomes[person])

    def describe_pairs(self, members: pd.DataFrame, first: Ints, second: Ints) -> PairRule:
        """Use relatedness as the factor."""
        genome = self._genomes_of(members[self.columns[0]])
        if self._relatedness is not None:
            return PairRule(["kinship"], factor=self._relatedness[genome[first], genome[second]])
        own = kinship_coefficients(self._parents, genome, genome)
        shared = kinship_coefficients(self._parents, genome[first], genome[second])
        return PairRule(["kinship"], factor=shared / np.sqrt(own[first] * own[second]))


def relatives_in(kinship: Kinship, ids: pd.Index) -> Relatives:
    """Return the joint distribution of some people's normal effects."""
    genomes = kinship._genomes_of(pd.Series(ids, name=kinship.columns[0]))
    if kinship._relatedness is None:
        return Relatives.of_pedigree(kinship._parents, genomes)
    return Relatives.of_matrix(kinship._relatedness[np.ix_(genomes, genomes)])


def _read_matrix(matrix: pd.DataFrame) -> Floats:
    if not isinstance(matrix, pd.DataFrame):
        raise TypeError("matrix must be a DataFrame, with the ids as its index and its columns.")
    for labels in (matrix.index, matrix.columns):
        if not labels.is_unique:
            refuse(labels.to_series(name="id"), labels.duplicated(), "repeated id(s) in the matrix")
    if len(lone := matrix.index.symmetric_difference(matrix.columns, sort=False)):
        raise ValueError(
            f"The matrix needs the same ids as rows and as columns, but {listing(lone, 3)} "
            "appear on one side only."
        )
    ids = matrix.index
    values = matrix[ids].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=np.float64)

    def require(good: Bools, fault: str) -> None:
        if not good.all():
            row, column = np.argwhere(~good)[0]
            raise ValueError(
                f"The matrix {fault}: entry ({listing(ids[[row, column]])}) is "
                f"{show(matrix.loc[ids[row], ids[column]])}, and entry "
                f"({listing(ids[[column, row]])}) is {show(matrix.loc[ids[column], ids[row]])}."
            )

    require(np.isfinite(values), "has a missing, infinite or non-numeric entry")
    require(np.abs(values - values.T) <= _ROUND_OFF, "is not symmetric")
    require((values > 0) | ~np.eye(len(ids), dtype=bool), "needs a positive diagonal")
    require(values >= 0, "has a negative entry")
    scale = np.sqrt(np.diag(values))
    values = (values + values.T) / (2.0 * np.outer(scale, scale))
    require(values <= 1.0 + _ROUND_OFF, "makes two people more related than each is to itself")
    return np.asarray(np.minimum(values, 1.0))
