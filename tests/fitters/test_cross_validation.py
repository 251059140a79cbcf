"""Held-out scores of every kind of outcome, and cross-validation by them or a user's own."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty import (
    CompetingRisksFitter,
    MarginalFrailtyFitter,
    SharedFrailtyFitter,
    cluster_cross_validation,
    simulate,
)
from tests.helpers import fit, quiet, small_sample

ROLES, FORMULA = ("time", "event", "cluster"), {"formula": "z1 + z2"}
START_STOP = {"start_col": "start", "id_col": "id", **FORMULA}
SMOOTH = {"baseline_estimation_method": "spline", "n_baseline_knots": 2}


def split(df, change=0.0):
    """Cut each row into two start-stop rows, with ``z1`` moved in the second."""
    df = df.assign(id=df.index, start=0.0)
    first = df.assign(time=df["time"] / 2, event=0)
    second = df.assign(start=df["time"] / 2, z1=df["z1"] + change)
    return pd.concat([first, second], ignore_index=True)


def at_visits(df):
    """Put two events in three into an interval, and leave the rest exact."""
    wide, failed = df.index % 3 > 0, df["event"] == 1
    lower = df["time"].mask(wide & failed, np.floor(2 * df["time"]) / 2)
    return df.assign(lower=lower, upper=df["time"].mask(wide, lower + 0.5).where(failed))


def validate(df, *roles, fitter=None, **options):
    with quiet():
        fitter = fitter or MarginalFrailtyFitter()
        return cluster_cross_validation(
            fitter, df, *roles or ROLES, **{"k": 2, "seed": 1} | options
        )


def test_a_function_gets_each_fit_and_the_rows_that_it_has_not_seen(df, model):
    seen, before = [], model.summary

    def own(fitted, held_out):
        seen.append((fitted, held_out.index))
        held_out["z1"] += 0.0  # the rows are the function's to change
        return fitted.score(held_out)

    assert validate(df, fitter=model, scoring_method=own, k=3) == validate(df, k=3)
    for fitted, rows in seen:
        assert_allclose(fitted.params_, fit(df.drop(rows)).params_)
    assert model.summary.equals(before)


def test_the_folds_of_a_seed_are_those_of_earlier_releases(df):
    assert_allclose(validate(df), [-0.67743624, -0.96759123], rtol=1e-6)


@pytest.mark.parametrize(
    ("margins", "cluster_col", "options"),
    [
        ("odds", "cluster", {}),
        ("odds", None, {}),
        ("hazards", "cluster", {"corr": "independence"}),
        ("hazards", "cluster", {"frailty": "gamma", "rho": 1}),
        ("odds", "cluster", {"likelihood": "full", "scoring_method": "concordance_index"}),
    ],
)
def test_split_rows_score_as_the_whole_rows(df, margins, cluster_col, options):
    roles, options = ("time", "event", cluster_col), dict(options)
    shared = {
        "fitter": MarginalFrailtyFitter(margins=margins),
        "scoring_method": options.pop("scoring_method", "log_likelihood"),
    }
    whole = validate(df, *roles, fitter_kwargs=FORMULA | options, **shared)
    start_stop = {"fit_method": "fit_time_varying", "fitter_kwargs": START_STOP | options}
    assert_allclose(validate(split(df), *roles, **start_stop, **shared), whole, rtol=1e-5)


def test_a_shared_frailty_is_scored_by_its_clusters_likelihood(df):
    model = SharedFrailtyFitter(**SMOOTH).fit(df, *ROLES)
    assert_allclose(model.score(df) * len(df), model.log_likelihood_, rtol=1e-8)
    start_stop = {"fit_method": "fit_time_varying", "fitter_kwargs": START_STOP}
    whole = validate(df, fitter=SharedFrailtyFitter())
    assert_allclose(
        validate(split(df), fitter=SharedFrailtyFitter(), **start_stop), whole, rtol=1e-5
    )


def test_efrons_ties_are_scored_on_efrons_curve(df):
    efron = {"fitter_kwargs": {"ties": "efron"}}
    assert_allclose(validate(df, **efron), validate(df), rtol=1e-6)  # nothing is tied yet
    df["time"] = np.ceil(df["time"].clip(upper=2.0))
    model = fit(df, corr="independence", ties="efron", fitter={"margins": "hazards"})
    # With two event times, the curve is joined through both.
    hazard = model.predict_cumulative_hazard(df, [0, 1, 2]).to_numpy()
    own = df["time"].to_numpy(int), np.arange(len(df))
    by_hand = df["event"] * np.log(np.diff(hazard, axis=0, prepend=0)[own]) - hazard[own]
    assert_allclose(model.score(df), by_hand.mean())


def test_changing_covariates_are_scored_along_their_path(df):
    model = MarginalFrailtyFitter(**SMOOTH)
    model.fit_time_varying(split(df, 0.5), "event", stop_col="time", **START_STOP)
    new = small_sample(20, seed=2)
    early, late = new[["z1", "z2"]], new[["z1", "z2"]].assign(z1=new["z1"] - 1.0)

    def odds(rows, times):
        return np.expm1([model.predict_cumulative_hazard(rows, [t]).iloc[0, i] for i, t in times])

    times = new["time"].to_numpy()
    half, end, after = (list(enumerate(times * x)) for x in (0.5, 1.0, 1.0 + 1e-7))
    u = odds(early, half) + odds(late, end) - odds(late, half)
    slope = (odds(late, after) - odds(late, end)) / (1e-7 * times)
    by_hand = new["event"] * np.log(slope / (1 + u)) - np.log1p(u)
    assert_allclose(model.score(split(new, -1.0)), by_hand.mean(), rtol=1e-5)


def test_intervals_are_scored_by_their_chances(df):
    def by_hand(fitted, rows):
        total = 0.0
        for _, row in rows.iterrows():
            times = [row["lower"], np.nan_to_num(row["upper"], nan=99.0) + 1e-9]
            low, high = fitted.predict_survival_function(row[["z1", "z2"]], times).iloc[:, 0]
            chance = low if np.isnan(row["upper"]) else low - high
            total += np.log(chance / (1e-9 if row["lower"] == row["upper"] else 1.0))
        return total / len(rows)

    data = at_visits(df[:80]), "upper", None, "cluster"
    options = {
        "fit_method": "fit_interval_censoring",
        "fitter_kwargs": {"lower_bound_col": "lower", "corr": "independence", **FORMULA},
    }
    expected = validate(*data, scoring_method=by_hand, **options)
    assert_allclose(validate(*data, **options), expected, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"frailty": "gamma", "rho": 1}], ids=str)
def test_clustered_intervals_score_their_own_likelihood(df, options):
    data, model = at_visits(df), MarginalFrailtyFitter()
    model.fit_interval_censoring(
        data, "lower", "upper", cluster_col="cluster", **FORMULA, **options
    )
    assert_allclose(model.score(data) * len(data), model.log_likelihood_, rtol=1e-8)


def test_left_censoring_is_an_interval_from_zero(df):
    df["lower"] = df["time"] * df["event"]
    left = validate(df, fit_method="fit_left_censoring", fitter_kwargs=FORMULA)
    options = {"lower_bound_col": "lower", **FORMULA}
    assert_allclose(left, validate(df, fit_method="fit_interval_censoring", fitter_kwargs=options))


def test_a_warning_of_every_fold_is_given_once(df):
    df["time"] = np.ceil(df["time"])
    with pytest.warns(StatisticalWarning) as given:
        cluster_cross_validation(MarginalFrailtyFitter(), df, *ROLES, k=3, seed=1)
    (ties,) = (each for each in given if "heavy ties" in str(each.message))
    assert str(ties.message).startswith("In folds 1, 2, 3 (the figures are those of fold 1): ")
    assert ties.filename == __file__


def test_competing_risks_take_a_function(df):
    def brier(fitted, rows):
        risk = fitted.predict_cumulative_incidence(rows, 2, [0.5]).iloc[0]
        return -((risk - (rows["event"] == 2) * (rows["time"] <= 0.5)) ** 2).mean()

    df["event"] *= 1 + df.index % 2
    fitter = CompetingRisksFitter()
    scores = validate(df, fitter=fitter, scoring_method=brier)
    start_stop = {"fit_method": "fit_time_varying", "fitter_kwargs": START_STOP}

    def on_whole_rows(fitted, rows):
        return brier(fitted, df.loc[rows["id"].unique()])

    found = validate(split(df), fitter=fitter, scoring_method=on_whole_rows, **start_stop)
    assert_allclose(found, scores, rtol=1e-5)
    assert not hasattr(fitter, "causes_")


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"fitter": MarginalFrailtyFitter}, TypeError, "must be a fitter"),
        ({"fitter": "odds"}, TypeError, "must be a fitter"),
        (
            {"fitter": CompetingRisksFitter(), "fit_method": "fit_left_censoring"},
            ValueError,
            "no such",
        ),
        ({"fit_method": "spells"}, ValueError, "fit_method must be one of"),
        ({"fit_method": "fit_interval_censoring"}, TypeError, "needs 'lower_bound_col'"),
        ({"fitter_kwargs": START_STOP}, TypeError, "needs fit_method='fit_time_varying'"),
        (
            {"fit_method": "fit_time_varying", "fitter_kwargs": {"stop_col": "time"}},
            TypeError,
            "'stop_col', which the argument duration_col gives",
        ),
        ({"fitter_kwargs": {"formula": "z3"}}, ValueError, "^Column 'z3'"),
        ({"k": 61}, ValueError, "column 'cluster' has 60 clusters"),
        ({"scoring_method": None}, ValueError, "a name or a function"),
        ({"scoring_method": "brier"}, ValueError, "must be one of"),
        ({"scoring_method": lambda _, rows: rows["age"]}, ValueError, r"fold 1: KeyError\('age'"),
        ({"scoring_method": lambda _, rows: rows["z1"]}, TypeError, "one number, not a Series"),
        ({"scoring_method": lambda *_: np.nan}, ValueError, "NaN on fold 1"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(df, options, error, match):
    fitter, before = MarginalFrailtyFitter(), df.copy()
    with pytest.raises(error, match=match):
        validate(df, **{"fitter": fitter} | options)
    assert not hasattr(fitter, "params_")
    assert df.equals(before)


def test_a_subjects_start_stop_rows_cannot_fall_in_two_folds(df):
    start_stop, options = split(df), {"fit_method": "fit_time_varying"}
    with pytest.raises(ValueError, match="give a cluster_col, or an id_col"):
        validate(start_stop, "time", "event", None, **options)
    with pytest.raises(ValueError, match=f"df has {len(df)} subjects"):
        validate(
            start_stop, "time", "event", None, k=len(df) + 1, fitter_kwargs=START_STOP, **options
        )
    start_stop.loc[7, "cluster"] = -1
    with pytest.raises(ValueError, match=r"Subject 7 of column 'id' .* no fold could"):
        validate(start_stop, fitter_kwargs=START_STOP, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "z1 + rare"}, "whole data can be fitted, but not with fold .* is constant"),
        ({"formula": "z1", "strata": "rare"}, "cannot score fold .* Unknown stratum"),
        ({"formula": "z1 + one"}, "^Covariate 'one' is constant over all 120 rows"),
    ],
)
def test_an_error_says_whether_the_split_caused_it(options, message):
    df = simulate(30, cluster_size=4, seed=1).assign(rare=lambda d: d.cluster == 0, one=1)
    with pytest.raises(ValueError, match=message):
        cluster_cross_validation(
            MarginalFrailtyFitter(), df, "time", "event", "cluster", fitter_kwargs=options, seed=1
        )
