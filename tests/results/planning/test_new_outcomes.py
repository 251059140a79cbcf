"""Outcomes drawn from a fit follow its own curves, and a refit gives back its estimates."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from benchmarks.studies import round_trip
from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, SharedFrailtyFitter
from marginal_frailty import simulate as released
from marginal_frailty.model.distributions.distribution import SharedDistribution
from marginal_frailty.results.planning.clock import follow_up_ends
from tests.helpers import fit, quiet

N = 20_000
DF = released(150, cluster_size=2, coef={"z1": 0.7}, rho=0.6, seed=2)
DF = DF.assign(arm=np.where(DF.index % 3, "old", "new"), site=DF.index % 2, entry=0.0)
LATE = DF.assign(entry=0.2 + 0.2 * (DF["cluster"] % 2)).query("time > entry")
PAIR = pd.DataFrame({"z1": [0.5, -0.3], "arm": ["new", "old"], "site": [0, 1]})
NEW = (
    PAIR.iloc[np.tile([0, 1], N)]
    .reset_index(drop=True)
    .assign(cluster=np.arange(N).repeat(2) + 999)
)
FORMULA = "bs(z1, df=3) + arm"


def shared(df, **options):
    with quiet():
        return SharedFrailtyFitter().fit(df, "time", "event", "cluster", formula="z1", **options)


def assert_share(hits, chance):
    assert abs(hits.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / len(hits))


@pytest.fixture(scope="module")
def model():
    return fit(DF, formula="z1")


@pytest.mark.parametrize(
    "fit_it",
    [
        lambda: fit(DF, formula=FORMULA, strata="site"),
        lambda: fit(DF, formula="z1", corr="ar1", ties="efron", fitter={"margins": "hazards"}),
        lambda: fit(DF, formula="z1", frailty="gamma", frailty_variance=5, fitter={"margins": 2}),
        lambda: fit(DF, formula="z1", fitter={"baseline_estimation_method": "spline"}),
        lambda: shared(DF, strata="site"),
        lambda: shared(DF, frailty_variance=0),
    ],
)
def test_pairs_follow_the_fitted_joint_survival(fit_it):
    model = fit_it()
    drawn = model.simulate(NEW, seed=1)["time"].to_numpy().reshape(N, 2)
    # A step function and the lines that join it agree at a stratum's own event times.
    events = DF[DF["event"] == 1].groupby("site")["time"]
    for share in (0.2, 0.8):
        times = events.quantile(share, interpolation="lower").to_numpy()
        joint = model.predict_joint_survival(PAIR, [0, *times]).to_numpy()
        assert_share(drawn[:, 0] > times[0], joint[1, 0])
        assert_share(drawn[:, 1] > times[1], joint[0, 2])
        assert_share((drawn > times).all(axis=1), joint[1, 2])


@pytest.mark.parametrize("name", ["Hazards, Nested", "r = 0.5, Kinship", "Rounded pilot"])
def test_a_refit_gives_back_the_estimates(name):
    with quiet():
        source = round_trip.pilot(name)
        members = round_trip.members(range(200, 1700), np.random.default_rng(1))
        found = round_trip.fit(name, source.simulate(members, censoring=5.0, seed=1))
    assert (abs(found.params_ - source.params_) < 3.5 * found.standard_errors_).all()
    se = found.correlation_summary["se(rho)"].to_numpy()
    assert np.all(abs(found.rho_ - source.rho_) < 3.5 * se)


def test_times_are_tied_only_where_the_model_has_visits():
    df = DF.assign(time=np.minimum(np.floor(DF["time"]), 3))
    drawn = fit(df, formula="z1", rho=0.5).simulate(NEW[:2000], seed=1)
    assert drawn.loc[drawn["event"] == 1, "time"].is_unique
    df["time"] += 1
    grouped = fit(
        df.assign(event=df["event"] | (df["time"] == 4)), None, formula="z1", ties="grouped"
    )
    drawn = grouped.simulate(NEW, seed=1)
    assert set(drawn["time"]) == {1, 2, 3, 4}
    assert drawn["event"].all()
    assert_share(drawn["time"][::2] > 2, grouped.predict_survival_function(PAIR, [2]).iloc[0, 0])


def test_the_frame_is_copied_and_a_seed_repeats_it(model):
    X = DF.sample(frac=1, random_state=1)
    before, drawn = X.copy(), model.simulate(X, seed=3)
    assert_frame_equal(X, before)
    assert_frame_equal(*(x.drop(columns=["time", "event"]) for x in (X, drawn)))
    assert_frame_equal(drawn, fit(DF, formula="z1").remove_data().simulate(X, seed=3))
    assert not drawn.equals(model.simulate(X, seed=4))
    assert set(drawn.loc[drawn["event"] == 0, "time"]) == {DF["time"].max()}


@pytest.mark.parametrize("baseline", ["breslow", "weibull"])
def test_follow_up_ends_where_that_of_the_stratum_did(baseline):
    end = np.where(DF["site"] == 1, 0.8, 4.0)
    df = DF.assign(time=np.minimum(DF["time"], end), event=DF["event"] * (DF["time"] <= end))
    options = {"strata": "site", "fitter": {"baseline_estimation_method": baseline}}
    model = fit(df, None, formula="z1", entry_col="entry", **options)
    for source in (model, pickle.loads(pickle.dumps(model)).remove_data()):
        drawn = source.simulate(NEW[:2000], seed=1)
        assert drawn.groupby("site")["time"].max().tolist() == [4.0, 0.8]
        assert set(drawn.loc[drawn["event"] == 0, "time"]) == {4.0, 0.8}
    with pytest.raises(ValueError, match=r"1 entry time beyond.*row's stratum ends at 0\.8"):
        model.simulate(PAIR.assign(entry=1.0))


def test_older_pickles_end_follow_up_by_stratum_too():
    older = replace(fit(DF, None, formula="z1", strata="site")._model, stratum_ends=None)
    assert_allclose(follow_up_ends(older), DF.groupby("site")["time"].max())
    last_events = DF[DF["event"] == 1].groupby("site")["time"].max()
    assert_allclose(follow_up_ends(replace(older, observations=None)), last_events)


def test_time_spans_come_back_as_time_spans(model):
    spans = fit(DF.assign(time=pd.to_timedelta(DF["time"], "D")), formula="z1")
    drawn = spans.simulate(DF, censoring=pd.to_timedelta(np.ones(len(DF)), "D"), seed=1)
    expected = model.simulate(DF, censoring=np.ones(len(DF)), seed=1)
    assert_allclose(drawn["time"] / pd.Timedelta(days=1), expected["time"], 1e-6)


@pytest.mark.parametrize("fitted", [True, False])
def test_censoring_may_be_a_time_for_each_row(model, fitted):
    X = NEW[:400]

    def draw(censoring):
        return (model.simulate if fitted else released)(X, censoring=censoring, seed=1)

    whole, ends = draw(None), pd.Series(np.append(np.linspace(0.1, 3, 399), np.inf))
    for censoring in (ends.to_numpy(), ends.tolist(), ends[::-1], lambda rng, n: ends):
        cut = draw(censoring)
        assert_allclose(cut["time"], np.minimum(whole["time"], ends))
        assert (cut["event"] == whole["event"] * (whole["time"] <= ends)).all()
    for bad in (ends.to_numpy()[1:], -ends, ends * np.nan, ["soon"] * 400, [ends]):
        with pytest.raises(ValueError, match=r"censoring must hold.*400 times"):
            draw(bad)
    for bad in (0, "long", True):
        with pytest.raises(ValueError, match="censoring must be a positive mean"):
            draw(bad)


@pytest.mark.parametrize("fitted", [True, False])
def test_a_series_of_censoring_times_is_matched_by_label_or_refused(model, fitted):
    def draw(X, censoring):
        return (model.simulate if fitted else released)(X, censoring=censoring, seed=1)["time"]

    X, ends = NEW[2:6], pd.Series(np.arange(1, 9) * 1e-9)
    assert_allclose(draw(X, ends[::-1]), ends[2:6])
    twice = X.set_axis([5, 5, 0, 1])
    assert_allclose(draw(twice, ends), ends[[5, 5, 0, 1]])
    assert_allclose(draw(twice, ends[:4].set_axis(twice.index)), ends[:4])
    nested = pd.MultiIndex.from_product([["a", "b"], range(4)])
    assert_allclose(draw(X.set_axis(nested[2:6]), ends.set_axis(nested)[::-1]), ends[2:6])
    for partial, count in [(ends[:4], 2), (ends[:4].set_axis(list("abcd")), 4)]:
        with pytest.raises(ValueError, match=f"no time for {count} of the 4 rows.*to_numpy"):
            draw(X, partial)
        assert_allclose(draw(X, partial.to_numpy()), ends[:4])
    with pytest.raises(ValueError, match="several times for the label 5"):
        draw(twice, ends[:4].set_axis([0, 1, 5, 5]))


def test_a_number_is_the_mean_of_the_censoring_times(model):
    whole, cut = (model.simulate(NEW, censoring=x, seed=1)["time"] for x in (None, 2.0))
    assert_share(cut[whole > 1] > 1, np.exp(-0.5))


def test_late_entry():
    X, time = NEW.assign(entry=0.6), LATE.loc[LATE["event"] == 1, "time"].nlargest(20).min()
    smooth = {"baseline_estimation_method": "spline"}
    alone = fit(LATE, formula="z1", entry_col="entry", corr="independence", fitter=smooth)
    drawn = alone.simulate(X, seed=1)["time"]
    assert drawn.min() > 0.6
    assert_share(drawn[::2] > 1.6, alone.predict_survival_function(PAIR, [1], 0.6).iloc[0, 0])
    assert alone.simulate(X, censoring=0.5, seed=1)["time"].min() > 0.6
    with pytest.raises(ValueError, match="'entry' has 40000 entry times at or after censoring"):
        alone.simulate(X, censoring=np.full(2 * N, 0.5))
    with pytest.raises(ValueError, match="'entry' has 2 entry times beyond the baseline"):
        alone.simulate(X[:2].assign(entry=99))

    # A shared frailty starts afresh at entry.
    within, entry = shared(LATE, entry_col="entry"), LATE.loc[LATE["event"] == 1, "time"].median()
    entry = LATE.loc[(LATE["event"] == 1) & (LATE["time"] <= entry), "time"].max()
    u = within.baseline_cumulative_hazard_.loc[[entry, time]].diff().iloc[1, 0]
    u, variance = u * within.predict_partial_hazard(PAIR)[0], within.frailty_variance_
    drawn = within.simulate(NEW.assign(entry=entry), seed=1)["time"]
    assert_share(drawn[::2] > time, (1 + variance * u) ** (-1 / variance))
    assert within.simulate(NEW, seed=1)["time"].min() > 0.2

    correlated = fit(LATE, formula="z1", entry_col="entry", rho=0.5)
    with pytest.raises(ValueError, match="cannot take the late entries in column 'entry'"):
        correlated.simulate(X)
    kept = correlated.simulate(NEW[:6000], seed=1).assign(entry=X["entry"] * (X.index % 3 > 0))
    found = fit(kept.query("time > entry"), formula="z1", entry_col="entry")
    assert abs(found.rho_ - 0.5) < 3.5 * found.correlation_summary["se(rho)"].item()


def test_weights():
    df = DF.assign(w=1 + DF["cluster"] % 3)
    assert fit(df, formula="z1", weights_col="w").simulate(df, seed=1)["w"].equals(df["w"])
    counted = fit(df, None, formula="z1", weights_col="w")
    with pytest.raises(ValueError, match="'w' has 200 counts other than 1"):
        counted.simulate(df)
    assert len(counted.simulate(df.loc[df.index.repeat(df["w"])].assign(w=1))) == df["w"].sum()


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("fit_time_varying", ("event", "entry", "time"), "after fit_time_varying"),
        ("fit_interval_censoring", ("entry", "time"), "after fit_interval_censoring"),
        ("fit_left_censoring", ("time", "event"), "after fit_left_censoring"),
        ("fit", ("time",), "needs a fit with an event_col"),
    ],
)
def test_other_outcomes_are_refused_by_name(method, arguments, words):
    df = DF.assign(entry=DF["time"] / 2)
    with quiet():
        model = getattr(MarginalFrailtyFitter(margins="hazards"), method)(
            df, *arguments, formula="z1"
        )
    with pytest.raises(ValueError, match=words):
        model.simulate(df)


def test_one_cause_is_refused():
    df = DF.assign(event=DF["event"] * (1 + DF["site"]))
    with quiet():
        causes = CompetingRisksFitter(MarginalFrailtyFitter()).fit(
            df, "time", "event", formula="z1"
        )
    with pytest.raises(ValueError, match="the fit of cause 2 alone"):
        causes.fitters_[2].simulate(df)


def test_missing_columns_and_the_cap_are_named(model):
    with pytest.raises((KeyError, ValueError), match="cluster"):
        model.simulate(PAIR)
    capped = fit(released(100, rho=1, frailty_variance=8, seed=1))
    with pytest.warns(StatisticalWarning, match="so simulate may understate"):
        capped.simulate(NEW[:4].assign(z2=0))


def test_a_distribution_without_draws_says_so():
    @dataclass(frozen=True)
    class Bare(SharedDistribution):
        name = "bare"

        def log_moment(self, events, total):
            return -total

    with pytest.raises(NotImplementedError, match="Bare has no sample method"):
        Bare().draw(None, pd.DataFrame(), np.arange(3), np.random.default_rng(1))
