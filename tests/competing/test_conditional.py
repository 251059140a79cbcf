"""Risks for those who are still free of every cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import pool
from marginal_frailty.competing import groups
from tests.competing.samples import (
    HAZARDS,
    PIECES,
    TIMES,
    WEIBULL,
    X,
    fit,
    in_start_stop_rows,
    sample,
)
from tests.helpers import quiet

DF, AFTER = sample(), np.array([0.2, 0.55, 0.0])


def by_definition(model, X, after, **given):
    """Return (F(s + t) - F(s)) / S(s), one subject at a time."""
    columns = []
    for row, start in enumerate(after):
        at = start + np.array([0.0, *TIMES])
        risks = {x: model.predict_cumulative_incidence(X, x, at, **given) for x in model.causes_}
        free = 1.0 - sum(each.iloc[0, row] for each in risks.values())
        columns.append((risks[1].iloc[1:, row] - risks[1].iloc[0, row]).to_numpy() / free)
    return np.transpose(columns)


@pytest.mark.parametrize(
    ("fitter", "options", "tolerance"),
    [
        (None, {}, 1e-12),
        (None, {"strata": "arm", "entry_col": "entry"}, 1e-12),
        (None, {"formula": "x + z + tt(z, 'log')"}, 1e-12),
        (None, {"formula": {1: "x", 2: "z + tt(z, [0.5])"}}, 1e-12),
        ({1: WEIBULL, 2: PIECES}, {}, 2e-6),
        ({1: HAZARDS, 2: PIECES}, {}, 2e-6),
    ],
)
def test_the_risk_is_the_further_incidence_over_survival(fitter, options, tolerance):
    model = fit(DF, fitter, **options)
    risks = [
        model.predict_cumulative_incidence(X, x, TIMES, conditional_after=AFTER) for x in (1, 2)
    ]
    assert_allclose(risks[0], by_definition(model, X, AFTER), atol=tolerance)
    assert_allclose(sum(risks) + model.predict_survival_function(X, TIMES, AFTER), 1, atol=1e-12)


def test_with_relatives():
    model, subjects = fit(DF, corr="exchangeable"), X.assign(cluster=[0, 1, -1])
    found = model.predict_cumulative_incidence(
        subjects, 1, TIMES, given=DF, conditional_after=AFTER
    )
    assert_allclose(found, by_definition(model, subjects, AFTER, given=DF), atol=1e-12)


def test_along_a_path():
    model = fit(in_start_stop_rows(DF))
    path = pd.DataFrame({"start": [0, 0.4], "stop": [0.4, 9], "x": [0, 1], "z": 0.0})
    found = model.predict_cumulative_incidence(path, 1, TIMES, conditional_after=0.3)
    assert_allclose(found, by_definition(model, path, [0.3]), atol=1e-12)


def test_a_mean_count_among_the_living():
    model, at = fit(in_start_stop_rows(DF), recurrent=1), 0.3 + np.array([0.0, *TIMES])
    counts = model.predict_cumulative_incidence(X, 1, at).to_numpy()
    expected = (counts[1:] - counts[0]) / model.predict_survival_function(X, [0.3]).to_numpy()
    assert_allclose(
        model.predict_cumulative_incidence(X, 1, TIMES, conditional_after=0.3), expected
    )


def test_digits_are_kept_where_few_survive():
    model, frail = fit(DF), X[:1].assign(z=12.0)
    assert model.predict_survival_function(frail, [1.0]).iloc[0, 0] < 1e-20
    risks = (
        model.predict_cumulative_incidence(frail, x, TIMES, conditional_after=1) for x in (1, 2)
    )
    assert_allclose(sum(risks) + model.predict_survival_function(frail, TIMES, 1), 1)


def test_merged_steps_stay_close(monkeypatch):
    model = fit(sample(1500))
    exact = model.predict_cumulative_incidence(X, 1, TIMES, conditional_after=AFTER)
    monkeypatch.setattr(groups, "MOST_EXACT", 1)
    merged = model.predict_cumulative_incidence(X, 1, TIMES, conditional_after=AFTER)
    assert 0 < (merged - exact).abs().max(axis=None) < 1e-5


def test_intervals_are_those_of_a_fit_to_the_survivors():
    """Without covariates the increments after a time rest only on those who are left."""
    whole = fit(DF, formula="1", cluster_col=None, robust=True)
    left = DF[DF["time"] > 0.3].assign(time=lambda df: df["time"] - 0.3)
    later, times = fit(left, formula="1", cluster_col=None, robust=True), [1e-6, *TIMES]
    found = whole.predict_incidence_interval(X[:1], 1, times, conditional_after=0.3)
    assert_allclose(found, later.predict_incidence_interval(X[:1], 1, times), rtol=1e-6)
    assert found.upper.iloc[0, 0] > 0


def test_errors_are_those_of_nudging_each_clusters_weight():
    df, step = sample(25), 1e-5

    def risk(nudged):
        model = fit(df.assign(w=1.0 + step * (df["cluster"] == nudged)), weights_col="w")
        found = model.predict_cumulative_incidence(X[:1], 1, [0.8], conditional_after=0.2)
        return np.log(-np.log1p(-found.iloc[0, 0]))

    slopes = (np.array([risk(cluster) for cluster in range(25)]) - risk(-1)) / step
    with quiet():
        limits = fit(df).predict_incidence_interval(X[:1], 1, [0.8], conditional_after=0.2)
    width = np.ptp(np.log(-np.log1p(-np.ravel(limits))))
    assert_allclose(width / 2 / 1.959964, np.linalg.norm(slopes), rtol=1e-3)


def test_one_cause_has_the_intervals_of_its_own_fit():
    model = fit(sample(n_causes=1))
    lower, upper = model.fitters_[1].predict_survival_interval(X, TIMES, conditional_after=AFTER)
    found = model.predict_incidence_interval(X, 1, TIMES, conditional_after=AFTER)
    assert_allclose(found, [1 - upper, 1 - lower], rtol=1e-6)


def test_pooled_fits_take_the_same_arguments():
    fits = [fit(DF.assign(z=DF["z"] + shift), corr="exchangeable") for shift in (0.0, 1e-6)]
    with quiet():
        pooled = pool(fits)
    subjects, after = X.assign(cluster=0), {"conditional_after": AFTER}
    for ask in [
        lambda m: m.predict_cumulative_incidence(subjects, 1, TIMES, given=DF, **after),
        lambda m: m.predict_survival_function(X, TIMES, **after),
    ]:
        assert_allclose(ask(pooled), ask(fits[0]), atol=1e-5)
    # Pooled intervals have t quantiles.
    limits = (m.predict_incidence_interval(X, 1, TIMES, **after) for m in (pooled, fits[0]))
    assert_allclose(*limits, atol=0.01)


def test_refusals():
    with pytest.raises(ValueError, match="conditional_after has 2 values, but X has 3"):
        fit(DF).predict_cumulative_incidence(X, 1, conditional_after=[1, 2])
    with pytest.raises(ValueError, match="conditional_after has no meaning under approach='subd"):
        fit(DF, approach="subdistribution").predict_incidence_interval(X, 1, conditional_after=1)
