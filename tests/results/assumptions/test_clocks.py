"""The test of non-proportionality on a named clock, against R's cox.zph."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter
from marginal_frailty.inference.score_test import score_test
from marginal_frailty.results.assumptions.assumption_report import proportionality_table
from tests.helpers import fit, quiet, small_sample
from tests.reference import cox_fits

HAZARDS = {"margins": "hazards"}


def statistics(model, clock):
    chosen = np.arange(len(model.params_))
    return proportionality_table(model._results.analysis, chosen, clock)["test_statistic"]


@pytest.mark.parametrize(
    ("ties", "clock", "late", "expected"),
    [
        ("efron", "km", False, [0.0638415475, 6.32546446, 0.518710573, 7.13673939]),
        ("efron", "rank", False, [1.39257183, 0.968100267, 1.64979011, 3.84795787]),
        ("efron", "log", False, [0.141523858, 8.68266522, 0.0130898222, 8.99653805]),
        ("breslow", "identity", False, [0.00878382951, 6.95824665, 0.415642012, 7.66123908]),
        ("efron", "km", True, [0.045752873, 12.040991, 0.155488878, 12.2070321]),
        ("breslow", "rank", True, [1.52618118, 3.02025774, 0.282644855, 4.48179173]),
    ],
)
def test_it_equals_r(ties, clock, late, expected):
    model = cox_fits.arrests(ties, **{"entry_col": "late", "strata": "wexp"} if late else {})
    assert_allclose(statistics(model, clock), expected, 1e-5)


def test_start_stop_rows_equal_r():
    model = cox_fits.infections("efron", id_col=None, corr="independence")
    assert_allclose(statistics(model, "km"), [0.424433175, 0.00444066524, 0.43423572], 1e-5)
    assert_allclose(statistics(model, "rank"), [0.101627906, 0.0968985621, 0.209405535], 1e-5)


def test_clusters_make_it_robust():
    """In R, from the dfbeta residuals by patient of trt * log(t), on rows split at every event."""
    assert_allclose(statistics(cox_fits.eyes("efron"), "log")["trt"], 0.0947432189, 1e-5)


@pytest.mark.parametrize("shared", [False, True])
def test_other_models_give_the_score_test_of_the_term_on_split_rows(shared):
    df = small_sample(25).assign(id=lambda x: x.index)
    cuts = np.unique(df.loc[df["event"] == 1, "time"])
    rows = df.merge(pd.DataFrame({"start": [0, *cuts], "cut": [*cuts, np.inf]}), how="cross")
    rows = rows.query("start < time").assign(stop=lambda x: np.minimum(x["cut"], x["time"]))
    rows["event"] *= rows["stop"] == rows["time"]
    rows["t"] = rows["stop"]
    fitter = SharedFrailtyFitter if shared else MarginalFrailtyFitter
    with quiet():
        whole = fitter().fit(df, "time", "event", "cluster", formula="z1 + z2")
        split = fitter().fit_time_varying(
            rows, "event", id_col="id", cluster_col="cluster", formula="z1 + z2 + z1:t"
        )
    expected = score_test(split._results.analysis, np.array([2])).statistic
    assert_allclose(statistics(whole, "identity")["z1"], expected, 1e-4)


@pytest.mark.parametrize("clock", ["km", "rank"])
def test_counts_stand_for_rows(clock):
    df = small_sample().assign(n=lambda x: 1 + x.index % 3)
    counted = fit(df, None, formula="z1 + z2", weights_col="n")
    repeated = fit(df.loc[df.index.repeat(df["n"])], None, formula="z1 + z2")
    assert_allclose(statistics(counted, clock), statistics(repeated, clock), 1e-5)


def test_a_covariate_that_varies_at_one_event_time_has_no_test():
    df = small_sample().sort_values("time", ignore_index=True)
    df.loc[:2, ["time", "event"]] = [[1e-9, 1], [1e-9, 0], [1e-9, 0]]
    df["early"] = np.append([1.0, 2.0, -1.0], np.zeros(len(df) - 3))
    found = statistics(fit(df, None, formula="z1 + early", fitter=HAZARDS), "km")
    assert found.isna().tolist() == [False, True, True]


def test_refusals():
    df = small_sample()
    with pytest.raises(ValueError, match="time_transform must be one of 'km'"):
        statistics(fit(df), "sqrt")
    with pytest.raises(ValueError, match="time_transform needs a step baseline"):
        statistics(fit(df, fitter={"baseline_estimation_method": "weibull"}), "km")
    df.loc[0, ["time", "event"]] = 0, 1
    with pytest.raises(ValueError, match="'time' has an event at time 0"):
        statistics(fit(df), "log")
