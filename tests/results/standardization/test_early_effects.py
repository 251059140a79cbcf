"""Standardized survival, and curves given a cluster, before the first event."""

import numpy as np
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, datasets, simulate

DF = simulate(100, seed=1).assign(arm=lambda d: d.index % 2)
FIRST = DF["time"][DF["event"] == 1].min()
TIMES = [0.0, FIRST / 2, FIRST]


def test_standardized_survival_has_the_lower_limit_of_the_first_event():
    model = MarginalFrailtyFitter().fit(DF, "time", "event", "cluster", formula="arm + z1")
    effects = model.standardize(DF, "arm", [0, 1], TIMES)
    risk = 1 - effects.survival["lower 95%"].to_numpy().reshape(2, 3)
    assert_allclose(risk[:, :2], risk[:, 2:] * [0, 1])
    assert_allclose(effects.restricted_mean["lower 95%"], ((1 - risk) * TIMES).ravel())
    assert_allclose(effects.difference.iloc[1, 2:4], [-risk[1, 1], risk[0, 1]])


def test_a_stratum_without_events_yet_widens_the_difference_and_has_no_test():
    model = MarginalFrailtyFitter().fit(DF, "time", "event", "cluster", formula="z1", strata="arm")
    firsts = DF[DF["event"] == 1].groupby("arm")["time"].min().sort_values()
    effects = model.standardize(DF, "arm", list(firsts.index), list(firsts))
    lower, early = effects.survival["lower 95%"].to_numpy(), effects.difference.iloc[0]
    assert_allclose(lower[2], lower[3])
    assert early["lower 95%"] < lower[2] - 1 + early["estimate"]
    assert early.isna()["p"]


def test_a_curve_given_the_cluster_has_the_lower_limit_of_the_first_event():
    model = SharedFrailtyFitter().fit(DF, "time", "event", "cluster", formula="z1")
    lower = model.predict_survival_interval(DF[:1], TIMES, given=DF[1:3]).lower.iloc[:, 0]
    assert_allclose(lower.iloc[:2], [1, lower.iloc[2]])
    assert lower.iloc[1] < 1


def test_up_to_the_first_event_the_time_gained_is_exactly_zero():
    eyes = datasets.load_retinopathy()
    model = MarginalFrailtyFitter().fit(eyes, "futime", "status", "id", formula="trt + risk")
    effects = model.standardize(eyes, "trt", [0, 1], np.linspace(0.02, 0.3, 15))
    assert (effects.restricted_mean_difference["estimate"] == 0).all()
