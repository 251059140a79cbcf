"""Size limits, threads and interruption. Times and memory are measured in benchmarks/."""

import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from marginal_frailty import simulate, threads
from marginal_frailty.estimation import fit as fitting
from marginal_frailty.model.likelihood import pair_blocks, pair_sums
from tests.helpers import fit


def test_too_many_pairs_are_refused_before_they_are_listed(df):
    with pytest.raises(ValueError, match=r"399,980,000 pairs.* largest, 0, has 20,000 "):
        fit(simulate(2, cluster_size=20_000, seed=1), ties="grouped")
    with pytest.raises(ValueError, match="over the limit of 10"):
        fit(df, fit_options={"max_pairs": 10})


def test_too_large_a_prediction_is_refused_but_summaries_are_not(df, model):
    model.max_prediction_cells = 1000
    with pytest.raises(ValueError, match=r"over the limit of 1,000 cells.*max_prediction_cells"):
        model.predict_survival_function(df)
    assert len(model.predict_median(df)) == len(model.predict_expectation(df)) == len(df)


def test_default_intervals_have_at_most_200_times():
    df = simulate(100, seed=1)
    lower, _ = fit(df).predict_survival_interval(df[:1])
    assert len(lower) == 200
    assert lower.index.isin(df["time"][df["event"] == 1]).all()


@pytest.fixture
def _small_blocks(monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_WORK", 0)
    monkeypatch.setattr(pair_blocks, "_PAIRS_PER_BLOCK", 200)


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize("likelihood", ["pairwise", "full"])
def test_results_do_not_depend_on_the_thread_count(likelihood):
    df = simulate(30, cluster_size=(2, 40), seed=1)
    one, three = (fit(df, likelihood=likelihood, fit_options={"n_threads": n}) for n in (1, 3))
    assert one.summary.equals(three.summary)
    assert np.array_equal(
        *(each.predict_survival_interval(df[:2], [1, 2]) for each in (one, three))
    )


def test_a_joblib_worker_takes_only_its_share(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert (threads.thread_count(None, 10**7), threads.thread_count(3, 10**7)) == (1, 3)


@pytest.mark.usefixtures("_small_blocks")
def test_an_interrupt_stops_the_blocks_and_leaves_nothing_behind(model, monkeypatch):
    calls, blas, running = [], threadpool_info(), threading.active_count()

    def interrupt(*arguments):
        calls.append(arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(pair_sums.OverPairs, "_evaluate_block", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(simulate(1000, seed=1), "time", "event", "cluster", fit_options={"n_threads": 2})
    assert len(calls) <= 5
    assert threadpool_info() == blas
    assert threading.active_count() <= running
    assert not hasattr(model, "params_")


def test_blas_is_held_to_one_thread_during_a_fit(df, monkeypatch):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    seen, solve = [], fitting.solve
    monkeypatch.setattr(fitting, "solve", lambda *args: seen.append(threads()) or solve(*args))
    with threadpool_limits(2, "blas"):
        before = threads()
        fit(df)
        assert seen == [{1}]
        assert threads() == before
