"""Checking a pedigree, and the kinship coefficients that follow from it."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints, rows_by_group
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

    The later of two is replaced by its parents. Pairs are gathered from the last generation back,
    and then filled in from the first on, so that each distinct pair is worked out once.
    """
    size = parents.shape[1]
    generation = _generations(parents, pd.RangeIndex(size))
    n_generations = int(generation.max()) + 1
    # A pair within a generation reads pairs across generations, and so is a stage after them.
    waiting: list[list[Ints]] = [[] for _ in range(2 * n_generations)]

    def ask(first: Ints, second: Ints) -> list[tuple[Ints, int, int]]:
        """Queue some pairs. Returns their places, each with its stage and its batch there."""
        later, earlier = np.maximum(first, second), np.minimum(first, second)
        known = np.flatnonzero(earlier >= 0)
        own = generation[later[known]]
        stage = 2 * own + (own == generation[earlier[known]])
        batches: list[tuple[Ints, int, int]] = []
        for chosen in rows_by_group(stage.astype(np.min_scalar_type(len(waiting)))):
            places, queue = known[chosen], waiting[stage[chosen[0]]]
            batches.append((places, int(stage[chosen[0]]), len(queue)))
            queue.append(later[places].astype(np.int64) * size + earlier[places])
        return batches

    answers: dict[tuple[int, int], Floats] = {}

    def collect(batches: list[tuple[Ints, int, int]], count: int) -> Floats:
        values = np.zeros(count)
        for places, stage, batch in batches:
            values[places] = answers.pop((stage, batch))
        return values

    asked, stages = ask(one, other), []
    for stage in (each for each in reversed(range(len(waiting))) if waiting[each]):
        inverse, keys = pd.factorize(np.concatenate(waiting[stage]))
        ends, waiting[stage] = np.cumsum([len(each) for each in waiting[stage]]), []
        later, earlier = np.divmod(keys, size)
        (father, mother), same = parents[:, later], later == earlier
        through_parents = ask(
            np.concatenate([father, np.where(same, -1, mother)]),
            np.concatenate([np.where(same, mother, earlier), earlier]),
        )
        stages.append((stage, np.split(inverse, ends[:-1]), same, through_parents))
    for stage, inverses, same, through_parents in reversed(stages):
        values = (collect(through_parents, 2 * len(same)).reshape(2, -1).sum(axis=0) + same) / 2.0
        answers.update({(stage, batch): values[each] for batch, each in enumerate(inverses)})
    return collect(asked, len(one))
