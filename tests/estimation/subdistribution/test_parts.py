"""The interpolation of H, and the size of the sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.estimation.subdistribution.censoring_curve import Censoring
from marginal_frailty.estimation.subdistribution.nodes import nodes
from marginal_frailty.model.margin import as_margin
from tests.reference.dense_subdistribution import fit, sample


@pytest.mark.parametrize("r", [0.0, 0.1, 1.0, 10.0])
@pytest.mark.parametrize("spread", [0.0, 0.01, 1.0, 6.0, 40.0])
def test_nodes_give_h_and_its_slope_to_nine_digits(r, spread):
    margin, predictor = as_margin(r), np.linspace(-spread, spread, 301)
    cumulative = np.geomspace(1e-7, 100, 50)
    for f in margin.hazard, lambda u: u / (1 + r * u):
        found = np.zeros((301, 50))
        for node in nodes(margin, predictor, cumulative):
            found[node.rows] += np.outer(node.loading, f(node.ratio * cumulative))
        assert_allclose(found, f(np.outer(np.exp(predictor), cumulative)), rtol=1e-9)


def test_an_outlier_costs_one_node():
    margin, predictor, cumulative = as_margin(1), np.linspace(-2, 2, 99), np.geomspace(1e-3, 9)
    counts = [len([*nodes(margin, x, cumulative)]) for x in (predictor, np.append(predictor, 90))]
    assert counts[1] == counts[0] + 1 < 30


@pytest.mark.parametrize("columns", [("many", None), (None, "many"), ("many", "many")])
def test_many_strata_of_either_kind_keep_the_sums_linear_in_rows(columns):
    df = sample(3000).assign(many=np.arange(3000) % 100)
    model = fit(df, strata=columns[0], censoring_strata=columns[1])
    assert model._results.analysis.problem.objective.risk_sets.ends.size < len(df)


def test_drawn_censoring_times_follow_the_curve_after_each_rows_own_time():
    # In stratum 1, a quarter are censored at rank 2, and half of the rest at rank 4.
    rank, stratum = np.array([1, 3, 0, 1, 2, 3, 4, 5]), np.array([0, 0, 1, 1, 1, 1, 1, 1])
    censored = np.array([1, 0, 0, 0, 1, 0, 1, 0], bool)
    censoring, quantiles = Censoring.of(rank, stratum, censored, np.ones(8)), np.arange(0.5, 8) / 8
    assert censoring.draw(np.full(8, 3), quantiles).tolist() == [5, 5, 5, 4, 4, 4, 2, 2]
    assert censoring.draw(np.full(8, 5), quantiles).tolist() == [5, 5, 5, 5, 4, 4, 4, 4]
