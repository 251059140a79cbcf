"""Efron's rule, against lifelines, R, and a dense sandwich under the other models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.datasets import load_rossi
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, datasets, simulate
from marginal_frailty.estimation.problem import starting_values
from marginal_frailty.estimation.variance.scores import Direction, cluster_information
from tests.helpers import assert_same_fit, fit, quiet, small_sample
from tests.model.likelihood.test_derivatives import assert_derivatives
from tests.reference.wide import Wide

COX = {"fitter": {"margins": "hazards"}, "corr": "independence", "ties": "efron"}
FEW = pd.DataFrame(
    {
        "time": [1, 1, 1, 2, 2, 3, 3, 3, 3, 4, 5, 5, 2, 4, 4, 6],
        "event": [1, 1, 0, 1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1, 0],
        "x": [0.5, -1, 2, 0, 1.5, -0.5, 1, 0.3, -2, 0.8, -1.2, 0.1, 1, -0.7, 0.4, 0.9],
        "w": [1, 2, 0.5, 1, 3, 1, 1.5, 1, 2, 1, 1, 0.7, 2, 1, 1.2, 1],
        "entry": [0, 0, 0, 0, 1, 0, 2, 1, 0, 2, 3, 0, 0, 1, 0, 2],
        "s": [0] * 12 + [1] * 4,
        "cluster": [*range(8)] * 2,
    }
)
LATE = {"formula": "x", "strata": "s", "entry_col": "entry"}
# Of coxph(Surv(entry, time, event) ~ x + strata(s), weights = w, cluster = cluster).
R_RESIDUALS = {
    "martingale": """0.5581602 0.8024661 -1.3609016 0.2155737 0.2860158 0.0082865 0.3603843
        0.0229631 -0.5252784 -0.4912852 0.1059873 -2.4174773 0.3886025 0.4159191 -0.0540551
        -1.128258""",
    "score": """0.1997819 -0.9129507 -2.532891 -0.3733495 0.2555729 0.0820465 0.2762448 0.2026582
        1.2216703 -0.2696231 0.0471012 0.1923178 0.1430821 -0.462566 0.0609946 -0.4521088""",
    "schoenfeld": """0.3642995 -1.1357005 -0.6517736 0.8482264 -0.759612 0.740388 0.040388
        0.5597655 -0.759771 0.540229 0.3681966 -1.187141 -0.087141""",
}


def rounded(df, width=0.5):
    return df.assign(time=np.ceil(df["time"] / width) * width)


@pytest.mark.parametrize("case", ["plain", "strata and counts", "ridge"])
def test_equals_lifelines_on_rossi(case):
    rossi, options, penalizer = load_rossi(), {}, 0.1 * (case == "ridge")
    if case == "strata and counts":
        rossi["n"], options = 1 + rossi.index % 3, {"strata": ["wexp"], "weights_col": "n"}
    ours = MarginalFrailtyFitter(margins="hazards", penalizer=penalizer)
    with quiet():
        ours.fit(rossi, "week", "arrest", ties="efron", **options)
    theirs = CoxPHFitter(penalizer=penalizer)
    theirs.fit(
        rossi, "week", "arrest", fit_options={"r_precision": 1e-16, "precision": 1e-12}, **options
    )
    assert_allclose(ours.params_, theirs.params_, atol=1e-6)
    assert_allclose(ours.standard_errors_, theirs.standard_errors_, rtol=1e-6)
    if not penalizer:
        ratios = [each.log_likelihood_ratio_test().test_statistic for each in (ours, theirs)]
        assert_allclose(*ratios, rtol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "em"])
def test_robust_errors_and_residuals_equal_r(solver):
    model = fit(FEW, weights_col="w", solver=solver, **LATE, **COX)
    assert_allclose([*model.params_, *model.standard_errors_], [0.536691398, 0.2600145327], 1e-6)
    for kind, text in R_RESIDUALS.items():
        # R leaves the weights out of its score residuals.
        expected = np.array(text.split(), float) * (FEW["w"] if kind == "score" else 1)
        assert_allclose(
            model.compute_residuals(FEW, kind).sort_index().iloc[:, -1], expected, atol=2e-6
        )


def test_curves_and_their_errors_equal_r():
    model, X, times = (
        fit(FEW, None, **LATE, **COX),
        pd.DataFrame({"x": [1], "s": 0}),
        [1, 2, 3, 4, 5],
    )
    hazard = model.predict_cumulative_hazard(X, times)[0]
    assert_allclose(
        hazard, [0.4172860637, 0.9382107704, 1.7965277133, 2.2643951333, 4.756604787], 1e-6
    )
    highest = -np.log(model.predict_survival_interval(X, times).lower[0])
    errors = hazard * np.log(highest / hazard) / 1.959963985
    assert_allclose(
        errors, [0.307309831, 0.5266270659, 0.8274012769, 1.0207338523, 2.6661350983], 1e-5
    )


class Split:
    """A jump for each event. An event's time is marked by being a little early."""

    def __init__(self, times, values):
        self.times, self.size, self.values = np.sort(times), len(times), values

    def tied(self, t):
        tied = np.abs(self.times - t[:, None] - 1e-6) < 1e-9
        return tied / np.maximum(tied.sum(axis=1, keepdims=True), 1)

    def cumulative(self, g, t):
        mean = self.tied(t) @ np.cumsum(np.exp(g))
        return np.where(self.tied(t).any(axis=1), mean, (self.times <= t[:, None]) @ np.exp(g))

    def rate(self, g, t):
        return np.exp(self.tied(t) @ g)

    def fitted(self, cumulative):
        return np.log(np.diff(self.values, prepend=0))


