"""Cause-specific hazards whose effects change with time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter
from marginal_frailty.competing import groups
from tests.data.time_effects.test_fits import by_hand, sample
from tests.helpers import quiet

DF = sample(60)
DF["event"] *= 1 + DF.index % 2
TIMES = [0.31, 0.92]


def fit(formula, fitter=None, **options):
    with quiet():
        return CompetingRisksFitter(fitter).fit(
            DF, "time", "event", "cluster", formula=formula, **options
        )


@pytest.mark.parametrize("second", ["x + z + {}", "z"])
def test_incidences_are_those_of_rows_split_by_hand(second):
    formulas = {1: "x + {}", 2: second}
    own = fit({k: x.format("tt(x, 'log')") for k, x in formulas.items()})
    cuts = np.unique(DF["time"][DF["event"] > 0])
    with quiet():
        split = CompetingRisksFitter().fit_time_varying(
            by_hand(DF, cuts),
            "event",
            id_col="id",
            cluster_col="cluster",
            formula={k: x.format("w") for k, x in formulas.items()},
        )
    paths = by_hand(DF[:3].assign(time=9.0), cuts)
    for cause in (1, 2):
        for question in [
            lambda m, X, k: m.predict_cumulative_incidence(X, k, TIMES),
            lambda m, X, k: m.predict_cumulative_incidence(X, k, TIMES, conditional_after=0.2),
            lambda m, X, k: m.predict_incidence_interval(X, k, TIMES),
            lambda m, X, k: m.predict_survival_function(X, TIMES),
        ]:
            assert_allclose(question(own, DF[:3], cause), question(split, paths, cause), 1e-5)


@pytest.mark.parametrize("baseline", ["breslow", "weibull"])
def test_standardize_averages_the_incidences_with_their_errors(baseline):
    fitter = MarginalFrailtyFitter(margins="hazards", baseline_estimation_method=baseline)
    model = fit({1: "x + z + tt(x, 'log')", 2: "x + tt(z, [0.4])"}, fitter, strata="site")
    curves = model.predict_cumulative_incidence(DF.assign(x=0.5), 1, TIMES)
    found = model.standardize(DF, "x", [0, 0.5], TIMES, event_of_interest=1).incidence.loc[0.5]
    assert_allclose(found["estimate"], curves.mean(axis=1))

    one = model.standardize(
        DF, "x", [0.5], TIMES, event_of_interest=1, population=DF[:1]
    ).incidence.loc[0.5]
    ends = np.log(
        -np.log1p(-np.squeeze(model.predict_incidence_interval(DF[:1].assign(x=0.5), 1, TIMES)))
    )
    risk = one["estimate"]
    assert_allclose(
        one["se"], (ends[1] - ends[0]) / (2 * 1.959964) * (risk - 1) * np.log1p(-risk), 1e-5
    )


def test_effects_that_the_penalty_holds_constant_change_no_table(monkeypatch):
    held = MarginalFrailtyFitter(margins="hazards", penalizer=[0, 0, 9], l1_ratio=1.0)
    models = fit("x + z"), fit("x + z + tt(x, [0.4])", held)
    tables = [
        x.standardize(DF, "x", [0, 0.5], TIMES, event_of_interest=1).time_lost_difference
        for x in models
    ]
    assert_allclose(*tables, 1e-5)
    scores = [x.score(DF, "concordance_index", event_of_interest=1) for x in models]
    assert scores[0] == pytest.approx(scores[1])
    monkeypatch.setattr(groups, "MOST_EXACT", 0)
    monkeypatch.setattr(groups, "_LEAST_CELLS", 8)
    merged = (
        models[1].standardize(DF, "x", [0, 0.5], TIMES, event_of_interest=1).time_lost_difference
    )
    assert_allclose(merged["estimate"], tables[0]["estimate"], 0.01)
