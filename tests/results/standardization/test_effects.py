"""Standardized effects, against averaged predictions and a dense sandwich."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose
from scipy.stats import norm, t

from marginal_frailty import MarginalFrailtyFitter, datasets, simulate
from tests.estimation.test_interval_censoring import between, visits
from tests.estimation.test_start_stop import over_time, people
from tests.helpers import fit, quiet
from tests.model.baseline.test_smooth import PIECES, SPLINE
from tests.reference.wide import Jumps, Pieces, Spline, Wide

TABLES = ["survival", "restricted_mean", "difference", "risk_ratio", "restricted_mean_difference"]
EYES = datasets.load_retinopathy()


def dense_effects(wide, x, end):
    """Return each row's survival and restricted mean at ``end``, with z1 at -0.5 and 0.5."""
    edges = np.linspace(0, end, 181)
    nodes, weights = np.polynomial.legendre.leggauss(5)
    times = np.append((edges[:-1, None] + (nodes + 1) * edges[1] / 2).ravel(), end)
    blocks = x[wide.b :].reshape(-1, wide.baseline.size)
    baseline = np.array([wide.baseline.cumulative(g, times) for g in blocks])[wide.df["stratum"]]
    u = baseline * np.exp(wide.z[:, 1:] * x[1] + np.array([-0.5, 0.5])[:, None, None] * x[0])
    survival = (1 + wide.r * u) ** (-1 / wide.r) if wide.r else np.exp(-u)
    return np.vstack([survival[..., -1], survival[..., :-1] @ np.tile(weights, 180) * edges[1] / 2])


def tables(means):
    s0, s1, r0, r1 = means
    return np.array([s0, s1, r0, r1, s1 - s0, (1 - s1) / (1 - s0), r1 - r0])


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize(
    ("r", "baseline", "options"),
    [
        (1, {}, {"strata": "stratum", "weights_col": "weight"}),
        (0, {}, {"frailty": "gamma", "rho": 1}),
        (2.5, SPLINE, {"strata": "stratum"}),
        (0, PIECES, {"corr": "independence"}),
    ],
)
def test_against_a_dense_sandwich(r, baseline, options, fixed):
    df = people(r, None if baseline else 0.25)
    extra = {"stratum": df.index % 4 // 3, "weight": 1.0 + df["cluster"] % 3}
    df = df.assign(**{name: values for name, values in extra.items() if name in options.values()})
    model = fit(df, formula="z1 + z2", fitter={"margins": r, **baseline}, **options)
    shape = Spline(SPLINE["knots"]) if baseline is SPLINE else Pieces(PIECES["breakpoints"])
    wide = Wide(df, ["z1", "z2"], r, shape if baseline else Jumps(df["time"]))
    first = "corr" in options or "rho" in options
    influence = wide.check(model, margins_first=first, held=[2] if "rho" in options else [])
    x, shares = wide.point(model), wide.columns["weight"] / wide.columns["weight"].sum()
    rows = dense_effects(wide, x, 0.9)
    means = rows @ shares
    slopes = [(dense_effects(wide, x + 1e-30j * e, 0.9) @ shares).imag for e in np.eye(len(x))]
    moves = 1e30 * np.array(slopes).T @ influence
    if not fixed:
        moves += wide.add_up(wide.cluster, ((rows - means[:, None]) * shares).T).T
    errors = np.linalg.norm(1e30 * tables(means[:, None] + 1e-30j * moves).imag, axis=1)
    effects = model.standardize(df, "z1", [-0.5, 0.5], [0.9, 0.6], population=df if fixed else None)
    found = pd.concat([getattr(effects, name) for name in TABLES]).xs(0.9, level="time")
    assert_allclose(found["estimate"], tables(means), rtol=1e-6)
    assert_allclose(found["se"], errors, rtol=2e-5)


def eyes(formula="trt * type + bs(risk, df=3)", fitter=None, **options):
    with quiet():
        model = MarginalFrailtyFitter(**fitter or {})
        return model.fit(EYES, "futime", "status", "id", formula=formula, **options)


@pytest.mark.parametrize("options", [{}, {"formula": "trt + risk", "strata": "type"}])
def test_it_averages_predictions_through_the_formula(options):
    model, values = eyes(**options), [(0, "adult"), (1, "adult"), (1, "juvenile")]
    effects = model.standardize(EYES.sample(frac=1, random_state=0), ["trt", "type"], values, 48)
    means = [
        model.predict_survival_function(EYES.assign(trt=trt, type=kind), 48).mean(axis=None)
        for trt, kind in values
    ]
    assert_allclose(effects.survival["estimate"], means)
    assert effects.difference.index.tolist() == [(1, "adult", 48), (1, "juvenile", 48)]
    assert_allclose(effects.difference["estimate"], np.subtract(means[1:], means[0]))


@pytest.mark.parametrize(
    "options",
    [{"small_sample": True}, {"cluster_col": None}, {"ties": "grouped"}, {"intervals": 1}],
)
def test_a_population_of_one_has_that_subjects_intervals(options):
    df = visits() if "intervals" in options else people(width=0.25)
    model = between(df) if "intervals" in options else fit(df, formula="z1 + z2", **options)
    one = df[:1].assign(z1=0.5)
    effects = model.standardize(df, "z1", [0.5], [0.5, 1], population=one.drop(columns="z1"))
    limits = np.hstack(model.predict_survival_interval(one, [0.5, 1]))
    assert_allclose(effects.survival[["lower 95%", "upper 95%"]], limits, rtol=1e-6)
    assert effects.difference.empty
    assert len(effects.plot()) == 1


def test_counts_are_repeated_rows():
    df = people().assign(n=lambda df: 1 + df.index % 3)
    repeated = df.loc[df.index.repeat(df["n"])]
    one = fit(df, None, formula="z1 + z2", weights_col="n").standardize(df, "z1", [0, 1], 1)
    other = fit(repeated, None, formula="z1 + z2").standardize(repeated, "z1", [0, 1], 1)
    for name in TABLES:
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-5)


