"""Gap times and a copied status, where the person is not the column that the fit was told of."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from benchmarks.studies.shared import gap_times
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, datasets, simulate
from marginal_frailty.correlation import Nested
from tests.helpers import loud_fit


@pytest.mark.filterwarnings("ignore:rho is at its upper bound")
def test_gap_times_of_people_nested_in_families():
    df = gap_times(np.random.default_rng(0), 240, 1.0)
    df = df.assign(person=df.cluster % 4, cluster=df.cluster // 4)
    with pytest.warns(
        StatisticalWarning, match="'person' look like gap times.*Make 'person' the.*'ar1'"
    ):
        loud_fit(df, corr=Nested("person"), formula="own")


@pytest.mark.parametrize(
    "fit",
    [
        lambda df: MarginalFrailtyFitter(margins="hazards").fit(
            df, "stop", "event", "id", "independence", entry_col="start", formula="z1"
        ),
        lambda df: SharedFrailtyFitter().fit_time_varying(
            df, "event", cluster_col="id", formula="z1"
        ),
    ],
)
def test_a_copied_status_without_an_id_col(fit):
    whole = (
        simulate(30, seed=1)
        .rename(columns={"time": "stop"})
        .assign(start=0.0, id=lambda d: d.index)
    )
    copied = pd.concat([whole.assign(stop=whole.stop / 2), whole.assign(start=whole.stop / 2)])
    with pytest.warns(StatisticalWarning, match="is read as repeated events"):
        fit(copied)
    cgd = datasets.load_cgd().assign(stop=lambda d: d.groupby("id").gap.cumsum())
    assert fit(cgd.assign(z1=cgd.age, start=cgd.stop - cgd.gap, event=cgd.status)).converged_
