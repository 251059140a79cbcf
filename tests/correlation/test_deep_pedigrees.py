"""Inbred pedigrees of many generations, against the tabular method."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.correlation import Kinship


def herd(generations, size, seed=0):
    """Each animal's parents are drawn from the two generations before, and a few are unknown."""
    rng, ids = np.random.default_rng(seed), np.arange(1, generations * size + 1)
    born, parents = (ids - 1) // size, {}
    for name, low in ("father", 0), ("mother", size // 2):
        own = born - rng.integers(1, 3, len(ids))
        drawn = own * size + 1 + rng.integers(low, low + size // 2, len(ids))
        parents[name] = np.where((own >= 0) & (rng.random(len(ids)) > 0.05), drawn, 0)
    return pd.DataFrame({"id": ids, **parents})


def tabular_relatedness(pedigree):
    table = np.zeros((len(pedigree) + 1,) * 2)
    for own, father, mother in pedigree.to_numpy():
        table[own] = table[:, own] = (table[father] + table[mother]) / 2
        table[own, own] = 1 + table[father, mother] / 2
    scale = np.sqrt(table.diagonal()[1:])
    return table[1:, 1:] / np.outer(scale, scale)


@pytest.mark.parametrize(("generations", "size"), [(20, 10), (150, 2)])
def test_every_pair_of_a_herd(generations, size):
    pedigree = herd(generations, size)
    first, second = np.triu_indices(len(pedigree), 1)
    kinship = Kinship.from_pedigree(pedigree.sample(frac=1, random_state=0))
    found = kinship.describe_pairs(pedigree, first, second).factor
    assert_allclose(found, tabular_relatedness(pedigree)[first, second], atol=1e-12)
