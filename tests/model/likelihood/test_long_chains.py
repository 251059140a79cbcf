"""A band of near pairs gives the fit over all the pairs of long AR(1) chains."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest

from marginal_frailty import simulate
from marginal_frailty.estimation.problem import levels, pairing
from marginal_frailty.model.likelihood.pair_band import (
    Band,
    TooManyPairsError,
    smallest_gap,
    within_limit,
)
from tests.helpers import fit, quiet

RNG = np.random.default_rng(0)
CLUSTER = np.repeat([0, 1, 2], [70, 1, 30])
POSITION = np.concatenate([np.cumsum(RNG.exponential(2.0, n) + 1.0) for n in (70, 1, 30)])
EVENTS = RNG.random(len(CLUSTER)) < 0.5
EVERY = [(i, j) for i, j in combinations(range(len(CLUSTER)), 2) if CLUSTER[i] == CLUSTER[j]]


@pytest.mark.parametrize("rho", [0.0, 0.1, 0.6, 1.0])
def test_a_band_lists_each_pair_that_matters_once(rho):
    near = Band(CLUSTER, POSITION, EVENTS, 1.0, np.inf, "").at(rho)
    first, second = near.pairs.first, near.pairs.second
    listed = {(min(pair), max(pair)) for pair in zip(first, second, strict=True)}
    assert len(listed) == len(first)
    assert listed <= set(EVERY)
    assert all(rho ** (POSITION[j] - POSITION[i]) < 1e-9 for i, j in set(EVERY) - listed)
    assert (len(listed) < len(EVERY) / 2) == (rho < 1)
    partners = np.bincount(np.append(first, second), minlength=len(CLUSTER)) + near.far_partners
    assert np.array_equal(partners, np.bincount(CLUSTER)[CLUSTER] - 1)
    assert (EVENTS[first] >= EVENTS[second]).all()


@pytest.mark.parametrize("rank", [0, 49, 97])
def test_the_typical_gap_is_found_without_the_pairs(rank):
    gaps = sorted(POSITION[j] - POSITION[i] for i, j in EVERY)
    assert smallest_gap(CLUSTER, POSITION, rank) == gaps[rank]


def chains(rho=0.5, **options):
    df = simulate(30, cluster_size=(1, 4, 30, 150), corr="ar1", rho=rho, seed=3, **options)
    rng = np.random.default_rng(1)
    df["day"] = np.cumsum(rng.uniform(0.2, 0.6, len(df)))
    return df.assign(w=1.0 + df.cluster % 3, entry=df.time * (rng.random(len(df)) < 0.3) / 4)


def answers(df, intervals=False, **options):
    model = fit(df, formula="z1 + z2", corr="ar1", fit_options={"precision": 1e-9}, **options)
    with quiet():
        found = [model.params_, model.standard_errors_, model.rho_, model.log_likelihood_]
        return [*found, model.score(df), model.correlation_summary if intervals else 0.0]


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ({}, {"intervals": True, "small_sample": True}),
        ({}, {"intervals": True, "order_col": "day"}),
        ({"rho": 0.0}, {"intervals": True}),
        ({"rho": 0.97}, {"weights_col": "w"}),
        ({}, {"entry_col": "entry"}),
        ({}, {"ties": "grouped"}),
        ({"margins": "hazards"}, {"fitter": {"margins": "hazards"}}),
        ({"frailty_variance": 2.0}, {"frailty": "gamma"}),
    ],
    ids=str,
)
def test_a_fit_in_a_band_is_the_fit_over_all_pairs(data, options, monkeypatch):
    df = chains(**data)
    with monkeypatch.context() as patch:
        patch.setattr(levels, "FEWEST_FOR_GRID", 0)
        patch.setattr(pairing, "list_pairs", None)
        found = answers(df, **options)
    monkeypatch.setattr(pairing, "LONGEST_LISTED", 10**9)
    for one, other in zip(found, answers(df, **options), strict=True):
        np.testing.assert_allclose(one, other, 1e-6, 1e-8)


@pytest.mark.parametrize("frailty", ["exponential", "gamma"])
def test_only_the_band_counts_towards_the_limit(frailty):
    df = simulate(10, cluster_size=400, corr="ar1", rho=0.5, seed=1)  # 798,000 pairs
    options = {"corr": "ar1", "frailty": frailty}
    limited = fit(df, **options, fit_options={"max_pairs": 300_000})
    assert limited.rho_ == pytest.approx(fit(df, **options).rho_, rel=1e-5)


def test_a_band_that_outgrows_the_limit_is_refused_with_advice_that_works():
    df = simulate(10, cluster_size=400, corr="ar1", rho=0.95, seed=1)
    options = {"corr": "ar1", "fit_options": {"max_pairs": 400_000}}
    with pytest.raises(ValueError, match=r"At rho = 0\.\d+, .* limit of 400,000.*'full'"):
        fit(df, **options)
    assert fit(df, **options, likelihood="full").converged_


def test_a_line_search_skips_only_long_steps_that_need_too_many_pairs():
    band = Band(CLUSTER, POSITION, EVENTS, 1.0, 1000, "")
    assert len(list(within_limit(partial(band.at, rho) for rho in (1.0, 0.9, 0.1)))) == 1
    with pytest.raises(TooManyPairsError):
        list(within_limit(partial(band.at, rho) for rho in (1.0, 0.99, 0.95, 0.9, 0.1)))


def test_a_clear_peak_in_long_chains_is_not_searched_again_from_rho_1(monkeypatch):
    tried, at = [], Band.at
    monkeypatch.setattr(Band, "at", lambda band, rho: tried.append(rho) or at(band, rho))
    fit(simulate(10, cluster_size=2000, corr="ar1", rho=0.5, seed=1), corr="ar1")
    assert 0.4 < max(tried) < 0.8


def test_a_second_search_that_needs_too_many_pairs_is_left_out():
    df = simulate(4, cluster_size=150, corr="ar1", rho=0.2, seed=1)  # 44,700 pairs
    limited = fit(df, corr="ar1", fit_options={"max_pairs": 40_000})
    assert limited.rho_ == pytest.approx(fit(df, corr="ar1").rho_, abs=1e-6)