@pytest.mark.parametrize(
    ("r", "options"),
    [(0.4, {"entry_col": "start"}), (0, {"frailty": "gamma", "rho": 0.7})],
)
def test_against_a_dense_sandwich(r, options, monkeypatch):
    df = rounded(small_sample(16, margins=r, rho=0.7, follow_up=0.5), 0.25).assign(start=0.0)
    df["weight"] = 1.0 + df["cluster"] % 3
    if "entry_col" in options:
        df["start"] = np.maximum(df["time"] - 0.25, 0) * (df.index % 3 == 0)
    model = fit(
        df, fitter={"margins": r}, formula="z1 + z2", ties="efron", weights_col="weight", **options
    )
    at_zero = model._model.baseline.values * np.exp(-model._model.center @ model.params_)
    jumps = Split(df["time"][df["event"] == 1], at_zero)
    wide = Wide(df.assign(stop=df["time"] - 1e-6 * df["event"]), ["z1", "z2"], r, jumps)
    monkeypatch.setattr(wide, "check_intervals", lambda *_: None)
    wide.check(model, margins_first="frailty" in options, held=[2 if "rho" in options else 3])


@pytest.mark.parametrize("options", [{"entry_col": "entry"}, {"likelihood": "full"}], ids=str)
def test_derivatives_and_each_clusters_share_of_them(df, options):
    df = rounded(df).assign(half=df.index % 2, entry=0.6 * df["time"] * (df.index % 3 == 0))
    model = fit(df, formula="z1 + z2", ties="efron", strata="half", **options)
    assert_derivatives(model)
    information = model._results.analysis.information
    x = np.random.default_rng(0).standard_normal((2, information.objective.size))
    directions = [Direction.along(information.evaluation, each) for each in x]
    shares = cluster_information(information.evaluation, directions)
    assert_allclose(shares.sum(axis=0), x @ np.array([*map(information.multiply, x)]).T, 1e-9)


def test_without_ties_it_is_breslows(df, model):
    assert_same_fit(fit(df, ties="efron"), model, 1e-12)


