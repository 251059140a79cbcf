"""Means over many subjects, read off a lattice of linear predictors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty.competing import groups
from marginal_frailty.competing.subject_kinds import Lattice
from tests.competing.samples import HAZARDS, ODDS, TIMES, WEIBULL, fit, sample


def effects(model, df, population):
    return model.standardize(df, "x", [0, 1], TIMES, event_of_interest=1, population=population)


@pytest.mark.parametrize("n_causes", [1, 2, 3])
def test_a_lattice_is_exact_for_cubics(n_causes):
    rng = np.random.default_rng(n_causes)
    x, by_row = rng.normal(size=(n_causes, 50)), rng.normal(size=(2, 50))
    lattice = Lattice.around(np.exp(x))

    def cubics(x):
        return np.array([(x**3 - x + 1).prod(axis=0), x[0] ** 2])

    at_nodes = cubics(np.log(lattice.ratios))
    assert_allclose(lattice.to_rows(at_nodes), cubics(x), atol=1e-11)
    assert_allclose(lattice.to_kinds(by_row) @ at_nodes.T, by_row @ cubics(x).T, 1e-10)


@pytest.mark.parametrize(
    "ratios", [[[0.0, 1.0]], [[np.inf, 1.0]], [[1e-100, 1e100]] * 2, [[1.0, 2.0]] * 4]
)
def test_no_lattice_covers_endless_ratios_or_many_causes(ratios):
    assert Lattice.around(np.array(ratios)) is None


@pytest.mark.parametrize(
    ("fitter", "options"),
    [
        ({1: HAZARDS, 2: ODDS}, {"strata": "arm"}),
        ({1: ODDS, 2: WEIBULL, 3: HAZARDS}, {"formula": {1: "x + z", 2: "z", 3: "1"}}),
    ],
)
def test_interpolated_effects_equal_the_exact_ones(monkeypatch, fitter, options):
    model = fit(df := sample(80, n_causes=len(fitter)), fitter, **options)
    population = sample(700, seed=2)
    exact = effects(model, df, population)
    monkeypatch.setattr(groups, "_LEAST_CELLS", 10**6)
    monkeypatch.setattr(groups, "_MOST_CELLS_OF_MEANS", 10**6)
    read_off = effects(model, df, population)
    for name in ("incidence", "time_lost", "difference"):
        one, other = getattr(exact, name), getattr(read_off, name)
        assert 1e-10 < (one["estimate"] - other["estimate"]).abs().max() < 1e-6
        assert_allclose(one["se"], other["se"], 1e-5)


def test_few_or_single_subjects_are_never_interpolated(monkeypatch):
    model, population = fit(df := sample()), sample(700, seed=2)

    def answers():
        few = effects(model, df, population[:20])
        return few.incidence, model.predict_cumulative_incidence(population, 1, TIMES)

    exact = answers()
    monkeypatch.setattr(groups, "_LEAST_CELLS", 10**6)
    for one, other in zip(exact, answers(), strict=True):
        assert_allclose(one, other, 1e-13)
