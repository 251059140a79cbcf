"""The quick ways to sort and search give NumPy's answers."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from marginal_frailty import arrays


@pytest.mark.parametrize("n", [0, 1, 2, 64, 1000])
def test_stable_order(n):
    keys = np.random.default_rng(n).integers(0, 9, n, dtype=np.int32) * 200_000_000
    assert_array_equal(arrays.stable_order(keys), np.argsort(keys, kind="stable"))


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("kind", [int, float])
def test_search(side, kind, monkeypatch):
    monkeypatch.setattr(arrays, "_LONG_SEARCH", 10)
    rng = np.random.default_rng(0)
    table, values = np.sort(rng.integers(0, 50, 40)), rng.integers(-5, 55, (8, 16)).astype(kind)
    if kind is float:
        values[0, :4] = np.inf, -np.inf, np.nan, -0.0
    found = arrays.search(table.astype(kind), values, side)
    assert_array_equal(found, np.searchsorted(table, values, side))
