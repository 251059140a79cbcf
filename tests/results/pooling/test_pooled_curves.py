"""Pooled curves, incidences and standardized effects."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, SharedFrailtyFitter, pool
from tests.helpers import quiet
from tests.results.pooling.imputed import EYES, FRAMES, ROW, by_hand, fits

X, TIMES = pd.DataFrame({"trt": [0, 1], "risk": [6, 14]}, ["a", "b"]), [10.0, 48.0]
CAUSES = [x.assign(status=x["status"] * (1 + ROW // 2 % 2)) for x in FRAMES[:3]]
Z = stats.norm.ppf(0.975)
LOG_LOG = (lambda s: np.log(-np.log(s))), (lambda x: np.exp(-np.exp(x)))
SPLINE = partial(MarginalFrailtyFitter, baseline_estimation_method="spline")


def expected_curve(curves, intervals, forward, back):
    """Pool on a scale, after checking that the fits' intervals are symmetric on it."""
    middle, ends = forward(np.array(curves)), forward(np.array(intervals))
    assert_allclose(ends.mean(axis=1), middle, atol=1e-8)
    mean, se, df = by_hand(middle, (ends[:, 1] - middle) / Z)
    return back(mean), np.sort(back(np.array(stats.t.interval(0.95, df, mean, se))), axis=0)


@pytest.mark.parametrize(
    ("fitter", "scale"),
    [
        (MarginalFrailtyFitter, (logit, expit)),
        (SharedFrailtyFitter, LOG_LOG),
        (SPLINE, (logit, expit)),
    ],
)
def test_curves_are_pooled_on_the_scale_of_their_intervals(fitter, scale):
    models = fits(fitter=fitter)
    curves = [x.predict_survival_function(X, TIMES) for x in models]
    intervals = [x.predict_survival_interval(X, TIMES) for x in models]
    curve, limits = expected_curve(curves, intervals, *scale)
    pooled = pool(models)
    assert_allclose(pooled.predict_survival_function(X, TIMES), curve)
    assert_allclose(pooled.predict_cumulative_hazard(X, TIMES), -np.log(curve))
    assert_allclose(pooled.predict_survival_interval(X, TIMES), limits)
    lower = pooled.predict_survival_interval(X).lower
    assert lower.index.equals(models[0].predict_survival_interval(X).lower.index)
    assert list(lower) == ["a", "b"]


@pytest.mark.parametrize(
    ("fitter", "scale"), [(MarginalFrailtyFitter, (logit, expit)), (SharedFrailtyFitter, LOG_LOG)]
)
@pytest.mark.parametrize(("after", "history"), [(6.0, None), (None, "own"), (6.0, "same")])
def test_conditional_curves_are_pooled_in_the_same_way(fitter, scale, after, history):
    models, eyes = fits(fitter=fitter), X.assign(id=EYES["id"][[0, 2]].to_numpy())
    seen = {None: [None] * 3, "own": [x[:4:2] for x in FRAMES[:3]], "same": [EYES[:4:2]] * 3}
    own = [{"conditional_after": after, "given": each} for each in seen[history]]
    curves = [
        x.predict_survival_function(eyes, TIMES, **y) for x, y in zip(models, own, strict=True)
    ]
    intervals = [
        x.predict_survival_interval(eyes, TIMES, **y) for x, y in zip(models, own, strict=True)
    ]
    curve, limits = expected_curve(curves, intervals, *scale)
    pooled, asked = pool(models), own[0] | ({"given": seen["own"]} if history == "own" else {})
    assert_allclose(pooled.predict_survival_function(eyes, TIMES, **asked), curve)
    assert_allclose(pooled.predict_cumulative_hazard(eyes, TIMES, **asked), -np.log(curve))
    assert_allclose(pooled.predict_survival_interval(eyes, TIMES, **asked), limits)


def test_a_band_and_too_few_histories_are_refused_by_name():
    pooled = pool(fits())
    with pytest.raises(ValueError, match="simultaneous=True is not available for pooled fits"):
        pooled.predict_survival_interval(X, TIMES, simultaneous=True)
    with pytest.raises(ValueError, match="given must be a list of 3 frames"):
        pooled.predict_survival_function(X.assign(id=5), TIMES, given=FRAMES[:2])


def test_before_the_first_event_the_interval_spans_those_of_the_fits():
    models, times = fits(), [0.0, 0.1]
    pooled = pool(models)
    lower, upper = pooled.predict_survival_interval(X, times)
    assert (pooled.predict_survival_function(X, times) == 1).all(axis=None)
    assert (upper == 1).all(axis=None)
    assert_allclose(lower, np.min([x.predict_survival_interval(X, times).lower for x in models], 0))
    assert (lower.loc[0.1] < 1).all()
    own = [x.standardize(df, "trt", [0, 1], times) for x, df in zip(models, FRAMES, strict=False)]
    found = pooled.standardize(FRAMES[:3], "trt", [0, 1], times)
    assert_allclose(found.survival["lower 95%"], np.min([x.survival["lower 95%"] for x in own], 0))
    assert_allclose(
        found.difference["upper 95%"], np.max([x.difference["upper 95%"] for x in own], 0)
    )
    assert found.difference["p"].isna().all()
    assert found.risk_ratio.isna().all(axis=None)


