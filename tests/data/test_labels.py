"""Blank and look-alike labels are found in every dtype, by the fit and by ``given=`` alike."""

import datetime
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty.correlation import ByGroup
from tests.helpers import fit, loud_fit, small_sample

DF = small_sample(120)
TEXT = {
    "object": object,
    "python": pd.StringDtype("python"),
    "pyarrow": pd.StringDtype("pyarrow"),
    "Arrow": pd.ArrowDtype(pa.string()),
    "inferred": None,
}
ROLES = {
    "cluster": {"cluster_col": "label"},
    "covariate": {"formula": "z1 + label"},
    "strata": {"strata": "label"},
    "structure": {"corr": ByGroup("label")},
}


# pandas 2 can be asked for the text dtype of pandas 3.
@pytest.fixture(params=["own", "future"] if pd.__version__.startswith("2.") else ["own"])
def _either_default(request):
    future = request.param == "future"
    with pd.option_context("future.infer_string", True) if future else nullcontext():
        yield


def labelled(role, first, dtype, categorical):
    kinds = DF["cluster"] if role == "cluster" else DF["cluster"] % 3
    texts = pd.Series([f"s{kind}" if kind else first for kind in kinds], dtype=TEXT[dtype])
    frame = DF.assign(label=texts.astype("category") if categorical else texts)
    return loud_fit(frame, **{"formula": "z1", "rho": 0.5, **ROLES[role]})


@pytest.mark.usefixtures("_either_default")
@pytest.mark.parametrize("categorical", [False, True])
@pytest.mark.parametrize("dtype", TEXT)
@pytest.mark.parametrize("role", ROLES)
def test_every_text_dtype_is_checked(role, dtype, categorical):
    for blank in ("", " \t", "\u200b", "\x1b[0m", None):
        with pytest.raises(ValueError, match=r"'label' has \d+ missing value"):
            labelled(role, blank, dtype, categorical)
    with pytest.warns(StatisticalWarning) as caught:
        labelled(role, "S1 ", dtype, categorical)
    assert any("'label' has labels that differ only" in str(each.message) for each in caught)


ALIKE = [
    ("Ward A", " ward  a"),
    ("Ward A", "Ward\xa0A"),
    ("St Mary's", "St. Mary\u2019s."),
    ("é", "e\u0301"),
    ("a1", "\uff41\uff11"),
    ("a-1", "a\u20131"),
    ("ab", "a\u200bb"),
    ("ab", "\ufeffab"),
    ("ab", "a\xadb\u200e"),
    ("ab", "\x1b[1;31mab\x1b[0m"),
    ("ab", "ab_x000D_"),
    ("ab", "<b>ab</b>&nbsp;"),
    ("ab", "**ab**"),
    ("ab", '"ab"'),
    ("ab", b"ab"),
    (-7, "-7"),
    (-7.0, "-7"),
    (-7.5, "-7.50"),
    (7000, "007000"),
    (1e16, "10000000000000000"),
    (pd.Timestamp("2020-03-01"), "2020-03-01"),
    (pd.Timestamp("2020-03-01"), datetime.date(2020, 3, 1)),
]
DIFFERENT = [
    ("é", "e"),
    ("1 11", "11 1"),
    ("1.11", "11.1"),
    ("a.bc", "ab.c"),
    ("1e3", "1000"),
    (".5", "5.0001"),
    ("A+", "A-"),
    ("<a", "a"),
    ("*", "***"),
    ("A*01", "A01"),
    ("90071992547409921", "90071992547409922"),
]


@pytest.fixture(scope="module")
def fitted():
    return fit(DF)


def fit_with(one, other):
    labels = [{0: one, 1: other}.get(label, f"c{label}") for label in DF["cluster"]]
    return loud_fit(DF.assign(cluster=pd.Series(labels, dtype=object)), rho=0.5)


def predict_with(model, label, history):
    subject = DF.loc[[0], ["z1", "z2"]].assign(cluster=[label])
    given = DF[1 : 1 + len(history)].assign(cluster=history)
    return model.predict_survival_function(subject, [1], given=given)


@pytest.mark.parametrize(("one", "other"), ALIKE, ids=ascii)
def test_the_fit_and_given_agree_on_what_looks_alike(fitted, one, other):
    with pytest.warns(StatisticalWarning, match="'cluster' has labels that differ only"):
        fit_with(one, other)
    for label, known in [(one, other), (other, one)]:
        with pytest.raises(ValueError, match=r"'cluster' holds .* in X but .* in given"):
            predict_with(fitted, label, [known])
    with pytest.warns(StatisticalWarning, match="'cluster' has labels that differ only"):
        predict_with(fitted, one, [one, other])


@pytest.mark.parametrize(("one", "other"), DIFFERENT, ids=ascii)
def test_different_labels_pass_in_silence(fitted, one, other):
    np.testing.assert_allclose(fit_with(one, other).params_, fit(DF, rho=0.5).params_)
    marginal = fitted.predict_survival_function(DF[:1], [1])
    np.testing.assert_allclose(predict_with(fitted, one, [other]), marginal)


@pytest.mark.parametrize("placeholder", ["nan", "<NA>", "None", " ? ", "."])
def test_a_placeholder_among_ids_warns_but_a_category_does_not(placeholder):
    with pytest.warns(StatisticalWarning, match="'cluster' .* looks like a missing value"):
        fit_with(placeholder, "Nancy")
    loud_fit(DF.assign(drug=np.where(DF.index % 2, placeholder, "aspirin")), rho=0.5)
