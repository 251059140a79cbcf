import numpy as np

from marginal_frailty import SharedFrailtyFitter
from tests.helpers import quiet, small_sample


def test_a_held_out_row_far_from_the_data_has_the_score_of_the_formula():
    df = small_sample(margins="hazards")
    # The score joins a step baseline by straight lines, but takes a smooth one as it is.
    model = SharedFrailtyFitter(baseline_estimation_method="piecewise")
    with quiet():
        model.fit(df, "time", "event", "cluster", frailty_variance=0.5)
    row = df[df["event"] == 1][:1].assign(event=0, z1=400 / model.params_["z1"])
    expected = -model.predict_cumulative_hazard(row, row["time"]).iloc[0, 0]
    np.testing.assert_allclose(model.score(row), expected, rtol=1e-9)