def test_fits_with_other_timelines_and_imputed_strata_share_the_first_ones_times():
    frames = [x.assign(high=x["risk"] > 9) for x in FRAMES[:2]]
    models = [
        fits([x], "trt", strata="high", timeline=t)[0]
        for x, t in zip(frames, [[20, 40], [30]], strict=True)
    ]
    subject = pd.DataFrame({"trt": [1], "high": [True]})
    own = [logit(x.predict_survival_function(subject, [20, 40])) for x in models]
    assert_allclose(pool(models).predict_survival_function(subject), expit(np.mean(own, axis=0)))


def test_too_large_a_table_is_refused():
    models = fits()
    models[0].max_prediction_cells = 20
    with pytest.raises(ValueError, match="max_prediction_cells"):
        pool(models).predict_survival_interval(X, TIMES)


def assert_pooled_table(found, tables, forward, back, slope, complete_df=196):
    values, errors = (np.array([x[name] for x in tables]) for name in ("estimate", "se"))
    mean, se, df = by_hand(forward(values), errors * slope(values), complete_df)
    expected = [
        back(mean),
        se / slope(back(mean)),
        *back(np.array(stats.t.interval(0.95, df, mean, se))),
    ]
    expected.append(2 * stats.t.sf(abs(mean / se), df))
    assert_allclose(found.T, expected[: found.shape[1]], rtol=1e-6)
    assert found.index.equals(tables[0].index)


def assert_pooled_effects(pooled, effects, curve, area):
    plain, most = (np.array, np.array, np.ones_like), np.tile(TIMES, 2)
    scales = {
        curve: (logit, expit, lambda x: 1 / (x * (1 - x))),
        area: (
            lambda x: logit(x / most),
            lambda x: most * expit(x),
            lambda x: 1 / x + 1 / (most - x),
        ),
        "difference": plain,
        f"{area}_difference": plain,
        "risk_ratio": (np.log, np.exp, lambda x: 1 / x),
    }
    for name, scale in scales.items():
        assert_pooled_table(getattr(pooled, name), [getattr(x, name) for x in effects], *scale)


@pytest.mark.parametrize("population", [None, FRAMES[4], FRAMES[2:]], ids=["own", "one", "each"])
def test_each_fit_is_standardized_over_its_own_frame(population):
    models, each = fits(), population if isinstance(population, list) else [population] * 3
    effects = [
        model.standardize(frame, "trt", [0, 1], TIMES, population=own)
        for model, frame, own in zip(models, FRAMES, each, strict=False)
    ]
    pooled = pool(models).standardize(FRAMES[:3], "trt", [0, 1], TIMES, population=population)
    assert_pooled_effects(pooled, effects, "survival", "restricted_mean")
    assert "imputations = 3, pooled by Rubin's rules" in repr(pooled)