def test_splitting_start_stop_rows_changes_nothing(df):
    df = rounded(df).rename_axis("id").reset_index()
    cut = df["time"] / 2
    start_stop = pd.concat([df.assign(start=0.0, time=cut, event=0), df.assign(start=cut)])
    options = {"formula": "z1 + z2", "ties": "efron", "small_sample": True}
    with quiet():
        split = MarginalFrailtyFitter().fit_time_varying(
            start_stop, "event", "start", "time", id_col="id", cluster_col="cluster", **options
        )
    assert_same_fit(split, fit(df, **options))


def test_a_large_fit_starts_from_a_sample(monkeypatch):
    df = rounded(simulate(2000, seed=1), 0.25)
    plain = fit(df, ties="efron")
    monkeypatch.setattr(starting_values, "EVENTS_FOR_PILOT", 2000)
    monkeypatch.setattr(
        starting_values, "_from_scratch", _small_only(starting_values._from_scratch)
    )
    piloted = fit(df, ties="efron")
    assert_same_fit(piloted, plain)
    assert piloted.n_iter_ <= plain.n_iter_


def _small_only(function):
    def checked(problem, observations, *rest):
        assert observations.n_rows < 2000
        return function(problem, observations, *rest)

    return checked


def test_only_an_event_at_a_tied_time_reads_its_mean():
    steps, times = fit(FEW, None, **LATE, **COX)._model.baseline, np.array([0.5, 1, 1.5, 3, 6])
    expected = [
        0,
        steps.values[:2].mean(),
        steps.values[1],
        steps.values[4:7].mean(),
        steps.values[9],
    ]
    assert_allclose(steps.at(0, times) - steps.shortfall(0, times), expected)
    assert_allclose(steps.steps(1), [[2, 4], steps.values[[10, 12]]])


def test_later_results_follow_the_rule(df):
    df = rounded(df)
    model, X = fit(df, ties="efron"), df[:2]
    martingale = model.compute_residuals(df, "martingale")["martingale"].sort_index()
    alone = df.assign(cluster=df.index)
    # Under odds a lone member's frailty has the mean (1 + event) exp(-H).
    expected = (1 + df["event"]) * np.exp(martingale - df["event"])
    assert_allclose(model.predict_frailty(alone).iloc[:, 0], expected)
    average = model.standardize(df, "z2", [0, 0.5], [1.0]).survival["estimate"].iloc[0]
    assert_allclose(average, model.predict_survival_function(df.assign(z2=0), [1.0]).mean(axis=1))
    assert np.isfinite([model.score(df), *model.proportional_odds_test()["p"]]).all()
    lower = model.predict_survival_interval(X).lower
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(copy.predict_survival_interval(X).lower, lower)
    copy.remove_data()
    assert_allclose(copy.predict_survival_function(X), model.predict_survival_function(X))


def test_the_share_of_ties_does_not_depend_on_the_rule(df):
    bases = [
        fit(rounded(df), ties=x)._results.analysis.problem.objective.basis
        for x in ("breslow", "efron")
    ]
    assert_allclose(*(basis.tie_fraction(np.ones(len(df))) for basis in bases))


def test_one_event_time_has_no_proportionality_test():
    with pytest.raises(ValueError, match="single event time"):
        fit(FEW.assign(time=1), formula="x", **COX).proportional_odds_test()


def test_the_differences_that_the_manual_quotes():
    months = datasets.load_kidney().assign(time=lambda df: np.ceil(df["time"] / 30))
    months = months.rename(columns={"status": "event"})[["time", "event", "sex"]]
    counts, cox = months.value_counts().reset_index(), {"fitter": {"margins": "hazards"}}
    rows = fit(months, None, ties="efron", **cox)
    table = fit(counts, None, ties="efron", weights_col="count", **cox)
    assert [round(each.params_.item(), 2) for each in (table, rows)] == [-0.69, -0.75]
    theirs = CoxPHFitter().fit(months, "time", "event")
    curves = [x.predict_survival_function(months[:1], [3]).iloc[0, 0] for x in (rows, theirs)]
    assert curves[0] == pytest.approx(0.3091638, abs=1e-7)  # R's survfit
    assert round(curves[1], 3) == 0.365
