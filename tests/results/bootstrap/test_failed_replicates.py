"""A resample without a sound estimate is counted as a failure, and left out of the summary."""

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty.correlation import ByGroup
from tests.helpers import fit, small_sample

DF = small_sample(60)
QUIET = {"seed": 0, "show_progress": False}


def assert_fails_by(model, cause):
    with pytest.warns(StatisticalWarning, match="bootstrap replicates failed"):
        result = model.bootstrap(30, **QUIET)
    assert any(cause in message for message in result.failures)
    assert result.params["z1"].isna().sum() == result.n_failed
    assert result.summary["se(coef)"]["z1"] == pytest.approx(result.params["z1"].std())
    return result


def test_a_refit_that_runs_out_of_steps():
    # Short steps from the fit's own optimum take longer the further a resample lies from it.
    free = fit(DF, rho=0.5)
    limit = {"step_size": 0.1, "max_steps": 10}
    model = fit(DF, rho=0.5, initial_point=free.params_, fit_options=limit)
    result = assert_fails_by(model, "did not converge")
    kept = result.params.dropna()
    np.testing.assert_allclose(kept, free.bootstrap(30, **QUIET).params.loc[kept.index], 1e-5)


def test_a_level_whose_only_event_is_not_drawn():
    rare = [*DF.query("event == 1").index[:1], *DF.query("event == 0").index[-20:]]
    assert_fails_by(fit(DF.assign(rare=1 * DF.index.isin(rare))), "An estimate is infinite")


def test_a_kind_of_pair_that_is_not_drawn():
    df = DF.assign(kind=np.where(DF["cluster"] == DF["cluster"].mode()[0], "rare", "common"))
    assert_fails_by(fit(df, corr=ByGroup("kind"), formula="z1", rho=0.5), "No pair was drawn")
