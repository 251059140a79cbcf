"""Two ways to one model give one answer."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone

from marginal_frailty import MarginalFrailtyEstimator
from tests.properties import methods
from tests.properties.answers import differences
from tests.properties.covering import complete
from tests.properties.mode import LONG, MAIN, SEEDS
from tests.properties.options import FORBIDDEN, Case, but
from tests.properties.questions import ask
from tests.properties.studies import draw, fitted

ESTIMATES = {name: each for name, each in methods.QUESTIONS.items() if name in MAIN}


def cases_with(count, **rule):
    """Parametrise by random cases that have one of the listed values of some options."""
    outside = [Case({name: but(name, *values)}) for name, values in rule.items()]
    rng = np.random.default_rng(SEEDS)
    cases = [
        complete(Case(), FORBIDDEN + outside, lambda *_: rng.random())
        for _ in range(count * (4 if LONG else 1))
    ]
    return pytest.mark.parametrize("case", cases, ids=str)


def assert_same_estimates(study, model, other_study, other):
    questions = {name: each for name, each in ESTIMATES.items() if name in dir(model)}
    faults = differences(ask(model, study, questions), ask(other, other_study, questions))
    assert not faults, "\n\n".join(faults)


@cases_with(3, fitter=["marginal"], rows=["times"], entry=["none"], errors=but("errors", "model"))
def test_a_clone_of_the_estimator_is_the_fitter(case):
    study = draw(case, SEEDS)
    fitter, options, df = fitted(study), study.options(), study.df
    weights = df[name] if (name := options.pop("weights_col", None)) else None
    for name in [
        "margins",
        "penalizer",
        "l1_ratio",
        "baseline_estimation_method",
        "knots",
        "breakpoints",
    ]:
        options[name] = getattr(fitter, name)
    if study.cluster_col is None:
        options |= {"corr": "independence", "likelihood": "pairwise"}
    estimator = clone(MarginalFrailtyEstimator(cluster_col=study.cluster_col, **options))
    X, y = df.drop(columns=["event", "time"]), df[["event", "time"]]
    twin = fitted(study, lambda: estimator.fit(X, y, sample_weight=weights).fitter_)
    assert_same_estimates(study, twin, study, fitter)


@cases_with(
    3,
    fitter=["marginal"],
    rows=["times"],
    knots=["given"],
    likelihood=["pairwise"],
    in_time=["constant"],
)
def test_exact_times_are_intervals_of_no_width(case):
    study = draw(case, SEEDS)
    df = study.df.assign(
        lower=study.df["time"], time=study.df["time"].where(study.df["event"] == 1)
    )
    other = replace(study, case=Case(case, rows="intervals"), df=df)
    assert_same_estimates(study, fitted(study), other, fitted(other))


@cases_with(3, fitter=["cause-specific"], rows=["times", "start-stop"], likelihood=["pairwise"])
def test_a_cause_is_fitted_with_the_others_as_censoring(case):
    study = draw(case, SEEDS)
    df = study.df.assign(event=study.df["event"] == 1)
    other = replace(study, case=Case(case, fitter="marginal"), df=df)
    assert_same_estimates(study, fitted(study).fitters_[1], other, fitted(other))


@cases_with(
    4,
    entry=["all"],
    baseline=["spline", "piecewise"],
    rows=["times", "start-stop", "intervals", "left"],
    frailty=["exponential"],
    in_time=["constant"],
    structure=["unclustered", "independence", "exchangeable", "ar1"],
)
def test_smooth_and_step_baselines_agree_when_all_enter_late(case):
    """The steps' fit sees the exact times. Many fail before they could enter."""
    smooth = draw(case, SEEDS, n_clusters=600)
    rows = "start-stop" if case.has(rows="start-stop") else "times"
    steps = draw(Case(case, baseline="breslow", knots="chosen", rows=rows), SEEDS, n_clusters=600)
    curves = []
    for study in (smooth, steps):
        model = fitted(study)
        curves.append(model.predict_survival_function(study.pair, study.times))
    np.testing.assert_allclose(*curves, atol=0.05)
