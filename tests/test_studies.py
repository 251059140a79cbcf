"""Short, seeded runs of the studies in benchmarks/. Each bound is 3.5 Monte Carlo errors."""

import numpy as np
import pytest

from benchmarks import study
from benchmarks.studies import (
    designs,
    effects,
    few_clusters,
    gamma,
    given_relative,
    outcomes,
    paper,
    thresholds,
    whole_cluster,
)
from tests.helpers import fit


@pytest.fixture
def run(tmp_path):
    def run(sample, n_samples, /, **arguments):
        results = study.run(sample, {"test": arguments}, n_samples, tmp_path / "cache")
        assert results["failure"].isna().all()
        return results

    return run


def assert_rate(hits, rate):
    assert abs(hits.mean() - rate) < 3.5 * np.sqrt(rate * (1 - rate) / len(hits))


def assert_unbiased_and_covered(results, names=("z1", "z2")):
    for name in names:
        errors = results[f"error {name}"]
        assert abs(errors.mean()) < 3.5 * errors.sem()
        assert abs(results[f"se {name}"].mean() / errors.std() - 1) < 3.5 / np.sqrt(2 * len(errors))
    for name in results.filter(like="covers"):
        assert_rate(results[name], 0.95)


def test_the_papers_design(run):
    assert_unbiased_and_covered(run(paper.sample, 100, corr="ar1", censoring=3.64, rho=0.5))


@pytest.mark.parametrize("name", [name for name in designs.SETTINGS if "contrast" not in name])
def test_each_design(run, name):
    assert_unbiased_and_covered(run(designs.design_sample, 40, **designs.SETTINGS[name]))


def test_delayed_entry_is_unbiased_in_one_large_sample():
    df, lost = designs.truncate(np.random.default_rng(1), 40_000, 0.9, (2, 3, 8))
    model = fit(df, entry_col="entry")
    assert 0.35 < lost < 0.45
    assert (abs(model.params_ - [1.2, 2.5]) < 3.5 * model.standard_errors_).all()
    assert abs(model.rho_ - 0.9) < 0.015
    odds = model.baseline_odds(times=[1.0]).iloc[0]
    assert abs(np.log(odds["odds"] * 1.5)) < 1.8 * np.log(odds["odds upper 95%"] / odds["odds"])


@pytest.mark.parametrize("name", outcomes.SETTINGS)
def test_changing_covariates_and_visits(run, name):
    results = run(outcomes.sample, 25, **outcomes.SETTINGS[name])
    assert_unbiased_and_covered(results, outcomes.TRUTH)


def test_gamma_frailties(run):
    arguments = gamma.SETTINGS["200 pairs, 40%, variance 3, rho 0.7"]
    assert_unbiased_and_covered(run(gamma.sample, 40, **arguments))


def test_a_strong_dependence_is_covered_despite_its_bias(run):
    results = run(gamma.sample, 50, **gamma.SETTINGS["200 pairs, 70%, variance 8, rho 1"])
    assert_rate(results["covers tau"], 0.95)


def test_risks_given_a_twin_are_calibrated(run):
    results = run(given_relative.sample, 10, variance=10, rho=0.7)
    found, error = given_relative.ratio(results, "gamma", "Failed early")
    assert (
        abs(found - 1)
        < 3.5 * error
        < 1 - given_relative.ratio(results, "exponential", "Failed early")[0]
    )


def test_standardized_effects(run):
    results = run(effects.sample, 60, whole=True, n=150)
    for name in effects.TABLES:
        assert abs(results[f"error {name}"].mean()) < 3.5 * results[f"error {name}"].sem()
        assert_rate(results[f"covers {name}"], 0.95)


def test_few_clusters(run):
    results = run(few_clusters.sample, 250, sizes=[20] * 10, exposed=5)
    for name in ("z1", "x", "joint"):
        assert_rate(results[f"small {name}"], 0.95)
        assert results[f"plain {name}"].mean() < results[f"small {name}"].mean()


def test_size_of_the_proportionality_test(run):
    assert_rate(run(whole_cluster.proportionality, 250, bend=0.0, rho=0.5, n=100)["(global)"], 0.05)


def test_history_lowers_the_brier_score(run):
    results = run(whole_cluster.prediction, 20, corr="ar1", size=6, rho=0.8)
    fall = results["marginal"] - results["given"]
    assert fall.mean() > 3.5 * fall.sem()


def test_the_ties_study_uses_the_warnings_measure():
    df = designs.rounded(np.random.default_rng(1), 0.1)
    objective = fit(df)._results.analysis.problem.objective
    assert objective.basis.tie_fraction(np.ones(len(df))) == pytest.approx(
        thresholds.tie_fraction(df)
    )


def test_a_study_resumes_and_keeps_its_failures(tmp_path):
    calls, cache = [], tmp_path / "cache"

    def sample(rng):
        calls.append(draw := rng.random())
        return {"value": 1 / (draw > 0.5) * draw}

    whole = study.run(sample, {"a": {}}, 12, cache)
    cache.write_text(cache.read_text()[:-5])
    assert study.run(sample, {"a": {}}, 12, cache).equals(whole)
    assert len(calls) == 13
    assert whole["failure"].count() == sum(draw <= 0.5 for draw in calls[:12]) > 0
