"""From a failed check to the formula that it suggests, and the checks of a fit with `tt`."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi
from lifelines.exceptions import ProportionalHazardAssumptionError
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, datasets, pool
from marginal_frailty.results.assumptions.dependence_curves import _risks
from marginal_frailty.results.assumptions.independence import compare_with_independence
from tests.helpers import fit, quiet, small_sample
from tests.reference import cox_fits

HAZARDS = {"margins": "hazards"}
DF = small_sample(80).assign(id=lambda x: x.index)
LATE = DF.assign(entry=DF["time"] * (DF.index % 3) / 4)


def suggested(model, df, capsys, threshold=1.0):
    model.check_assumptions(df, p_value_threshold=threshold)
    return capsys.readouterr().out.partition("this formula:\n\n    ")[2].partition("\n")[0]


def test_the_check_sees_age_in_rossi(capsys):
    model = cox_fits.arrests("efron", formula="fin + age + race + wexp + mar + paro + prio")
    assert_allclose(model.proportional_odds_test("age", time_transform="km")["p"], 0.01451846, 1e-5)
    with pytest.raises(ProportionalHazardAssumptionError):
        model.check_assumptions(load_rossi(), p_value_threshold=0.02, raise_on_fail=True)
    assert "The hazard ratio of 'age'" in capsys.readouterr().out


def test_the_veterans_formula_ends_the_finding(capsys):
    df = datasets.load_veteran()[["time", "status", "trt", "karno"]].rename(
        columns={"status": "event"}
    )
    formula = suggested(fit(df, None, fitter=HAZARDS), df, capsys, 0.01)
    assert formula == "trt + karno + tt(karno, 'log')"
    fit(df, None, formula=formula, fitter=HAZARDS).check_assumptions(df, raise_on_fail=True)
    report = " ".join(capsys.readouterr().out.split())
    assert "leave out 'karno'" in report
    assert "No sign" in report


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "`my age` + arm + tt(`my age`, 'log') + tt(arm, 'log')"),
        (
            {"formula": "`my age` * C(arm)"},
            "`my age` * C(arm) + tt(`my age`, 'log') + tt(C(arm), 'log')",
        ),
        ({"formula": "np.log(`my age`)"}, "np.log(`my age`) + tt(np.log(`my age`), 'log')"),
        (
            {"fitter": {"baseline_estimation_method": "weibull"}},
            "`my age` + arm + tt(center(`my age`), 'log') + tt(arm, 'log')",
        ),
    ],
)
def test_the_suggested_formula_can_be_fitted(options, expected, capsys):
    df = DF[["time", "event"]].assign(
        **{"my age": 50 + DF["z1"], "arm": np.array(list("abc"))[DF.index % 3]}
    )
    assert suggested(fit(df, None, **options), df, capsys) == expected
    model = fit(df, None, **options | {"formula": expected})
    assert model.converged_
    assert "my age`, 'log') + tt(`my" not in suggested(model, df, capsys)


def test_an_event_at_time_zero_gets_a_linear_change(capsys):
    df = DF.assign(time=DF["time"] - DF.loc[DF["event"] == 1, "time"].min()).query("time >= 0")
    assert suggested(fit(df, formula="z1"), df, capsys) == "z1 + tt(z1, 'linear')"


def test_what_already_changes_is_not_tested():
    model = fit(DF, formula="z1 + z2 + tt(center(z1), [1])")
    assert model.proportional_odds_test().index.tolist() == ["z2", "(global)"]
    for columns in ("z1", ["z1", "z2"]):
        with pytest.raises(ValueError, match=r"no meaning for 'z1', which tt\(\) already lets"):
            model.proportional_odds_test(columns)


@pytest.mark.parametrize("shared", [False, True])
def test_under_hazards_the_outputs_are_those_of_rows_split_by_hand(shared):
    rows = LATE.merge(pd.DataFrame({"after": [0, 1]}), how="cross")
    rows["start"] = np.maximum(rows["entry"], rows["after"])
    rows["stop"] = np.where(rows["after"], rows["time"], np.minimum(rows["time"], 1))
    rows = rows.query("start < stop").assign(event=lambda x: x["event"] * (x["stop"] == x["time"]))
    fitter = SharedFrailtyFitter if shared else lambda: MarginalFrailtyFitter(**HAZARDS)
    options = {"cluster_col": "cluster"} | ({} if shared else {"corr": "independence"})
    with quiet():
        whole = fitter().fit(
            LATE, "time", "event", entry_col="entry", formula="z1 + z2 + tt(z1, [1])", **options
        )
        split = fitter().fit_time_varying(
            rows, "event", id_col="id", formula="z1 + z2 + z1:after", **options
        )
    assert_allclose(whole.partial_log_likelihood_, split.partial_log_likelihood_)
    for columns in (None, "z2"):
        assert_allclose(*(x.score_test(columns).test_statistic for x in (whole, split)), 1e-5)
    assert_allclose(
        *(x.proportional_odds_test("z2", time_transform="km") for x in (whole, split)), 1e-5
    )


@pytest.mark.parametrize("margins", ["odds", "hazards"])
def test_with_late_entry_the_test_is_the_score_test_of_a_further_term(margins):
    options = {"entry_col": "entry", "fitter": {"margins": margins}}
    model = fit(LATE, formula="z1 + z2 + tt(z1, 'log')", **options)
    wider = fit(LATE, formula="z1 + z2 + tt(z1, 'log') + tt(z2, 'log')", **options)
    found = model.proportional_odds_test(time_transform="log").loc["z2", "test_statistic"]
    assert_allclose(found, wider.score_test(wider.params_.index[-1]).test_statistic, 1e-4)
    alone = fit(LATE, formula="z1 + z2 + tt(z1, 'log')", corr="independence", **options)
    other = compare_with_independence(model._results.analysis)
    assert_allclose([other.coef, other.se], [alone.params_, alone.standard_errors_], 1e-4)


def test_changing_effects_are_pooled():
    frames = [LATE.assign(z1=LATE["z1"].where(LATE.index % 5 != k, 0.1)) for k in range(3)]
    models = [fit(x, formula="z1 + tt(z1, 'spline', df=2)", entry_col="entry") for x in frames]
    pooled, one, zero = pool(models), pd.DataFrame({"z1": [1.0]}), pd.DataFrame({"z1": [0.0]})
    own = [x.contrast(one, zero, [0.5, 2])["coef"] for x in models]
    assert_allclose(pooled.contrast(one, zero, times=[0.5, 2])["coef"], np.mean(own, axis=0))
    lower, upper = pooled.predict_survival_interval(one, [0.5, 2])
    curve = pooled.predict_survival_function(one, [0.5, 2])
    assert ((lower < curve) & (curve < upper)).all(axis=None)


def test_the_plot_of_dependence_puts_late_entries_at_their_own_risk():
    model = fit(LATE, formula="z1 + tt(z1, [0.3])", entry_col="entry")
    late = LATE[LATE["entry"] > 0]
    expected = 1 - np.diag(model.predict_survival_function(late, late["entry"]))
    assert_allclose(_risks(model._results.analysis)[0][late.index], expected, atol=1e-12)
