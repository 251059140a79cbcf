"""Tiny data sets whose answers follow from a line of algebra."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import fit


def test_one_event_among_four():
    # log L - 5 log(1 + L) peaks at L = 1/4, and its information in log L is 5 L / (1 + L)^2 = 4/5.
    model = fit(pd.DataFrame({"time": [1, 2, 2, 2], "event": [1, 0, 0, 0]}), None)
    odds = model.baseline_odds().loc[1.0]
    assert odds["odds"] == pytest.approx(1 / 4)
    assert odds["odds upper 95%"] == pytest.approx(np.exp(1.959964 * np.sqrt(5 / 4)) / 4)
    assert model.log_likelihood_ == pytest.approx(np.log(1 / 4) - 5 * np.log(5 / 4))


def test_two_pairs_with_one_frailty_each():
    # At rho = 1, v = 1 + 2 L. The pairs give 2 L^2 / v^3 and 1 / v, so 2 / L = 8 / v and L = 1/2.
    df = pd.DataFrame({"cluster": [1, 1, 2, 2], "time": [1, 1, 2, 2], "event": [1, 1, 0, 0]})
    model = fit(df, rho=1.0)
    assert model.baseline_cumulative_hazard_.iloc[0, 0] == pytest.approx(1 / 2)
    assert model.log_likelihood_ == pytest.approx(np.log(2 / 4 / 2**4))


@pytest.mark.parametrize(("ties", "odds_ratio"), [("grouped", 6.0), ("breslow", 3.0)])
def test_one_visit_is_a_two_by_two_table(ties, odds_ratio):
    # 6 of 10 against 2 of 10. Grouped, this is logistic regression. Breslow's odds are d / n.
    df = pd.DataFrame({"x": [1, 1, 0, 0], "event": [1, 0, 1, 0], "n": [6, 4, 2, 8], "time": 1})
    model = fit(df, None, weights_col="n", ties=ties)
    assert model.odds_ratios_["x"] == pytest.approx(odds_ratio)
    if ties == "grouped":
        assert model.standard_errors_["x"] == pytest.approx(np.sqrt(1 / 6 + 1 / 4 + 1 / 2 + 1 / 8))


def test_grouped_times_without_covariates_give_kaplan_meier_down_to_zero():
    df = pd.DataFrame({"time": [1, 1, 1, 2, 2, 3, 3], "event": [1, 1, 0, 1, 0, 1, 1]})
    model = fit(df, None, ties="grouped")
    assert model.baseline_survival_.iloc[:, 0].tolist() == pytest.approx([5 / 7, 5 / 7 * 3 / 4, 0])
    lower, upper = model.predict_survival_interval(df[:1], [2, 3])
    assert (lower.iloc[1, 0], upper.iloc[1, 0]) == (0, upper.iloc[0, 0])
