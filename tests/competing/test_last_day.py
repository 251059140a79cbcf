"""An event at the time of death, or at the end of follow-up, written with a row of no length."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.studies.competing_warnings import repeated_rows
from marginal_frailty import CompetingRisksFitter
from tests.competing.samples import HAZARDS, ODDS, WEIBULL
from tests.helpers import quiet

COLUMNS = ["id", "start", "stop", "cause"]


def fit(df, fitter=None, **options):
    options = {"id_col": "id", "recurrent": 1, "formula": "1"} | options
    with quiet():
        return CompetingRisksFitter(fitter).fit_time_varying(df, "cause", **options)


@pytest.mark.parametrize("causes", [(1, 2), (2, 1)])
def test_both_are_counted_by_hand(causes):
    rows = [(0, 0, 1, causes[0]), (0, 1, 1, causes[1]), (1, 0, 2, 1), (1, 2, 2, 0)]
    model, anyone = fit(pd.DataFrame(rows, columns=COLUMNS)), pd.DataFrame({"x": [0]})
    alive = np.exp(-1 / 2)
    assert_allclose(model.predict_survival_function(anyone, [0.9, 1]), [[1], [alive]])
    assert_allclose(model.predict_cumulative_incidence(anyone, 1, [1, 2]), [[0.5], [0.5 + alive]])


@pytest.mark.parametrize("of_death", [HAZARDS, ODDS, WEIBULL])
def test_each_cause_is_fitted_as_if_it_alone_ended_the_row_before(of_death):
    df = repeated_rows(np.random.default_rng(0), 80).assign(x=lambda d: np.sin(d.index))
    both = df.index.isin(df.index[df.cause == 2][:15])
    with_events = df.assign(cause=df.cause.mask(both, 1))
    deaths = df[both].assign(start=lambda d: d.stop, x=9.0)
    written = pd.concat([deaths, with_events], ignore_index=True)
    model = fit(written, {1: HAZARDS, 2: of_death}, formula="x")
    for cause, rows, fitter in [(1, with_events, HAZARDS), (2, df, of_death)]:
        alone = copy.copy(fitter)
        rows = rows.assign(event=rows.cause == cause)
        with quiet():
            alone.fit_time_varying(rows, "event", id_col="id", formula="x", robust=True)
        assert_allclose(model.fitters_[cause].summary, alone.summary, 1e-5)
    assert len(model.fitters_[1].compute_residuals(written, "martingale")) == len(written)


@pytest.mark.parametrize(
    ("causes", "message"),
    [((2, 3), "two causes at one time"), ((1, 1), "give it a small positive length")],
)
def test_what_has_no_meaning_is_refused(causes, message):
    rows = [(0, 0, 1, causes[0]), (0, 1, 1, causes[1]), (1, 0, 2, 1), (2, 0, 3, 0)]
    with pytest.raises(ValueError, match=message):
        fit(pd.DataFrame(rows, columns=COLUMNS))
