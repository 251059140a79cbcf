"""A correlation that decays is reported with its unit, and at a typical gap."""

import pickle

import numpy as np
import pandas as pd
import pytest

from marginal_frailty import correlation, simulate
from tests.helpers import fit


@pytest.fixture(scope="module")
def visits():
    rows = np.arange(800)
    members = pd.DataFrame({"cluster": rows // 4, "visit": rows % 4, "day": rows % 4 * 90})
    df = simulate(members, corr="ar1", order_col="visit", rho=0.6, seed=1)
    span = pd.to_timedelta(df["day"], "D")
    return df.assign(
        nanoseconds=df["day"] * 1e12,
        years=df["day"] * 1e-7,
        span=span,
        date=pd.Timestamp("2020-01-01") + span,
    )


def printed(model, capsys):
    model.print_summary()
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("options", "one", "typical"),
    [
        ({"corr": "ar1", "order_col": "date"}, "1 day", "90 days"),
        ({"corr": "ar1", "order_col": "span"}, "1 day", "90 days"),
        ({"corr": "ar1", "order_col": "day"}, "1", "90"),
        ({"corr": "ar1", "order_col": "nanoseconds"}, "1", "9e+13"),
        ({"corr": "ar1", "order_col": "years"}, "1", "9e-06"),
        ({"corr": correlation.Spatial("day", unit=30)}, "30", "90"),
    ],
)
def test_the_typical_gap_has_the_figures_of_a_fit_in_that_unit(
    visits, options, one, typical, capsys
):
    rho, _, low, high, tau, _ = fit(
        visits, formula="z1", corr="ar1", order_col="visit"
    ).correlation_summary.iloc[0]
    model = pickle.loads(pickle.dumps(fit(visits, formula="z1", **options).remove_data()))
    text = printed(model, capsys)
    assert f"two members who are {one} apart" in text
    assert f"{typical}, rho is {rho:.2f} ({low:.2f} to {high:.2f}) and tau is {tau:.2f}." in text
    assert "On a bound" not in text
    assert f"{one} apart" in model._repr_html_()


def test_a_correlation_without_gaps_has_no_unit(visits, capsys):
    for corr in ("exchangeable", "ar1"):
        assert "apart" not in printed(fit(visits, formula="z1", corr=corr), capsys)