def test_intervals_and_tests_agree_and_stay_in_range():
    effects = eyes(fitter={"alpha": 0.1}).standardize(EYES, "trt", [0, 1])
    times = effects.survival.index.get_level_values("time")
    assert times[:3].tolist() == [0, 2, 4]
    assert effects.survival.loc[(0, 0)].tolist() == [1, 0, 1, 1]
    for table, most in [(effects.survival, 1), (effects.restricted_mean, times)]:
        assert ((table["lower 90%"] >= 0) & (table["upper 90%"] <= most)).all()
    gain, ratio = effects.restricted_mean_difference.iloc[-1], effects.risk_ratio.iloc[-1]
    assert_allclose(gain["p"], 2 * norm.sf(gain["estimate"] / gain["se"]))
    assert_allclose(gain["upper 90%"], gain["estimate"] + norm.ppf(0.95) * gain["se"])
    reach = np.log(ratio["upper 90%"] / ratio["estimate"])
    assert_allclose(reach, norm.ppf(0.95) * ratio["se"] / ratio["estimate"])


def test_few_treated_clusters_widen_a_difference_as_they_do_the_coefficient():
    df = people(n=200).assign(arm=lambda df: 1 * (df["cluster"] % 25 == 0))
    model = fit(df, formula="arm", small_sample=True)
    found = model.standardize(df, "arm", [0, 1], 1).difference.iloc[0]
    quantile = (found["upper 95%"] - found["estimate"]) / found["se"]
    assert_allclose(quantile, t.ppf(0.975, model.summary["df"].item()), rtol=0.03)
    df["arm"] = 1 * (df["cluster"] == df.groupby("cluster")["event"].sum().idxmax())
    with pytest.warns(StatisticalWarning, match="One cluster alone decides some"):
        effects = fit(df, formula="arm").standardize(df, "arm", [0, 1], 1)
    assert effects.survival["se"].isna().tolist() == [False, True]


