"""The score spreads a step baseline's first rise from the first entry, and not from time 0."""

import numpy as np
import pytest

from marginal_frailty import simulate
from tests.helpers import fit


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_score_on_the_scale_of_age_is_near_that_of_the_true_model(ties):
    df = simulate(
        600,
        cluster_size=1,
        coef={"z1": 1.0},
        margins="hazards",
        inverse_baseline=lambda u: u,
        seed=1,
    )
    truth = np.mean(df["event"] * df["z1"] - df["time"] * np.exp(df["z1"]))
    df["site"] = df.index % 2
    options = {"formula": "z1", "strata": "site", "ties": ties, "fitter": {"margins": "hazards"}}
    from_zero = fit(df, None, **options).score(df)
    aged = df.assign(entry=40.0 + 20.0 * df["site"]).eval("time = time + entry")
    score = fit(aged, None, entry_col="entry", **options).remove_data().score(aged)
    np.testing.assert_allclose(score, from_zero, rtol=1e-6)
    np.testing.assert_allclose(score, truth, atol=0.05)
