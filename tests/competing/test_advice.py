"""Advice and labels where causes compete, or events repeat."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty import CompetingRisksFitter, simulate
from tests.helpers import quiet

DF = simulate(100, margins="hazards", seed=3).assign(event=lambda d: d.event * (1 + d.index % 2))


def fit(df=DF, approach="cause-specific", **options):
    model = CompetingRisksFitter(approach=approach)
    return model.fit(df, "time", "event", "cluster", formula="z1", **options)


def fit_counts(ties):
    """Everyone has one event in five years or, with x, two."""
    person, year = np.divmod(np.arange(1000), 5)
    df = pd.DataFrame({"id": person, "start": year, "stop": year + 1, "x": person % 2})
    df["cause"] = 1 * ((person // 2 + year) % 5 <= df.x)
    return CompetingRisksFitter().fit_time_varying(df, "cause", id_col="id", recurrent=1, ties=ties)


def test_breslows_rule_is_exact_for_tied_recurrences_and_gets_no_warning():
    assert fit_counts("breslow").summary["exp(coef)"].item() == pytest.approx(2.0)


@pytest.mark.parametrize("ties", ["efron", "grouped"])
def test_other_rules_inflate_that_ratio(ties):
    with pytest.warns(StatisticalWarning, match="ties='breslow'"):
        assert fit_counts(ties).summary["exp(coef)"].item() > 2.2


@pytest.mark.parametrize("ties", ["breslow", "efron", "grouped"])
def test_no_rule_is_advised_for_coarse_times(ties):
    with pytest.warns(StatisticalWarning, match="no rule for ties is exact"):
        fit(DF.assign(time=np.ceil(DF.time)), ties=ties)


def test_one_causes_fit_says_that_its_survival_is_no_risk(capsys):
    own = fit().fitters_[2]
    own.print_summary()
    text = " ".join(capsys.readouterr().out.split())
    assert "hazard of cause = 2" in text
    assert "It is cause-specific" in text
    assert "no real risk" in str(own.standardize(DF, "z1", [0, 0.5], [1]))
    assert "no real risk" in own.plot_partial_effects_on_outcome("z1", [0]).get_ylabel()
    assert "cause-specific hazard" in own.plot().get_xlabel()


@pytest.mark.parametrize("status", [DF.event == 2, DF.event])
def test_a_cause_that_was_fitted_again_is_noticed(status):
    risks = fit()
    with contextlib.suppress(ValueError):
        risks.fitters_[1].fit(DF.assign(event=status), "time", "event", formula="z1")
    with pytest.raises(ValueError, match=r"fitters_\[1\] was fitted again"):
        _ = risks.summary


@pytest.mark.parametrize(
    ("labels", "censored", "odd"),
    [
        (["alive", "relapse", "censored"], "alive", "'censored'"),
        (["alive", "relapse", "Unknown"], "alive", "'Unknown'"),
        ([0, 1, -99], 0, "-99"),
        ([0, 1, 2], None, "0"),
    ],
)
def test_a_label_that_means_no_cause(labels, censored, odd):
    with pytest.warns(StatisticalWarning, match=f"has the cause {odd}, which looks like"):
        fit(DF.assign(event=np.array(labels)[DF.event]), censored=censored)


@pytest.mark.parametrize(
    ("df", "options", "message"),
    [
        (DF.assign(event=DF.event.where(DF.event > 0)), {}, "If a blank means no event"),
        (DF, {"strata": {1: "z2", 2: None}}, "strata cannot be a dict"),
        (DF, {"approach": "subdistribution", "censoring_strata": "z2"}, "'z2' .* Cut it into"),
    ],
)
def test_refusals(df, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(df, **options)


def test_a_concordance_at_the_cap_may_be_too_weak():
    df = simulate(200, cluster_size=3, frailty_variance=4, rho=1, seed=0)
    with quiet():
        risks = fit(df.assign(event=df.event * (1 + (df.index % 9 == 0))), corr="exchangeable")
    with pytest.warns(StatisticalWarning, match="predict_joint_incidence may understate"):
        risks.predict_joint_incidence(df[:2], 1, [1.0])


@pytest.mark.parametrize("own", [{"causes": 1}, {"censoring_strata": "cluster"}])
def test_the_two_approaches_do_not_recommend_each_other(own):
    df = DF.assign(entry=DF.time / 2)
    with pytest.raises(ValueError, match="Use approach='cause-specific'"):
        fit(df, "subdistribution", entry_col="entry", **own)
    with pytest.raises(ValueError, match=r"Leave \w+ out\.$"):
        fit(df, entry_col="entry", **own)
    with pytest.raises(ValueError, match="or use approach='subdistribution'"):
        fit(df, **own)
