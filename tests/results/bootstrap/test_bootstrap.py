import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

from marginal_frailty import simulate
from marginal_frailty.correlation import ByGroup
from tests.helpers import fit


def test_spread_is_that_of_the_sandwich():
    model = fit(simulate(100, seed=1))
    result = model.bootstrap(200, seed=1, show_progress=False)
    assert result.n_failed == 0
    # The Monte Carlo error of a standard deviation from 200 draws is 5%.
    assert_allclose(result.summary["se(coef)"], model.standard_errors_, rtol=0.2)
    assert_allclose(result.rho.std(), model.correlation_summary["se(rho)"], rtol=0.2)


def test_counts_are_resampled_as_subjects():
    table = pd.DataFrame(
        {"x": [1, 1, 0, 0], "event": [1, 0, 1, 0], "n": [60, 40, 20, 80], "time": 1}
    )
    model = fit(table, None, weights_col="n", ties="grouped")
    result = model.bootstrap(200, seed=1, show_progress=False)
    assert_allclose(result.summary["se(coef)"], model.standard_errors_, rtol=0.2)


def test_same_result_for_any_number_of_jobs(df, capsys):
    model = fit(df.assign(kind=df["cluster"] % 2), corr=ByGroup("kind"))
    one, two = (model.bootstrap(8, seed=3, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert one.params.equals(two.params)
    assert one.rho.equals(two.rho)
    assert not one.params.equals(model.bootstrap(8, seed=4).params)
    assert "8/8" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_same_result_on_a_dask_cluster(model):
    from distributed import Client, LocalCluster, get_task_stream

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster),
        get_task_stream() as tasks,
        joblib.parallel_config(backend="dask"),
    ):
        result = model.bootstrap(8, seed=3, show_progress=False)
    assert tasks.data
    assert result.params.equals(model.bootstrap(8, seed=3, show_progress=False).params)


def test_failed_replicates_are_counted(df):
    largest = df["cluster"].value_counts().idxmax()
    model = fit(df.assign(rare=df["cluster"] == largest))
    with pytest.warns(StatisticalWarning, match=r"of 20 bootstrap replicates failed.*'rare'"):
        result = model.bootstrap(20, seed=1, show_progress=False)
    assert result.n_failed == result.params["z1"].isna().sum() > 0
    assert np.isfinite(result.summary).all().all()


def test_intervals_are_the_percentiles_of_the_fitters_level(df):
    result = fit(df, fitter={"alpha": 0.1}).bootstrap(21, seed=0, show_progress=False)
    for replicates, table in [
        (result.params, result.summary),
        (result.rho, result.correlation_summary),
    ]:
        assert_allclose(table.filter(like="90%"), np.sort(replicates, axis=0)[[1, 19]].T)


@pytest.mark.parametrize("options", [{}, {"frailty": "gamma", "frailty_variance": 2}])
def test_replicates_of_rho_are_per_unit_of_the_users_positions(options):
    df = simulate(150, corr="ar1", rho=0.7, order_col="place", seed=1)
    near, far = (
        fit(df.assign(place=gap * df["place"]), corr="ar1", order_col="place", **options)
        .bootstrap(3, seed=0, show_progress=False)
        .rho
        for gap in (1, 4)
    )
    assert_allclose(far**4, near, rtol=1e-5)
