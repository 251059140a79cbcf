import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.correlation import Kinship

PEDIGREE = pd.DataFrame(
    [
        ("inbred", "son", "daughter", None),
        ("dad", None, None, None),
        ("mum", 0, 0, None),
        ("son", "dad", "mum", "t"),
        ("twin", "dad", "mum", "t"),
        ("daughter", "dad", "mum", None),
        ("half", "dad", None, None),
        ("son's", "son", None, None),
        ("twin's", "twin", None, None),
        ("daughter's", None, "daughter", None),
    ],
    columns=["id", "father", "mother", "mz"],
)
MATRIX = pd.DataFrame([[0.5, 0.25], [0.25, 0.5]], ["a", "b"], ["a", "b"])


def relatedness(structure, *ids):
    return structure.describe_pairs(pd.DataFrame({"id": ids}), np.array([0]), np.array([1])).factor


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        ("dad", "mum", 0),
        ("dad", "son", 1 / 2),
        ("son", "twin", 1),
        ("twin", "daughter", 1 / 2),
        ("half", "daughter", 1 / 4),
        ("mum", "son's", 1 / 4),
        ("son's", "daughter's", 1 / 8),
        ("son's", "twin's", 1 / 4),
        ("twin", "son's", 1 / 2),
        ("inbred", "son", (3 / 8) / np.sqrt(5 / 8 * 1 / 2)),
    ],
)
def test_textbook_relatives(one, other, expected):
    structure = Kinship.from_pedigree(PEDIGREE, twin_col="mz")
    assert_allclose(
        [relatedness(structure, one, other), relatedness(structure, other, one)], expected
    )


def test_a_matrix_is_matched_by_label_and_rescaled():
    assert_allclose(relatedness(Kinship("id", MATRIX[["b", "a"]]), "b", "a"), 0.5)
    with pytest.raises(ValueError, match=r"'id' has 1 id.* unknown .* 'c'"):
        relatedness(Kinship("id", MATRIX), "a", "c")


@pytest.mark.parametrize(
    ("value", "message"),
    [(0.3, r"not symmetric: entry \('a', 'b'\) is 0.3"), (np.nan, r"missing.*\('a', 'b'\)")],
)
def test_bad_matrix(value, message):
    matrix = MATRIX.copy()
    matrix.loc["a", "b"] = value
    with pytest.raises(ValueError, match=message):
        Kinship("id", matrix)


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (1, "father", "son's", "loop: .*'dad'"),
        (3, "mother", "nobody", "'mother' has 1 unknown id, such as 'nobody'"),
        (0, "id", "dad", "'id' has 1 repeated id, such as 'dad'"),
        (6, "mz", "t", "'son', 'half' are identical twins .* different parents"),
        (6, "mother", "dad", "'dad' is in both"),
    ],
)
def test_bad_pedigree(row, column, value, message):
    pedigree = PEDIGREE.copy()
    pedigree.loc[row, column] = value
    with pytest.raises(ValueError, match=message):
        Kinship.from_pedigree(pedigree, twin_col="mz")
