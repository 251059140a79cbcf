import numpy as np

from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, simulate
from tests.helpers import quiet


def test_smooth_incidence_is_as_exact_from_a_late_origin():
    df = simulate(60, coef={"z1": 1.0}, inverse_baseline=np.square, margins="hazards", seed=1)
    df["cause"] = df["event"] * np.where(df["time"] < 0.01, 1, 1 + df.index % 2)
    fitter = MarginalFrailtyFitter(margins="hazards", baseline_estimation_method="spline")
    curves = []
    for origin in (0.0, 40.0):
        moved = df.assign(entry=origin, time=df["time"] + origin)
        with quiet():
            model = CompetingRisksFitter(fitter).fit(
                moved, "time", "cause", formula="z1", entry_col="entry"
            )
        curves.append(model.predict_cumulative_incidence(df[:2], 1, origin + np.array([0.1, 1.0])))
    np.testing.assert_allclose(*curves, atol=1e-6)
