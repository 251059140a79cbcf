"""Start-stop rows whose curves would be misread."""

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning

from benchmarks.studies.competing_warnings import repeated_rows
from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter
from tests.competing.samples import in_start_stop_rows, sample


def test_andersen_and_gills_count_warns_of_pauses_but_its_fit_does_not():
    df = repeated_rows(np.random.default_rng(0), 50, 0.5).assign(event=lambda d: d.cause == 1)
    model = MarginalFrailtyFitter(margins="hazards")
    model.fit_time_varying(df, "event", id_col="id", formula="1")
    with pytest.warns(StatisticalWarning, match="not at risk in the gaps"):
        model.predict_cumulative_hazard(df[["cause"]][:1], [2])


def test_split_rows_are_not_subjects_of_the_competing_model():
    with pytest.warns(StatisticalWarning, match="Use fit_time_varying"):
        CompetingRisksFitter().fit(
            in_start_stop_rows(sample()), "stop", "cause", "id", entry_col="start", formula="x"
        )
