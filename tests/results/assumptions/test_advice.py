"""The model checks advise only what suits the fit at hand."""

import numpy as np
import pytest

from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter
from tests.helpers import fit, quiet

CURES = {"strata=", "bs(x, df=4)", "margins="}


def advice(capsys, model, df):
    """Return the report when every test counts as a finding."""
    model.check_assumptions(df, p_value_threshold=1.0)
    report = capsys.readouterr().out
    assert max(map(len, report.splitlines())) <= 100
    return " ".join(report.split())


def cures(capsys, model, df):
    report = advice(capsys, model, df)
    return {cure for cure in CURES if cure in report}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("z1", {"bs(x, df=4)"}),
        ("I(z1 > 0)", {"strata="}),
        ("bs(z1, df=3)", set()),
        ("bs(z1, df=3) + I(z2 > -0.1)", {"strata="}),
    ],
)
def test_cures_for_non_proportionality_suit_the_covariate(df, capsys, formula, expected):
    assert cures(capsys, fit(df, formula=formula), df) == expected | {"margins="}
    with quiet():
        shared = SharedFrailtyFitter().fit(df, "time", "event", "cluster", formula=formula)
    assert cures(capsys, shared, df) == expected
    assert shared.plot().get_xlabel() == "log within-cluster hazard ratio (95% CI)"


@pytest.mark.parametrize(
    ("margins", "repeats", "expected"), [("odds", 0, {"margins="}), ("hazards", 1, {"strata="})]
)
def test_cures_that_start_stop_rows_would_refuse_are_left_out(
    df, capsys, margins, repeats, expected
):
    start_stop = df.loc[df.index.repeat(2)].rename_axis("id").reset_index()
    late = start_stop.index % 2
    start_stop = start_stop.assign(
        start=start_stop["time"] / 2 * late,
        stop=start_stop["time"] / (2 - late),
        event=np.where(late, start_stop["event"], repeats * (start_stop["id"] % 3 == 0)),
        on=late * (start_stop["id"] % 2),
    )
    with quiet():
        model = MarginalFrailtyFitter(margins=margins)
        model.fit_time_varying(start_stop, "event", id_col="id", formula="on")
    assert cures(capsys, model, start_stop) == expected


def test_a_rho_that_is_held_at_one_has_not_met_a_cap(df, capsys):
    report = advice(capsys, fit(df, rho=1), df)
    assert "rho is held fixed" in report
    assert "cap" not in report
    assert "structure may be wrong" in advice(capsys, fit(df), df)
