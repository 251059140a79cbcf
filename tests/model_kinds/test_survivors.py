"""Clusters that are seen only because all their members reached their entries."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from numpy.testing import assert_allclose
from scipy import stats

from marginal_frailty import SharedFrailtyFitter, simulate
from marginal_frailty.results.assumptions.dependence_curves import dependence_curves
from tests.helpers import quiet
from tests.reference.dense_shared import DenseSurvivors, draw
from tests.reference.frailty_integrals import Posterior

DF = draw(16, 4, 1.5, seed=2)
WEIBULL = {"baseline_estimation_method": "weibull"}
SPREADS = {
    "gamma": {"frailty_variance": 1.0},
    "inverse-gaussian": {"frailty_variance": 2.0},
    "lognormal": {"frailty_variance": 1.0},
    "stable": {"kendall_tau": 0.4},
}


def fit(df, fitter=None, **options):
    options = {"formula": "x", "entry_col": "entry", "truncation": "cluster"} | options
    return SharedFrailtyFitter(**fitter or {}).fit(df, "time", "event", "cluster", **options)


def twins(n, name="gamma", entries=(-0.7, 2.0), spread=None):
    """Pairs with a coefficient of 1 and a baseline hazard of 1/2, of which both reached entry."""
    rng = np.random.default_rng(0)
    entry = np.maximum(rng.uniform(*entries, n), 0).repeat(2)
    df = simulate(
        pd.DataFrame({"cluster": np.arange(2 * n) // 2, "x": rng.integers(0, 2, 2 * n)}),
        coef={"x": 1.0},
        shared_frailty=name,
        inverse_baseline=lambda u: 2 * u,
        censoring=entry + 3,
        seed=rng,
        **spread or SPREADS[name],
    ).assign(entry=entry)
    return df[(df["time"] > df["entry"]).groupby(df["cluster"]).transform("all")]


@pytest.fixture(scope="module")
def dense():
    return DenseSurvivors(DF)


@pytest.mark.parametrize("robust", [False, True])
def test_the_fit_is_the_dense_one(dense, robust):
    with quiet():
        model = fit(DF, formula="x + g", robust=robust)
    assert_allclose([*model.params_, model.frailty_variance_], dense.best[:3], 1e-5)
    errors = [*model.standard_errors_, model.frailty_summary["se(variance)"].iloc[0]]
    assert_allclose(errors, dense.error(lambda at: at[:3], robust), 1e-4)
    assert model.log_likelihood_ == pytest.approx(dense.by_cluster(dense.best).sum())


def test_a_history_counts_from_time_zero(dense):
    with quiet():
        model = pickle.loads(pickle.dumps(fit(DF, formula="x + g")))
    theta, total = dense.best[2], dense.member @ dense.scaled_baselines(dense.best)
    mean = ((1 + theta * dense.counts) / (1 + theta * total))[DF["cluster"]]
    assert_allclose(model.predict_frailty(DF)["frailty"], mean, 1e-5)
    at_risk = dense.scaled_baselines(dense.best) - dense.scaled_baselines(dense.best, "entry")
    residuals = model.compute_residuals(DF, "martingale")["martingale"].sort_index()
    assert_allclose(residuals, DF["event"] - mean * at_risk, atol=1e-5)

    late = DF.groupby("cluster")["entry"].sum().argmax()
    new, times = pd.DataFrame({"x": [0.3], "g": [1], "cluster": [late]}), [0.4, 0.9]

    def log_hazard(at):
        return np.log(dense.hazard(at, np.array([0.3, 1.0]), times, given=late))

    reach = stats.norm.isf(0.025) * dense.error(log_hazard)
    right = [np.exp(-np.exp(log_hazard(dense.best) + side * reach)) for side in (0, 1, -1)]
    found = [model.predict_survival_function(new, times, given=DF)]
    found += model.predict_survival_interval(new, times, given=DF)
    assert_allclose(np.squeeze(found), right, 1e-4)


@pytest.mark.parametrize("name", SPREADS)
def test_the_truth_is_recovered_where_all_enter_late(name):
    with pytest.warns(StatisticalWarning, match="The ratios and the curves count from time zero"):
        model = fit(df := twins(8000, name, (0.5, 2.0)), WEIBULL, frailty=name)
    (truth,), spread = SPREADS[name].values(), model.frailty_summary.iloc[0]
    assert abs(model.params_["x"] - 1) < 3 * model.standard_errors_["x"] < 0.35
    assert abs(spread.iloc[0] - truth) < 3 * spread.iloc[1]
    assert model.score(df) * len(df) == pytest.approx(model.log_likelihood_)


def test_simulated_late_entrants_are_hardier():
    model = fit(twins(1500, "lognormal"), WEIBULL, frailty="lognormal")
    rows = pd.DataFrame({"cluster": np.arange(16_000) // 2, "x": 1, "entry": 1.5})
    scale, shape = model.baseline_summary.iloc[:, 0]
    at_entry, later = np.exp(model.params_["x"]) * (np.array([1.5, 3.0]) / scale) ** shape
    right = Posterior("lognormal", model.frailty_variance_, 0, 2 * at_entry)
    alive = (model.simulate(rows, seed=1)["time"] > 3).mean()
    assert alive == pytest.approx(right.survival(later - at_entry), abs=0.015)


def test_the_bootstrap_keeps_the_truncation():
    model = fit(twins(3000))
    resampled = model.bootstrap(12, seed=1, n_jobs=1, show_progress=False).params["x"]
    assert resampled.mean() == pytest.approx(model.params_["x"], abs=0.06)
    assert model.params_["x"] > fit(twins(3000), truncation="member").params_["x"] + 0.1


@pytest.mark.parametrize("method", ["breslow", "spline", "piecewise"])
def test_an_unseen_baseline_is_refused(method):
    df = twins(300).assign(site=lambda df: np.where(df["entry"] > 0.5, "late", "early"))
    with pytest.raises(
        ValueError, match=r"nobody in stratum 'late' is at risk from time 0 to 0\.5"
    ):
        fit(df, {"baseline_estimation_method": method}, strata="site")


def test_a_gap_before_the_entries_is_refused():
    early = twins(100, entries=(0, 0)).assign(time=lambda df: df["time"] / 10)
    early["cluster"] = -1 - np.arange(len(early)) // 2
    with pytest.raises(ValueError, match=r"nobody is at risk from time 0\.3 to 1\."):
        fit(pd.concat([early, twins(300, entries=(1, 2))], ignore_index=True))


def test_few_early_entrants_are_warned_of():
    df = twins(600, entries=(0, 2))
    df["entry"] = df["entry"].mask(df["entry"] == df["entry"].min(), 0)
    with pytest.warns(StatisticalWarning, match="fewer than 10 subjects are at risk from time 0 "):
        fit(df)


@pytest.mark.parametrize("name", SPREADS)
def test_the_default_names_the_choice(name):
    with pytest.warns(StatisticalWarning, match="truncation='cluster'.*truncation='member'"):
        default = fit(df := twins(800, name), frailty=name, truncation=None)
    assert default.params_.equals(fit(df, frailty=name, truncation="member").params_)


def test_the_default_warns_where_all_enter_together():
    with pytest.warns(StatisticalWarning) as caught:
        fit(twins(1500, entries=(1, 1)), truncation=None)
    assert any("truncation='cluster'" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "design", [{"entries": (-0.01, 0.01)}, {"spread": {"frailty_variance": 0}}]
)
def test_the_default_is_silent_where_the_choice_changes_nothing(design):
    default = fit(df := twins(800, **design), truncation=None)
    assert_allclose(default.params_, fit(df).params_, 0.02)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"entry_col": None}, "needs an entry_col"), ({"truncation": "pair"}, "truncation")],
)
def test_bad_arguments(options, words):
    with pytest.raises(ValueError, match=words):
        fit(DF, **options)


@pytest.mark.parametrize("truncation", ["cluster", "member"])
def test_the_plot_of_dependence_shows_no_misfit_under_the_true_model(truncation):
    df = twins(6000) if truncation == "cluster" else draw(3000, 2, 1.0)
    if truncation == "member":
        df = df.assign(**{name: df[name] + df["cluster"] % 3 / 2 for name in ("entry", "time")})
    model = fit(df, formula="x + g" if "g" in df else "x", truncation=truncation)
    (curve,) = dependence_curves(model._results.analysis)
    assert (np.abs(curve.observed - curve.fitted) < 3.5 * curve.se).all()
    assert np.abs(curve.observed - curve.fitted).mean() < 0.04


def test_the_plot_of_dependence_needs_clusters_from_time_zero(capsys):
    with quiet():
        model = fit(df := twins(600, entries=(0.1, 1)), WEIBULL)
    assert len(model.check_assumptions(df, show_plots=True, plot_n_bootstraps=1)) == 1
    assert "too few clusters are followed from time 0" in capsys.readouterr().out


def test_a_weibull_that_fails_names_no_baseline_that_the_entries_rule_out():
    df = twins(500, entries=(0.3, 1.0))
    late = df.assign(entry=df["entry"] + 600, time=df["time"] + 600)
    with pytest.raises(ConvergenceError, match="count time from") as refusal:
        fit(late, WEIBULL)
    assert "piecewise" not in str(refusal.value)
    with pytest.warns(StatisticalWarning, match="No one enters before"):
        assert fit(df, WEIBULL).converged_


@pytest.mark.parametrize("first_entry", [-0.7, 0.3])
def test_other_baselines_are_advised_just_where_the_entries_allow_them(first_entry):
    df, allowed = twins(300, entries=(first_entry, 1.0)), first_entry < 0
    lone = df.assign(event=np.arange(len(df)) == df["event"].argmax())
    with quiet(), pytest.raises(ValueError, match="one event is too few") as refusal:
        fit(lone, WEIBULL, formula="1")
    assert ("piecewise" in str(refusal.value)) == allowed
    with pytest.warns(StatisticalWarning) as said:
        model = fit(df.assign(time=np.ceil(df["time"])), WEIBULL)
    (ties,) = (str(each.message) for each in said if "heavy ties" in str(each.message))
    assert ("breslow" in ties) == allowed
    with pytest.raises(ValueError, match="time_transform needs") as refusal:
        model.proportional_odds_test(time_transform="km")
    assert ("breslow" in str(refusal.value)) == allowed
