"""Relatives' effects, given by a sparse precision, have the relatedness as their covariance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.correlation import Kinship
from marginal_frailty.correlation.kinship import relatives_in
from tests.correlation.test_deep_pedigrees import herd, tabular_relatedness
from tests.correlation.test_kinship import PEDIGREE


def covariance(relatives):
    inverse = np.linalg.inv(relatives.precision.toarray())
    scale = np.outer(relatives.scale, relatives.scale)
    return inverse[np.ix_(relatives.variable, relatives.variable)] * scale


@pytest.mark.parametrize("source", ["pedigree", "matrix"])
def test_some_of_a_herd(source):
    pedigree = herd(8, 10)
    whole = pd.DataFrame(tabular_relatedness(pedigree), pedigree["id"], pedigree["id"])
    kinship = Kinship("id", whole) if source == "matrix" else Kinship.from_pedigree(pedigree)
    ids = pd.Index(pedigree["id"].sample(30, random_state=0))
    relatives = relatives_in(kinship, ids)
    assert_allclose(covariance(relatives), whole.loc[ids, ids], atol=1e-9)
    draws = relatives.draw(20_000, np.random.default_rng(0))
    assert_allclose(np.cov(draws), whole.loc[ids, ids], atol=0.05)


def test_identical_twins_share_their_effect():
    ids, expected = ["son", "twin", "daughter"], [[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]]
    matrix = Kinship("id", pd.DataFrame(expected, ids, ids))
    for kinship in (matrix, Kinship.from_pedigree(PEDIGREE, twin_col="mz")):
        assert_allclose(covariance(relatives_in(kinship, pd.Index(ids))), expected, atol=2e-6)


def test_a_matrix_that_is_no_covariance_is_refused():
    matrix = pd.DataFrame([[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]])
    with pytest.raises(ValueError, match="negative eigenvalue"):
        relatives_in(Kinship("id", matrix), matrix.index)
