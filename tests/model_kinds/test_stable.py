"""The stable frailty has no variance, and Kendall's tau is reported in its place."""

import re

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import optimize, stats

from marginal_frailty import SharedFrailtyFitter, pool, simulate
from tests.model_kinds.test_other_distributions import DF, fit
from tests.reference.dense_shared import draw, slopes

PAIRS = draw(150, 2, 1.0).drop(columns="entry")
CONSTANT = {"baseline_estimation_method": "piecewise", "breakpoints": []}


def pair_likelihood(at):
    """Write the pairs out, in the coefficients, tau and the log of a constant baseline hazard."""
    alpha, events = 1 - at[2], PAIRS["event"].to_numpy()
    log_rate = PAIRS[["x", "g"]].to_numpy() @ at[:2] + at[3]
    total = (np.exp(log_rate) * PAIRS["time"].to_numpy()).reshape(-1, 2).sum(1)
    one = alpha * total ** (alpha - 1)
    two = one**2 + alpha * (1 - alpha) * total ** (alpha - 2)
    moments = np.choose(events.reshape(-1, 2).sum(1), [1 + 0 * one, one, two])
    return events @ log_rate + (np.log(moments) - total**alpha).sum()


def maximum(function, start):
    return optimize.root(lambda at: slopes(function, at), start, tol=1e-12).x


def covariance_at(function, best):
    steps = np.eye(len(best)) * 1e-5
    rows = [slopes(function, best - e) - slopes(function, best + e) for e in steps]
    return np.linalg.inv(np.array(rows) / 2e-5)


@pytest.fixture(scope="module")
def model():
    return fit(PAIRS, CONSTANT, frailty="stable")


def test_tau_has_the_error_and_the_profile_interval(model):
    best = maximum(pair_likelihood, [*model.params_ * 1.1, 0.2, -0.5])
    row, errors = model.frailty_summary.iloc[0], covariance_at(pair_likelihood, best).diagonal()
    assert_allclose([*model.params_, row["kendall tau"]], best[:3], 1e-5)
    assert_allclose([*model.standard_errors_, row["se(kendall tau)"]], errors[:3] ** 0.5, 1e-5)
    for tau in row[["kendall tau lower 95%", "kendall tau upper 95%"]]:
        held = maximum(lambda at, tau=tau: pair_likelihood(np.insert(at, 2, tau)), best[[0, 1, 3]])
        fall = pair_likelihood(best) - pair_likelihood(np.insert(held, 2, tau))
        assert 2 * fall == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_no_variance_is_shown(model, capsys):
    others = [
        fit(PAIRS.assign(x=PAIRS["x"] + k * PAIRS["g"] / 9), frailty="stable") for k in (1, 2)
    ]
    resampled = model.bootstrap(
        3, seed=1, n_jobs=1, show_progress=False, statistic=lambda x: x.frailty_summary.iloc[0, 0]
    )
    for each in model, pool(others), resampled:
        table = each.frailty_summary
        assert not table.filter(like="variance").size
        assert list(table)[:2] == ["kendall tau", "se(kendall tau)"]
    assert_allclose(resampled.frailty_summary, resampled.summary)
    assert_allclose(
        pool(others).frailty_summary.iloc[0, :2], others[0].frailty_summary.iloc[0, :2], 1e-3
    )
    assert resampled.frailty_variance is None
    model.print_summary()
    pool(others).print_summary()
    text = capsys.readouterr().out + model._repr_html_()
    assert set(re.findall(r"\w+ variance", text)) == {"no variance"}
    assert f"frailty tau</th><td>{model.frailty_summary.iloc[0, 0]:.2f}<" in text


def test_a_variance_is_refused(model):
    with pytest.raises(ValueError, match=r"stable frailty has no variance. Read 'kendall tau'"):
        _ = model.frailty_variance_
    with pytest.raises(ValueError, match=r"frailty_variance cannot be .* frailty='stable'"):
        fit(frailty="stable", frailty_variance=0.5)
    with pytest.raises(ValueError, match=r"frailties' tau then .* proportional. Fit Cox's"):
        fit(DF.assign(cluster=DF.index), frailty="stable")


def test_warnings_speak_of_tau():
    with pytest.warns(StatisticalWarning, match="20 clusters. With so few, the frailty's tau"):
        SharedFrailtyFitter().fit(DF[:60], "time", "event", "cluster", frailty="stable")


def test_a_cluster_that_was_never_at_risk_has_an_infinite_mean():
    idle = pd.DataFrame({"cluster": -1, "x": [0.0, 1.0], "g": 0, "time": 1e-9, "event": False})
    df = pd.concat([idle, DF], ignore_index=True)
    model, without = fit(df, frailty="stable"), fit(frailty="stable")
    assert_allclose(model.summary, without.summary, 1e-6)
    table = model.predict_frailty(df)
    assert np.isinf(table.iloc[:2, :3]).all(axis=None)
    assert np.isfinite(table[2:]).all(axis=None)
    assert 0 < table.iloc[0, 3] < 1 < table.iloc[0, 4] < np.inf
    assert model.compute_residuals(df, "martingale")["martingale"][[0, 1]].tolist() == [0, 0]
    new = idle[["cluster", "x", "g"]]
    for curves in model.predict_survival_function, model.predict_survival_interval:
        assert_allclose(curves(new, [0, 0.3], given=df), curves(new, [0, 0.3]), 1e-6)
    assert model.plot_cluster_effects(df).get_xlabel().endswith("1 is the baseline")


