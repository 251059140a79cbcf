"""Concordance against a count of every pair, and against R."""

import numpy as np
import pytest

from marginal_frailty.results.goodness_of_fit.concordance import concordance
from tests.helpers import fit


def by_every_pair(time, event, risk, weight, stratum, entry):
    outlasts = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    entered = (entry < time[:, None]) | (entry == 0)
    pairs = (event[:, None] & outlasts & entered & (stratum == stratum[:, None])) * weight
    pairs *= weight[:, None]
    agrees = (np.sign(risk[:, None] - risk) + 1) / 2
    return (pairs * agrees).sum() / pairs.sum() if pairs.any() else np.nan


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("n_strata", [1, 3])
@pytest.mark.parametrize("n_values", [4, 10**6])
def test_concordance_counts_every_pair(weighted, delayed, n_strata, n_values):
    rng = np.random.default_rng(0)
    for n in [*range(1, 20), 63, 64, 65, 300]:
        time, risk = rng.integers(0, n_values, (2, n)).astype(float)
        entry = np.floor(time * rng.random(n)) * (rng.random(n) < 0.7) * delayed
        weight = rng.random(n) if weighted else np.ones(n)
        data = time, rng.random(n) < 0.6, risk, weight, rng.integers(0, n_strata, n)
        found = concordance(*data, entry if delayed else None)
        np.testing.assert_allclose(found, by_every_pair(*data, entry), atol=1e-11)


def test_concordance_of_start_stop_rows_is_that_of_r():
    """survival's concordance(Surv(start, stop, event) ~ risk, reverse = TRUE)."""
    start = np.array([0.0, 2, 0, 1, 4, 0, 3, 0, 5, 2, 0, 3])
    stop = np.array([2.0, 5, 3, 4, 6, 5, 5, 5, 8, 7, 3, 7])
    event = np.array([0, 1, 1, 0, 1, 1, 0, 0, 1, 0, 1, 1]) == 1
    risk = np.array([1.0, 3, 2, 2, 0, 3, 1, 2, 2, 1, 0, 2])
    weight = np.array([1, 1, 2, 0.5, 0.5, 3, 1, 2, 2, 1, 1.5, 1.5])
    stratum = np.array([0, 0, 0, 0, 0, 1, 0, 1, 1, 0, 1, 1])
    designs = [(np.ones(12), 0 * stratum), (weight, 0 * stratum), (weight, stratum)]
    found = [concordance(stop, event, risk, *design, start) for design in designs]
    np.testing.assert_allclose(found, [0.54, 0.552631578947368, 0.586206896551724])


def test_an_entry_at_an_event_up_to_round_off_is_not_compared():
    time, entry = np.array([0.1 + 0.2, 1.0]), np.array([0.0, 0.3])
    ones = np.ones(2)
    assert np.isnan(concordance(time, ones == 1, time, ones, np.zeros(2, int), entry))


def test_rows_that_never_overlap_have_no_concordance():
    time, weight = np.arange(1.0, 201.0), np.random.default_rng(0).random(200)
    assert np.isnan(concordance(time, time > 0, time, weight, np.zeros(200, int), time - 1))


def test_the_fitter_compares_only_those_who_have_entered(df):
    df["entry"] = df["time"] * np.random.default_rng(0).random(len(df)) * (df["z1"] > 0)
    model = fit(df, entry_col="entry")
    risk, ones = model.predict_log_partial_hazard(df).to_numpy(), np.ones(len(df))
    time, event, entry = (df[name].to_numpy() for name in ("time", "event", "entry"))
    expected = by_every_pair(time, event == 1, risk, ones, ones, entry)
    assert model.concordance_index_ == pytest.approx(expected)
    assert model.score(df, "concordance_index") == pytest.approx(expected)


def test_equal_rows_have_equal_risks_wherever_they_stand(df, model):
    for size in range(2, 40):
        assert model.predict_log_partial_hazard(df.iloc[[size] * size]).nunique() == 1
