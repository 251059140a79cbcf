"""Other margins and gamma frailties, against a dense computation, R and simulation."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatError, StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, simulate
from marginal_frailty.correlation import ByGroup, Nested
from marginal_frailty.model.frailty import Frailty
from marginal_frailty.model.margin import Margin
from tests.helpers import assert_same_fit, fit, loud_fit
from tests.reference.wide import Jumps, Wide

HAZARDS, GAMMA = {"fitter": {"margins": "hazards"}}, {"frailty": "gamma"}
CASES = {
    "plain": {},
    "independence": {"corr": "independence"},
    "ar1": {"corr": "ar1", "order_col": "visit"},
    "by group": {"corr": ByGroup("kind")},
    "strata and weights": {"strata": "stratum", "weights_col": "weight"},
    "grouped": {"ties": "grouped"},
    "entry": {"entry_col": "start"},
    "grouped entry": {"ties": "grouped", "entry_col": "start"},
}
RULES = {
    "ar1": (lambda rho, j, k: rho[0] ** abs(j["visit"] - k["visit"]), 1),
    "by group": (lambda rho, j, k: rho[j["kind"]], 2),
}


def sample(options, r, **truth):
    coef = {"z1": 0.5, "z2": -0.5}
    df = simulate(150, cluster_size=(1, 2, 4), coef=coef, margins=r, follow_up=1.5, seed=3, **truth)
    # Coarse times keep the dense problem small, but taken as exact they drive the variance up.
    width = 0.125 if truth and "ties" not in options else 0.5
    df["time"] = np.ceil(df["time"] / width) * width
    df.loc[df.index % 2 == 0, "event"] *= df["time"] < 1.5
    df = df.assign(visit=df.groupby("cluster").cumcount() * 1.5, kind=df["cluster"] % 2)
    extra = {
        "stratum": df.index % 4 // 3,
        "weight": 1.0 + df["cluster"] % 3,
        "start": (df["time"] - width) * (df.index % 3 == 0),
    }
    df = df.assign(**{name: values for name, values in extra.items() if name in options.values()})
    return df.assign(stop=df["time"], lower=df["time"] - 0.5 * ("ties" in options))


def dense(df, r, name):
    return Wide(df, ["z1", "z2"], r, Jumps(df["time"]), *RULES.get(name, ()))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("r", [0, 2.5])
def test_other_margins_against_a_dense_sandwich(name, r):
    df = sample(CASES[name], r)
    model = fit(df, formula="z1 + z2", fitter={"margins": r}, **CASES[name])
    dense(df, r, name).check(model, margins_first=name == "independence")


@pytest.mark.parametrize("name", [name for name in CASES if name != "independence"])
@pytest.mark.parametrize(("r", "held"), [(1, {}), (0, {"rho": 1}), (0.5, {"frailty_variance": 3})])
def test_two_stages_against_a_dense_sandwich(name, r, held):
    df = sample(CASES[name], r, rho=0.6, frailty_variance=2)
    model = fit(df, formula="z1 + z2", fitter={"margins": r}, **CASES[name], **GAMMA, **held)
    reference = dense(df, r, name)
    reference.check(
        model, margins_first=True, held=[reference.b - 1] * ("frailty_variance" in held)
    )
    options = {**CASES[name], "corr": "independence", "order_col": None}
    independent = fit(df, formula="z1 + z2", fitter={"margins": r}, **options)
    assert model.summary.equals(independent.summary)


def test_hazards_under_independence_are_rs_coxph(eyes):
    # survival 3.5: coxph(Surv(futime, status) ~ trt + risk, cluster = id, ties = "breslow")
    model = fit(eyes, formula="trt + risk", corr="independence", **HAZARDS)
    assert_allclose(model.params_, [-0.777446603, 0.14603743], rtol=1e-6)
    assert_allclose(model.standard_errors_, [0.14971401, 0.0591083356], rtol=1e-6)
    martingale = model.compute_residuals(eyes, "martingale")["martingale"].sort_index()
    cumulative = model.baseline_cumulative_hazard_.iloc[:, 0][eyes["time"]].to_numpy()
    assert_allclose(martingale, eyes["event"] - cumulative * model.predict_partial_hazard(eyes))
    assert_allclose(
        [martingale.sum(), *model.compute_residuals(eyes, "schoenfeld").sum()], 0, atol=1e-4
    )


@pytest.mark.parametrize("options", [HAZARDS, GAMMA], ids=str)
def test_the_full_likelihood_of_pairs_is_the_pairwise_one(eyes, options):
    full, pairs = (
        fit(eyes, formula="trt + risk", likelihood=x, **options) for x in ("full", "pairwise")
    )
    assert_same_fit(full, pairs)
    assert_allclose(full.frailty_summary, pairs.frailty_summary, rtol=1e-3)
    assert_allclose(full.score(eyes), pairs.score(eyes))


@pytest.mark.parametrize("r", [0, 0.4])
def test_summaries_of_a_curve_follow_the_margin(df, r):
    model, X, after = fit(df, fitter={"margins": r}), df[:6], np.linspace(0, 1, 6)
    u = np.outer(model.baseline_cumulative_hazard_, model.predict_partial_hazard(X))
    curves = model.predict_survival_function(X)
    assert_allclose(curves, (1 + r * u) ** (-1 / r) if r else np.exp(-u))
    assert_allclose(
        model.predict_median(X), (curves <= 0.5).idxmax().where(curves.min() <= 0.5, np.inf)
    )
    grid = np.linspace(0, model.timeline[-1], 40_001)
    area = model.predict_survival_function(X, grid[1:] - grid[1] / 2, after).sum() * grid[1]
    assert_allclose(model.predict_expectation(X, after), area, rtol=1e-3)
    odds = model.baseline_odds(centered=True)["odds"]
    assert_allclose(1 / (1 + odds), model.baseline_survival_.iloc[:, 0][odds.index])


@pytest.mark.parametrize(
    ("margins", "options", "odds", "hazard", "meaning"),
    [
        ("odds", {}, True, True, "odds ratio of failure, and the hazard ratio given frailty."),
        ("hazards", {}, False, True, "is the marginal hazard ratio."),
        ("odds", GAMMA, True, False, "is the marginal odds ratio of failure."),
        (2, {}, False, False, "r = 2."),
        (2, {**GAMMA, "frailty_variance": 2}, False, True, "hazard ratio given frailty."),
    ],
)
def test_exp_coef_is_called_only_what_it_is(df, margins, options, odds, hazard, meaning, capsys):
    model = fit(df, fitter={"margins": margins}, **options)
    model.print_summary()
    assert " ".join(capsys.readouterr().out.split()).endswith(meaning)
    for name, exists in [("odds_ratios_", odds), ("hazard_ratios_", hazard)]:
        if exists:
            assert_allclose(getattr(model, name), np.exp(model.params_))
        else:
            with pytest.raises(StatError, match="This fit has no"):
                getattr(model, name)


@pytest.mark.parametrize(("truth", "other"), [("odds", "hazards"), ("hazards", "odds")])
def test_the_checks_find_the_true_margins(truth, other, capsys):
    df = simulate(700, margins=truth, seed=1)
    right, wrong = (fit(df, corr="independence", fitter={"margins": x}) for x in (truth, other))
    assert right.AIC_partial_ < wrong.AIC_partial_
    assert right.score(df) > wrong.score(df)
    assert right.proportional_odds_test()["p"].iloc[-1] > 0.001
    wrong.check_assumptions(df)
    report = " ".join(capsys.readouterr().out.split())
    assert report.startswith(f"Proportional {other}")
    assert f"margins={truth!r}" in report


@dataclass(frozen=True)
class BoxCox(Margin):
    power: float

    def hazard(self, u):
        return np.expm1(self.power * np.log1p(u)) / self.power

    def log_slope(self, u):
        return (self.power - 1) * np.log1p(u)

    def exposure(self, hazard):
        return np.expm1(np.log1p(self.power * hazard) / self.power)


@pytest.mark.parametrize("options", [{}, GAMMA, {"ties": "grouped"}], ids=str)
def test_a_new_margin_is_one_class(options, capsys):
    df = simulate(600, margins=BoxCox(0.5), seed=1).assign(
        time=lambda df: df["time"].round(2) + 0.01
    )
    # Its ends are known models, and its middle recovers the truth.
    for power, known in [(1e-9, "odds"), (1.0, "hazards")]:
        models = [fit(df[:600], fitter={"margins": x}, **options) for x in (BoxCox(power), known)]
        assert_same_fit(*models, rtol=1e-4)
        for result in (
            lambda model: model.predict_survival_interval(df[:2], [0.5, 2]),
            lambda model: model.predict_survival_function(
                df[["cluster", "z1", "z2"]][:2], given=df[2:3]
            ),
            lambda model: model.predict_expectation(df[:2]),
            lambda model: model.compute_residuals(df[:600], "martingale")["martingale"],
            lambda model: model.proportional_odds_test(),
        ):
            assert_allclose(*map(result, models), rtol=1e-4, atol=1e-6)
    model = pickle.loads(pickle.dumps(fit(df, fitter={"margins": BoxCox(0.5)}, **options)))
    assert (abs(model.params_ - [1.2, 2.5]) < 3.5 * model.standard_errors_).all()
    model.print_summary()
    assert "BoxCox" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frailty": "lognormal"}, "frailty must be one of"),
        ({**GAMMA, "corr": "independence"}, "gamma.*independence"),
        ({**GAMMA, "cluster_col": None}, "gamma.*cluster_col"),
        ({**GAMMA, "robust": False}, "gamma.*robust=False"),
        ({"frailty_variance": 2}, "frailty_variance needs frailty='gamma'"),
        ({**GAMMA, "frailty_variance": 101}, "frailty_variance must be"),
        ({**GAMMA, "frailty_variance": 0}, "frailty_variance must be"),
        ({**HAZARDS, "solver": "em"}, "solver='em'.*margins"),
    ],
)
def test_options_that_do_not_combine(df, options, message):
    with pytest.raises(ValueError, match=message):
        fit(df, **options)


def test_the_papers_model_has_variance_one(model):
    assert model.frailty_variance_ == 1.0
    assert model.frailty_summary.iloc[0].dropna().to_dict() == {"variance": 1.0}


@pytest.mark.filterwarnings("ignore:Under Breslow's rule")
def test_identical_times_end_on_both_bounds():
    df = simulate(150, cluster_size=1, coef={}, seed=1)
    with pytest.warns(StatisticalWarning, match="variance is at its upper bound of 100"):
        model = loud_fit(pd.concat([df, df]), **GAMMA)
    assert (model.rho_, model.frailty_variance_) == (1, 100)
    found = model.correlation_summary.iloc[0]
    assert (
        0.9
        < found["kendall tau lower 95%"]
        < found["kendall tau"]
        == found["kendall tau upper 95%"]
    )
    assert np.isfinite([model.log_likelihood_, model.AIC_partial_, found["p"]]).all()


def test_opposed_pairs_end_at_independence():
    df = simulate(100, cluster_size=2, seed=1).sort_values("time")
    df["cluster"] = np.append(np.arange(100), np.arange(100)[::-1])
    independent = fit(df, corr="independence").log_likelihood_
    for held, rho, variance in [({}, 0, 1), ({"rho": 1}, 1, 0)]:
        model = fit(df, **GAMMA, **held)
        found = model.correlation_summary.iloc[0]
        assert (model.rho_, model.frailty_variance_) == (rho, variance)
        assert (found["kendall tau lower 95%"], found["kendall tau"], found["p"]) == (0, 0, 1)
        assert 0 < found["kendall tau upper 95%"] < 0.1
        assert_allclose(model.log_likelihood_, independent, rtol=1e-12)


def test_nested_correlations_keep_their_order():
    members = pd.DataFrame({"cluster": np.arange(800) // 4, "ward": np.arange(800) % 2})
    df = simulate(members, frailty_variance=2, seed=1)
    model = fit(
        df.assign(ward=df.groupby("cluster")["time"].rank() % 2), corr=Nested("ward"), **GAMMA
    )
    assert model.rho_["ward"] == model.rho_["cluster"] > 0
    assert_allclose(model.rho_, fit(df, formula="z1 + z2", **GAMMA).rho_, rtol=1e-5)
    assert model.correlation_equality_test().p_value > 0.99
    assert np.isfinite(model.correlation_summary).all(axis=None)


def test_a_fitter_reads_its_margins_at_once():
    with pytest.raises(ValueError, match="margins must be"):
        MarginalFrailtyFitter(margins="cox")


def test_given_warns_at_the_cap_and_gamma_frailties_lift_it():
    df = simulate(500, cluster_size=2, rho=0.9, frailty_variance=8, follow_up=0.5, seed=1)
    X, twin = df[:1][["cluster", "z1", "z2"]], df[1:2].assign(time=0.01, event=1)

    def ratio(model):
        return model.predict_cumulative_hazard(
            X, 0.02, given=twin
        ) / model.predict_cumulative_hazard(X, 0.02)

    with pytest.warns(StatisticalWarning, match="at the cap.*frailty='gamma'"):
        assert ratio(fit(df)).iloc[0, 0] <= 2
    assert ratio(fit(df, **GAMMA)).iloc[0, 0] > 4


@dataclass(frozen=True)
class Clayton(Frailty):
    """Right-censored pairs under the textbook copula, whose parameter is ``variance * rho``."""

    def excess(self, first, second, rho):
        theta, events = self.variance * rho, 1.0 * first.event + second.event
        a, b = theta * first.hazard, theta * second.hazard
        log_v = np.log(np.exp(a) + np.expm1(b))
        both = (1.0 * first.event * second.event) * np.log1p(theta)
        own = first.event * a + second.event * b + first.hazard + second.hazard
        return own + both - (1 / theta + events) * log_v

    def kendall_tau(self, rho):
        return self.variance * rho / (self.variance * rho + 2)


def test_a_new_frailty_is_one_class():
    df = simulate(300, cluster_size=2, rho=1, frailty_variance=2, seed=1)
    own, known = (fit(df, frailty=x, rho=1) for x in (Clayton(1.0), "gamma"))
    own, X = pickle.loads(pickle.dumps(own)), df[:1][["cluster", "z1", "z2"]]
    for result in (
        lambda model: model.frailty_summary,
        lambda model: model.correlation_summary.filter(like="tau"),
        lambda model: model.predict_joint_survival(df[:2], [0.5, 1]),
        lambda model: model.predict_survival_function(X, [0.5, 1], given=df[1:2]),
    ):
        assert_allclose(result(own), result(known), rtol=1e-4, atol=1e-9)


def test_clayton_oakes_is_close_to_mets(eyes):
    # From survival.twostage in mets 1.3.2, which treats ties a little differently.
    model = MarginalFrailtyFitter(margins="hazards").fit(
        eyes, "time", "event", "cluster", formula="trt", rho=1, **GAMMA
    )
    assert_allclose(model.frailty_summary.iloc[0, :2], [0.9568342, 0.3554514], rtol=0.01)
