"""Restricted means along paths, against plain sums, and the work that they take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.model.margin import Hazards, Logarithmic
from marginal_frailty.results.curves.stretches import Stretches
from tests.estimation.test_start_stop import changing, over_time, people


def stretches(margin, n_nodes, count=50):
    rng = np.random.default_rng(0)
    values, weights = np.cumsum(rng.exponential(3 / n_nodes, n_nodes)), rng.random(n_nodes)
    first, end = np.sort(rng.integers(0, n_nodes, (2, count)), axis=0)
    before, ratio = rng.exponential(size=count), np.exp(rng.normal(0, 3, count))
    own = Stretches(margin, first, end, before, ratio, values[first], margin.hazard(before / 2))
    return own, values, weights


@pytest.mark.parametrize("margin", [Hazards(), Logarithmic(1.0), Logarithmic(20.0)])
@pytest.mark.parametrize("n_nodes", [1, 1024, 3001])
def test_areas_are_the_sums_over_all_nodes(margin, n_nodes):
    own, values, weights = stretches(margin, n_nodes)
    u = own.before + own.ratio * np.maximum(values[:, None] - own.at_start, 0)
    node = np.arange(n_nodes)[:, None]
    survival = np.exp(own.survived - margin.hazard(u)) * (own.first <= node) * (node < own.end)
    assert_allclose(own.areas(values, weights), weights @ survival, rtol=1e-9)


def test_a_hundred_times_the_nodes_take_under_three_times_the_readings(monkeypatch):
    counts, original = [], Stretches._scaled_baseline

    def counted(self, own, values):
        counts[-1] += len(own)
        return original(self, own, values)

    monkeypatch.setattr(Stretches, "_scaled_baseline", counted)
    for n_nodes in (500, 50_000):
        counts.append(0)
        own, values, weights = stretches(Hazards(), n_nodes)
        own.areas(values, weights)
    assert counts[1] < 3 * counts[0]


@pytest.mark.parametrize("ties", ["breslow", "grouped"])
def test_many_paths_in_strata_have_the_areas_under_their_curves(ties):
    df = people(width=0.25).assign(side=lambda df: df.index % 2)
    df.loc[df["side"] == 1, "event"] = 1  # under grouped ties, this baseline ends at infinity
    model = over_time(start_stop := changing(df), strata="side", ties=ties)
    for after in (None, 0.25):
        curves = model.predict_survival_function(start_stop, np.arange(6) / 4, after)
        assert_allclose(model.predict_expectation(start_stop, after), curves.sum() / 4)
