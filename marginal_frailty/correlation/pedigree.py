"""Checking a pedigree, and the kinship coefficients that follow from it."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.columns import refuse, require_present
from marginal_frailty.data.frames import get_column, is_blank
from marginal_frailty.messages import listing, show


def read_pedigree(
    pedigree: pd.DataFrame,
    id_col: Hashable,
    father_col: Hashable,
    mother_col: Hashable,
    twin_col: Hashable | None,
) -> tuple[pd.Index, Ints, Ints]:
    """Return the ids, each person's genome, and the (2, genomes) parents, -1 where unknown.

    Identical twins share a genome, and parents are numbered before their children.
    """
    id_column = get_column(pedigree, id_col, "id_col")
    require_present(id_column)
    ids = pd.Index(id_column.to_numpy())
    if not ids.is_unique:
        refuse(id_column, ids.duplicated(), "repeated id(s)", "A pedigree lists each person once.")
    parents = np.array(
        [
            _read_parent(get_column(pedigree, father_col, "father_col"), ids),
            _read_parent(get_column(pedigree, mother_col, "mother_col"), ids),
        ]
    )
    if len(both := np.intersect1d(parents[0], parents[1][parents[1] >= 0])):
        raise ValueError(
            f"Id {show(ids[both[0]])} is in both {show(father_col)} and {show(mother_col)}."
        )
    generation = _generations(parents, ids)
    genome = np.arange(len(ids))
    if twin_col is not None:
        twins = get_column(pedigree, twin_col, "twin_col")
        marked = np.flatnonzero(~is_blank(twins) & ~_is_zero(twins))
        _, heads, sets = np.unique(pd.factorize(twins.iloc[marked])[0], True, True)
        genome[marked] = marked[heads][sets]
        if (differ := (parents != parents[:, genome]).any(axis=0)).any():
            person = differ.argmax()
            raise ValueError(
                f"Ids {listing(ids[[genome[person], person]])} are identical twins by "
                f"{show(twin_col)}, but have different parents. Give each set its own label."
            )
    order = np.argsort(generation, kind="stable")
    number = np.append(np.argsort(order)[genome], -1)
    return ids, number[:-1], number[parents[:, order]]


def _is_zero(column: pd.Series) -> np.ndarray:
    return np.array([str(value) in {"0", "0.0", "False"} for value in column], dtype=bool)


def _read_parent(column: pd.Series, ids: pd.Index) -> Ints:
    blank = is_blank(column)
    found = np.full(len(column), -1)
    found[~blank] = ids.get_indexer(pd.Index(column[~blank].tolist()))
    if (unknown := (found < 0) & ~blank & ~_is_zero(column)).any():
        advice = "Every parent needs a row; mark an unknown parent as missing or 0."
        refuse(column, unknown, "unknown id(s)", advice)
    return found


def _generations(parents: Ints, ids: pd.Index) -> Ints:
    generation = np.append(np.full(len(ids), -1), 0)
    unplaced = np.arange(len(ids))
    while len(unplaced):
        ready = (generation[parents[:, unplaced]] >= 0).all(axis=0)
        if not ready.any():
            path = [int(unplaced[0])]
            while path[-1] not in path[:-1]:
                path.append(next(int(p) for p in parents[:, path[-1]] if generation[p] < 0))
            raise ValueError(
                f"The pedigree has a loop: id {show(ids[path[-1]])} is its own ancestor, through "
                f"{listing(ids[path[path.index(path[-1]) :]])}."
            )
        generation[unplaced[ready]] = generation.max() + 1
        unplaced = unplaced[~ready]
    return generation[:-1]


def kinship_coefficients(parents: Ints, one: Ints, other: Ints) -> Floats:
    """Return the chance that alleles drawn from two genomes are identical by descent.

    The later of the two is replaced by its parents, for all distinct pairs at once.
    """
    result = np.zeros(len(one))
    known = (one >= 0) & (other >= 0)
    if not known.any():
        return result
    size = parents.shape[1]
    keys = np.maximum(one, other)[known].astype(np.int64) * size + np.minimum(one, other)[known]
    inverse, keys = pd.factorize(keys)
    later, earlier = np.divmod(keys, size)
    father, mother = parents[:, later]
    same = later == earlier
    via_father, via_mother = np.split(
        kinship_coefficients(
            parents,
            np.concatenate([father, np.where(same, -1, mother)]),
            np.concatenate([np.where(same, mother, earlier), earlier]),
        ),
        2,
    )
    result[known] = ((via_father + via_mother + same) / 2.0)[inverse]
    return result
