"""Estimates and variances against a dense computation from the definition."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit, ndtri
from scipy.stats import t

from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup, Nested, Spatial
from tests.helpers import fit
from tests.reference.dense import Dense


def same(rho, j, k):
    return rho[0]


CASES = {
    "exchangeable": ({}, same, 1),
    "independence": ({"corr": "independence"}, None, 0),
    "ar1": (
        {"corr": "ar1", "order_col": "visit"},
        lambda r, j, k: r[0] ** abs(j["visit"] - k["visit"]),
        1,
    ),
    "by group": ({"corr": ByGroup("kind")}, lambda r, j, k: r[j["kind"]], 2),
    "nested": ({"corr": Nested("ward")}, lambda r, j, k: r[int(j["ward"] == k["ward"])], 2),
    "spatial": (
        {"corr": Spatial("visit", "ward", unit=2)},
        lambda r, j, k: r[0] ** (np.hypot(j["visit"] - k["visit"], j["ward"] - k["ward"]) / 2),
        1,
    ),
    "strata and weights": ({"strata": "stratum", "weights_col": "weight"}, same, 1),
    "grouped": ({"ties": "grouped"}, same, 1),
    "entry": ({"entry_col": "entry"}, same, 1),
    "grouped entry": ({"ties": "grouped", "entry_col": "entry", "corr": "independence"}, None, 0),
    "full": ({"likelihood": "full", "strata": "stratum", "weights_col": "weight"}, same, 1),
    "model-based": ({"likelihood": "full", "robust": False}, same, 1),
}
for name, further in [("ar1", {"robust": False}), ("by group", {"weights_col": "weight"})]:
    options, *structure = CASES[name]
    CASES[f"full {name}"] = ({**options, **further, "likelihood": "full"}, *structure)
CASES["full ar1, strata and weights"] = ({**CASES["ar1"][0], **CASES["full"][0]}, *CASES["ar1"][1:])


def sample(options):
    df = simulate(50, cluster_size=(1, 2, 4), rho=0.6, follow_up=2.0, seed=3)
    if isinstance(options.get("corr"), Nested):
        members = pd.DataFrame({"cluster": np.arange(200) // 4, "ward": np.arange(200) % 4 // 2})
        rho = {"ward": 0.8, "cluster": 0.2}
        df = simulate(members, corr=Nested("ward"), rho=rho, follow_up=2.0, seed=3)
    df["time"] = np.ceil(df["time"] * 3) / 3
    df.loc[df["time"] == 2, "event"] = 0
    df["visit"] = df.groupby("cluster").cumcount() ** 1.5 / 2
    df["kind"], df["ward"] = df["cluster"] % 2, df.groupby("cluster").cumcount() // 2
    extra = {
        "stratum": df.index % 2,
        "weight": 1.0 + df["cluster"] % 3,
        "entry": 0.6 * df["time"] * (df.index % 3 == 0),
    }
    return df.assign(**{name: values for name, values in extra.items() if name in options.values()})


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore:Under Breslow's rule")
def test_against_dense_inverse(name):
    options, pair_rho, n_rho = CASES[name]
    df = sample(options)
    model = fit(df, formula="z1 + z2", **options)
    full, grouped = "likelihood" in options, "ties" in options
    dense = Dense(df, ["z1", "z2"], pair_rho, n_rho, full=full, grouped=grouped)
    x = dense.point(model)
    free = [i for i in range(len(x)) if not (2 <= i < dense.b and x[i] in (0, 1))]
    scores, inverse = dense.scores(x, free), np.linalg.inv(dense.information(x, free))
    covariance = np.zeros((len(x), len(x)))
    sandwich = inverse @ scores @ scores.T @ inverse
    covariance[np.ix_(free, free)] = sandwich if model.robust else inverse

    assert_allclose(model.log_likelihood_, dense.by_cluster(x).sum(), rtol=1e-10)
    assert_allclose(inverse @ scores.sum(axis=1), 0, atol=1e-5)
    assert_allclose(model.variance_matrix_, covariance[:2, :2], rtol=1e-5, atol=1e-7)
    se_rho = model.correlation_summary["se(rho)"].fillna(0)
    assert_allclose(se_rho, np.sqrt(np.diag(covariance))[2 : dense.b], rtol=1e-5)

    row = int(df["time"].sub(1).abs().argmin())
    jumps = dense.until_exit[row] * np.exp(x[dense.b :])
    slope = np.concatenate([dense.z[row], np.zeros(n_rho), jumps / jumps.sum()])
    lower, upper = model.predict_survival_interval(df.iloc[row], df["time"][row])
    se = (logit(upper) - logit(lower)).iloc[0, 0] / (2 * ndtri(0.975))
    assert_allclose(se, np.sqrt(slope @ covariance @ slope), rtol=1e-5)

    if model.robust:
        border = np.ix_(*[range(sum(i < dense.b for i in free))] * 2)
        count = np.trace(np.linalg.solve(inverse[border], sandwich[border]))
        assert_allclose(model.AIC_partial_, 2 * count - 2 * model.log_likelihood_)


def test_small_sample_undoes_known_leverage():
    # A logistic mean in m equal clusters: each has leverage 1 / m, so the variance is the usual one
    # of the clusters' means, with m - 1 in the denominator.
    df = simulate(8, cluster_size=10, coef={}, seed=1).assign(time=1)
    model = fit(df, corr="independence", ties="grouped", small_sample=True)
    means = df.groupby("cluster")["event"].mean()
    reach = t.ppf(0.975, 7) * means.sem() / (means.mean() * (1 - means.mean()))
    odds = model.baseline_odds().iloc[0]
    assert_allclose(np.log(odds["odds upper 95%"] / odds["odds"]), reach, rtol=1e-6)


def test_small_sample_undoes_the_leverage_within_a_stratum():
    # As above, for each stratum from its own clusters alone.
    df = simulate(12, cluster_size=10, coef={}, seed=1).assign(time=1)
    df["s"] = np.digitize(df["cluster"], [3, 7])
    model = fit(df, corr="independence", ties="grouped", small_sample=True, strata="s")
    means = df.groupby(["s", "cluster"])["event"].mean().groupby("s")
    reach = t.ppf(0.975, [2, 3, 4]) * means.sem() / (means.mean() * (1 - means.mean()))
    odds = model.baseline_odds()
    assert_allclose(np.log(odds["odds upper 95%"] / odds["odds"]), reach, rtol=1e-6)


def test_small_sample_lies_between_the_sandwich_and_the_jackknife():
    df = simulate(10, cluster_size=20, seed=1).assign(arm=lambda df: df["cluster"] % 2)
    plain, corrected = fit(df, rho=0.5), fit(df, rho=0.5, small_sample=True)
    left_out = np.array([fit(df[df["cluster"] != i], rho=0.5).params_ for i in range(10)])
    jackknife = np.sqrt(((left_out - plain.params_.to_numpy()) ** 2).sum(axis=0))
    assert (plain.standard_errors_ < corrected.standard_errors_).all()
    assert (corrected.standard_errors_ < jackknife).all()
    table = corrected.summary
    assert_allclose(table["p"], 2 * t.sf(table["z"].abs(), table["df"]))
    assert table["df"].between(7, 9).all()
    assert "df" not in plain.summary