def test_an_event_with_no_time_at_risk_is_refused():
    sudden = DF[:1].assign(cluster=-1, time=1e-9, event=True)
    with pytest.raises(ValueError, match=r"Cluster -1 has an event.* would be infinite"):
        fit(frailty="stable").predict_frailty(sudden)
    with pytest.raises(ValueError, match=r"Cluster -1 has an event.* would be infinite"):
        fit(pd.concat([DF, sudden.assign(time=0.0)], ignore_index=True), CONSTANT, frailty="stable")


def test_the_populations_ratios_allow_for_the_error_of_tau(model):
    best = maximum(pair_likelihood, [*model.params_, 0.2, -0.5])
    moves = slopes(lambda at: (1 - at[2]) * at[:2], best)
    errors = np.diag(moves @ covariance_at(pair_likelihood, best) @ moves.T) ** 0.5
    table = model.population_summary
    assert_allclose(table["coef"], (1 - best[2]) * best[:2], 1e-5)
    assert_allclose(table["se(coef)"], errors, 1e-5)
    hazards = model.predict_cumulative_hazard(pd.DataFrame({"x": [0, 1], "g": 0}), [0.1, 1.5])
    assert_allclose(hazards[1] / hazards[0], table.loc["x", "exp(coef)"])


def test_the_summary_prints_both_ratios(capsys):
    fits = [fit(DF.assign(x=DF["x"] + k * DF["g"] / 9), frailty="stable") for k in (1, 2)]
    pooled = pool(fits)
    assert_allclose(
        pooled.population_summary["coef"], sum(x.population_summary["coef"] for x in fits) / 2
    )
    for each in fits[0].remove_data(), pooled:
        each.print_summary(decimals=3)
        within, population = capsys.readouterr().out.split("\npopulation ")
        for text, table in (within, each.summary), (population, each.population_summary):
            low, high = table.loc["x", ["exp(coef) lower 95%", "exp(coef) upper 95%"]]
            assert f"{low:.3f} to {high:.3f}" in text


@pytest.mark.parametrize(("change", "id_col"), [(0.0, "id"), (0.3, "id"), (0.0, None)])
def test_the_populations_ratios_need_covariates_that_stay(change, id_col, capsys):
    df = DF.assign(id=DF.index, start=DF["time"] / 2, stop=DF["time"])
    early = df.assign(start=0.0, stop=df["start"], event=False, x=df["x"] + change * df["g"])
    model = SharedFrailtyFitter().fit_time_varying(
        pd.concat([early, df]),
        "event",
        id_col=id_col,
        cluster_col="cluster",
        formula="x + g",
        frailty="stable",
    )
    model.print_summary()
    if steady := id_col is not None and not change:
        assert_allclose(model.population_summary, fit(frailty="stable").population_summary, 1e-5)
    else:
        with pytest.raises(ValueError, match="linear predictor changes with time"):
            _ = model.population_summary
    assert ("\npopulation " in capsys.readouterr().out) == steady


def test_other_frailties_have_no_population_ratios():
    with pytest.raises(ValueError, match="lognormal frailty the population's hazard ratios change"):
        _ = fit(frailty="lognormal").population_summary


def test_a_cluster_with_too_many_events_is_refused_at_once():
    rows = {"cluster": np.arange(30_010) // 30_001, "time": np.arange(1, 30_011), "event": 1}
    with pytest.raises(ValueError, match="has 30,001 events, over the limit of 30,000"):
        SharedFrailtyFitter().fit(pd.DataFrame(rows), "time", "event", "cluster", frailty="stable")


@pytest.mark.parametrize(("power", "limit"), [(0.5, np.inf), (0.9, np.inf), (3.0, 0.0)])
def test_the_hazard_at_time_zero_is_its_limit(power, limit):
    """The population's shape is alpha times a cluster's, so its hazard may fall as theirs rise."""
    df = simulate(
        600,
        cluster_size=2,
        shared_frailty="stable",
        kendall_tau=0.4,
        inverse_baseline=lambda u: u ** (0.6 / power),
        seed=0,
    )
    weibull = SharedFrailtyFitter(baseline_estimation_method="weibull")
    weibull.fit(df, "time", "event", "cluster", frailty="stable")
    at_zero, near, far = weibull.predict_hazard(df[:2], [0, 1e-4, 1e-3]).to_numpy()
    assert_allclose(np.log10(far / near), power - 1, atol=0.1 * power)
    assert (at_zero == limit).all()


def test_a_constant_baseline_gives_an_infinite_hazard_at_time_zero(model):
    assert np.isposinf(model.predict_hazard(PAIRS[:2], [0]).to_numpy()).all()