def test_it_prints_plots_and_pickles():
    df = EYES.assign(arm=np.where(EYES["trt"], "<b>$laser$", "none"))
    model = MarginalFrailtyFitter().fit(df, "futime", "status", "id", formula="arm").remove_data()
    effects = pickle.loads(pickle.dumps(model.standardize(df, "arm", ["none", "<b>$laser$"], 48)))
    row = effects.difference.iloc[0]
    assert f"{row['estimate']:.3f} {row['lower 95%']:.3f} to" in " ".join(repr(effects).split())
    assert "<b>" not in effects._repr_html_()
    curves, difference = effects.plot()
    assert curves.get_legend().get_texts()[1].get_text() == r"arm=<b>\$laser\$"
    assert [line.get_ydata()[0] for line in difference.get_lines()] == [row["estimate"], 0]
    assert "times are shown" in repr(model.standardize(df, "arm", ["none"]))


# The first eye leaves before any event, so the likelihood does not read its covariates.
EARLY = EYES.assign(futime=EYES["futime"].where(EYES.index > 0, 0.01))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": 80}, "80, beyond the end of follow-up at 74.97"),
        ({"covariates": "age"}, "no covariate 'age'"),
        ({"covariates": "type", "values": ["adult", "child"]}, "'type' .* not seen in the fit"),
        ({"values": [0, 1, 0]}, "twice"),
        ({"values": [0, np.nan]}, "'trt' .* missing"),
        ({"training_df": EARLY[2:]}, "not the data"),
        ({"training_df": EARLY.assign(futime=EARLY["futime"] * 2)}, "not the data"),
        ({"training_df": EARLY.assign(id=np.roll(EARLY["id"], 1))}, "not the data"),
        ({"training_df": EARLY.assign(trt=EARLY["trt"] * (EARLY.index > 0))}, "not the data"),
        ({"population": EARLY[["age"]]}, "'type'"),
    ],
)
def test_refusals(change, message):
    model = MarginalFrailtyFitter().fit(
        EARLY, "futime", "status", "id", "independence", formula="trt + type"
    )
    arguments = {"training_df": EARLY, "covariates": "trt", "values": [0, 1], "times": 24}
    with pytest.raises((ValueError, KeyError), match=message):
        model.standardize(**arguments | change)


def test_warnings_of_extrapolation():
    with pytest.warns(StatisticalWarning, match="20.0, outside the range of column 'risk'"):
        eyes("risk").standardize(EYES, "risk", [6, 20], 24)
    with pytest.warns(StatisticalWarning, match="baseline is extrapolated"):
        eyes(fitter={"baseline_estimation_method": "spline"}).standardize(EYES, "trt", [0], 99)
    with pytest.warns(StatisticalWarning, match="in stratum 'juvenile'.* held flat"):
        eyes("trt", strata="type").standardize(EYES, "trt", [0], 74.97)


def test_paths_are_refused():
    with pytest.raises(ValueError, match="fixed covariates"):
        over_time(people()).standardize(people(), "z1", [0, 1])


def test_small_sample_corrects_the_sampling_of_covariates():
    # Nearly all the error comes from the covariates, so it is that of the clusters' means.
    df = pd.DataFrame({"cluster": np.repeat(range(5), 2000), "x": np.repeat(range(5), 2000) - 2.0})
    df["x"] += np.random.default_rng(0).normal(size=len(df))
    df = simulate(df, coef={"x": 1.0, "z1": 0.0}, corr="independence", seed=1)
    model = fit(df, corr="independence", small_sample=True)
    means = model.predict_survival_function(df.assign(z1=0), 1).T.groupby(df["cluster"]).mean()
    assert_allclose(model.standardize(df, "z1", [0], 1).survival["se"], means.sem(), rtol=0.03)


def test_a_vague_difference_stays_within_one():
    df = people(n=200).assign(
        arm=lambda df: 1 * df["cluster"].isin(df["cluster"][df["event"] == 1].unique()[:2])
    )
    model = fit(df, formula="arm", small_sample=True, fitter={"alpha": 1e-4})
    assert model.standardize(df, "arm", [0, 1], 1).difference.iloc[0, 2:4].tolist() == [-1, 1]


def test_an_infinite_coefficient_is_refused():
    df = people().assign(spared=lambda df: (1 - df["event"]) * (df.index < 60))
    with pytest.warns(ConvergenceWarning):
        model = fit(df, formula="z1 + spared")
    with pytest.raises(ValueError, match="converged to finite"):
        model.standardize(df, "z1", [0, 1], 1)
