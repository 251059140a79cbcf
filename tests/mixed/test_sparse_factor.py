"""Sparse factors, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from marginal_frailty.model.mixed.sparse_factor import LessLowRank, factorise


def test_sparse_less_low_rank():
    rng = np.random.default_rng(0)
    roots = [rng.normal(size=(k, k)) for k in rng.integers(1, 6, 100)]
    whole = sparse.block_diag([x @ x.T + np.eye(len(x)) for x in roots]).toarray()
    order = rng.permutation(len(whole))
    whole, columns = whole[np.ix_(order, order)], rng.normal(0, 0.02, (len(whole), 3))
    factor = LessLowRank(factorise(sparse.csr_array(whole)), columns)
    matrix = whole - columns @ columns.T
    inverse, places = np.linalg.inv(matrix), np.indices(matrix.shape).reshape(2, -1)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert_allclose(factor.solve(columns), inverse @ columns, atol=1e-12)
    assert_allclose(factor.inverse_at(*places), inverse.ravel(), atol=1e-12)


@pytest.mark.parametrize("size", [3, 300])
def test_a_negative_pivot_is_an_error(size):
    with pytest.raises(np.linalg.LinAlgError):
        factorise(sparse.csr_array(np.diag(np.arange(size) - 0.5)))
