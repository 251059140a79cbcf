"""Warnings can be collected in one thread, and given once."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

from marginal_frailty.messages import collected, warn, warn_once_each


def test_collecting_holds_for_one_block_and_one_thread():
    with pytest.warns(StatisticalWarning) as given:  # noqa: PT031
        with collected() as outer:
            with collected() as inner:
                warn("inner", ConvergenceWarning)
            warn("outer")
            with ThreadPoolExecutor(1) as pool:
                pool.submit(warn, "another thread").result()
        warn("after")
    assert [(type(x), str(x)) for x in inner] == [(ConvergenceWarning, "inner")]
    assert list(map(str, outer)) == ["outer"]
    assert [str(x.message) for x in given] == ["another thread", "after"]


def test_warnings_that_differ_only_in_figures_are_given_once():
    found = {
        1: [UserWarning("1,200 rows, 3.5% of all."), ConvergenceWarning("'x1' is infinite.")],
        2: [UserWarning("980 rows, 4% of all."), ConvergenceWarning("'x2' is infinite.")],
        3: [ConvergenceWarning("'x1' is infinite.")],
    }
    with collected() as given:
        warn_once_each(found, "fold")
    assert [(type(x), str(x)) for x in given] == [
        (UserWarning, "In folds 1, 2 (the figures are those of fold 1): 1,200 rows, 3.5% of all."),
        (ConvergenceWarning, "In folds 1, 3: 'x1' is infinite."),
        (ConvergenceWarning, "In fold 2: 'x2' is infinite."),
    ]
    with collected() as given:
        last = {fold: own[-1:] for fold, own in found.items()}
        warn_once_each(last, "fold", by_finding=True)
    (only,) = map(str, given)
    assert only.endswith("'x1' is infinite. The same warning also names 'x2'.")


def test_one_finding_is_given_once_whatever_the_advice():
    found = {
        1: [UserWarning("In causes 1, 2: Ties of 8.5%. Use 'efron'."), UserWarning("Few rows.")],
        2: [UserWarning("In cause 1: Ties of 9%. They are coarse, so use 'grouped'.")],
    }
    with collected() as given:
        warn_once_each(found, "fold", by_finding=True)
    assert list(map(str, given)) == [
        f"In folds 1, 2 (the figures are those of fold 1): {found[1][0]}",
        "In fold 1: Few rows.",
    ]