def test_an_effect_on_few_clusters_keeps_its_degrees_of_freedom():
    frames = [x.assign(id=ROW // 40, big=1 * (ROW < 120)) for x in FRAMES[:3]]
    models = fits(frames, "big + risk", corr="independence", small_sample=True)
    tables = [
        x.standardize(df, "big", [0, 1], 48).difference
        for x, df in zip(models, frames, strict=True)
    ]
    grid = np.linspace(9, 1, 20_001)
    widths = [(x["upper 95%"] - x["estimate"]).item() / x["se"].item() for x in tables]
    df = np.interp(widths, stats.t.ppf(0.975, grid), grid).mean()
    assert df < 6
    found = pool(models).standardize(frames, "big", [0, 1], 48).difference
    assert_pooled_table(found, tables, np.array, np.array, np.ones_like, df)


@pytest.mark.parametrize(
    ("frames", "error", "message"),
    [
        (FRAMES[0], TypeError, "training_dfs must be a list of 3 frames"),
        (FRAMES[:2], ValueError, "list of 3 frames, one for each fit, but it holds 2"),
        ([FRAMES[0]] * 3, ValueError, r"models\[1\] and training_dfs\[1\]: These are not the data"),
    ],
)
def test_standardize_needs_each_fits_frame(frames, error, message):
    with pytest.raises(error, match=message):
        pool(fits()).standardize(frames, "trt", [0, 1], TIMES)


def test_the_fits_warnings_come_once():
    with pytest.warns(match="In imputations 0, 1, 2: values holds 20") as found:
        pool(fits()).standardize(FRAMES[:3], "risk", [9, 20], 48)
    assert len(found) == 1


@pytest.mark.parametrize("approach", ["cause-specific", "subdistribution"])
def test_competing_risks(approach):
    models = fits(CAUSES, fitter=partial(CompetingRisksFitter, approach=approach))
    pooled = pool(models)
    coef, se = (np.array([x.summary[name] for x in models]) for name in ("coef", "se(coef)"))
    assert_allclose(pooled.summary[["coef", "se(coef)", "df"]].T, by_hand(coef, se))
    assert pooled.summary.index.equals(models[0].summary.index)
    assert pooled.summary.attrs == models[0].summary.attrs
    assert_allclose(pooled.params_.loc[2], pooled.fitters_[2].params_)

    curves = [x.predict_cumulative_incidence(X, 2, TIMES) for x in models]
    intervals = [x.predict_incidence_interval(X, 2, TIMES) for x in models]
    scale = (lambda f: LOG_LOG[0](1 - f)), (lambda x: 1 - LOG_LOG[1](x))
    curve, limits = expected_curve(curves, intervals, *scale)
    assert_allclose(pooled.predict_cumulative_incidence(X, 2, TIMES), curve)
    assert_allclose(pooled.predict_incidence_interval(X, 2, TIMES), limits)

    asked = {"covariates": "trt", "values": [0, 1], "times": TIMES, "event_of_interest": 2}
    effects = [x.standardize(df, **asked) for x, df in zip(models, CAUSES, strict=True)]
    assert_pooled_effects(pooled.standardize(CAUSES, **asked), effects, "incidence", "time_lost")
    if approach == "cause-specific":
        own = LOG_LOG[0](np.array([x.predict_survival_function(X, TIMES) for x in models]))
        assert_allclose(pooled.predict_survival_function(X, TIMES), LOG_LOG[1](own.mean(axis=0)))


def test_a_mean_count_is_pooled_on_its_logarithm():
    rng, rows = np.random.default_rng(1), np.arange(240)
    df = pd.DataFrame({"id": rows // 4, "gap": rng.exponential(size=240)})
    df["stop"] = df.groupby("id")["gap"].cumsum()
    df["start"] = df.groupby("id")["stop"].shift(fill_value=0.0)
    df["status"] = np.where(rows % 4 < 3, 1, 2 * (rows // 4 % 2))
    with quiet():
        models = [
            CompetingRisksFitter().fit_time_varying(
                df.assign(x=rng.normal(size=60).repeat(4)),
                "status",
                id_col="id",
                recurrent=1,
                formula="x",
            )
            for _ in range(3)
        ]
    asked = pd.DataFrame({"x": [1.0]}), 1, [3.0]
    curves = [x.predict_cumulative_incidence(*asked) for x in models]
    intervals = [x.predict_incidence_interval(*asked) for x in models]
    middle = np.log(curves)
    mean, se, df = by_hand(middle, (np.log(intervals)[:, 1] - middle) / Z, 59)
    assert mean > 0
    assert_allclose(pool(models).predict_cumulative_incidence(*asked), np.exp(mean))
    limits = np.exp(stats.t.interval(0.95, df, mean, se))
    assert_allclose(pool(models).predict_incidence_interval(*asked), limits)


def test_smooth_baselines_may_have_other_knots(capsys):
    # The default number of knots follows the stratum with the fewest events.
    frames = [x.assign(g=n > ROW) for x, n in zip(FRAMES, [50, 200], strict=False)]
    models, subjects = fits(frames, fitter=SPLINE, strata="g"), X.assign(g=False)
    own = [logit(x.predict_survival_function(subjects, TIMES)) for x in models]
    pooled = pool(models)
    assert_allclose(pooled.predict_survival_function(subjects, TIMES), expit(np.mean(own, axis=0)))
    pooled.print_summary()
    shapes = {repr(x._model.settings.shape) for x in models}
    text = " ".join(capsys.readouterr().out.split())
    assert len(shapes) == 2
    assert all(shape in text for shape in shapes)


def test_what_one_cluster_decides_in_one_fit_has_no_interval():
    frames = [
        x.assign(rare=EYES["id"].isin(ids))
        for x, ids in zip(FRAMES, [[14], EYES["id"][::8]], strict=False)
    ]
    pooled = pool(fits(frames, "trt + rare", corr="independence"))
    assert pooled.standard_errors_.isna().tolist() == [False, True]
    with pytest.warns(match="In imputation 0: One cluster alone decides"):
        lower, upper = pooled.predict_survival_interval(X.assign(rare=[False, True]), TIMES)
    assert lower.isna().all().tolist() == upper.isna().all().tolist() == [False, True]
    with pytest.warns(match="In imputation 0: One cluster alone decides"):
        difference = pooled.standardize(frames, "rare", [False, True], 48).difference
    assert difference.isna().iloc[0].tolist() == [False, True, True, True, True]
