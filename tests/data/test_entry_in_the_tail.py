"""Age as the time scale, in patients who mostly die within two years."""

import warnings

import pytest
from lifelines.datasets import load_lung

from marginal_frailty import MarginalFrailtyFitter


@pytest.mark.parametrize(("margins", "warns"), [("odds", True), ("hazards", False)])
def test_odds_are_hardly_identified(margins, warns):
    df = load_lung().assign(exit=lambda d: d.age + d.time / 365.25)
    model = MarginalFrailtyFitter(margins=margins, baseline_estimation_method="spline")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(df, "exit", "status", entry_col="age", formula="sex")
    assert any("live to a typical entry" in str(x.message) for x in caught) == warns
    # On the time since entry the log hazard ratio is -0.53.
    assert (abs(model.params_["sex"] + 0.53) > 1) == warns
