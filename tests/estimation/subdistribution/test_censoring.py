"""The warnings on the curves of censoring, and where their advice leads."""

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from benchmarks.studies.competing_warnings import UNTREATED, fine_gray_rows
from marginal_frailty import CompetingRisksFitter
from marginal_frailty.estimation.subdistribution.censoring_diagnostics import CensoringDiagnostics
from tests.helpers import quiet


def rows(n, **design):
    return fine_gray_rows(np.random.default_rng(1), n, **design)


def fit(df, cluster_col="cluster", **options):
    model = CompetingRisksFitter(approach="subdistribution")
    return model.fit(df, "time", "cause", cluster_col, causes=1, **{"formula": "x"} | options)


def diagnostics(df, **options):
    with quiet():
        model = fit(df, **options).fitters_[1]._model
    data, counts = model.observations, model.settings.weights_are_counts
    return CensoringDiagnostics(data, data.competing, data.censoring_stratum, counts)


@pytest.mark.parametrize("name", ["x", "z", "rare", "arm"])
def test_the_score_test_agrees_with_a_loop_over_risk_sets(name):
    df = rows(120, size=4, censoring=0.7, centres=1.0)
    df = df.assign(time=np.ceil(df.time * 10), w=1.0 + df.cluster % 3, site=df.index % 2)
    (time, cause, w, z), score, variance = df[["time", "cause", "w", name]].to_numpy().T, 0.0, 0.0
    for site, t in df[df.cause == 0].groupby(["site", "time"]).groups:
        if time[cause == 2].min() <= t < time[cause == 1].max():
            ends = (df.site == site) & (time == t) & (cause == 0)
            weight = w * (ends | ((df.site == site) & (time > t)))
            hazard, centred = w @ ends / weight.sum(), z - np.average(z, weights=weight)
            score += weight * centred * (ends - hazard)
            variance += np.sum((weight * centred) ** 2) * hazard * (1 - hazard)
    scores, shares = np.bincount(df.cluster, score), np.bincount(df.cluster, w) / w.sum()
    variance = max(variance, np.sum((scores - shares * scores.sum()) ** 2) * 30 / 29)
    found = diagnostics(df, weights_col="w", censoring_strata="site").p_values([z * 1e-9])
    assert found[0] == pytest.approx(2 * stats.t.sf(abs(scores.sum()) / variance**0.5, 29))


def test_counts_are_tested_as_repeated_rows():
    df = rows(200, censoring=0.5).assign(w=lambda d: 1 + d.index % 3)
    counted = diagnostics(df, cluster_col=None, weights_col="w", censoring_strata="arm")
    repeated = diagnostics(df.loc[df.index.repeat(df.w)], cluster_col=None, censoring_strata="arm")
    one, other = ([*x.p_values(x.rows.covariates), x.excess_at_risk()] for x in (counted, repeated))
    assert one == pytest.approx(other)


def test_censoring_that_depends_on_a_covariate_is_named_and_its_strata_remove_the_bias():
    df = rows(20_000, censoring=1.5)
    with pytest.warns(StatisticalWarning, match="depends on column 'x' .* it in censoring_strata"):
        biased = fit(df).summary.iloc[0]
    cured = fit(df, censoring_strata="x").summary.iloc[0]
    assert biased["coef upper 95%"] < -0.7
    assert cured["coef lower 95%"] < -0.7 < cured["coef upper 95%"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "z", "strata": "x"}, "depends on column 'x'"),
        ({"formula": "dose"}, "'dose' .* cut it into a few bands"),
        ({"censoring_strata": "arm"}, "censoring_strata, beside 'arm'"),
    ],
)
def test_the_advice_suits_the_column(options, message):
    with pytest.warns(StatisticalWarning, match=message):
        fit(rows(600, censoring=1.5).assign(dose=lambda d: d.x + d.z / 5), **options)


def test_bands_of_a_covariate_quiet_the_warning():
    df = rows(5000, censoring=1.5).assign(dose=lambda d: d.x + d.z / 5)
    df["band"] = df.dose.rank() // 1251
    assert len(fit(df, formula="dose", censoring_strata="band").summary) == 1


def test_the_stated_bias_of_small_strata_is_near_the_real_one():
    df = rows(10_000).assign(site=lambda d: d.index // 2)
    with pytest.warns(StatisticalWarning, match="censoring_strata 'site' are too small"):
        small = fit(df, censoring_strata="site")
    merged = fit(df.assign(site=df.site // 500), censoring_strata="site")
    low, right = (x.predict_cumulative_incidence(UNTREATED, 1, [3]) for x in (small, merged))
    stated = diagnostics(df, censoring_strata="site").excess_at_risk()
    assert stated == pytest.approx(1 - (low / right).iloc[0, 0], rel=0.5)


@pytest.mark.parametrize("formula", [None, "."])
def test_a_censoring_stratum_that_leaves_the_default_covariates_is_named(formula):
    df = rows(300)[["time", "cause", "cluster", "x", "z"]]
    with pytest.warns(StatisticalWarning, match="'x' is named in censoring_strata.* a formula"):
        fit(df, formula=formula, censoring_strata="x")
    assert len(fit(df, formula=formula, censoring_strata="x", strata="x").summary) == 1
