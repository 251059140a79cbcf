"""A replicate is the fit to a frame drawn by hand, with new labels for repeated clusters."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, simulate
from tests.helpers import fit, quiet

QUIET = {"seed": 0, "show_progress": False}
COX = {"fitter": {"margins": "hazards"}, "corr": "independence", "formula": "z1"}
DF = simulate(30, cluster_size=6, seed=1).assign(
    half=lambda d: d.index % 2, arm=lambda d: 1 * (d.z2 > d.z2.median()), unit=lambda d: d.cluster
)


def by_hand(df, replicate):
    """Draw as the bootstrap does. ``unit`` gets the new labels, and ``cluster`` keeps the old."""
    rng = np.random.default_rng(np.random.SeedSequence(0).spawn(replicate + 1)[replicate])
    groups = [rows for _, rows in df.groupby("cluster", sort=False)]
    chosen = rng.integers(len(groups), size=len(groups))
    return pd.concat([groups[old].assign(unit=new) for new, old in enumerate(chosen)])


@pytest.mark.parametrize(
    ("within", "options"),
    [
        ([], COX | {"ties": "efron"}),
        (["half"], COX | {"ties": "efron"}),
        ([], {"corr": "independence", "formula": "z1"}),
    ],
)
def test_strata_inside_a_cluster_are_drawn_with_it(within, options):
    def average(model, df):
        return model.standardize(df, "z1", [0.1], [0.1]).survival["estimate"].item()

    model = fit(DF, strata=["cluster", *within], **options)
    result = model.bootstrap(
        2, **QUIET, statistic=lambda m: pd.Series([m.params_["z1"], quietly(average, m, DF)])
    )
    drawn = by_hand(DF, 1)
    expected = fit(drawn, "unit", strata=["unit", *within], **options)
    values = [expected.params_["z1"], quietly(average, expected, drawn)]
    assert_allclose(result.params.iloc[1], values, 1e-5)


def quietly(function, *arguments):
    with quiet():
        return function(*arguments)


def test_smooth_baselines_follow_their_strata():
    df = simulate(8, cluster_size=40, seed=1)
    df = df.assign(entry=df.cluster / 100, time=df.time + df.cluster / 100)
    smooth = {"margins": "hazards", "baseline_estimation_method": "piecewise", "breakpoints": [0.3]}
    options = COX | {"fitter": smooth, "entry_col": "entry"}
    result = fit(df, strata="cluster", **options).bootstrap(2, **QUIET)
    expected = fit(by_hand(df, 0), "unit", strata="unit", **options)
    assert_allclose(result.params.iloc[0], expected.params_, 1e-5)


def test_a_stratum_that_is_not_drawn_has_no_curve():
    model = fit(DF.assign(site=DF.cluster == 0), strata="site", **COX)
    subject = pd.DataFrame({"z1": [0.0], "site": True})
    with pytest.warns(StatisticalWarning, match="Unknown stratum"):
        result = model.bootstrap(
            8, **QUIET, statistic=lambda m: m.predict_survival_function(subject, [1]).iloc[0, 0]
        )
    assert result.params.max().item() < 1


def test_the_formula_reads_the_users_own_cluster_labels():
    def effect(model, df):
        return model.standardize(df, "arm", [0, 1], [0.5]).difference["estimate"].item()

    formula = "arm + I(cluster >= 15)"
    with quiet():
        model = SharedFrailtyFitter().fit(DF, "time", "event", "cluster", formula=formula)
        result = model.bootstrap(2, **QUIET, statistic=lambda m: effect(m, DF))
        drawn = by_hand(DF, 0)
        expected = SharedFrailtyFitter().fit(drawn, "time", "event", "unit", formula=formula)
        assert result.params.iloc[0, 0] == pytest.approx(effect(expected, drawn), 1e-4)


def test_the_formula_reads_the_users_own_subjects_and_counts():
    df = DF.assign(id=DF.index, start=0.0, stop=DF.time, n=1 + DF.index % 3)
    model = MarginalFrailtyFitter(margins="hazards").fit_time_varying(
        df, "event", id_col="id", weights_col="n", formula="I(id > 90) + n", ties="efron"
    )

    def shifted_score(fitted):
        return fitted.compute_residuals(df, "score").sum() + fitted.params_

    result = model.bootstrap(2, **QUIET, statistic=shifted_score)
    assert_allclose(result.params, model.bootstrap(2, **QUIET).params, atol=1e-4)


def test_matched_sets_that_are_not_the_clusters_are_reported():
    with pytest.warns(StatisticalWarning, match="'cluster' hold on average only 6.0 subjects"):
        fit(DF, None, strata="cluster", **COX).bootstrap(2, **QUIET)
