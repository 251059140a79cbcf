"""Start-stop rows, against a dense computation, R, lifelines and their own equivalences."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxTimeVaryingFitter
from lifelines.datasets import load_recur
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import add_covariate_to_timeline, to_long_format
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, simulate
from marginal_frailty.correlation import ByGroup
from marginal_frailty.results.curve_intervals import path_intervals
from tests.helpers import assert_same_fit, fit, loud_fit, quiet
from tests.model.baseline.test_smooth import PIECES, SPLINE
from tests.reference.wide import Jumps, Pieces, Spline, Wide

HAZARDS = {"margins": "hazards"}
COX = {"fitter": HAZARDS, "corr": "independence"}


def people(r=1, width=None, n=120):
    coef = {"z1": 0.5, "z2": -0.5}
    df = simulate(n, cluster_size=(1, 2, 4), coef=coef, margins=r, rho=1, follow_up=1.5, seed=3)
    if width:
        df["time"] = np.ceil(df["time"] / width) * width
        df.loc[df.index % 2 == 0, "event"] *= df["time"] < 1.5
    return df.assign(person=df.index, start=0.0, stop=df["time"])


def split(df, seed=0, *, change=False):
    """Cut most rows at a random time, and shuffle the rows."""
    rng = np.random.default_rng(seed)
    cut, chosen = rng.uniform(df["start"], df["stop"]), rng.random(len(df)) < 0.7
    later = df.assign(start=np.where(chosen, cut, df["start"]))
    earlier = df.assign(stop=cut, event=0)[chosen]
    earlier["z1"] += change * rng.normal(size=len(earlier))
    return pd.concat([earlier, later]).sample(frac=1, random_state=0).reset_index(drop=True)


def changing(df):
    return split(split(df, change=True), 1, change=True)


def over_time(df, *, fitter=None, **options):
    options = {"id_col": "person", "cluster_col": "cluster", "formula": "z1 + z2", **options}
    with quiet():
        return MarginalFrailtyFitter(**fitter or {}).fit_time_varying(df, "event", **options)


@pytest.mark.parametrize(
    ("r", "baseline", "options"),
    [
        (1, {}, {}),
        (1, {}, {"corr": "independence", "late": True}),
        (0, {}, {"late": True}),
        (2.5, {}, {"ties": "grouped"}),
        (1, {}, {"strata": "stratum", "weights_col": "weight"}),
        (0, {}, {"frailty": "gamma", "rho": 1}),
        (1, {}, {"frailty": "gamma", "frailty_variance": 3, "ties": "grouped", "late": True}),
        (1, SPLINE, {}),
        (0.5, PIECES, {"frailty": "gamma", "rho": 1, "late": True}),
    ],
)
def test_against_a_dense_sandwich(r, baseline, options):
    options, df = dict(options), people(r, None if baseline else 0.25)
    if options.pop("late", False):
        df["start"] = np.maximum(df["stop"] - 0.5, 0) * (df.index % 3 == 0)
    if "strata" in options:
        df = df.assign(stratum=df.index % 4 // 3, weight=1.0 + df["cluster"] % 3)
    df = changing(df)
    model = over_time(df, fitter={"margins": r, **baseline}, **options)
    if "ties" in options:
        df["lower"] = np.maximum(df["stop"] - 0.25, 0)
    shape = Spline(SPLINE["knots"]) if baseline is SPLINE else Pieces(PIECES["breakpoints"])
    wide = Wide(df, ["z1", "z2"], r, shape if baseline else Jumps(df["time"]))
    held = [2] if "rho" in options else [3]
    wide.check(model, margins_first="corr" in options or "frailty" in options, held=held)


@pytest.mark.parametrize(
    "options",
    [
        {},
        COX,
        {"corr": "ar1", "order_col": "person", "small_sample": True},
        {"corr": ByGroup("kind"), "frailty": "gamma", "frailty_variance": 2},
        {"likelihood": "full", "strata": "kind"},
        {"ties": "grouped"},
        {"cluster_col": None, "weights_col": "count", "fitter": {"penalizer": 0.1}},
        {"fitter": {"baseline_estimation_method": "spline", "penalizer": 0.05, "l1_ratio": 0.5}},
    ],
)
def test_splitting_start_stop_rows_changes_nothing(options):
    df = people(width=0.25 * ("ties" in options))
    df = df.assign(kind=df["cluster"] % 2, count=1 + df.index % 3)
    plain, X = fit(df, formula="z1 + z2", **options), df[:3].drop(columns=["start", "stop"])
    for start_stop in (df, split(split(df), 1)):
        model = over_time(start_stop, **options)
        assert_same_fit(model, plain)
        for result in (
            lambda x: x.summary,
            lambda x: x.baseline_cumulative_hazard_.reset_index(),
            lambda x: x.predict_survival_interval(X, [0.5, 1]),
            lambda x: [x.concordance_index_, x.AIC_partial_, x.log_likelihood_ratio_test().p_value],
        ):
            assert_allclose(result(model), result(plain), rtol=1e-4, atol=1e-7)
        assert_allclose(model.score(start_stop), plain.score(df), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, COX, {"fitter": PIECES}])
def test_diagnostics_and_posteriors_add_up_over_start_stop_rows(options):
    df = people()
    plain, start_stop = fit(df, formula="z1 + z2", **options), split(split(df), 1)
    model = over_time(start_stop, **options)
    for kind in ("martingale", "delta_beta", "scaled_schoenfeld"):
        found, expected = (
            model.compute_residuals(start_stop, kind),
            plain.compute_residuals(df, kind),
        )
        by_person = found.iloc[:, -1].groupby(start_stop["person"]).sum()
        assert_allclose(by_person, expected.iloc[:, -1].sort_index(), atol=1e-5)
    assert_allclose(model.proportional_odds_test(), plain.proportional_odds_test(), rtol=1e-4)
    assert_allclose(model.predict_frailty(start_stop).sort_index(), plain.predict_frailty(df), 1e-4)
    ratios = model.compute_followup_hazard_ratios(start_stop, [1])
    assert_allclose(ratios, plain.compute_followup_hazard_ratios(df, [1]), rtol=1e-5)
    ordered = over_time(start_stop.sort_values("person"), **options)
    draws = [x.bootstrap(3, seed=0, show_progress=False).params for x in (ordered, plain)]
    assert_allclose(*draws, rtol=1e-4)


def test_andersen_gill_equals_r():
    # From survival's coxph with ties="breslow", on the same rows.
    df = load_recur().loc[lambda df: df.index % 7 != 3]
    df = df.assign(w=1 + df.index % 3 / 2, centre=df["ID"] % 40, first=df["EVENT"] == 1)

    def cox(**options):
        with quiet():
            return MarginalFrailtyFitter(**HAZARDS).fit_time_varying(
                df, "CENSOR", "TIME0", "TIME1", formula="AGE + TREAT", **options
            )

    model = cox(id_col="ID")
    assert_allclose(model.params_, [0.05300836958, 0.21750219047], rtol=1e-6)
    assert_allclose(model.standard_errors_, [0.00830422335, 0.05440385785], rtol=1e-6)
    assert_allclose(model.concordance_index_, 0.56847760252)
    residuals = model.compute_residuals(df, "martingale").sort_index()["martingale"]
    assert_allclose(residuals[:3], [-0.424824323, 0.226637849, 0.747859837], rtol=1e-6)
    assert "adjusted" in model.log_likelihood_ratio_test().test_name
    assert_allclose(cox().standard_errors_, [0.01161342890, 0.07061488530], rtol=1e-6)
    model = cox(
        id_col="ID", cluster_col="centre", corr="independence", weights_col="w", strata="first"
    )
    expected = [[0.05823023494, 0.00887056792], [0.27194791862, 0.05911956731]]
    assert_allclose(model.summary[["coef", "se(coef)"]], expected, rtol=1e-6)


def test_a_lifelines_script(capsys):
    df = people()[["person", "time", "event", "z2"]]
    doses = pd.DataFrame({"person": df["person"].repeat(2), "at": [0, 0.4] * len(df)})
    doses["dose"] = np.random.default_rng(0).normal(size=len(doses))
    start_stop = add_covariate_to_timeline(
        to_long_format(df, "time"), doses, "person", "at", "event"
    )
    names = {"id_col": "person", "event_col": "event", "start_col": "start", "stop_col": "stop"}
    theirs = CoxTimeVaryingFitter().fit(start_stop, **names)
    ours = MarginalFrailtyFitter(**HAZARDS).fit_time_varying(start_stop, **names)
    assert_allclose(ours.summary, theirs.summary, rtol=1e-4)
    assert len(ours.predict_partial_hazard(start_stop)) == len(start_stop)
    assert (ours.start_col, ours.stop_col, ours.id_col) == ("start", "stop", "person")
    assert repr(ours).split(":")[1] == repr(theirs).split(":")[1]
    pickle.loads(pickle.dumps(ours)).print_summary()
    assert f"number of subjects = {len(df)}" in capsys.readouterr().out


PATH = pd.DataFrame({"start": [0.6, 0.1, 0.3], "stop": [1, 0.3, 0.6], "z1": [2, 0, -1], "z2": 0.1})


@pytest.mark.parametrize("baseline", [{}, SPLINE])
def test_a_path_adds_up_the_odds_of_its_start_stop_rows(baseline, monkeypatch):
    model = over_time(df := changing(people()), fitter=baseline)
    times = np.append(np.linspace(0, 1.5, 30_001), 2)
    constant = PATH.sort_values("start")[["z1", "z2"]]
    rises = np.diff(1 / model.predict_survival_function(constant, times), axis=0, prepend=1)
    odds = np.cumsum(np.choose((times > 0.30001) * 1 + (times > 0.60001), rises.T))
    curve = model.predict_survival_function(PATH, times).squeeze()
    assert_allclose(curve, 1 / (1 + odds))
    assert_allclose(model.predict_expectation(PATH), curve[:1.5].mean() * 1.5, rtol=1e-4)
    for p in (0.95, 0.85, 0.5):
        assert_allclose(model.predict_percentile(PATH, p), curve.index[curve <= p][0], atol=5e-5)
    later = model.predict_survival_function(PATH, times[:-1], 0.45)
    assert_allclose(later.iloc[5000], curve.iloc[14_000] / curve.iloc[9000])
    assert_allclose(model.predict_expectation(PATH, 0.45), later.mean() * 1.5, rtol=1e-4)
    if baseline:
        slopes = -np.gradient(np.log(curve), times)[[3000, 9000, 22_000]]
        assert_allclose(model.predict_hazard(PATH, [0.15, 0.45, 1.1]).squeeze(), slopes, rtol=1e-6)
        at_a_change = model.predict_hazard(PATH, [0.3 - 1e-9, 0.3]).squeeze()
        assert_allclose(*at_a_change, rtol=1e-6)
    stored = pickle.loads(pickle.dumps(model))
    monkeypatch.setattr(path_intervals, "MOST_BLOCKS", 10)
    together = stored.predict_survival_interval(df[df["person"] < 40], [0, 0.2, 1]).lower
    for person in together.columns[[0, -1]]:
        alone = model.predict_survival_interval(df[df["person"] == person], [0, 0.2, 1]).lower
        assert_allclose(together[[person]], alone)


@pytest.mark.parametrize("simultaneous", [False, True])
def test_a_constant_path_has_the_intervals_of_constant_covariates(simultaneous):
    model = over_time(changing(people(n=300)), small_sample=True)
    path, times = PATH.assign(z1=1.0), np.linspace(0.05, 1.4, 250)
    interval = [
        model.predict_survival_interval(X, times, simultaneous=simultaneous)
        for X in (path, path[:1][["z1", "z2"]])
    ]
    assert_allclose(*interval, rtol=0.01 if simultaneous else 1e-6)


def test_paths_given_the_cluster():
    df = people()
    model, plain = over_time(start_stop := split(df)), fit(df, formula="z1 + z2")
    paths = pd.concat([PATH.assign(person=x, cluster=3, z1=float(x)) for x in (0, 1)])
    X = pd.DataFrame({"z1": [0.0, 1.0], "z2": 0.1, "cluster": 3})
    with quiet():
        found = model.predict_survival_function(paths, [1], given=start_stop)
        assert_allclose(found, plain.predict_survival_function(X, [1], given=df), rtol=1e-5)
    assert_allclose(model.predict_joint_survival(paths), plain.predict_joint_survival(X), 1e-5)


def test_no_risk_accrues_in_a_gap_of_an_andersen_gill_path():
    model, path = over_time(people(), **COX), PATH[:2]
    hazard = model.predict_cumulative_hazard(path, [0.3, 0.6, 0.9]).squeeze().to_numpy()
    assert 0 < hazard[0] == hazard[1] < hazard[2]
    times = np.linspace(0, 1.5, 30_001)
    area = model.predict_survival_function(path, times).mean() * 1.5
    assert_allclose(model.predict_expectation(path), area, rtol=1e-4)
    with pytest.raises(ValueError, match="a gap"):
        over_time(people()).predict_median(path)
    with pytest.raises(ValueError, match="drop the start and stop columns"):
        model.predict_median(people().drop(columns="person"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"stop": [0.6, 1]}, COX, r"overlapping rows .* \(0, 0.6\] and \(0.5, 1\]"),
        ({"stop": [0.5, 0.4]}, COX, "a reversed row"),
        ({"stop": [0.5, 0.5]}, COX, "an empty row"),
        ({"stop": [0.4, 1]}, {"fitter": HAZARDS}, "a gap .* or use corr='independence'"),
        ({"stop": [0.4, 1]}, {}, "a gap .* or use margins='hazards' with corr='indep"),
        ({"event": [1, 1]}, {"corr": "independence"}, "an event in 'event' before its last"),
        ({"cluster": [0, 1]}, COX, "rows in two clusters of 'cluster'"),
        ({"one": [1, 2]}, {"strata": "one"}, "rows in two strata"),
        ({"one": [1, 2]}, {"corr": ByGroup("one")}, "several values of 'one'"),
        ({"one": [1, 2]}, {"weights_col": "one", "corr": "independence"}, "several weights"),
        ({"one": [1, 2]}, {**COX, "weights_col": "one", "robust": False}, "several weights"),
    ],
)
def test_errors_name_the_subject(change, options, message):
    df = people().assign(one=1)
    own = df.iloc[[0, 0]].assign(person="Ann", start=[0, 0.5], stop=[0.5, 1], event=[0, 1])
    with pytest.raises(ValueError, match=f"Subject 'Ann' in column 'person' has {message}"):
        over_time(pd.concat([df, own.assign(**change)]), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id_col": None}, "needs an id_col"),
        ({**COX, "id_col": None, "cluster_col": None, "robust": True}, "need an id_col or"),
        ({"solver": "em"}, "'em' cannot be combined"),
        ({"likelihood": "full"}, "late entry, and subject 0 "),
        ({"formula": "z1 + late"}, "'late' is constant among those at risk at each time"),
        ({"formula": "z1 + I(z1 + late)", **COX}, "collinear with 'z1' among those at risk at"),
        ({"formula": "z1 + late", "fitter": {**PIECES, "breakpoints": [0.5]}}, "'late' is const"),
    ],
)
def test_refusals(options, message):
    df = people()
    df.loc[0, "start"] = 1e-3
    early = df.assign(stop=df["stop"].clip(upper=0.5), event=df["event"] * (df["stop"] <= 0.5))
    df = pd.concat([early.assign(late=0), df[df["stop"] > 0.5].assign(start=0.5, late=1)])
    with pytest.raises(ValueError, match=message):
        over_time(df, **options)


def test_the_assumed_past_is_stated():
    df = changing(people().assign(start=lambda df: df["stop"] / 2 * (df.index < 5)))
    with pytest.warns(StatisticalWarning, match=r"5 subject\(s\) first start after 0"):
        MarginalFrailtyFitter().fit_time_varying(df, "event", id_col="person", formula="z1")
    MarginalFrailtyFitter(**HAZARDS).fit_time_varying(df, "event", id_col="person", formula="z1")


@pytest.mark.parametrize("shuffled", [False, True])
def test_fit_points_to_fit_time_varying_without_clusters(shuffled):
    df = split(people()).assign(time=lambda df: df["stop"])
    df = df if shuffled else df.sort_values(["person", "stop"])
    with pytest.warns(StatisticalWarning, match="Use fit_time_varying"):
        loud_fit(df, None, entry_col="start", formula="z1")


def test_a_late_entrant_brings_its_past_to_residuals_and_posteriors():
    df = people().assign(start=lambda df: df["stop"] / 2 * (df.index % 3 == 0))
    plain, start_stop = fit(df, formula="z1 + z2", entry_col="start"), split(df)
    model = over_time(start_stop)
    found, expected = (
        x.compute_residuals(y, "martingale")["martingale"]
        for x, y in [(model, start_stop), (plain, df)]
    )
    assert_allclose(found.groupby(start_stop["person"]).sum(), expected.sort_index(), atol=1e-6)
    with pytest.warns(StatisticalWarning, match="enter late"):
        found = model.predict_frailty(start_stop).sort_index()
    with pytest.warns(StatisticalWarning, match="enter late"):
        expected = plain.predict_frailty(df)
    assert_allclose(found, expected, 1e-4)


def test_start_stop_rows_that_meet_up_to_round_off_follow_on():
    df = split(people())
    noise = 1 + np.random.default_rng(0).choice([-1e-13, 1e-13], len(df))
    assert_same_fit(over_time(df.assign(start=df["start"] * noise)), over_time(df))


def test_weights_that_change_make_the_errors_robust():
    df = split(people()).assign(w=lambda df: 1 + df.index % 2)
    model = over_time(df, **COX, cluster_col=None, weights_col="w")
    assert_same_fit(model, over_time(df, **COX, cluster_col="person", weights_col="w"))


def test_a_path_stays_in_its_stratum():
    model = over_time(people().assign(kind=lambda df: df.index % 2), strata="kind")
    with pytest.raises(ValueError, match="rows in two strata"):
        model.predict_median(PATH.assign(kind=[0, 1, 1]))
