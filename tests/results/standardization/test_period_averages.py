"""`standardize` where an effect changes with time."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, simulate
from marginal_frailty.results.standardization import effect_estimates, period_averages
from tests.helpers import quiet

DF = simulate(50, cluster_size=3, coef={"z1": 0.6, "z2": -0.5}, seed=2)
DF = DF.rename(columns={"z1": "x", "z2": "z"})
DF["site"] = DF["cluster"] % 2
TIMES = [0.0, 0.2, 0.7, 1.1]
FITTERS = [
    MarginalFrailtyFitter,
    SharedFrailtyFitter,
    lambda: MarginalFrailtyFitter(baseline_estimation_method="weibull"),
]


def effects(model, **options):
    with quiet():
        return model.standardize(DF, "x", [0, 0.5], TIMES, **options)


def fit(make, formula, **options):
    with quiet():
        return make().fit(DF, "time", "event", "cluster", formula=formula, strata="site", **options)


@pytest.mark.parametrize("make", FITTERS)
def test_it_averages_the_curves_and_their_areas(make):
    model = fit(make, "x + z + tt(x, 'log') + tt(z, [0.4])", timeline=[1.1])
    found, X = effects(model), DF.assign(x=0.5)
    curve, area = (each["estimate"].loc[0.5] for each in (found.survival, found.restricted_mean))
    assert_allclose(curve, model.predict_survival_function(X, TIMES).mean(axis=1))
    assert area[1.1] == pytest.approx(model.predict_expectation(X).mean(), rel=1e-6)


@pytest.mark.parametrize("make", FITTERS)
def test_its_errors_are_those_of_the_delta_method(make):
    """Slopes by differences, along a random direction in the parameters."""
    model = fit(make, "x + z + tt(x, 'log') + tt(z, [0.4])")
    fitted, X, rng = model._model, DF[:9], np.random.default_rng(0)
    field = "values" if fitted.settings.shape is None else "parameters"
    own = getattr(fitted.baseline, field)
    in_coef, in_baseline = rng.normal(size=fitted.n_curve_parameters), rng.normal(size=own.shape)

    def means(h):
        """The baseline's steps move on the log scale."""
        values = own * np.exp(h * in_baseline) if field == "values" else own + h * in_baseline
        p = len(fitted.coef)
        moved = replace(
            fitted,
            coef=fitted.coef + h * in_coef[:p],
            baseline=replace(fitted.baseline, **{field: values}),
            frailty=replace(
                fitted.frailty, variance=fitted.frailty.variance + h * in_coef[p:].sum()
            ),
        )
        everyone, shares = moved.schema.subjects(X), np.full(9, 1 / 9)
        return [
            *period_averages.period_averages(moved, everyone, shares, np.array(TIMES), own.size)
        ][-1]

    for found, up, down in zip(means(0), means(1e-6), means(-1e-6), strict=True):
        slope = found.in_coef @ in_coef + found.in_baseline @ in_baseline.ravel()
        assert slope == pytest.approx((up.by_subject - down.by_subject).mean() / 2e-6, rel=1e-5)


def test_one_period_gives_the_tables_of_constant_effects(monkeypatch):
    model = fit(SharedFrailtyFitter, "x + z", small_sample=True)
    expected = effects(model)
    monkeypatch.setattr(effect_estimates, "averages", period_averages.period_averages)
    for name in ("survival", "restricted_mean", "difference"):
        assert_allclose(getattr(effects(model), name), getattr(expected, name), 1e-6, 1e-12)


def test_merged_nodes_change_little(monkeypatch):
    model = fit(FITTERS[2], "x + z + tt(x, [0.4])")
    exact = effects(model).restricted_mean
    monkeypatch.setattr(period_averages, "_MOST_EXACT", 0)
    monkeypatch.setattr(period_averages, "_LEAST_NODES", 40)
    merged = effects(model).restricted_mean
    assert_allclose(merged, exact, 2e-3)
    assert not merged.equals(exact)
